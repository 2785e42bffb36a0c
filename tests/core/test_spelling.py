"""A stored message names options as its present reader would type them."""

import pandas as pd
import pytest

import qecfit
from qecfit.cli import run
from qecfit.core.spelling import respell, speaking_to, spell

OPTIONS = [
    ("min_cycles", None),
    ("where", None),
    ("amplitude", 0.98),
    ("cycle_time", 1.1e-6),
    ("simulated_shots", 2_000_000),
    ("target_error_per_cycle", 1e-9),
    ("method", "ml"),
    ("model", "FILE.toml"),
    ("label", "Anna's chip (2)"),
    ("circuit", "{pauli}_r{cycles}.stim"),
    ("axes", "basis,cycles"),
    ("elements", True),
    ("map", {"time": "Run date"}),
    ("set", {"protocol": "rb", "logical_qubits": 2}),
]


@pytest.mark.parametrize("option", OPTIONS, ids=lambda option: option[0])
@pytest.mark.parametrize("sentence", ["Fit with {}.", "Compare with {}, or not", "Try with {} if it helps."])
def test_each_form_gives_the_other(option, sentence):
    in_python = sentence.format(spell(*option))
    with speaking_to(terminal=True):
        in_terminal = sentence.format(spell(*option))
        assert respell(in_python) == respell(in_terminal) == in_terminal
    assert respell(in_terminal) == respell(in_python) == in_python


@pytest.mark.parametrize("terminal", [False, True])
def test_labels_and_other_programs_flags_stay(terminal):
    text = "distance=3, amplitude=0.5, dd=True, patch=a--b, q=[1, 2]: see --count_observable_error_combos."
    with speaking_to(terminal=terminal):
        assert respell(text, ["amplitude"]) == text


def test_results_and_datasets_are_reopened_by_the_other_reader(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"cycles": 5, "pauli": "Z", "shots": 10**4, "errors": [50, 500]}).to_csv(
        "lab.csv", index=False
    )
    assert run(["convert", "lab.csv", "-o", "data.h5"]) == run(["fit", "lab.csv", "-o", "flags.h5"]) == 0
    assert "map={'batch': 'NAME'}" in qecfit.load("data.h5").attrs["doubts"][0]
    fitted = qecfit.analyze("lab.csv")
    reopened = qecfit.load_results("flags.h5")
    assert (reopened.warnings, reopened.experiments[0].warnings) == (
        fitted.warnings,
        fitted.experiments[0].warnings,
    )
    qecfit.save_results(fitted, "keywords.h5")
    capsys.readouterr()
    assert run(["fit", "keywords.h5", "--json"]) == 0
    shown = capsys.readouterr().out
    assert "--amplitude 1" in shown
    assert "--map batch=NAME" in shown
    assert "amplitude=1" not in shown
