"""Following the options that `inspect` prints must give the right counts."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest

import qecfit
from qecfit.data.experiments import split_experiments
from qecfit.errors import DataError, OptionError
from tests.io.support import follow_hints, notices, totals, write

CYCLES = [1, 5, 10, 20, 40, 60]
ERRORS = [520, 2400, 4560, 8310, 13850, 17560]
PLAIN = {("Z", k): (50_000, n) for k, n in zip(CYCLES, ERRORS, strict=True)}
FRACTION = np.array(ERRORS) / 50_000
STDERR = np.sqrt(FRACTION * (1 - FRACTION) / 50_000)
PER_CYCLE = (1 - (1 - 2 * FRACTION) ** (1 / np.array(CYCLES))) / 2


def table(folder, **columns):
    frame = pd.DataFrame({"rounds": CYCLES, "basis": "Z", "shots": 50_000} | columns)
    return write(folder, frame.dropna(axis=1).to_csv(index=False))


def counts(dataset):
    return {key[-2:]: value for key, value in totals(dataset).items()}


@pytest.mark.parametrize(
    "columns",
    [
        {"n_bad": ERRORS},
        {"logical_error_rate": FRACTION.round(6)},
        {"logical_error_rate": PER_CYCLE},
        {"ler_per_round": PER_CYCLE},
        {"Error rate (per cycle)": PER_CYCLE},
        {"Error per round (%)": 100 * PER_CYCLE},
        {"failure_pct": 100 * FRACTION},
        {"success_rate": 1 - FRACTION},
        {"logical_fidelity": 1 - FRACTION},
        {"prob_zero": 1 - FRACTION},
        {"n_good": 50_000 - np.array(ERRORS)},
        {"survival": 50_000 - np.array(ERRORS)},
        {"logical_expectation": 1 - 2 * FRACTION},
        {"physical_error_rate": 0.001, "leakage_fraction": FRACTION / 9, "wrong": ERRORS},
        {"fail_std": 0.002, "fail_rate_ci_low": FRACTION * 0.9, "fail_frac": FRACTION},
        {"shots": None, "n": 17, "total": 50_000, "errors": ERRORS},
        {"rounds": None, "cycle_time_ns": 1100, "depth": CYCLES, "errors": ERRORS},
        {"rounds": None, "n": 17, "nr": CYCLES, "errors": ERRORS},
        {"error": FRACTION},
        {"error": PER_CYCLE},
        {"error": STDERR, "probability": FRACTION},
        {"error": STDERR, "ler": FRACTION, "shots": None},
        {"err": STDERR, "ler": FRACTION, "shots": None},
        {"ler_per_d_rounds": 3 * PER_CYCLE, "total_fail_frac": FRACTION},
        {"basis": None, "b": "Z", "errors": ERRORS},
    ],
    ids=lambda columns: "-".join(columns),
)
def test_the_first_hint_for_each_column_gives_the_counts(tmp_path, columns):
    data = follow_hints(table(tmp_path, **columns))
    assert counts(data) == PLAIN
    assert not data.attrs["doubts"]


def test_a_rate_that_could_be_per_cycle_is_asked_about(tmp_path):
    path = table(tmp_path, logical_error_rate=PER_CYCLE.round(5))
    found = qecfit.inspect(path)
    assert found.options == ("--map per_cycle=logical_error_rate", "--map probability=logical_error_rate")
    assert "if it is the error per cycle" in found.problem
    assert "if it is the failure probability per shot" in found.problem
    assert "hardly changes" in notices(qecfit.load(path, map={"probability": "logical_error_rate"}))
    with pytest.raises(OptionError, match="as probability and as per_cycle"):
        qecfit.load(path, map=dict.fromkeys(("probability", "per_cycle"), "logical_error_rate"))


def test_a_probability_that_is_read_per_cycle_is_doubted(tmp_path):
    data = qecfit.load(table(tmp_path, rate=FRACTION / 50), map={"per_cycle": "rate"})
    assert "grows with the cycle count" in data.attrs["doubts"][0]


def test_a_rate_per_cycle_under_the_name_of_a_probability_is_doubted(tmp_path):
    assert "hardly changes" in notices(qecfit.load(table(tmp_path, logical_error_probability=PER_CYCLE)))


def test_a_size_with_which_failures_fall_is_not_offered_as_cycles(tmp_path):
    path = write(tmp_path, "n,basis,shots,errors\n17,Z,9000,800\n49,Z,9000,210\n97,Z,9000,70\n")
    assert qecfit.inspect(path).options == ("--set cycles=K",)


def test_one_cycle_count_leaves_both_readings_open(tmp_path):
    path = write(tmp_path, "d,rounds,basis,shots,ler\n3,9,Z,1000000,0.002\n5,15,Z,1000000,0.0005\n")
    assert qecfit.inspect(path).options == ("--map probability=ler", "--map per_cycle=ler")


@pytest.mark.parametrize("values", [["X", "Z"], ["x_run", "z_run"], ["0", "+"], ["X0", "Z1"]])
def test_a_column_of_bases_is_offered_and_one_basis_is_not(tmp_path, values):
    frame = pd.DataFrame({"rounds": [5, 5, 9, 9], "kind": values * 2, "shots": 1000, "errors": [1, 2, 3, 4]})
    path = write(tmp_path, frame.to_csv(index=False))
    assert "set" not in qecfit.inspect(path).problem.removeprefix(str(path))
    data = follow_hints(path)
    assert sorted(set(data.pauli.values)) == ["X", "Z"]
    assert len(split_experiments(data)) == 1
    assert "names X, Z" in qecfit.load(path, set={"pauli": "Z"}).attrs["doubts"][0]


def test_a_coded_basis_gets_no_guess(tmp_path):
    path = write(tmp_path, "rounds,basis_index,shots,errors\n5,0,100,1\n5,1,100,2\n")
    assert qecfit.inspect(path).options == ("--where basis_index=VALUE", "--set pauli=P")
    with pytest.raises(DataError, match="pauli is '0'"):
        qecfit.load(path, map={"pauli": "basis_index"})


def test_python_is_told_keywords_and_options_stay_flags(tmp_path):
    found = qecfit.inspect(table(tmp_path, **{"Bad shots": ERRORS}))
    assert "map={'errors': 'Bad shots'}" in found.problem
    assert "--" not in found.problem.replace(str(tmp_path), "")
    assert shlex.split(found.to_dict()["options"][0]) == ["--map", "errors=Bad shots"]


def test_cases(shared):
    cases = shared / "cases"
    for name in ("basis-in-name", "biased-noise", "cycle-times", "one-round-count", "thirty-nights"):
        frame = pd.read_csv(cases / f"{name}.csv", skipinitialspace=True)
        assert follow_hints(cases / f"{name}.csv").errors.values.tolist() == frame.errors.tolist()
    assert follow_hints(cases / "literal-percent.xlsx").errors.values.tolist() == [11, 52, 98, 203]
    (states,) = split_experiments(follow_hints(cases / "six-states.xlsx"))
    assert (len(set(states.records.prep)), set(states.records.pauli)) == (6, set("XYZ"))
    fit = qecfit.analyze(follow_hints(cases / "rate-per-round.csv"), method="ml").experiments[0]
    assert fit.decays["Z"].error_per_cycle.value == pytest.approx(1.65e-3, rel=0.02)


@pytest.mark.parametrize(("name", "qubits"), [("SQ", 1), ("TQ", 2)])
def test_quantinuum(shared, name, qubits):
    path = shared / f"data/quantinuum-rb/H2-2_2024_12_06_{name}_RB.json"
    experiments = split_experiments(follow_hints(path))
    found = {
        (str(*e.labels.values()), str(k), str(sequence)): survived
        for e in experiments
        for k, sequence, survived in zip(
            e.records.cycles, e.records.batch, 100 - e.records.errors, strict=True
        )
    }
    tree = json.loads(path.read_text())["survival"]
    assert found == {(q, k, s): n for q in tree for k in tree[q] for s, n in tree[q][k].items()}
    assert {(e.logical_qubits, *set(e.records.protocol)) for e in experiments} == {(qubits, "rb")}


def test_ibm_heavy_hex(shared):
    folder = shared / "data/ibm-heavy-hex"
    data = follow_hints(folder / "kingston.json", fill={"K1,K2,K3,K4": "1,2,3,4"})
    assert totals(data) == totals(qecfit.load(folder / "kingston.csv"))


def test_delft_surface_13(shared):
    path = shared / "data/delft-surface13/ler_data_NO_PS_16_states.json"
    tree = json.loads(path.read_text())
    assert totals(follow_hints(path)) == {
        (state, classifier, "Z", int(k)): (point["Shots"], point["Fails Hard Info"])
        for state in tree
        for classifier in tree[state]
        for k, point in tree[state][classifier].items()
    }


@pytest.mark.parametrize("name", ["chromobius_stats", "heavy_hex_sweep", "relay_144_12_12"])
def test_sinter_files_keep_their_bases(shared, name):
    path = shared / f"data/sinter/{name}.csv"
    frame = pd.read_csv(path, skipinitialspace=True)
    in_x = frame.json_metadata.str.contains('X"')
    data = follow_hints(path)
    assert data.errors[data.pauli == "X"].sum() == frame.errors[in_x].sum() > 0
    assert data.errors.sum() == frame.errors.sum()
