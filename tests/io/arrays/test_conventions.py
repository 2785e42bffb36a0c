"""netCDF's conventions, on files that the netCDF library writes, and the same through xarray."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from qecfit.errors import DataError
from qecfit.io import load
from tests.io.binary import CYCLES, ERRORS, PLAIN, SHOTS, counted, counts, doubts, outcomes
from tests.io.support import experiments

netCDF4 = pytest.importorskip("netCDF4")


def netcdf(path, kind="NETCDF4"):
    file = netCDF4.Dataset(path, "w", format=kind)
    file.setncatts({"pauli": "Z"})
    file.createDimension("cycles", 6)
    file.createVariable("cycles", "i4", ("cycles",))[:] = CYCLES
    return file


def each_way(path, **options):
    """Load a file, and what xarray makes of it with and without decoding. All must agree."""
    found = counts(load(path, **options))
    for decode in (True, False):
        with xr.open_dataset(path, decode_cf=decode) as data:
            assert counts(load(data, **options)) == found
    return found


@pytest.mark.parametrize(
    ("kind", "dtype"),
    [("NETCDF4", "u2"), ("NETCDF4", "f4"), ("NETCDF3_CLASSIC", "i4"), ("NETCDF3_64BIT", "f8")],
)
def test_the_default_fill_is_a_point_not_taken(tmp_path, kind, dtype):
    with netcdf(tmp_path / "a.nc", kind) as file:
        errors = file.createVariable("errors", dtype, ("cycles",))
        errors[:3], errors[4:] = ERRORS[:3], ERRORS[4:]
    assert each_way(tmp_path / "a.nc", set={"shots": SHOTS}) == PLAIN[:3] + PLAIN[4:]


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_unsigned_and_packed_values(tmp_path, kind):
    with netcdf(tmp_path / "a.nc", kind) as file:
        shots, errors = (file.createVariable(name, "i2", ("cycles",)) for name in ("shots", "errors"))
        shots.setncatts({"_Unsigned": "true"})
        errors.setncatts({"scale_factor": np.float32(10), "add_offset": np.float32(500)})
        shots[:], errors[:] = np.full(6, SHOTS, "u2"), ERRORS
    assert each_way(tmp_path / "a.nc") == PLAIN


@pytest.mark.parametrize("attrs", [{"missing_value": [7, -1]}, {"valid_range": [0, 1]}, {"valid_min": 0}, {}])
def test_missing_shots(tmp_path, attrs):
    bits = outcomes()[:, :1500]
    with netcdf(tmp_path / "a.nc") as file:
        file.createDimension("shot", 2000)
        outcome = file.createVariable("outcome", "i1", ("cycles", "shot"))
        outcome[:, :1500] = bits
        if attrs:
            outcome[:, 1500:] = -1
        outcome.setncatts({key: np.array(value, "i1") for key, value in attrs.items()})
    assert counts(load(tmp_path / "a.nc")) == counted(bits)


def test_a_byte_of_eight_ones_is_not_the_default_fill(tmp_path):
    stim = pytest.importorskip("stim")
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=3, before_measure_flip_probability=0.02
    )
    bits = circuit.compile_sampler(seed=1).sample(3000)
    packed = np.packbits(bits, axis=1, bitorder="little")
    packed[::50, 1] = 255
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.setncatts({"pauli": "Z", "cycles": 3})
        dims = [file.createDimension(*pair) for pair in zip(("shot", "byte"), packed.shape, strict=True)]
        file.createVariable("measurements", "u1", dims)[:] = packed
    assert load(tmp_path / "a.nc", circuit=circuit, decoder="pymatching").shots.values.tolist() == [3000]


def test_packed_outcomes(tmp_path):
    with netcdf(tmp_path / "a.nc") as file:
        file.createDimension("shot", 2000)
        outcome = file.createVariable("outcome", "i1", ("cycles", "shot"))
        outcome.setncatts({"scale_factor": 2.0, "add_offset": -1.0})
        outcome[:] = 1 - 2 * outcomes()
    assert each_way(tmp_path / "a.nc") == counted(outcomes())


def test_a_variable_that_is_shorter_than_its_unlimited_dimension(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.setncatts({"pauli": "Z", "shots": SHOTS})
        file.createDimension("point", None)
        file.createVariable("cycles", "i4", ("point",))[:] = CYCLES
        file.createVariable("errors", "i4", ("point",))[:4] = ERRORS[:4]
        file.createVariable("note", str, ("point",))[0] = "warm"
    assert counts(load(tmp_path / "a.nc")) == PLAIN[:4]


def sweeps(times):
    return xr.Dataset(
        {"errors": (("time", "cycles"), [ERRORS] * len(times)), "shots": SHOTS},
        {"time": times, "cycles": CYCLES},
        {"pauli": "Z"},
    )


def test_times_keep_their_epoch(tmp_path):
    for month in (1, 3):
        sweeps(pd.date_range(f"2025-0{month}-01", periods=2, freq="h")).to_netcdf(tmp_path / f"{month}.nc")
    data = load([tmp_path / "1.nc", tmp_path / "3.nc"])
    assert sorted(set(data.time.values)) == [f"2025-0{m}-01T0{h}:00:00" for m in (1, 3) for h in (0, 1)]


def test_durations_keep_their_unit(tmp_path):
    for unit in ("h", "min"):
        sweeps(pd.to_timedelta([1, 2], unit)).to_netcdf(tmp_path / f"{unit}.nc")
    assert sorted(set(load([tmp_path / "h.nc", tmp_path / "min.nc"]).time.values)) == [60, 120, 3600, 7200]


def test_unknown_time_units_are_doubted(tmp_path):
    sweeps([0, 1]).assign_coords(time=("time", [0, 1], {"units": "hours since cooldown"})).to_netcdf(
        tmp_path / "a.nc"
    )
    assert "'hours since cooldown', are not understood" in doubts(load(tmp_path / "a.nc"))


def gathered(path, index, errors, **coords):
    """Write points off a grid as QCoDeS does."""
    coords["multi_index"] = ("multi_index", index, {"compress": " ".join(coords)})
    data = xr.Dataset(
        {"errors": ("multi_index", errors), "shots": ("multi_index", [SHOTS] * len(index))}, coords
    )
    data.assign_attrs(pauli="Z").to_netcdf(path, engine="h5netcdf")
    return path


def test_a_compressed_index_pairs_each_count_with_its_point(tmp_path):
    order = [1, 0, 2, 4, 3, 5]
    index = [6 * at + turn for turn, at in enumerate(order)]
    path = gathered(
        tmp_path / "a.nc", index, np.array(ERRORS)[order], cycles=CYCLES, time=np.arange(6) * 60.0
    )
    assert each_way(path) == PLAIN
    assert load(path).sortby("time").cycles.values.tolist() == [5, 1, 10, 40, 20, 60]


def test_a_compressed_index_off_the_grid(tmp_path):
    data = load(gathered(tmp_path / "a.nc", [0, 2, 4, 7, 9, 11], ERRORS, distance=[3, 5], cycles=CYCLES))
    assert experiments(data) == [{"distance": 3}, {"distance": 5}]
    assert data.cycles.values.tolist() == [1, 10, 40, 5, 20, 60]
    with pytest.raises(DataError, match="points outside the grid"):
        load(gathered(tmp_path / "b.nc", [0, 12], [1, 2], distance=[3, 5], cycles=CYCLES))
