import os

import h5py
import numpy as np
import pytest
import xarray as xr

from qecfit.errors import DataError
from qecfit.io import from_xarray, inspect, load
from tests.io.support import (
    CYCLES,
    ERRORS,
    EXPECTED,
    SHOTS,
    experiments,
    flags_in_messages,  # noqa: F401
    frame,
    notices,
    totals,
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data.h5"


def put(group, table):
    for name, column in table.items():
        group[name] = column.to_numpy().astype("S4") if name == "pauli" else column.to_numpy()


def plain(file):
    put(file, frame())


def nested_floats(file):
    table = frame().astype({"shots": float, "errors": ">f4"}).assign(pauli=frame().pauli + "  ")
    put(file.create_group("lab/2025/memory"), table)
    file.create_group("instruments").attrs["power"] = 3.0


def group_per_point(file):
    file.attrs["shots"] = SHOTS
    for at, row in enumerate(frame().itertuples()):
        group = file.create_group(f"point_{at}")
        group.attrs.update(d=row.distance, basis=np.bytes_(row.pauli), rounds=row.cycles, started=f"10:{at}")
        group["failures"] = row.errors


def attributes_only(file):
    for at, row in enumerate(frame().to_dict("records")):
        file.create_group(f"runs/{at}").attrs.update(row)


def group_per_sweep(file):
    file["settings/rounds"] = CYCLES
    for (distance, pauli), table in frame().groupby(["distance", "pauli"]):
        file.require_group(f"results/size{distance}").attrs["distance"] = distance
        group = file.create_group(f"results/size{distance}/sweep{pauli.lower()}")
        group.attrs.update(basis=pauli, num_shots=[SHOTS])
        group["errors"] = table.errors.to_numpy()


def settings_in_names(file):
    for row in frame().itertuples():
        file.create_group(f"d{row.distance}/{row.pauli}/rounds_{row.cycles}").update(
            shots=SHOTS, errors=row.errors
        )


def compound(file):
    file["table"] = frame().to_records(index=False, column_dtypes={"pauli": "S1"})


def named_matrix(file):
    for pauli, table in frame().groupby("pauli"):
        matrix = file.create_dataset(f"memory_{pauli.lower()}", data=table.drop(columns="pauli").to_numpy())
        matrix.attrs.update(columns=["distance", "cycles", "shots", "errors"], basis=pauli)


def dimension_labels(file):
    file.update(errors=ERRORS, d=[3, 5], basis=[b"X", b"Z"], rounds=CYCLES, shots=[SHOTS] * 3)
    for dim, name in zip(file["errors"].dims, ("d", "basis", "rounds"), strict=True):
        dim.label = name


def matlab(file, name, value, kind="double"):
    file[name] = np.atleast_2d(value).T
    file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    return file[name]


def matlab_struct(file):
    for name, column in frame().items():
        if name != "pauli":
            matlab(file, f"result/{name}", column.to_numpy(float))
    matlab(file, "result/basis", np.array([[ord(letter)] for letter in frame().pauli], "u2"), "char")


LAYOUTS = [plain, nested_floats, group_per_point, attributes_only, group_per_sweep, settings_in_names]


@pytest.mark.parametrize("layout", [*LAYOUTS, compound, named_matrix, dimension_labels, matlab_struct])
def test_every_layout_gives_the_same_counts(path, layout):
    with h5py.File(path, "w") as file:
        layout(file)
    data = load(path)
    assert totals(data) == EXPECTED
    assert "Warning" not in notices(data)


def cube():
    coords = {"distance": [3, 5], "basis": ["X", "Z"], "round": CYCLES}
    return xr.Dataset({"failures": (tuple(coords), ERRORS), "num_shots": ("round", [SHOTS] * 3)}, coords)


@pytest.mark.parametrize("encoding", [{}, {"basis": {"dtype": "S1"}, "failures": {"_FillValue": -1}}])
def test_netcdf_and_the_same_in_memory(path, encoding):
    cube().to_netcdf(path, engine="h5netcdf", encoding=encoding)
    assert totals(load(path)) == totals(from_xarray(cube())) == EXPECTED


def test_fill_values_are_points_not_taken(path):
    data = cube().where(cube().failures != 794)
    data.to_netcdf(path, engine="h5netcdf", encoding={"failures": {"dtype": "i4", "_FillValue": 9999}})
    assert totals(load(path)) == {key: counts for key, counts in EXPECTED.items() if counts[1] != 794}


def test_quantify_long_names(path):
    table = frame()[:6]
    variables = {
        "x0": ("dim_0", table.cycles, {"name": "n", "long_name": "Number of rounds"}),
        "x1": ("dim_0", [0.1] * 3 + [0.2] * 3, {"name": "amp", "long_name": "Drive amplitude"}),
        "y0": ("dim_0", table.errors / SHOTS, {"name": "pl", "long_name": "Logical flips seen"}),
    }
    xr.Dataset(variables, attrs={"tuid": "1-2"}).set_coords(["x0", "x1"]).to_netcdf(path, engine="h5netcdf")
    data = load(path, map={"probability": "logical flips seen"}, set={"shots": SHOTS, "pauli": "Z"})
    assert data.errors.values.tolist() == table.errors.tolist()
    assert experiments(data) == [{"amp": 0.1}, {"amp": 0.2}]


def test_plain_array_needs_its_axes_named(path):
    with h5py.File(path, "w") as file:
        file.update(errors=ERRORS, rounds=CYCLES, distance=[3, 5], shots=SHOTS)
    with pytest.raises(DataError, match="--axes distance,axis_2,rounds"):
        load(path)
    with pytest.raises(DataError, match="--set pauli=X,Z"):
        load(path, axes="distance,basis,cycles")
    assert totals(load(path, axes="distance,basis,cycles", set={"pauli": "X,Z"})) == EXPECTED


def test_matlab_axes_are_as_matlab_shows_them(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in {"errors": ERRORS, "rounds": CYCLES, "d": [3, 5], "shots": SHOTS}.items():
            matlab(file, name, np.array(value, float))
        cells = [matlab(file, f"#refs#/{letter}", np.uint16(ord(letter)), "char").ref for letter in "XZ"]
        matlab(file, "basis", np.array(cells, h5py.ref_dtype), "cell")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert totals(load(path, axes="d,basis,rounds")) == EXPECTED


def test_a_matlab_struct_array(path):
    with h5py.File(path, "w") as file:
        file.create_group("points").attrs["MATLAB_class"] = np.bytes_("struct")
        for name, column in frame().items():
            items = [(np.uint16(ord(v)), "char") if name == "pauli" else (float(v),) for v in column]
            refs = [matlab(file, f"#refs#/{name}{at}", *item).ref for at, item in enumerate(items)]
            file[f"points/{name}"] = np.array(refs, h5py.ref_dtype)[:, None]
    assert totals(load(path)) == EXPECTED


def test_a_matlab_string_object_is_not_read_as_numbers(path):
    with h5py.File(path, "w") as file:
        matlab_struct(file)
        del file["result/basis"]
        matlab(file, "result/basis", np.ones(6, "u4"), "string").attrs["MATLAB_object_decode"] = 3
    with pytest.raises(DataError, match="MATLAB string object"):
        load(path)


def test_groups_that_differ_only_by_name_stay_apart(path):
    with h5py.File(path, "w") as file:
        put(file.create_group("before"), frame())
        put(file.create_group("after"), frame())
    assert len(experiments(load(path))) == 4
    assert totals(load(path, group="after")) == EXPECTED


def test_errors_name_the_dataset_and_the_index(path):
    with h5py.File(path, "w") as file:
        dimension_labels(file)
        file["errors"][1, 0, 2] = SHOTS + 1
    with pytest.raises(DataError, match=r"data.h5, /errors\[1, 0, 2\]: errors is 50001"):
        load(path)


def test_arrays_of_unequal_length(path):
    with h5py.File(path, "w") as file:
        file.update(cycles=[1, 2, 3], shots=[9, 9], errors=[1, 2, 3], pauli="Z")
    with pytest.raises(DataError, match=r"/shots has shape \(2,\)"):
        load(path)


def test_cut_file(path):
    with h5py.File(path, "w") as file:
        plain(file)
    os.truncate(path, path.stat().st_size // 2)
    with pytest.raises(DataError, match=r"data.h5 cannot be read as HDF5.*cut short"):
        load(path)


def test_the_file_is_closed_unchanged_and_needs_no_lock(path):
    fcntl = pytest.importorskip("fcntl")
    with h5py.File(path, "w") as file:
        plain(file)
    before = path.read_bytes()
    with path.open("rb") as holder:
        fcntl.flock(holder, fcntl.LOCK_EX)
        assert totals(load(path)) == EXPECTED
    assert path.read_bytes() == before
    with h5py.File(path, "r"):
        assert totals(load(path)) == EXPECTED
    h5py.File(path, "w").close()


@pytest.mark.parametrize(
    ("name", "shape"),
    [("errors", (10**12,)), ("errors", (5 * 10**6,)), ("outcomes", (10**13,)), ("outcomes", (10**10,))],
)
def test_a_huge_declared_array_is_refused(path, name, shape):
    with h5py.File(path, "w") as file:
        file.create_dataset(name, shape, "u1", chunks=(1000,))
        file.attrs.update(cycles=1, pauli="Z", shots=100)
    with pytest.raises(DataError, match=r"limit|not all of it was written"):
        load(path)
    assert str(shape[0]) in str(inspect(path))


def test_cycles_of_links_are_walked_once(path):
    with h5py.File(path, "w") as file:
        put(file.create_group("a"), frame())
        file["a/up"], file["again"] = file["/"], file["a"]
        file["soft"], file["ping"], file["pong"] = map(h5py.SoftLink, ("/a", "/pong", "/ping"))
    assert totals(load(path)) == EXPECTED


def test_deep_nesting_is_refused(path):
    with h5py.File(path, "w") as file:
        file.create_group("/".join("g" * 100))
    with pytest.raises(DataError, match="nest deeper"):
        load(path)


@pytest.mark.parametrize("way", ["link", "soft link through a link", "virtual", "external storage"])
def test_other_files_are_read_only_when_asked(path, tmp_path, way):
    other, errors = tmp_path / "other.h5", frame().errors.to_numpy()
    with h5py.File(other, "w") as file:
        file["errors"] = errors
    errors.tofile(tmp_path / "raw")
    with h5py.File(path, "w") as file:
        put(file, frame().drop(columns="errors"))
        if way == "link":
            file["errors"] = h5py.ExternalLink("other.h5", "/errors")
        elif way == "virtual":
            layout = h5py.VirtualLayout((12,), errors.dtype)
            layout[:] = h5py.VirtualSource(other, "errors", (12,))
            file.create_virtual_dataset("errors", layout)
        elif way == "external storage":
            file.create_dataset("errors", (12,), errors.dtype, external=str(tmp_path / "raw"))
        else:
            file["#refs#"], file["errors"] = (
                h5py.ExternalLink("other.h5", "/"),
                h5py.SoftLink("/#refs#/errors"),
            )
    with pytest.raises(DataError, match="--follow-links"):
        load(path)
    assert totals(load(path, follow_links=True)) == EXPECTED


def test_a_stored_analysis_is_not_taken_for_data(path):
    with h5py.File(path, "w") as file:
        plain(file)
        file["fit/error"], file["calibration/probability"] = 0.01, [0.1] * 12
    data = load(path)
    assert totals(data) == EXPECTED
    assert "for want of a cycle count" in notices(data)


def test_plain_matrix_and_enumeration(path):
    with h5py.File(path, "w") as file:
        file["results"] = frame().drop(columns="pauli").to_numpy()
        file["basis"] = np.array(frame().pauli == "Z", h5py.enum_dtype({"X": 0, "Z": 1}, "i1"))
    assert totals(load(path, columns="distance,cycles,shots,errors")) == EXPECTED


def test_a_flat_xarray_dataset_of_the_users_own():
    table = frame().assign(remark=["warm"] + [""] * 11).rename_axis("record")
    assert totals(from_xarray(table.to_xarray())) == EXPECTED
