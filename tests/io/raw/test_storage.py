"""Ways to store raw bits: floats, masks, appended observables, other prepared states, and error models."""

import numpy as np
import pytest

import qecfit
from tests.io.raw import lab

FAILED = lab.failed(5)


def one(**given):
    return qecfit.from_raw(
        **{"circuit": lab.circuit(5), "decoder": "pymatching", "cycles": 5, "pauli": "Z"} | given
    )


def packed(bits):
    return np.packbits(bits, axis=1, bitorder="little")


def test_floats_are_found_by_name(tmp_path):
    path, pattern = lab.write(
        tmp_path, lambda cycles: {"measurements": lab.measurements(cycles).astype("f4")}
    )
    assert qecfit.load(path, circuit=pattern, decoder="pymatching").errors.values.tolist() == lab.failures()


@pytest.mark.parametrize("store", [np.asarray, packed])
@pytest.mark.parametrize("masked", ["detections", "outcome"])
def test_masked_shots_were_not_taken(store, masked):
    given = dict(zip(("detections", "outcome"), map(store, lab.events(5)), strict=True))
    given[masked] = np.ma.array(given[masked])
    given[masked][1000:, 0] = np.ma.masked
    data = one(**given)
    assert (data.shots.item(), data.errors.item()) == (1000, FAILED[:1000].sum())


@pytest.mark.parametrize("prepared", [1, "-", True, np.arange(lab.SHOTS) % 2, np.array(["+", "-"] * 750)])
def test_the_prepared_value(prepared):
    events, flips = lab.events(5)
    ones = np.arange(lab.SHOTS) % 2 == 1 if np.ndim(prepared) else np.ones(1, dtype=bool)
    assert (
        one(detections=events, outcome=flips ^ ones[:, None], prepared=prepared).errors.item() == FAILED.sum()
    )


def test_a_prepared_value_for_each_run():
    events, flips = lab.events(5)
    circuits = [lab.circuit(5)] * 2
    data = one(
        detections=[events] * 2, outcome=[flips, ~flips], prepared=[0, 1], cycles=[5, 5], circuit=circuits
    )
    assert data.errors.values.tolist() == [FAILED.sum()] * 2
    assert data.prep.values.tolist() == ["0", "1"]
    assert "prepared" not in data


@pytest.mark.parametrize("store", [np.asarray, packed])
def test_observables_may_be_appended(tmp_path, store):
    both = store(np.hstack(lab.events(5)))
    assert one(detections=both).errors.item() == FAILED.sum()
    assert one(detections=both, outcome=lab.events(5)[1]).errors.item() == FAILED.sum()
    with pytest.raises(qecfit.DataError, match="not the observables' flips"):
        one(detections=store(lab.events(5)[0]))
    packed(np.hstack(lab.events(5))).tofile(path := tmp_path / "detection_events.b8")
    data = qecfit.load(path, circuit=lab.circuit(5), decoder="pymatching", set={"cycles": 5, "pauli": "Z"})
    assert data.errors.item() == FAILED.sum()


def test_observables_that_come_first_are_doubted():
    assert "observables come first" in str(one(detections=np.hstack(lab.events(5)[::-1])).attrs["doubts"])


def test_an_error_model_serves_as_the_circuit(tmp_path):
    path, _ = lab.write(
        tmp_path, lambda k: dict(zip(("detections", "obs_flips"), lab.events(k), strict=True))
    )
    for cycles in lab.CYCLES:
        lab.circuit(cycles).detector_error_model(decompose_errors=True).to_file(tmp_path / f"r{cycles}.dem")
    qecfit.convert(path, tmp_path / "decoded.h5", circuit="r{cycles}.dem", decoder="pymatching")
    data = qecfit.load(tmp_path / "decoded.h5")
    assert (data.errors.values.tolist(), data.attrs["doubts"]) == (lab.failures(), [])
    (result,) = qecfit.analyze(data, model="circuits", method="ml").experiments
    assert result.comparison.p_value > 1e-4
    assert result.detection["Z"].predicted == pytest.approx(result.detection["Z"].measured, rel=0.15)
    with pytest.raises(qecfit.ModelError, match="is a detector error model"):
        one(measurements=lab.measurements(5), circuit=tmp_path / "r5.dem")


def test_a_noise_instruction_without_targets():
    circuit = lab.circuit(5) + type(lab.circuit(5))("X_ERROR(0.1)\nDEPOLARIZE2(0.1)\nM(0.1)")
    data = one(measurements=lab.measurements(5), circuit=circuit)
    (result,) = qecfit.analyze(
        data, model="circuits", method="ml", budget=True, simulated_shots=640
    ).experiments
    assert result.budget is not None
