"""A dataset survives xarray's own netCDF writer, and the way to a grid and back."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import qecfit

COUNTS = {"cycles": [1, 5, 10, 20], "shots": 1000, "errors": [11, 48, 90, 170], "pauli": "Z"}


def twice(**columns):
    """Return the counts twice, with each of `columns` as one value for each copy, or one for each record."""
    frame = pd.concat([pd.DataFrame(COUNTS)] * 2, ignore_index=True)
    frame["errors"] += np.repeat([0, 7], 4)
    return frame.assign(**{name: np.repeat(values, 8 // len(values)) for name, values in columns.items()})


KINDS = {
    "plain": lambda: qecfit.from_arrays(**COUNTS),
    "willow": lambda: qecfit.load_example("willow"),
    "two qubits": lambda: qecfit.load_example("four-two-two"),
    "simulated": lambda: qecfit.simulate(qecfit.example_path("five-qubit.toml"), cycles=[0, 3], shots=99),
    "odd labels": lambda: qecfit.load(
        twice(d=[3, 5], on=[True, False], name=["007", ""], gap=[0.5, np.nan]), label=["on", "name", "gap"]
    ),
    "notes": lambda: qecfit.load(twice(distance=[3, 5], row=range(8), ok=[True, False]), note=["row", "ok"]),
    "states": lambda: qecfit.load(twice(prep=["1", "0"], discards=[3])),
    "batches": lambda: qecfit.load(twice(batch=["late", "early"])),
    "times": lambda: qecfit.load(twice(time=pd.date_range("2026-03-01", periods=8, freq="h"))),
    "repeats": lambda: qecfit.load(pd.concat([twice()] * 3).assign(time=np.arange(24.0) + 1e9, shots=2000)),
    "in time": lambda: qecfit.load(
        twice(t_us=np.arange(8) * 2.5).drop(columns="cycles"), map={"duration": "t_us"}
    ),
    "doubted": lambda: qecfit.from_arrays(**COUNTS).assign_attrs(notices=["Warning: odd."], doubts=["odd."]),
}


def assert_same_records(found, expected):
    assert found.equals(expected)
    for name, variable in expected.items():
        assert (found[name].dtype, found[name].attrs) == (variable.dtype, variable.attrs)
    for key in ("title", "credit", "simulated", "doubts"):
        assert (found.attrs.get(key) or None) == (expected.attrs.get(key) or None)


@pytest.mark.parametrize(
    ("kind", "engine"),
    [*((kind, "netcdf4") for kind in KINDS), ("odd labels", "h5netcdf"), ("plain", "h5netcdf")],
)
def test_what_xarray_writes_loads_again(kind, engine, tmp_path):
    data = KINDS[kind]()
    for name, form in (("flat.nc", data), ("grid.nc", qecfit.unstack(data))):
        form.to_netcdf(tmp_path / name, engine=engine)
        assert_same_records(qecfit.load(tmp_path / name), data)
        assert_same_records(qecfit.load(xr.load_dataset(tmp_path / name, engine=engine)), data)


def test_a_selection_is_analysed_as_its_records_are():
    data = qecfit.load_example("willow")
    grid = qecfit.unstack(data)
    assert grid.errors.dims == ("decoder", "distance", "patch", "pauli", "cycles")
    chosen = qecfit.analyze(grid.sel(distance=5, cycles=slice(30, None)), method="ml")
    expected = qecfit.analyze(data.isel(record=(data.distance == 5) & (data.cycles >= 30)), method="ml")
    assert [e.labels for e in chosen.experiments] == [e.labels for e in expected.experiments]
    assert chosen.to_dataframe().error_per_cycle.equals(expected.to_dataframe().error_per_cycle)
    with pytest.raises(qecfit.DataError, match="holds no counts"):
        qecfit.analyze(grid.sel(distance=3, patch="d7_at_q6_7"))


def test_repeats_get_a_dimension():
    assert "batch" in qecfit.unstack(KINDS["batches"]()).dims
    assert qecfit.unstack(KINDS["repeats"]()).sizes["repeat"] == 6


def test_a_grid_that_is_nearly_empty_is_refused():
    run = np.arange(600)[:, None]
    data = qecfit.from_arrays(**COUNTS, distance=3 + 2 * (run % 3), p=run // 3 / 1e4, job=run.astype(str))
    with pytest.raises(qecfit.DataError, match=r"2,400 records .* 1,440,000 cells.*drop_vars\('job'\)"):
        qecfit.unstack(data)
    assert qecfit.unstack(data.drop_vars("job")).errors.shape == (3, 200, 1, 4)
