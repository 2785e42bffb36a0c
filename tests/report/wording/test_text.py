"""The terminal, Jupyter and the methods paragraph."""

import html
import io

import numpy as np
import pytest
from rich.console import Console

import qecfit
from qecfit.core.digits import format_estimate
from qecfit.report.terminal import print_theory
from qecfit.report.wording.methods import methods_paragraph
from tests.simulated import AWKWARD, experiments


def printed(show, result, **options):
    console = Console(file=io.StringIO(), color_system=None, **options)
    show(result, console)
    return console.file.getvalue()


@pytest.mark.parametrize("terminal", [True, False])
def test_labels_and_numbers_are_whole_in_a_narrow_terminal(awkward, terminal):
    text = printed(qecfit.print_analysis, awkward, width=60, force_terminal=terminal)
    assert [label for label in AWKWARD if label not in text] == []
    for experiment in awkward.experiments:
        assert all(format_estimate(fit.error_per_cycle) in text for fit in experiment.fits.values())


def test_a_label_cannot_steer_the_terminal():
    analysis = qecfit.analyze(experiments({"device": "a\x1b[2Jb"}, {"device": "c"}), method="ml")
    text = printed(qecfit.print_analysis, analysis)
    assert "\x1b" not in text
    assert r"a\x1b[2Jb" in text


def test_willow_in_the_terminal():
    text = printed(qecfit.print_analysis, qecfit.analyze(qecfit.load_example("willow"), method="ml"))
    for words in (
        "range for f1",
        "does not cover this decoder",
        "extrapolation",
        "too narrow",
        "Google Quantum AI",
    ):
        assert words in text


def test_theory_without_independence_has_no_f1():
    model = qecfit.NoiseModel(code="repetition", rounds=2, data_noise=(0.01, 0, 0), measurement_noise=0.05)
    text = printed(print_theory, qecfit.derive(model))
    assert "Syndrome marginal independence: no" in text
    assert "f1 =" not in text
    assert "Residual bound" not in text


def test_results_display_in_jupyter(awkward, against_theory):
    (experiment,) = against_theory.experiments
    rate, f1 = format_estimate(experiment.decays["X"].error_per_cycle), format_estimate(experiment.f1)
    for result, words in (
        (against_theory, rate),
        (experiment, f1),
        (experiment.decays["X"], rate),
        (experiment.single_cycle, f1),
        (experiment.theorem, "syndrome-marginal-independence"),
        (experiment.comparison, rate),
        (qecfit.derive(qecfit.example_path("five-qubit.toml")), "0.9959192"),
        (awkward, AWKWARD[0]),
        *((one, one.name) for one in awkward.experiments),
    ):
        assert words in html.unescape(result._repr_html_())
        assert "<script" not in result._repr_html_()


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        ({}, "geometric transient", "profile"),
        ({"residual": "none", "min_cycles": 10}, "K from 10 to 120", "geometric"),
        ({"priors": qecfit.Priors(amplitude=np.zeros_like, scatter=((0, 1),))}, "our own", "scatter"),
        ({"method": "ml", "confidence": 0.9}, "at 90%", "posterior"),
    ],
)
def test_the_methods_follow_the_options(options, said, unsaid):
    text = methods_paragraph(qecfit.analyze(experiments({}), **options))
    assert said in text
    assert unsaid not in text
