"""Raw bits in stim's shot formats."""

import numpy as np
import pytest
import stim

import qecfit
from qecfit.errors import DataError
from tests.io.raw import lab
from tests.io.support import flags_in_messages  # noqa: F401

SETTING = {"set": {"cycles": 2, "pauli": "Z"}}
DECODE = SETTING | {"circuit": lab.circuit(2), "decoder": "pymatching"}
SHOTS = 1472  # ptb64 needs a multiple of 64


def write(path, bits, **sizes):
    sizes = sizes or {"num_measurements": bits.shape[1]}
    stim.write_shot_data_file(data=bits[:SHOTS], path=str(path), format=path.suffix[1:], **sizes)
    return path


def counts(dataset):
    return int(dataset.errors.sum()), int(dataset.shots.sum())


def expected(correlated=False):
    return int(lab.failed(2, correlated=correlated)[:SHOTS].sum()), SHOTS


@pytest.mark.parametrize("form", ["01", "b8", "hits", "dets", "r8", "ptb64"])
def test_every_format(tmp_path, form):
    events, flips = lab.events(2)
    raw = write(tmp_path / f"raw.{form}", lab.measurements(2))
    assert counts(qecfit.load(raw, map={"measurements": raw.name}, **DECODE)) == expected()
    both = write(tmp_path / f"dets.{form}", np.hstack([events, flips]), num_detectors=16, num_observables=1)
    assert counts(qecfit.load(both, map={"outcome": both.name}, **DECODE)) == expected()
    files = [
        write(tmp_path / f"detection_events.{form}", events, num_detectors=16),
        write(tmp_path / f"obs.{form}", flips, num_observables=1),
    ]
    assert counts(qecfit.load(files, batches=2, **DECODE)) == expected()
    failed = write(tmp_path / f"failed.{form}", lab.failed(2)[:, None], num_observables=1)
    assert counts(qecfit.load(failed, **SETTING)) == expected()


def test_predictions_are_kept_without_a_decoder(tmp_path):
    events, flips = lab.events(2)
    files = [
        write(tmp_path / "detection_events.b8", events),
        write(tmp_path / "obs_flips_actual.01", flips),
        write(tmp_path / "obs_flips_predicted.01", lab.predictions(2, correlated=True)),
    ]
    data = qecfit.load(files, circuit=lab.circuit(2), **SETTING)
    assert counts(data) == expected(correlated=True)
    assert data.packed_syndromes.values[0]


@pytest.mark.parametrize("qubits", [1, 8, 16])
def test_detection_events_are_not_counted_as_shots(tmp_path, qubits):
    path = write(tmp_path / "detection_events.b8", lab.events(2)[0])
    with pytest.raises(DataError, match=r"(?s)not yet logical errors.*--circuit"):
        qecfit.load(path, set=SETTING["set"] | {"logical_qubits": qubits})


@pytest.mark.parametrize(("name", "qubits"), [("x.01", {}), ("x.ptb64", {}), ("x.b8", {"logical_qubits": 8})])
def test_events_under_another_name_are_doubted(tmp_path, name, qubits):
    data = qecfit.load(write(tmp_path / name, lab.events(2)[0]), set=SETTING["set"] | qubits)
    assert any("If it holds raw bits" in doubt for doubt in data.attrs["doubts"])


def test_what_is_wrong_is_named(tmp_path):
    events = lab.events(2)[0]
    with pytest.raises(DataError, match=r"--map detections=x\.b8"):
        qecfit.load(write(tmp_path / "x.b8", events), **SETTING)
    with pytest.raises(DataError, match="does not say what it holds"):
        qecfit.load(tmp_path / "x.b8", **DECODE)
    with pytest.raises(DataError, match="--map outcome="):
        qecfit.load(write(tmp_path / "x.dets", events, num_detectors=16), **DECODE)
    for form in ("b8", "01", "hits", "r8"):
        with pytest.raises(DataError, match="has 25 measurements"):
            qecfit.load(write(tmp_path / f"measurements.{form}", lab.measurements(5)), **DECODE)
    (tmp_path / "bad.hits").write_text("1,x\n")
    with pytest.raises(DataError, match="not in stim's hits format"):
        qecfit.load(tmp_path / "bad.hits", **SETTING)
