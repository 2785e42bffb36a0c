import json
from collections import Counter

import h5py
import numpy as np
import pytest
import stim
import xarray as xr

from qecfit.data.flips import FlipCounts
from qecfit.errors import DataError
from qecfit.io import from_shots, load
from qecfit.io.arrays import tally as shots
from tests.io.support import (
    experiments,
    flags_in_messages,  # noqa: F401
    notices,
    totals,
    write,
)

RANDOM = np.random.default_rng(1)
FAILED = RANDOM.random((3, 1000)) < [[0.02], [0.1], [0.2]]
PREDICTED = RANDOM.random((3, 1000)) < 0.3
KEPT = RANDOM.random((3, 1000)) < 0.9
CYCLES = [1, 5, 10]
EXPECTED = {("Z", k): (1000, failed.sum()) for k, failed in zip(CYCLES, FAILED, strict=True)}
STYLES = {
    "bool": lambda bits: bits,
    "uint8": lambda bits: bits.astype("u1"),
    "big-endian": lambda bits: bits.astype(">i4"),
    "float": lambda bits: bits.astype(float),
    "signs": lambda bits: (1 - 2 * bits).astype("i1"),
    "float signs": lambda bits: 1.0 - 2 * bits,
}


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    """Make these small arrays span several blocks."""
    monkeypatch.setattr(shots, "BLOCK_BYTES", 700)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "shots.h5"


def per_group(path, **arrays):
    with h5py.File(path, "w") as file:
        for at, cycles in enumerate(CYCLES):
            group = file.create_group(f"point{at}")
            group.attrs.update(rounds=cycles, basis="Z")
            group.update({name: array[at] for name, array in arrays.items()})


@pytest.mark.parametrize("style", STYLES)
def test_raw_and_against_a_prediction(path, style):
    per_group(path, errors=STYLES[style](FAILED))
    assert totals(load(path)) == EXPECTED
    per_group(path, outcomes=STYLES[style](FAILED ^ PREDICTED), predictions=PREDICTED.astype("u1"))
    assert totals(load(path)) == EXPECTED


@pytest.mark.parametrize(
    ("style", "prepared"), [("uint8", "1"), ("uint8", 1), ("signs", "-1"), ("bool", "-")]
)
def test_against_a_prepared_value(path, style, prepared):
    per_group(path, outcomes=STYLES[style](~FAILED))
    assert totals(load(path, set={"prepared": prepared})) == EXPECTED
    assert "--set prepared=" in notices(load(path))


def test_prepared_values_become_preparations(path):
    prepared = np.array([0, 1, 1])
    per_group(path, outcomes=STYLES["signs"](FAILED ^ prepared[:, None].astype(bool)), prepared=prepared)
    data = load(path)
    assert totals(data) == EXPECTED
    assert data.prep.values.tolist() == ["0", "1", "1"]


def test_a_mask_is_asked_about(path):
    per_group(path, outcomes=FAILED, mask=KEPT)
    with pytest.raises(DataError, match=r"--map keep=mask.*--map discards=mask"):
        load(path)
    assert totals(load(path, note="mask")) == EXPECTED
    for target, kept in (("keep", KEPT), ("discards", ~KEPT)):
        data = load(path, map={target: "mask"})
        assert data.errors.values.tolist() == (FAILED & kept).sum(axis=1).tolist()
        assert data.discards.values.tolist() == (~kept).sum(axis=1).tolist()
        assert set(data.shots.values) == {1000}


def test_all_ones_take_their_meaning_from_the_rest_of_the_file(path):
    per_group(path, outcomes=np.array([[1, 1], [1, 1], [1, -1]]))
    assert load(path).errors.values.tolist() == [0, 0, 1]
    per_group(path, outcomes=np.ones((3, 2)))
    with pytest.raises(DataError, match="--outcomes signs"):
        load(path)
    assert load(path, outcomes="signs").errors.sum() == 0


def test_other_values_are_refused_by_position(path):
    outcomes = FAILED.astype("u1")
    outcomes[1, 912] = 2
    per_group(path, outcomes=outcomes)
    with pytest.raises(DataError, match=r"/point1/outcomes\[912\]: the value is 2"):
        load(path)


@pytest.mark.parametrize("chunks", [None, (2, 64)])
@pytest.mark.parametrize("axes", ["cycles,shot", "shot,cycles"])
def test_batches_of_a_matrix(path, axes, chunks):
    with h5py.File(path, "w") as file:
        matrix, step = (FAILED, chunks) if axes[0] == "c" else (FAILED.T, chunks and chunks[::-1])
        file.create_dataset("flips", data=matrix, chunks=step)
        file["rounds"] = CYCLES
    with pytest.raises(DataError, match=f"--axes {axes.replace('cycles', 'rounds')}"):
        load(path, set={"pauli": "Z"})
    data = load(path, axes=axes, set={"pauli": "Z"}, batches=4)
    assert data.errors.values.tolist() == FAILED.reshape(12, 250).sum(axis=1).tolist()
    assert data.batch.values.tolist() == [0, 1, 2, 3] * 3


def test_a_dataset_for_each_setting(path):
    with h5py.File(path, "w") as file:
        for cycles, failed in zip(CYCLES, FAILED, strict=True):
            file.create_dataset(f"take{cycles}", data=failed).attrs.update(cycles=cycles, basis="Z")
    assert totals(load(path)) == EXPECTED


def test_netcdf_with_padding_and_two_decoders(path):
    outcomes = (FAILED ^ PREDICTED).astype(float)
    outcomes[0, 600:] = np.nan
    variables = {
        "outcome": (("round", "shot"), outcomes),
        "prediction": (("decoder", "round", "shot"), [PREDICTED, FAILED ^ PREDICTED]),
    }
    data = xr.Dataset(
        variables, {"round": CYCLES, "decoder": ["real", "ideal"], "shot": range(1000)}, {"basis": "Z"}
    )
    data.to_netcdf(path, engine="h5netcdf")
    found = totals(load(path))
    assert found["real", "Z", 1] == (600, FAILED[0, :600].sum())
    assert found["real", "Z", 10] == EXPECTED["Z", 10]
    assert found["ideal", "Z", 10] == (1000, 0)
    assert totals(load(data)) == found


@pytest.mark.parametrize("qubits", [2, 12, 70])
def test_several_logical_qubits(qubits):
    flips = np.random.default_rng(qubits).random((500, qubits)) < 0.03
    prepared = np.arange(qubits) % 2 == 1
    data = from_shots(flips ^ prepared, prepared=prepared, keep=KEPT[0, :500], cycles=1, pauli="X")
    kept = flips[KEPT[0, :500]]
    patterns = Counter("".join(map(str, row.astype(int))) for row in kept)
    assert FlipCounts.from_text(data.flip_counts.values[0]) == FlipCounts("X" * qubits, patterns)
    for pauli, errors in zip(data.pauli.values, data.errors.values, strict=True):
        assert errors == (kept[:, [letter == "X" for letter in pauli]].sum(axis=1) % 2).sum()


def test_from_shots_with_several_cycle_counts():
    assert (
        totals(from_shots(list(FAILED ^ PREDICTED), prediction=PREDICTED, cycles=CYCLES, pauli="Z"))
        == EXPECTED
    )
    with pytest.raises(DataError, match="same shots"):
        from_shots(FAILED[0], prediction=PREDICTED[0, :-1], cycles=1, pauli="Z")


def write_shots(path, bits):
    path.parent.mkdir(parents=True, exist_ok=True)
    bits = bits.reshape(len(bits), -1)
    stim.write_shot_data_file(data=bits, path=path, format=path.suffix[1:], num_observables=bits.shape[1])
    return path


@pytest.mark.parametrize("suffix", [".01", ".b8"])
@pytest.mark.parametrize("qubits", [1, 3, 10])
def test_files_that_stim_writes(tmp_path, suffix, qubits):
    failed, predicted = (bits.reshape(-1, qubits) for bits in (FAILED, PREDICTED))
    paths = [
        write_shots(tmp_path / f"{n}{suffix}", b)
        for n, b in (("obs", failed ^ predicted), ("guess", predicted))
    ]
    data = load(paths, map={"prediction": f"guess{suffix}"}, set={"cycles": "3", "pauli": "Z" * qubits})
    assert totals(data)["Z" + "I" * (qubits - 1), 3] == (len(failed), failed[:, 0].sum())


def test_bad_shot_files(tmp_path):
    settings = {"set": {"cycles": 1, "pauli": "Z"}}
    with pytest.raises(DataError, match=r"more bits than the 1 expected.*--set pauli=ZZ"):
        load(write_shots(tmp_path / "two.b8", FAILED[1:].T), **settings)
    with pytest.raises(DataError, match="line 3: '0' is not a shot"):
        load(write(tmp_path, "00\n01\n0", "cut.01"), **settings)
    with pytest.raises(DataError, match="not yet logical errors"):
        load(write_shots(tmp_path / "obs_flips_actual.01", FAILED[0]), **settings)
    assert load(write(tmp_path, "0 \r\n1\r\n\r\n1", "edited.01", "utf-16"), **settings).errors.item() == 2


def willow(top):
    for at, cycles in enumerate(CYCLES):
        folder = top / "d3_at_q4_5" / "Z" / f"r{cycles:02}"
        write_shots(folder / "obs_flips_actual.b8", FAILED[at] ^ PREDICTED[at])
        write(
            folder,
            json.dumps({"basis": "Z", "distance": 3, "rounds": cycles, "shots": 1000}),
            "metadata.json",
        )
        for decoder in ("libra", "harmony")[: 1 + bool(at)]:
            write_shots(folder / "decoding_results" / decoder / "obs_flips_predicted.b8", PREDICTED[at])
    return folder


def test_willow_layout(tmp_path):
    last = willow(tmp_path / "sample_00")
    data = load([tmp_path, last, tmp_path / "sample_00"])
    assert experiments(data) == [
        {"decoder": d, "distance": 3, "patch": "d3_at_q4_5"} for d in ("harmony", "libra")
    ]
    assert {key[3:]: counts for key, counts in totals(data).items() if key[0] == "libra"} == EXPECTED
    assert data.sizes["record"] == 5
    assert set(data.decoding.values) == {"history"}
    willow(tmp_path / "sample_01")
    assert len(experiments(both := load(tmp_path))) == 2
    assert set(both.batch.values) == {0, 1}
    for path in last.rglob("*.b8"):
        path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(DataError, match=r"r10.*900 outcomes, but shots is 1000"):
        load(tmp_path)


def test_sycamore_layout(tmp_path):
    for at, cycles in enumerate(CYCLES):
        folder = tmp_path / f"surface_code_bZ_d3_r{cycles:02}_center_3_5"
        write_shots(folder / "obs_flips_actual.01", FAILED[at] ^ PREDICTED[at])
        write_shots(folder / "obs_flips_predicted_by_pymatching.01", PREDICTED[at])
        text = f"type: surface_code_memory_experiment\nbasis: Z\nrounds: {cycles}\ndistance: 3\nshots: 1000\n"
        write(
            folder, text + "circuit_observables: 1\nx: !!python/object/apply:os.abort []\n", "properties.yml"
        )
    assert totals(load(tmp_path)) == {("pymatching", 3, "center_3_5", *key): n for key, n in EXPECTED.items()}
    write(folder, "basis: X\nrounds: 10\n", "properties.yml")
    with pytest.raises(DataError, match="basis is X, but the folder's name says Z"):
        load(tmp_path)


@pytest.mark.parametrize("share", [0.3, 1])
def test_long_rows_are_counted_exactly(monkeypatch, share):
    monkeypatch.setattr(shots, "BLOCK_BYTES", 1 << 16)
    failed = np.random.default_rng(2).random(200_003) < share
    expected = [part.sum() for part in np.split(failed, [66_668, 133_336])]
    for values in (failed, (failed * np.uint8(255)).view(bool)):
        assert from_shots(values, cycles=1, pauli="Z", batches=3).errors.values.tolist() == expected
