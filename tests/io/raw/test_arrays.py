"""Raw bits from HDF5 and from memory, against stim and PyMatching called directly."""

from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest
import sinter
import stim
import xarray as xr

import qecfit
from qecfit.data.experiments import split_experiments
from qecfit.errors import DataError, ModelError, OptionError, OutputError
from qecfit.io import from_raw
from qecfit.io.raw.jobs import stream
from qecfit.syndromes.records import circuits_of, counted_settings
from tests.io.raw import lab
from tests.io.support import flags_in_messages  # noqa: F401

RAW = {"map": {"measurements": "checks,data"}, "decoder": "pymatching"}


def settings(dataset):
    (experiment,) = split_experiments(dataset)
    return counted_settings(experiment.records)


def detections(cycles):
    events, flips = lab.events(cycles)
    return {"detection_events": events, "obs_flips": flips}


def one(cycles=5, **changes):
    given = {
        "measurements": lab.measurements(cycles),
        "circuit": lab.circuit(cycles),
        "decoder": "pymatching",
    }
    return from_raw(**{"cycles": cycles, "pauli": "Z"} | given | changes)


def test_measurements_are_joined_converted_and_decoded(tmp_path):
    path, pattern = lab.write(tmp_path)
    data = qecfit.load(path, circuit=pattern, **RAW)
    assert data.errors.values.tolist() == lab.failures()
    assert set(data.decoding.values) == {"history"}
    assert not data.attrs["doubts"]
    for setting in settings(data):
        assert setting.counts.fired.tolist() == lab.events(setting.cycles)[0].sum(axis=0).tolist()
        assert setting.circuit.parsed == lab.circuit(setting.cycles)


@pytest.mark.parametrize(
    ("arrays", "names"),
    [
        (detections, {}),
        (lambda k: dict(zip(("detectors", "observables"), lab.events(k), strict=True)), {}),
        (lambda k: dict(zip("ab", lab.events(k), strict=True)), {"detections": "a", "outcome": "b"}),
        (lambda k: {"m": np.packbits(lab.measurements(k), axis=1, bitorder="little")}, {"measurements": "m"}),
        (lambda k: {"measurements": 1 - 2 * lab.measurements(k).astype(np.int8)}, {}),
        (
            lambda k: {f"raw/{n}": a for n, a in lab.split(k).items()},
            {"measurements": ["raw/checks", "raw/data"]},
        ),
    ],
)
def test_other_ways_to_store_the_same_shots(tmp_path, arrays, names):
    path, pattern = lab.write(tmp_path, arrays)
    data = qecfit.load(path, map=names, circuit=pattern, decoder="pymatching")
    assert data.errors.values.tolist() == lab.failures()


def test_axes_before_the_shots_are_settings(tmp_path):
    for pauli in "XZ":
        lab.circuit(2, pauli).to_file(tmp_path / f"{pauli.lower()}.stim")
    bits = np.stack([lab.measurements(2, pauli) for pauli in "XZ"]).astype(float)
    bits[1, -100:] = np.nan
    source = xr.Dataset({"m": (("basis", "shot", "bit"), bits)}, {"basis": ["X", "Z"]}, {"rounds": 2})
    source.to_netcdf(tmp_path / "lab.nc", engine="h5netcdf")
    for given in (source, tmp_path / "lab.nc"):
        data = qecfit.load(
            given, map={"measurements": "m"}, circuit=tmp_path / "{basis}.stim", decoder="pymatching"
        )
        assert data.shots.values.tolist() == [1500, 1400]
        assert data.errors.values.tolist() == [lab.failed(2, "X").sum(), lab.failed(2)[:-100].sum()]


def test_an_array_for_each_setting(tmp_path):
    path, pattern = lab.write(tmp_path)
    whole = qecfit.load(
        path, circuit=pattern, decoder="pymatching", map={"measurements": "run5/checks,run5/data"}
    )
    assert (whole.cycles.item(), whole.errors.item()) == (5, lab.failures()[1])
    with h5py.File(path, "w") as file:
        for cycles in lab.CYCLES:
            file[f"Z_r{cycles}"] = lab.measurements(cycles)
    with pytest.raises(DataError, match="--circuit"):
        qecfit.load(path)
    assert qecfit.load(path, circuit=pattern, decoder="pymatching").errors.values.tolist() == lab.failures()
    alone = qecfit.load(path, circuit=pattern, decoder="pymatching", map={"measurements": "Z_r5"})
    assert alone.errors.item() == lab.failures()[1]


def test_stored_counts_cannot_be_decoded_again():
    assert (
        "no raw bits to decode again"
        in qecfit.load(one(), decoder="pymatching-correlated").attrs["doubts"][0]
    )


def test_the_hints_load_the_file(tmp_path):
    path, _ = lab.write(tmp_path)
    with pytest.raises(DataError) as caught:
        qecfit.load(path)
    hints = {hint.keyword: hint.value for hint in caught.value.hints}
    assert hints["circuit"] == "{pauli}_r{cycles:02}.stim"
    assert qecfit.load(path, **hints).errors.values.tolist() == lab.failures()


def test_a_circuit_stored_beside_the_bits(tmp_path):
    path, _ = lab.write(tmp_path, lambda k: lab.split(k) | {"circuit": str(lab.circuit(k))})
    assert qecfit.load(path, **RAW).errors.values.tolist() == lab.failures()


def test_statistics_survive_batches_selection_pooling_and_saving(tmp_path):
    path, pattern = lab.write(tmp_path, chip="a")
    whole = qecfit.load(path, circuit=pattern, **RAW)
    cut = qecfit.convert(path, tmp_path / "cut.h5", circuit=pattern, batches=3, **RAW)
    assert cut.errors.values[:3].tolist() == lab.failed(2).reshape(3, -1).sum(axis=1).tolist()
    again = qecfit.load(tmp_path / "cut.h5", where={"cycles": 5}, pool=["batch", "chip", "decoder"])
    (setting,), expected = settings(again), settings(whole)[1]
    assert setting.circuit == expected.circuit
    assert setting.counts.together.tolist() == expected.counts.together.tolist()
    assert setting.counts.same_check.together.tolist() == expected.counts.same_check.together.tolist()
    qecfit.save(cut, tmp_path / "cut.csv")
    assert qecfit.load(tmp_path / "cut.csv").errors.values.tolist() == cut.errors.values.tolist()


def test_records_that_are_not_selected_need_no_circuit(tmp_path):
    path, pattern = lab.write(tmp_path)
    (tmp_path / "Z_r02.stim").unlink()
    assert int(qecfit.load(path, circuit=pattern, where={"cycles": 5}, **RAW).errors[0]) == lab.failures()[1]
    with pytest.raises(DataError, match=r"circuit .*Z_r02.stim does not exist"):
        qecfit.load(path, circuit=pattern, **RAW)


def test_workers_change_nothing(monkeypatch):
    monkeypatch.setattr(stream, "_BLOCK_SHOTS", 256)
    with ThreadPoolExecutor(2) as executor:
        assert one(executor=executor).identical(one())
    assert int(one().errors[0]) == lab.failures()[1]


@pytest.mark.parametrize("ending", ["\r", "\r\n"])
def test_a_circuit_may_have_any_line_ending(tmp_path, ending):
    text = "# One qubit\nX_ERROR(0.1) 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]\n"
    (tmp_path / "one.stim").write_bytes(text.replace("\n", ending).encode())
    counts = {"cycles": [1], "pauli": ["Z"], "shots": [10], "errors": [1]}
    (packed,) = qecfit.load(counts, circuit=str(tmp_path / "one.stim")).packed_circuit.values
    (tmp_path / "one.stim").write_text(text)
    assert packed == qecfit.load(counts, circuit=str(tmp_path / "one.stim")).packed_circuit.values[0]


def test_a_circuit_is_never_overwritten(tmp_path):
    path, _ = lab.write(tmp_path)
    (tmp_path / "Z_r05.stim").rename(tmp_path / "5.csv")
    with pytest.raises(OutputError, match="overwrite the input"):
        qecfit.convert(
            path, tmp_path / "5.csv", circuit="{cycles}.csv", where={"cycles": 5}, overwrite=True, **RAW
        )


def test_post_selection(tmp_path):
    mask = np.arange(lab.SHOTS) % 3 > 0
    path, pattern = lab.write(tmp_path, lambda k: lab.split(k) | {"herald": mask})
    with pytest.raises(DataError, match="--map keep=herald"):
        qecfit.load(path, circuit=pattern, **RAW)
    data = qecfit.load(path, circuit=pattern, map=RAW["map"] | {"keep": "herald"}, decoder="pymatching")
    assert data.discards.values.tolist() == [500, 500]
    assert data.errors.values.tolist() == [lab.failed(k)[mask].sum() for k in lab.CYCLES]
    assert settings(data)[0].counts.shots == 1000


@pytest.mark.parametrize("raw", [detections, lambda k: {"measurements": lab.measurements(k)}])
def test_the_labs_own_predictions_are_kept(tmp_path, raw):
    path, pattern = lab.write(
        tmp_path, lambda k: raw(k) | {"prediction": lab.predictions(k, correlated=True)}
    )
    data = qecfit.load(path, circuit=pattern, batches=2)
    assert data.errors.values.reshape(2, 2).sum(axis=1).tolist() == [
        lab.failed(k, correlated=True).sum() for k in lab.CYCLES
    ]
    assert settings(data)[1].counts.fired.tolist() == lab.events(5)[0].sum(axis=0).tolist()


def test_circuits_attach_to_plain_counts(tmp_path):
    _, pattern = lab.write(tmp_path)
    counts = {"rounds": [2, 5], "basis": "Z", "shots": 100, "errors": [3, 9]}
    (experiment,) = split_experiments(qecfit.load(counts, circuit=pattern, decoder="pymatching-correlated"))
    assert [(c.name, c.decoder) for c in circuits_of(experiment.records)] == [
        (f"Z_r0{k}.stim", "pymatching-correlated") for k in lab.CYCLES
    ]
    with pytest.raises(OptionError, match="both 2 and 5 cycles"):
        qecfit.load(counts, circuit=tmp_path / "Z_r02.stim")
    with pytest.raises(OptionError, match=r"names \{chip\}"):
        qecfit.load(counts, circuit="{chip}.stim")
    with pytest.raises(OptionError, match="neither raw bits nor circuits"):
        qecfit.load(counts, decoder="pymatching")


def test_sinter_decoders():
    class Files(sinter.Decoder):
        def decode_via_files(self, **arguments):
            sinter.BUILT_IN_DECODERS["pymatching"].decode_via_files(**arguments)

    for decoder in (sinter.BUILT_IN_DECODERS["pymatching"], Files()):
        assert int(one(decoder=decoder).errors[0]) == lab.failures()[1]
    assert int(one(decoder="pymatching-correlated").errors[0]) == lab.failed(5, correlated=True).sum()


def test_lists_and_dicts_in_memory():
    data = from_raw(
        cycles=lab.CYCLES,
        pauli="Z",
        measurements=[lab.measurements(k) for k in lab.CYCLES],
        circuit=[lab.circuit(k) for k in lab.CYCLES],
        decoder="pymatching",
        chip="a",
    )
    assert data.errors.values.tolist() == lab.failures()
    assert split_experiments(data)[0].labels == {"chip": "a", "decoder": "pymatching"}
    data = qecfit.load(
        lab.split(2) | {"cycles": 2, "pauli": "Z"}, circuit=lambda s: lab.circuit(s["cycles"]), **RAW
    )
    assert int(data.errors[0]) == lab.failures()[0]


def test_several_observables_count_their_syndromes_once():
    circuit = stim.Circuit("X_ERROR(0.1) 0 2\nX_ERROR(0.3) 1\nM 0 1 2\nDETECTOR rec[-1]")
    circuit += stim.Circuit("OBSERVABLE_INCLUDE(0) rec[-3]\nOBSERVABLE_INCLUDE(1) rec[-2]")
    bits = circuit.compile_sampler(seed=0).sample(500)
    data = one(1, measurements=bits, circuit=circuit)
    expected = {"ZI": bits[:, 0].sum(), "IZ": bits[:, 1].sum(), "ZZ": (bits[:, 0] ^ bits[:, 1]).sum()}
    assert dict(zip(data.pauli.values, data.errors.values, strict=True)) == expected
    assert [(s.basis, s.counts.shots) for s in settings(data)] == [("ZZ", 500)]


@pytest.mark.parametrize(
    ("arrays", "options", "message"),
    [
        (lab.split, {}, r"(?s)--map measurements=checks,data.*--circuit .*--decoder pymatching"),
        (lab.split, {"map": RAW["map"]}, r"(?s)raw measurements.*--circuit .*--decoder pymatching"),
        (
            lambda k: dict(zip(("dets", "obs"), lab.events(k), strict=True)),
            {},
            r"(?s)detections=dets.*outcome=obs",
        ),
        (detections, {}, r"(?s)not yet logical errors.*--circuit"),
        (lab.split, {"map": RAW["map"], "circuit": True}, "--decoder pymatching"),
        (
            lab.split,
            RAW | {"map": {"measurements": "checks"}, "circuit": True},
            "16 bits.*has 25 measurements",
        ),
        (lab.split, RAW | {"map": {"measurements": "checks,dat"}, "circuit": True}, "Did you mean 'data'"),
        (lambda k: {"dets": lab.events(k)[0]}, {"decoder": "pymatching", "circuit": True}, "--map outcome="),
        (lambda k: lab.split(k) | {"data": np.ones((9, 9), int)}, RAW | {"circuit": True}, "number of shots"),
        (lambda k: lab.split(k) | {"data": np.full((1500, 9), 2)}, RAW | {"circuit": True}, "the value is 2"),
    ],
)
def test_what_is_missing_or_wrong_is_named(tmp_path, arrays, options, message):
    path, pattern = lab.write(tmp_path, arrays)
    with pytest.raises(DataError, match=message):
        qecfit.load(path, **options | ({"circuit": pattern} if "circuit" in options else {}))


def test_circuits_that_cannot_be_decoded():
    random = stim.Circuit("H 0\nM(0.1) 0\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0)")
    with pytest.raises(ModelError, match="detector D0 is not deterministic"):
        one(measurements=np.zeros((9, 1), bool), circuit=random)
    triple = stim.Circuit("M(0.1) 0\n" + "DETECTOR rec[-1]\n" * 3 + "OBSERVABLE_INCLUDE(0) rec[-1]")
    with pytest.raises(ModelError, match="cannot decompose"):
        one(measurements=np.zeros((9, 1), bool), circuit=triple)
    bits = triple.compile_sampler(seed=0).sample(200)
    never = one(measurements=bits, circuit=triple, decoder=sinter.BUILT_IN_DECODERS["vacuous"])
    assert int(never.errors[0]) == bits.sum()
    with pytest.raises(ModelError, match="has no noise"):
        one(circuit=lab.circuit(5).without_noise())
    with pytest.raises(OptionError, match="Did you mean 'pymatching'"):
        one(decoder="pymatchng")


def test_a_blank_tail_is_left_out():
    bits = lab.measurements(5)
    bits[900:] = 0
    assert "600 of 1,500 shots" in one(measurements=bits).attrs["doubts"][0]


def test_unwritten_shots_are_not_counted(tmp_path):
    with h5py.File(tmp_path / "stopped.h5", "w") as file:
        file.attrs.update(rounds=2, basis="Z")
        file.create_dataset("measurements", (3000, 25), "u1", chunks=(500, 25))[:1500] = lab.measurements(2)
    with pytest.raises(DataError, match="not all of it was written"):
        qecfit.load(tmp_path / "stopped.h5", circuit=lab.circuit(2), decoder="pymatching")


def test_syndromes_of_each_cycle(tmp_path):
    rng = np.random.default_rng(0)
    bits = {k: rng.random((400, k, 2)) < 0.2 for k in lab.CYCLES}
    path, _ = lab.write(tmp_path, lambda k: {"s": bits[k], "failed": bits[k][:, 0, 0]})
    data = qecfit.load(path, map={"syndromes": "s"})
    assert set(data.decoding.values) == {"per-cycle"}
    assert data.errors.values.tolist() == [bits[k][:, 0, 0].sum() for k in lab.CYCLES]
    assert settings(data)[1].counts.fired.tolist() == bits[5].sum(axis=0).ravel().tolist()
    with pytest.raises(DataError, match="correct every cycle"):
        qecfit.load(path, map={"syndromes": "s"}, set={"decoding": "history"})
