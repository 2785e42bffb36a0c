"""Raw bits and circuits in the folders of Google's releases."""

import numpy as np
import pytest
import stim

import qecfit
from qecfit.data.experiments import split_experiments
from qecfit.errors import DataError
from qecfit.io.formats import google
from qecfit.io.raw.shot_files import open_bits
from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.conversion import to_detection_events
from qecfit.syndromes.records import circuits_of
from tests.io.raw import lab
from tests.io.support import flags_in_messages  # noqa: F401

DATA_QUBITS = (1, 3, 5, 8, 10, 12, 15, 17, 19)


@pytest.fixture
def folder(tmp_path):
    """One experiment whose sweep bits flip the data qubits just before their readout."""
    folder = tmp_path / "surface_code_bZ_d3_r02_center_3_5"
    folder.mkdir()
    (folder / "properties.yml").write_text(f"basis: Z\nrounds: 2\ndistance: 3\nshots: {lab.SHOTS}\n")
    readout = "\nM " + " ".join(map(str, DATA_QUBITS))
    flips = "\nCX " + " ".join(f"sweep[{at}] {qubit}" for at, qubit in enumerate(DATA_QUBITS))
    (folder / "circuit_noisy.stim").write_text(str(lab.circuit(2)).replace(readout, flips + readout))
    sweep, bits = np.random.default_rng(0).random((lab.SHOTS, 9)) < 0.5, lab.measurements(2)
    bits[:, -9:] ^= sweep
    for name, values in {
        "measurements.b8": bits,
        "sweep.b8": sweep,
        "obs_flips_actual.01": lab.events(2)[1],
        "obs_flips_predicted_by_theirs.01": lab.predictions(2, correlated=True),
    }.items():
        stim.write_shot_data_file(
            data=values, path=str(folder / name), format=name[-2:], num_measurements=values.shape[1]
        )
    return folder


def test_a_decoder_replaces_the_predictions(folder):
    own, theirs = qecfit.load(folder.parent, decoder="pymatching"), qecfit.load(folder.parent)
    assert (own.decoder.item(), own.errors.item()) == ("pymatching", lab.failed(2).sum())
    assert (theirs.decoder.item(), theirs.errors.item()) == ("theirs", lab.failed(2, correlated=True).sum())
    assert own.packed_syndromes.item() == theirs.packed_syndromes.item()
    assert circuits_of(split_experiments(theirs)[0].records)[0].decoder == "theirs"
    assert own.attrs["doubts"] == []
    assert str(folder / "circuit_noisy.stim") in own.encoding["inputs"]


def test_missing_sweep_bits_are_doubted(folder):
    (folder / "sweep.b8").unlink()
    too_many, no_sweep = qecfit.load(folder, decoder="pymatching").attrs["doubts"]
    assert "the sweep bits" in too_many
    assert "all are taken as 0" in no_sweep


def test_raw_bits_that_nobody_asked_for_do_not_stop_the_counts(folder, monkeypatch):
    (folder / "measurements.b8").write_bytes(bytes(4001))
    data = qecfit.load(folder)
    assert "packed_syndromes" not in data
    assert "left out the detection statistics" in data.attrs["doubts"][0]
    with pytest.raises(DataError, match="cut short"):
        qecfit.load(folder, decoder="pymatching")
    monkeypatch.setattr(google, "_CHEAP_RAW_BYTES", 100)
    data = qecfit.load(folder)
    assert data.packed_circuit.item()
    assert any("Left out the raw bits" in notice for notice in data.attrs["notices"])


def test_what_is_missing_is_named(folder):
    (folder / "obs_flips_predicted_by_theirs.01").unlink()
    with pytest.raises(DataError, match="--decoder pymatching"):
        qecfit.load(folder)
    (folder / "circuit_noisy.stim").unlink()
    with pytest.raises(DataError, match="--circuit"):
        qecfit.load(folder, decoder="pymatching")
    (folder / "measurements.b8").unlink()
    with pytest.raises(DataError, match=r"has no measurements\.b8"):
        qecfit.load(folder, decoder="pymatching")


def test_sycamore(shared):
    folder = shared / "data/sycamore-raw/surface_code_bX_d3_r11_center_3_5"
    circuit = Circuit("", (folder / "circuit_noisy.stim").read_text())
    bits, sweep, events = (
        open_bits(folder / f"{name}.b8", name).read(0, 50_000, width)[0]
        for name, width in (("measurements", 97), ("sweep", 9), ("detection_events", 88))
    )
    assert np.array_equal(to_detection_events(circuit, bits, sweep)[0], events)
    data = qecfit.load(folder, decoder="pymatching")
    assert data.errors.item() == pytest.approx(14785, rel=0.003)
    assert qecfit.analyze(data, method="ml").experiments[0].detection["X"].memory.verdict == "memory"
