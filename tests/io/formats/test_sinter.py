from collections import Counter

import pandas as pd
import pytest
import sinter
import xarray as xr

from qecfit.data.experiments import label_names
from qecfit.errors import DataError
from qecfit.io import from_sinter, load
from tests.io.support import (
    experiments,
    flags_in_messages,  # noqa: F401
    notices,
    totals,
    write,
)


def task(metadata, shots=1000, errors=10, **more):
    strong_id = "".join(map(str, metadata.values()))
    return sinter.TaskStats(
        strong_id, "pymatching", metadata, shots=shots, errors=errors, seconds=0.5, **more
    )


def as_csv(stats):
    return "\n".join([sinter.CSV_HEADER, *(item.to_csv_line() for item in stats), ""])


STATS = [
    task({"d": "3", "r": r, "basis": "X", "noise": {"p": 0.001}}, errors=r, discards=7) for r in (2, 4, 2, 8)
]


def test_totals_are_those_of_sinters_reader(tmp_path):
    path = write(tmp_path, as_csv(STATS))
    expected = sinter.read_stats_from_csv_files(path)
    joined = write(tmp_path, as_csv(STATS[:2]) + as_csv(STATS[2:]), "joined.csv")
    old = write(tmp_path, as_csv(STATS).replace(",custom_counts", "").replace(",\n", "\n"), "old.csv")
    for data in (load(path), load(joined), load(old), from_sinter(STATS), load(pd.read_csv(path))):
        for name in ("shots", "errors", "discards", "seconds"):
            assert data[name].values.tolist() == [getattr(item, name) for item in expected]
        assert experiments(data) == [{"decoder": "pymatching", "distance": 3, "noise.p": 0.001}]
    xr.testing.assert_equal(load(path), load(STATS))


def test_a_task_continued_in_another_file_raises_no_doubt(tmp_path):
    more = task(STATS[0].json_metadata, errors=3)
    paths = [write(tmp_path, as_csv(STATS), "a.csv"), write(tmp_path, as_csv([more]), "b.csv")]
    assert totals(load(paths)) == totals(load([*STATS, more]))
    assert "Warning" not in notices(load(paths))


def test_metadata_are_labels_unless_named_as_notes():
    stats = [task({"span": n, "r": 4 * n, "basis": "Z"}) for n in (3, 5, 7)]
    assert len(experiments(load(stats))) == 3
    assert "--note span" in notices(load(stats))
    stats = [task({"path": f"r{n}.stim", "num_detectors": 8 * n, "r": n, "basis": "Z"}) for n in (3, 5, 7)]
    assert label_names(load(stats)) == ["decoder"]


def test_observable_masks(tmp_path):
    masks = Counter({"obs_mistake_mask=E_": 6, "obs_mistake_mask=EE": 4, "detection_events": 99})
    stats = [task({"r": 1}, errors=0), *[task({"r": 5}, discards=100, custom_counts=masks)] * 2]
    data = load(write(tmp_path, as_csv(stats)), set={"pauli": "Z"})
    assert totals(data) == {(("pymatching", p, 1)): (1000, 0) for p in ("IZ", "ZI", "ZZ")} | {
        ("pymatching", "ZI", 5): (2000, 20),
        ("pymatching", "IZ", 5): (2000, 8),
        ("pymatching", "ZZ", 5): (2000, 12),
    }
    assert data.flip_counts.values[-1] == "ZZ 00:1780 10:12 11:8"
    with pytest.raises(DataError, match="add up to 10, and it has 3 errors"):
        load([task({"r": 9}, errors=3, custom_counts=masks)], set={"pauli": "Z"})
    with pytest.raises(DataError, match="--set pauli=Z"):
        load(stats)


def test_several_observables_without_masks_count_any_failure():
    data = load([task({"r": 3})], set={"pauli": "Z", "logical_qubits": "12"})
    assert (data.logical_qubits.item(), data.errors.item()) == (12, 10)


def test_damaged_rows(tmp_path):
    text = as_csv(STATS)
    with pytest.raises(DataError, match="line 5"):
        load(write(tmp_path, text[:-20]))
    with pytest.raises(DataError, match=r"line 4: strong_id .* other metadata"):
        load(write(tmp_path, text.replace('""X""', '""Z""', 1)))


MASKS = Counter({"obs_mistake_mask=E_": 6, "obs_mistake_mask=EE": 4})


@pytest.mark.parametrize("bare", [{"r": 5, "b": "Z"}, {"r": 9, "b": "Z"}, {"r": 5, "b": "X"}])
def test_a_sweep_with_masks_in_some_rows_counts_any_failure(bare):
    stats = [task({"d": d, "r": 5, "b": "Z"}, custom_counts=MASKS) for d in (3, 5)] + [task({"d": 3} | bare)]
    data = load(stats, map={"pauli": "b"})
    mixed, whole = (data.isel(record=data.distance.values == d) for d in (3, 5))
    assert (mixed.shots.sum(), mixed.errors.sum(), set(mixed.logical_qubits.values)) == (2000, 20, {2})
    assert set(mixed.pauli.values) <= {"X", "Z"}
    assert dict(zip(whole.pauli.values, whole.errors.values, strict=True)) == {"IZ": 4, "ZI": 10, "ZZ": 6}
    assert "some errors have no obs_mistake_mask" in data.attrs["doubts"][0]


def test_a_sweep_without_masks_beside_one_with_them_is_doubted():
    stats = [task({"d": 3, "r": 5}, custom_counts=MASKS), task({"d": 5, "r": 5})]
    assert "--set logical_qubits=2" in notices(load(stats, set={"pauli": "Z"}))


def test_masks_follow_a_basis_inside_a_name():
    data = load([task({"c": f"toric_memory_{basis}", "r": 5}, custom_counts=MASKS) for basis in "xz"])
    assert data.pauli.values.tolist() == ["IX", "XI", "XX", "IZ", "ZI", "ZZ"]


@pytest.mark.parametrize("joined", [False, True])
def test_two_observables_under_one_strong_id_are_doubted(tmp_path, joined):
    texts = [as_csv([task({"r": r, "basis": "Z"}, errors=n * r) for r in (10, 20)]) for n in (2, 8)]
    paths = [
        write(tmp_path, text, f"{n}.csv") for n, text in enumerate(["".join(texts)] if joined else texts)
    ]
    (doubt,) = load(paths).attrs["doubts"]
    assert "rows of one setting disagree" in doubt
