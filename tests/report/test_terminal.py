import io
import re
from dataclasses import replace
from functools import partial

import pytest
from rich.cells import cell_len
from rich.console import Console

import qecfit
from qecfit.core.digits import format_estimate
from qecfit.report.printer import wrap
from qecfit.report.terminal import print_theory
from tests.simulated import AWKWARD, experiments


def printed(show, result, **options):
    console = Console(file=io.StringIO(), color_system=None, **options)
    show(result, console)
    return console.file.getvalue()


@pytest.mark.parametrize("verbose", [False, True])
def test_labels_and_numbers_are_whole_in_a_narrow_terminal(awkward, verbose):
    text = printed(partial(qecfit.print_analysis, verbose=verbose), awkward, width=60)
    assert max(map(cell_len, text.splitlines())) <= 60
    flowing = " ".join(text.split())
    assert [label for label in AWKWARD if label not in flowing] == []
    for experiment in awkward.experiments:
        rates = [fit.error_per_cycle for fit in experiment.fits.values() if fit.determined]
        assert all(format_estimate(rate) in text for rate in rates)


def test_a_label_cannot_steer_the_terminal():
    analysis = qecfit.analyze(experiments({"device": "a\x1b[2Jb"}, {"device": "c"}), method="ml")
    text = printed(qecfit.print_analysis, analysis)
    assert "\x1b" not in text
    assert r"a\x1b[2Jb" in text


def test_willow_fits_one_screen_with_the_findings_first():
    analysis = qecfit.analyze(qecfit.load_example("willow"))
    text = printed(qecfit.print_analysis, analysis, width=80)
    assert len(text.splitlines()) <= 55
    assert max(map(len, text.splitlines())) <= 80
    first, rest = text.split("Needs attention")
    assert str(analysis.suppression[0].factor) in first
    assert all(str(mean.error_per_cycle) in first for mean in analysis.means)
    assert all(str(fit.error_per_cycle) in rest for e in analysis.experiments for fit in e.decays.values())
    assert rest.count("excess-scatter") == 1
    assert "Google Quantum AI" in rest


def test_rows_that_say_nothing_are_left_out():
    analysis = qecfit.analyze(experiments(*({"qubit": n} for n in range(30))), method="ml")
    text = printed(qecfit.print_analysis, analysis, width=80)
    assert "undecided" not in text
    assert "< 0.99" not in text


def test_one_cycle_count_gets_one_short_message():
    data = experiments(*({"qubit": n} for n in range(200)), cycles=[9])
    text = printed(qecfit.print_analysis, qecfit.analyze(data, method="ml"), width=80)
    assert len(text.splitlines()) <= 10
    assert text.count("amplitude=1") == 1


def test_a_lifetime_has_a_sensible_unit():
    analysis = qecfit.analyze(experiments({"error": 0.002}), method="ml", cycle_time=1e-6)
    assert re.search(r"2[45]\d.* \[.*\] µs", printed(qecfit.print_analysis, analysis))


def test_disagreement_with_the_model_needs_attention():
    model = qecfit.example_path("five-qubit.toml")
    analysis = qecfit.analyze(experiments({"error": 0.02, "decoding": "per-cycle"}), method="ml", model=model)
    first, rest = printed(qecfit.print_analysis, analysis, width=80).split("Needs attention")
    assert "inconsistent with the model" in first
    assert "model" in rest.split("Error per cycle")[0]


def test_theory_without_independence_has_no_f1():
    model = qecfit.NoiseModel(code="repetition", rounds=2, data_noise=(0.01, 0, 0), measurement_noise=0.05)
    text = printed(print_theory, qecfit.derive(model))
    assert "Syndrome marginal independence: no" in text
    assert "f1 =" not in text
    assert "Residual bound" not in text


def test_a_word_wider_than_the_terminal_keeps_its_order():
    assert wrap("a 量子ビットbcdef", 6) == ["a", "量子ビ", "ットbc", "def"]


def test_marks_in_the_table_count_a_ratios_warnings_too():
    analysis = qecfit.analyze(experiments({"chip": "a"}, {"chip": "b"}), method="ml")
    first, second = analysis.experiments
    first = replace(first, warnings=(qecfit.Notice("outlier", "One run."),))
    analysis = replace(analysis, experiments=(first, replace(second, warnings=())), warnings=())
    ratio = qecfit.RateRatio(qecfit.Estimate(1, 0.9, 1.1), ("Z",), (qecfit.Notice("drift", "Both."),))
    text = printed(partial(qecfit.print_analysis, ratio=ratio), analysis, width=80)
    assert "2. outlier" in text
    assert re.search(r"^a .* 2$", text, re.MULTILINE)
