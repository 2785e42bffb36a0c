"""Raw bits of a run that stopped early are treated as outcomes are."""

import h5py
import numpy as np
import pytest
import stim

import qecfit

SMALL = stim.Circuit.generated(
    "repetition_code:memory", distance=3, rounds=3, before_round_data_depolarization=0.1
)
LARGE = stim.Circuit.generated(
    "surface_code:rotated_memory_z", distance=3, rounds=3, after_clifford_depolarization=0.01
)


def load(folder, circuit, bits, attrs=(), **options):
    with h5py.File(folder / "run.h5", "w") as file:
        file["measurements"] = bits
        file.attrs.update({"rounds": 3, "basis": "Z"} | dict(attrs))
    return qecfit.load(folder / "run.h5", circuit=circuit, decoder="pymatching", **options)


@pytest.mark.parametrize("circuit", [SMALL, LARGE], ids=["often blank", "never blank"])
def test_shots_that_were_never_written_are_left_out(tmp_path, circuit):
    bits = circuit.compile_sampler(seed=1).sample(3000)
    whole = load(tmp_path, circuit, bits)
    assert (whole.shots.item(), whole.attrs["doubts"]) == (3000, [])
    padded = np.vstack([bits, np.zeros_like(bits[:2000])])
    cut = load(tmp_path, circuit, padded, {"shots": 5000})
    assert 2950 < cut.shots.item() <= 3000
    assert cut.errors.item() == whole.errors.item()
    (doubt,) = cut.attrs["doubts"]
    assert "are left out" in doubt
    assert load(tmp_path, circuit, padded, set={"shots": 5000}).shots.item() == 5000


def test_blank_shots_that_were_sorted_last_are_kept(tmp_path):
    bits = SMALL.compile_sampler(seed=1).sample(3000)
    data = load(tmp_path, SMALL, bits[np.argsort(~bits.any(axis=1), kind="stable")])
    assert data.shots.item() == 3000
    assert "all zero, which is improbable" in data.attrs["doubts"][0]


@pytest.mark.parametrize("batches", [None, 4])
def test_a_number_of_shots_that_disagrees_is_doubted(tmp_path, batches):
    bits = SMALL.compile_sampler(seed=1).sample(1000)
    assert not load(tmp_path, SMALL, bits, {"n_shots": 1000}, batches=batches).attrs["doubts"]
    data = load(tmp_path, SMALL, bits, {"n_shots": 4000}, batches=batches)
    assert data.shots.sum() == 1000
    assert "there are 1000 shots of raw bits, but shots is" in data.attrs["doubts"][0]


def test_the_hint_keeps_the_shots_of_arrays_in_memory():
    bits = SMALL.compile_sampler(seed=1).sample(3000)
    bits[1500:] = False
    setting = {"cycles": 3, "pauli": "Z"}
    raw = {"measurements": bits, "circuit": SMALL, "decoder": "pymatching"}
    for make, given in ((qecfit.from_raw, raw), (qecfit.from_shots, {"outcomes": bits[:, -1]})):
        assert "set={'shots': 3000}" in make(**given, **setting).attrs["doubts"][0]
        assert make(**given, **setting, set={"shots": 3000}).shots.item() == 3000
