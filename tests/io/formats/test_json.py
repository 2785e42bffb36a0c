"""Nested JSON with other keys beside the data, and with lists over the cycle counts."""

import json

import pytest

from qecfit.errors import DataError
from qecfit.io import inspect, load
from tests.io.support import (
    CYCLES,
    ERRORS,
    EXPECTED,
    SHOTS,
    experiments,
    follow_hints,
    frame,
    notices,
    totals,
    write,
)

RECORDS = frame().to_dict("records")
BESIDE = {
    "success": True,
    "error": None,
    "count": 12,
    "qubits": [3, 4, 5, 6],
    "config": {"shots": SHOTS, "backend": "fridge"},
    "calibration": {f"q{n}": {"t1": n, "readout_error": 0.01} for n in range(600)},
    "fit": {"error": 0.003, "chi2": 4.5},
    "summary": {"shots": 12 * SHOTS, "errors": 1},
}


def nested(leaf):
    return {d: {p: leaf(ERRORS[i, j].tolist()) for j, p in enumerate("XZ")} for i, d in enumerate("35")}


def by_cycles(leaf, key="{}"):
    return nested(lambda errors: {key.format(k): leaf(n) for k, n in zip(CYCLES, errors, strict=True)})


def point(errors):
    return {"shots": SHOTS, "errors": errors}


LAYOUTS = {
    "records": BESIDE | {"results": RECORDS},
    "totals on top": {"shots": 12 * SHOTS, "errors": 99, "results": RECORDS},
    "levels": BESIDE | {"data": by_cycles(point)},
    "levels at the top": {"device": "A", "config": {"shots": SHOTS, "seed": 1}} | by_cycles(point),
    "words in keys": by_cycles(point, "rounds_{}"),
    "unknown name": {"shots": SHOTS, "data": by_cycles(lambda n: {"n_bad": n})},
    "measure first": {"shots": SHOTS, "failures": by_cycles(int), "leaked": by_cycles(lambda n: n % 7)},
    "parallel trees": {"shots": by_cycles(lambda n: SHOTS), "errors": by_cycles(int)},
    "lists with cycles": BESIDE | {"data": nested(lambda e: {"rounds": CYCLES, "shots": SHOTS, "errors": e})},
    "cycles on top": {"rounds": CYCLES, "shots": SHOTS, "data": nested(lambda e: {"failures": e})},
    "depths on top": {"depths": CYCLES, "shots": SHOTS, "data": nested(lambda e: {"failures": e})},
    "measure first, lists": {"rounds": CYCLES, "shots": SHOTS, "errors": nested(list)},
    "bare lists": {"shots_per_circuit": SHOTS, "runs": {"a": nested(lambda e: {"failures": e})}},
    "lists of points": {"rounds": CYCLES} | nested(lambda e: list(map(point, e))),
    "bare lists of points": nested(lambda e: list(map(point, e))),
    "matrices": {
        "rounds": CYCLES,
        "shots": SHOTS,
        "runs": [{"d": d, "bases": ["X", "Z"], "errors": ERRORS[i].tolist()} for i, d in enumerate((3, 5))],
    },
    "a probability among the settings": [
        point(r["errors"])
        | {"task": {"d": r["distance"], "basis": r["pauli"], "r": r["cycles"], "prob": 0.1}}
        for r in RECORDS
    ],
    "cycles outside": {
        k: {d: {p: point(n[at]) for p, n in bases.items()} for d, bases in nested(list).items()}
        for at, k in enumerate(CYCLES)
    },
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_printed_options_give_the_counts(tmp_path, layout):
    path = write(tmp_path, json.dumps(LAYOUTS[layout]), "data.json")
    data = follow_hints(path, fill={"K1,K2,K3": "1,5,10"})
    assert {key[-3:]: counts for key, counts in totals(data).items()} == EXPECTED
    assert data.sizes["record"] == len(EXPECTED)
    assert not data.attrs["doubts"]


def test_what_is_passed_over_is_named(tmp_path):
    said = notices(load(write(tmp_path, json.dumps(LAYOUTS["records"]), "data.json")))
    assert all(key in said.partition("Not read")[2] for key in ("summary", "calibration"))


@pytest.mark.parametrize("axes", ["distance,pauli", "distance,pauli,cycles"])
@pytest.mark.parametrize("cycles", ["1,5,10", CYCLES])
def test_the_cycles_of_lists_are_given_by_the_user(tmp_path, axes, cycles):
    path = write(tmp_path, json.dumps(nested(lambda e: {"shots": SHOTS, "errors": e})), "data.json")
    assert totals(load(path, axes=axes, set={"cycles": cycles})) == EXPECTED
    with pytest.raises(DataError, match=r"has 3 items, and set gives 2"):
        load(path, axes=axes, set={"cycles": "1,2"})


def test_two_levels_with_rising_failures_are_both_offered(tmp_path):
    tree = {d: {k: point(10 * d * k) for k in (10, 20, 30, 40)} for d in (3, 5, 7)}
    options = inspect(write(tmp_path, json.dumps(tree), "data.json")).options
    assert {"--axes label1,cycles", "--axes cycles,label2"} < set(options)


def test_a_level_with_falling_failures_is_not_offered_as_cycles(tmp_path):
    tree = {d: point(n) for d, n in ((3, 900), (5, 600), (7, 310), (9, 100))}
    assert "--set cycles=K" in inspect(write(tmp_path, json.dumps(tree), "data.json")).options


def test_a_list_of_cycles_must_fit(tmp_path):
    path = write(tmp_path, json.dumps(LAYOUTS["cycles on top"] | {"rounds": [1, 5]}), "data.json")
    with pytest.raises(DataError, match="failures has 3, rounds has 2"):
        load(path)


def test_failures_in_another_layout_are_doubted(tmp_path):
    tree = by_cycles(point) | {"7": {k: point(k) for k in CYCLES}}
    data = load(write(tmp_path, json.dumps(tree), "data.json"), axes="distance,pauli,cycles")
    assert totals(data) == EXPECTED
    assert "failures under '7' too" in data.attrs["doubts"][0]


def test_a_key_within_the_failures_can_be_mapped(tmp_path):
    records = [r | {"errors": {"mwpm2": r["errors"], "bp4": 0}} for r in RECORDS]
    path = write(tmp_path, json.dumps(records), "data.json")
    assert totals(load(path, map={"errors": "errors.mwpm2"}, note="errors.bp4")) == EXPECTED


@pytest.mark.parametrize("value", ["#DIV/0!", 0.5])
def test_a_point_whose_failures_are_no_count_is_refused(tmp_path, value):
    tree = {"shots": SHOTS, "data": {1: {"errors": 5}, 5: {"errors": value}, 9: {"errors": 40}}}
    with pytest.raises(DataError, match=r'at \["data"\]\["5"\]: errors is'):
        load(write(tmp_path, json.dumps(tree), "data.json"), axes="cycles", set={"pauli": "Z"})


def test_outcomes_beside_their_number_are_not_offered_as_a_histogram(tmp_path):
    runs = [{"cycles": k, "basis": "Z", "shots": 4, "outcome": [0, 1, 0, k % 2]} for k in (1, 2)]
    data = follow_hints(write(tmp_path, json.dumps({"runs": runs}), "data.json"))
    assert (data.shots.values.tolist(), data.errors.values.tolist()) == ([4, 4], [2, 1])


def test_a_probability_above_the_records_is_a_setting(tmp_path):
    tasks = [{"noise": {"probability": p}, "fit": {"error": 0.01}, "runs": RECORDS[:3]} for p in (0.1, 0.2)]
    data = load(write(tmp_path, json.dumps(tasks), "data.json"))
    assert (data.errors.values.tolist(), len(experiments(data))) == (ERRORS[0, 0].tolist() * 2, 2)


@pytest.mark.parametrize("lists", [{"outcome": [0, 1, 0]}, {"d": [3, 5], "shots": 900, "errors": [40, 9]}])
def test_lists_over_something_else_are_not_taken_for_cycles(tmp_path, lists):
    found = inspect(write(tmp_path, json.dumps(lists | {"basis": "Z"}), "data.json"))
    assert found.options == ("--set cycles=K",)
