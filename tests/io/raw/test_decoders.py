"""Several decoders on the same shots, sinter's decoders, and a decoding that is stopped."""

import numpy as np
import pytest
import sinter
import stim

import qecfit
from qecfit.analysis.circuits.simulate import simulate_circuits
from qecfit.cli import run
from qecfit.data.decoders import paired_tables
from qecfit.data.experiments import split_experiments
from qecfit.io.write import finished
from tests.io.raw import lab

RAW = {"map": {"measurements": "checks,data"}}


def tables(data):
    first, second = (one.records for one in split_experiments(data))
    return [table.tolist() for _, _, table in paired_tables(first, second)]


def by_hand(first, second):
    return [[int(((first == i) & (second == j)).sum()) for j in (0, 1)] for i in (0, 1)]


def one(**given):
    given = {"measurements": lab.measurements(5), "circuit": lab.circuit(5), "decoder": "pymatching"} | given
    return qecfit.from_raw(cycles=5, pauli="Z", **given)


class Wrapped:
    """PyMatching, with `change` applied to what it returns."""

    def __init__(self, change):
        self.change = change

    def compile_decoder_for_dem(self, dem):
        self.inner = sinter.BUILT_IN_DECODERS["pymatching"].compile_decoder_for_dem(dem=dem)
        return self

    def decode_shots_bit_packed(self, bit_packed_detection_event_data):
        events = bit_packed_detection_event_data
        return self.change(events, self.inner.decode_shots_bit_packed(bit_packed_detection_event_data=events))


def test_two_decoders_are_paired(tmp_path):
    path, pattern = lab.write(tmp_path)
    options = {"circuit": pattern, "decoder": "pymatching,pymatching-correlated", **RAW}
    qecfit.convert(path, tmp_path / "both.h5", **options)
    expected = [by_hand(lab.failed(k), lab.failed(k, correlated=True)) for k in lab.CYCLES]
    assert tables(qecfit.load(tmp_path / "both.h5")) == expected
    in_batches = np.array(tables(qecfit.load(path, batches=3, **options)))
    assert in_batches.reshape(2, 3, 2, 2).sum(axis=1).tolist() == expected
    alone = qecfit.load(path, where={"decoder": "pymatching-correlated"}, **options)
    assert alone.errors.values.tolist() == [lab.failed(k, correlated=True).sum() for k in lab.CYCLES]
    with pytest.raises(qecfit.OptionError, match="each decoder once"):
        one(decoder="pymatching,PyMatching")


@pytest.mark.parametrize("batches", [None, 2])
def test_a_release_with_two_decoders_is_paired_and_its_samples_are_batches(tmp_path, batches):
    flips = np.random.default_rng(0).random((2, 3, 400)) < 0.1
    for sample, (actual, *predictions) in enumerate(flips[: 1 if batches else 2]):
        folder = tmp_path / f"sample_{sample:02}/d3_at_q4_5/Z/r10"
        for name, predicted in zip("ab", predictions, strict=True):
            (folder / "decoding_results" / name).mkdir(parents=True)
            predicted.tofile(folder / "decoding_results" / name / "obs_flips_predicted.b8")
        actual.tofile(folder / "obs_flips_actual.b8")
    data = qecfit.load(tmp_path, batches=batches)
    parts = np.split(flips[0], 2, axis=1) if batches else flips
    assert sorted(data.batch.values) == [0, 0, 1, 1]
    assert tables(data) == [by_hand(actual ^ a, actual ^ b) for actual, a, b in parts]


def test_sinters_decoders_by_name():
    data = one(decoder="vacuous,pymatching")
    assert data.errors.values.tolist() == [lab.events(5)[1].sum(), lab.failures()[1]]
    simulated = qecfit.analyze(data, model="circuits", method="ml", simulated_shots=640)
    assert [e.simulation.decoder for e in simulated.experiments] == ["pymatching", "vacuous"]


def test_a_decoder_may_discard_shots():
    doubtful = Wrapped(lambda events, flips: np.column_stack([flips, events[:, 0] & 1]))
    data, kept = one(decoder={"doubtful": doubtful, "pymatching": "pymatching"}), ~lab.events(5)[0][:, 0]
    assert data.discards.values.tolist() == [(~kept).sum(), 0]
    assert data.errors.values.tolist() == [lab.failed(5)[kept].sum(), lab.failures()[1]]


def test_counts_of_another_decoder_are_not_compared_in_silence():
    options = {"method": "ml", "model": "circuits", "simulated_shots": 640}
    (result,) = qecfit.analyze(one(), decoder="pymatching-correlated", **options).experiments
    assert "decoder-assumed" in {warning.code for warning in result.warnings}


def test_parallel_edges_are_doubted():
    model = stim.DetectorErrorModel("error(0.001) D0 L0\nerror(0.1) D0\nerror(0.1) D0 D1\nerror(0.1) D1")
    events, flips, _ = model.compile_sampler(seed=0).sample(500)
    (doubt,) = one(measurements=None, detections=events, outcome=flips, circuit=model).attrs["doubts"]
    assert "probabilities 0.1 and 0.001" in doubt


def test_an_interrupt_keeps_what_is_finished(tmp_path):
    path, pattern = lab.write(tmp_path)
    widths, stop_at = [], [5]

    def watch(events, flips):
        widths.append(events.shape[1])
        if widths[-1] in stop_at:
            raise KeyboardInterrupt
        return flips

    options = {"circuit": pattern, "decoder": Wrapped(watch), "batches": 2, **RAW}
    with pytest.raises(KeyboardInterrupt) as stopped:
        qecfit.convert(path, tmp_path / "out.h5", **options)
    kept = tmp_path / "out-unfinished.h5"
    assert f"resume={str(kept)!r}" in stopped.value.__notes__[0]
    assert qecfit.load(kept).errors.sum() == lab.failures()[0]
    assert "only 1 of 2 settings" in qecfit.load(kept).attrs["doubts"][0]
    stop_at.clear()
    for resume in (kept, stopped.value.finished):
        widths.clear()
        resumed = qecfit.load(path, resume=resume, **options)
        assert set(widths) == {5}
        assert resumed.equals(qecfit.load(path, **options))
    assert "Took 0 of 2" in str(qecfit.load(path, resume=kept, **options | {"batches": 3}).attrs["notices"])
    with pytest.raises(qecfit.DataError, match="not what a stopped decoding left"):
        qecfit.load(path, resume=path, **options)


def test_a_late_fault_keeps_what_is_finished(tmp_path, monkeypatch, capsys):
    def arrays(cycles):
        bits = np.tile(lab.measurements(cycles), (6, 1)).astype(np.uint8)
        bits[-1, 0] = 7 if cycles == 5 else 0
        return {"measurements": bits}

    path, pattern = lab.write(tmp_path, arrays)
    monkeypatch.setattr(finished, "_WORTH_KEEPING_SECONDS", 0)
    monkeypatch.chdir(tmp_path)
    assert run(["fit", str(path), "--circuit", pattern, "--decoder", "pymatching"]) == 2
    assert "--resume qecfit-unfinished.h5" in capsys.readouterr().err
    assert qecfit.load("qecfit-unfinished.h5").cycles.values.tolist() == [2]


def test_willows_generic_circuit_raises_no_doubt_of_the_data(tmp_path):
    (folder := tmp_path / "d3_at_q4_5/Z/r05").mkdir(parents=True)
    lab.circuit(5, p=0.001).to_file(folder / "circuit_noisy_si1000.stim")
    for name, bits in zip(("detection_events", "obs_flips_actual"), lab.events(5), strict=True):
        np.packbits(bits, axis=1, bitorder="little").tofile(folder / f"{name}.b8")
    data = qecfit.load(tmp_path, decoder="pymatching")
    assert data.attrs["notices"] == ["Decoded 1,500 shots with pymatching."]
    (result,) = simulate_circuits(split_experiments(data), qecfit.Options(simulated_shots=64))
    assert "model-generic" in {warning.code for warning in result.warnings}
