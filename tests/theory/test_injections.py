"""The errors that the single-cycle protocol must inject."""

import json
from collections import defaultdict
from dataclasses import replace

import pandas as pd
import pytest

import qecfit
from qecfit.cli import run
from qecfit.paulis import anticommute
from tests.theory.brute_force import BruteForce, times
from tests.theory.models import MODELS

FIVE = str(qecfit.example_path("five-qubit.toml"))


@pytest.mark.parametrize("name", ["repetition3", "repetition3-two-rounds-randomized"])
def test_one_cycle_after_the_injected_errors_gives_f1(name):
    model = MODELS[name]
    theory, brute, after = qecfit.derive(model), BruteForce(model), defaultdict(float)
    for one in theory.injections:
        syndrome = brute.syndrome(one.error)
        assert ("".join("01"[bit] for bit in syndrome), brute.table[syndrome]) == (one.syndrome, one.error)
        for change, p in brute.step(syndrome).items():
            after[times(one.error, change)] += one.probability * p
    corrected = [(times(error, brute.table[brute.syndrome(error)]), p) for error, p in after.items()]
    intact = sum(p for error, p in corrected if not (anticommute(error, "XXX") or anticommute(error, "ZII")))
    assert intact == pytest.approx(theory.f1, rel=1e-12)


def test_the_command_prints_and_writes_them(tmp_path, capsys):
    assert run(["theory", FIVE, "--injections", str(tmp_path / "inject.csv")]) == 0
    assert "To inject in the single-cycle protocol" in capsys.readouterr().out
    assert run(["theory", FIVE, "--json"]) == 0
    listed, table = json.loads(capsys.readouterr().out)["injections"], pd.read_csv(tmp_path / "inject.csv")
    assert table.error.tolist() == [one["error"] for one in listed]
    assert (len(table), table.error[0], table.probability.sum()) == (16, "IIIII", pytest.approx(1))


def test_there_are_none_without_marginal_independence(tmp_path, capsys):
    assert "injections" not in qecfit.derive(MODELS["repetition3-two-rounds"]).to_dict()
    model = tmp_path / "model.toml"
    model.write_text('code = "repetition"\n[cycle]\nrounds = 2\nmeasurement_noise = 0.1\n')
    assert run(["theory", str(model), "--injections", str(tmp_path / "inject.csv")]) == 2
    assert "no errors to inject" in " ".join(capsys.readouterr().err.split())


def test_an_analysis_with_the_model_keeps_and_exports_them(tmp_path):
    model = qecfit.example_path("steane-flag.toml")
    analysis = qecfit.analyze(qecfit.load_example("steane-flag"), model=model, method="ml")
    assert analysis.injections == qecfit.derive(model).injections
    assert analysis.to_dict()["injections"][0]["error"] == "IIIIIII"
    qecfit.export_tables(analysis, tmp_path, names=["injections"])
    table = pd.read_csv(tmp_path / "injections.csv")
    assert (len(table), table.probability.sum()) == (64, pytest.approx(1))
    qecfit.save_results(replace(analysis, experiments=()), tmp_path / "results.h5")
    assert qecfit.load_results(tmp_path / "results.h5").injections == analysis.injections
