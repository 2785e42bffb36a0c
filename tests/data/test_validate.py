import numpy as np
import pytest
import xarray as xr

from qecfit.data.names import canonical
from qecfit.data.validate import validate
from qecfit.errors import DataError


def raw(**changes):
    columns = {"cycles": [1, 2], "pauli": ["x", " z"], "shots": [100.0, 100.0], "errors": [3, 4]} | changes
    return xr.Dataset({name: ("record", np.array(v)) for name, v in columns.items() if v is not None})


def test_canonical_form_and_idempotence():
    given = raw(
        protocol=["Single_Cycle", ""], patch=[b"a  ", b"b"], p=np.float32([0.001, 0.002]), prep=[0, 1]
    )
    data = validate(given)
    assert data.shots.dtype == np.int64
    assert data.pauli.dtype == object
    assert data.pauli.values.tolist() == ["X", "Z"]
    assert data.protocol.values.tolist() == ["single-cycle", "memory"]
    assert data.patch.values.tolist() == ["a", "b"]
    assert data.prep.values.tolist() == ["0", "1"]
    assert data.p.values.tolist() == [0.001, 0.002]
    assert given.pauli.values.tolist() == ["x", " z"]
    xr.testing.assert_identical(validate(data), data)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"errors": [3, 101]}, "record 1: errors is 101, more than the 100 shots"),
        ({"errors": [-1, 4]}, "record 0: errors is -1. A count cannot be negative"),
        ({"errors": [3, 4.5]}, "errors is 4.5. A count must be a whole number"),
        ({"errors": [3, 1e-12]}, "must be a whole number"),
        ({"cycles": [1, np.nan]}, "cycles is empty"),
        ({"shots": [100, np.inf]}, "The limit is"),
        ({"pauli": ["X", "W"]}, "pauli is 'W'"),
        ({"pauli": ["X", "I"]}, "pauli is 'I'"),
        ({"pauli": ["X", "ZZ"]}, "the same experiment also has 'X'"),
        ({"pauli": None}, "lacks pauli"),
        ({"discards": [98, 0]}, "discards included"),
        ({"protocol": ["memroy", "rb"]}, "Did you mean 'memory'"),
        ({"logical_qubits": [0, 0]}, "logical_qubits is 0"),
        (
            {"pauli": ["ZI", "IZ"], "flip_counts": ["ZZ 00:97 01:3"] * 2},
            "does not give this record's 3 errors",
        ),
        ({"shots": [0, 0], "errors": [0, 0]}, "no record with any shots"),
    ],
)
def test_bad_records_are_named(changes, message):
    with pytest.raises(DataError, match=message):
        validate(raw(**changes))


def test_records_without_shots_are_left_out():
    data = validate(raw(shots=[0, 10], errors=[0, 1]))
    assert data.cycles.values.tolist() == [2]
    assert data.attrs["notices"] == ["Left out 1 records with no shots."]


def test_randomized_benchmarking_needs_no_pauli():
    assert validate(raw(pauli=None, protocol=["rb", "rb"])).pauli.values.tolist() == ["Z", "Z"]


def test_a_scalar_is_a_label_of_every_record():
    assert validate(raw().assign_coords(distance=3)).distance.values.tolist() == [3, 3]


def test_pauli_lengths_may_differ_between_experiments():
    assert validate(raw(pauli=["X", "ZZ"], code=["a", "b"])).pauli.values.tolist() == ["X", "ZZ"]


@pytest.mark.parametrize(
    ("spelling", "name"),
    [
        ("ROUNDS", "cycles"),
        ("numShots", "shots"),
        ("Fails", "errors"),
        ("D", "distance"),
        ("p", None),
        ("nr", None),
    ],
)
def test_spellings(spelling, name):
    assert canonical(spelling) == name
