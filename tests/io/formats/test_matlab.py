import os

import numpy as np
import pytest
from scipy import io, sparse

from qecfit.errors import DataError
from qecfit.io import limits, load
from tests.io.binary import COLUMNS, CYCLES, PLAIN, counted, counts, doubts, outcomes
from tests.io.support import CYCLES as GRID
from tests.io.support import ERRORS, EXPECTED, SHOTS, frame, totals


def saved(folder, variables, **options):
    io.savemat(folder / "a.mat", variables, **options)
    return folder / "a.mat"


def cells(items):
    return np.fromiter(items, dtype=object)


@pytest.mark.parametrize("options", [{}, {"do_compression": True, "oned_as": "column"}, {"format": "4"}])
def test_plain_variables(tmp_path, options):
    assert counts(load(saved(tmp_path, COLUMNS | {"pauli": "Z"}, **options))) == PLAIN


def sweeps():
    return [
        {"d": d, "basis": pauli, "rounds": part.cycles.to_numpy(), "errors": part.errors.to_numpy()}
        for (d, pauli), part in frame().groupby(["distance", "pauli"])
    ]


@pytest.mark.parametrize(
    "variables",
    [
        {"lab": {"result": {name: cells(column) for name, column in frame().items()}}},
        {"points": frame().to_records(index=False)},
        {"shots": SHOTS, "runs": cells(sweeps())},
        {
            "shots": SHOTS,
            "runs": np.array([tuple(s.values()) for s in sweeps()], [(n, "O") for n in sweeps()[0]]),
        },
    ],
    ids=["nested struct of cells", "struct array of points", "cells of structs", "struct array of sweeps"],
)
def test_structs(tmp_path, variables):
    assert totals(load(saved(tmp_path, variables))) == EXPECTED


def test_axes_are_as_matlab_shows_them(tmp_path):
    path = saved(
        tmp_path, {"errors": ERRORS, "d": [3, 5], "basis": ["X", "Z"], "rounds": GRID, "shots": SHOTS}
    )
    assert totals(load(path, axes="d,basis,rounds")) == EXPECTED


@pytest.mark.parametrize("form", [np.asarray, cells])
def test_outcomes(tmp_path, form):
    path = saved(tmp_path, {"outcomes": form(outcomes().astype(bool)), "cycles": CYCLES, "pauli": "Z"})
    assert counts(load(path, axes="cycles,shot")) == counted(outcomes())


def test_what_is_not_read_is_named(tmp_path):
    data = load(saved(tmp_path, COLUMNS | {"checks": sparse.eye(3).tocsc()}))
    assert counts(data) == PLAIN
    assert "/checks" in doubts(data)


def test_a_cut_file_and_one_that_unpacks_beyond_the_limit(tmp_path, monkeypatch):
    path = saved(tmp_path, {"run": COLUMNS | {"trace": np.zeros(10**5)}}, do_compression=True)
    with monkeypatch.context() as patch, pytest.raises(DataError, match="more than the limit"):
        patch.setattr(limits, "MAX_ARRAY_BYTES", 10**5)
        load(path)
    os.truncate(path, 300)
    with pytest.raises(DataError, match="cut short"):
        load(path)
