"""Data that was never written is not data, and every file that is read is an input."""

import shutil

import h5py
import numpy as np
import pytest

from qecfit.errors import DataError, OutputError
from qecfit.io import convert, inspect, load, save
from tests.io.binary import CYCLES, ERRORS, PLAIN, SHOTS, counted, counts, doubts, outcomes


def sweep(path, **options):
    """Open a file that lacks only its errors."""
    file = h5py.File(path, "w", **options)
    file.update(cycles=CYCLES, shots=[SHOTS] * 6)
    file.attrs["pauli"] = "Z"
    return file


@pytest.mark.parametrize(("chunk", "taken"), [(1, 4), (2, 4), (4, 3), (2, 1)])
def test_unwritten_chunks_are_left_out(tmp_path, chunk, taken):
    with sweep(tmp_path / "a.h5") as file:
        file.create_dataset("errors", (6,), "i8", chunks=(chunk,))[:taken] = ERRORS[:taken]
    data = load(tmp_path / "a.h5")
    assert counts(data) == PLAIN[:taken]
    assert "/errors: not all of it was written" in doubts(data)


def test_written_zeros_stay(tmp_path):
    with sweep(tmp_path / "a.h5") as file:
        file.create_dataset("errors", (6,), "i8", chunks=(1,))[:4] = [0, 1, 0, 0]
    assert load(tmp_path / "a.h5").errors.values.tolist() == [0, 1, 0, 0]


def test_a_dataset_that_was_only_declared(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.attrs.update(pauli="Z", shots=SHOTS)
        for at, cycles in enumerate(CYCLES):
            dataset = file.create_dataset(f"r{cycles}/errors", (), "i8")
            if at < 4:
                dataset[()] = ERRORS[at]
    data = load(tmp_path / "a.h5")
    assert counts(data) == PLAIN[:4]
    assert "not all of it was written" in doubts(data)


def test_unwritten_rows_of_a_compound_table(tmp_path):
    rows = np.array(
        [(k, b"Z", e) for k, _, e in PLAIN], [("cycles", "i4"), ("pauli", "S1"), ("errors", "i4")]
    )
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("table", (6,), rows.dtype, chunks=(4,))[:3] = rows[:3]
    assert counts(load(tmp_path / "a.h5", set={"shots": SHOTS})) == PLAIN[:3]


@pytest.mark.parametrize(("dtype", "fill"), [("i4", -1), ("i4", -99), ("u2", 65535), ("i8", 9999)])
def test_a_chosen_fill_value_marks_points_not_taken(tmp_path, dtype, fill):
    with sweep(tmp_path / "a.h5") as file:
        file.create_dataset("errors", (6,), dtype, fillvalue=fill)[:4] = ERRORS[:4]
    assert counts(load(tmp_path / "a.h5")) == PLAIN[:4]


@pytest.mark.parametrize(
    "storage",
    [{"dtype": "?", "chunks": (2, 500)}, {"dtype": "i1", "fillvalue": -1}, {"dtype": "u1", "fillvalue": 255}],
)
def test_unwritten_shots_are_left_out(tmp_path, storage):
    bits = outcomes()[:4, :1500]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(cycles=CYCLES, pauli="Z", shots=2000)
        file.create_dataset("outcome", (6, 2000), **storage)[:4, :1500] = bits.astype(storage["dtype"])
    assert counts(load(tmp_path / "a.h5", axes="cycles,shot")) == counted(bits)


def test_a_fill_value_of_minus_one_is_data_among_signs(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(cycles=CYCLES, pauli="Z")
        file.create_dataset("outcome", data=1 - 2 * outcomes(), fillvalue=-1)
    assert counts(load(tmp_path / "a.h5", axes="cycles,shot")) == counted(outcomes())


def virtual(folder, parts=(slice(0, 4), slice(4, 6))):
    layout = h5py.VirtualLayout((6,), "i8")
    for number, part in enumerate(parts):
        values = np.array(ERRORS)[part]
        with h5py.File(folder / f"part{number}.h5", "w") as file:
            file["values"] = values
        layout[part] = h5py.VirtualSource(f"part{number}.h5", "values", values.shape)
    with sweep(folder / "v.h5") as file:
        file.create_virtual_dataset("errors", layout)
    return folder / "v.h5"


@pytest.mark.parametrize("harm", ["file", "dataset", "unwritten"])
def test_a_missing_virtual_source_is_left_out(tmp_path, harm):
    path = virtual(tmp_path)
    assert counts(load(path, follow_links=True)) == PLAIN
    (tmp_path / "part1.h5").unlink()
    if harm != "file":
        with h5py.File(tmp_path / "part1.h5", "w") as file:
            file.create_dataset("values" if harm == "unwritten" else "other", (2,), "i8")
    data = load(path, follow_links=True)
    assert counts(data) == PLAIN[:4]
    assert "part1.h5 is missing or incomplete" in doubts(data)


def test_a_short_virtual_source_is_named(tmp_path):
    path = virtual(tmp_path)
    with h5py.File(tmp_path / "part1.h5", "w") as file:
        file["values"] = [5]
    with pytest.raises(DataError, match=r"its source part1.h5 is cut short"):
        load(path, follow_links=True)


@pytest.mark.parametrize("part", [slice(0, 6, 2), [0, 1, 4]])
def test_a_virtual_dataset_with_holes(tmp_path, part):
    data = load(virtual(tmp_path, [part]), follow_links=True)
    assert counts(data) == [PLAIN[at] for at in np.arange(6)[part]]
    assert "part of it has no source" in doubts(data)


def test_a_numbered_series_of_virtual_sources(tmp_path):
    for number in range(3):
        with h5py.File(tmp_path / f"part{number}.h5", "w") as file:
            file["values"] = ERRORS[2 * number : 2 * number + 2]
    space, settings = (
        h5py.h5s.create_simple((6,), (h5py.h5s.UNLIMITED,)),
        h5py.h5p.create(h5py.h5p.DATASET_CREATE),
    )
    space.select_hyperslab((0,), (h5py.h5s.UNLIMITED,), (2,), (2,))
    settings.set_virtual(space, b"part%b.h5", b"values", h5py.h5s.create_simple((2,)))
    with sweep(tmp_path / "v.h5") as file:
        h5py.h5d.create(file.id, b"errors", h5py.h5t.NATIVE_INT64, space, settings).close()
    data = load(tmp_path / "v.h5", follow_links=True)
    assert (counts(data), doubts(data), len(data.attrs["sources"])) == (PLAIN, "", 4)


def test_copies_of_a_virtual_file_are_not_the_same_data(tmp_path):
    (first := tmp_path / "a").mkdir()
    path = virtual(first)
    shutil.copytree(first, tmp_path / "b")
    with h5py.File(tmp_path / "b/part1.h5", "r+") as file:
        file["values"][0] += 1
    data = load([path, tmp_path / "b/v.h5", path], follow_links=True)
    assert int(data.errors.sum()) == 2 * sum(ERRORS) + 1


def external(folder):
    np.array(ERRORS, "i8").tofile(folder / "part0.h5")
    with sweep(folder / "v.h5") as file:
        file.create_dataset("errors", (6,), "i8", external="part0.h5")
    return folder / "v.h5"


def test_external_storage_that_is_short_or_missing(tmp_path):
    path = external(tmp_path)
    np.array(ERRORS[:4], "i8").tofile(tmp_path / "part0.h5")
    with pytest.raises(DataError, match=r"kept in part0.h5, which is cut short"):
        load(path, follow_links=True)
    (tmp_path / "part0.h5").unlink()
    with pytest.raises(DataError, match=r"kept in part0.h5, which is missing"):
        load(path, follow_links=True)


def chain(folder):
    with h5py.File(folder / "end.h5", "w") as file:
        file["values"] = ERRORS
    for name, target in (("part0.h5", "end.h5"), ("start.h5", "part0.h5")):
        with h5py.File(folder / name, "w") as file:
            file["values"] = h5py.ExternalLink(target, "values")
    with sweep(folder / "v.h5") as file:
        file["errors"] = h5py.ExternalLink("start.h5", "values")
    return folder / "v.h5"


def nested(folder):
    layout = h5py.VirtualLayout((6,), "i8")
    layout[:] = h5py.VirtualSource(virtual(folder).name, "errors", (6,))
    with sweep(folder / "top.h5") as file:
        file.create_virtual_dataset("errors", layout)
    return folder / "top.h5"


@pytest.mark.parametrize("make", [virtual, external, chain, nested])
def test_every_file_that_is_read_is_an_input(tmp_path, make):
    path, part = make(tmp_path), tmp_path / "part0.h5"
    before = part.read_bytes()
    data = load(path, follow_links=True)
    assert counts(data) == PLAIN
    assert any(line.endswith("part0.h5") for line in data.attrs["sources"])
    with pytest.raises(OutputError, match="would overwrite the input"):
        convert(path, part, follow_links=True, overwrite=True)
    with pytest.raises(OutputError, match="would overwrite the input"):
        save(data.where(data.cycles > 1, drop=True), part)
    assert part.read_bytes() == before


def test_a_virtual_dataset_that_is_its_own_source(tmp_path):
    layout = h5py.VirtualLayout((6,), "i8")
    layout[:] = h5py.VirtualSource(".", "errors", (6,))
    with sweep(tmp_path / "v.h5") as file:
        file.create_virtual_dataset("errors", layout)
    assert "circle" in inspect(tmp_path / "v.h5", follow_links=True).problem


def test_a_virtual_source_that_the_caller_has_open_is_read(tmp_path):
    path = virtual(tmp_path)
    with h5py.File(tmp_path / "part1.h5"):
        assert counts(load(path, follow_links=True)) == PLAIN
