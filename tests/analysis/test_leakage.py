import json

import numpy as np
import pytest
import stim

import qecfit
from qecfit.analysis.leakage.statistics import leakage_of
from qecfit.analysis.leakage.wording import with_leakage
from qecfit.core.estimate import Notice
from qecfit.data.experiments import split_experiments
from qecfit.io.records.hints import NeedsOptions
from qecfit.syndromes.leakage.counts import LeakageCounts, Readings
from qecfit.syndromes.leakage.lifetime import leakage_lifetime


def circuit(cycles):
    noise = {"after_clifford_depolarization": 0.02, "before_measure_flip_probability": 0.02}
    return stim.Circuit.generated("repetition_code:memory", distance=3, rounds=cycles, **noise)


def twos(rng, shots, cycles, *, leak=0.01, lifetime=4, misread=0.0):
    """Two qubits leak and return at fixed rates. Each reading is wrong with the chance `misread`."""
    leaked, found = np.zeros((shots, 2), dtype=bool), []
    for _ in range(cycles):
        chance = rng.random(leaked.shape)
        leaked = np.where(leaked, chance > 1 / lifetime, chance < leak)
        found.append(leaked ^ (rng.random(leaked.shape) < misread))
    return np.hstack(found)


def readings(cycles, shots=4000):
    values = circuit(cycles).compile_sampler(seed=0).sample(shots).astype(np.uint8)
    values[:, :-3][twos(np.random.default_rng(cycles), shots, cycles)] = 2
    values[:40, -1] = 2
    return values


def load(values, cycles=6, **options):
    given = [circuit(k) for k in cycles] if np.ndim(cycles) else circuit(cycles)
    return qecfit.from_raw(
        measurements=values, circuit=given, decoder="pymatching", cycles=cycles, pauli="Z", **options
    )


def test_a_reading_of_2_needs_a_choice():
    values = readings(6)
    with pytest.raises(NeedsOptions) as asked:
        load(values)
    assert [hint.flag for hint in asked.value.hints] == ["--leaked 1", "--leaked 0", "--leaked discard"]
    for bit in (0, 1):
        assert (
            load(values.astype(float), leaked=bit).errors == load(np.where(values == 2, bit, values)).errors
        )
    clean = ~(values == 2).any(axis=1)
    data = load(values, leaked="discard")
    assert (data.discards.item(), data.errors.item()) == ((~clean).sum(), load(values[clean]).errors.item())
    with pytest.raises(qecfit.DataError, match="the value is 3"):
        load(np.where(values == 2, 3, values), leaked=1)
    with pytest.raises(qecfit.OptionError, match="no raw bits"):
        qecfit.load(data, leaked=1)


@pytest.mark.parametrize("options", [{"leaked": 1}, {"leaked": "discard", "batches": 3}])
def test_shares_by_cycle_and_qubit(options):
    short, long = readings(2), readings(6)
    leakage = leakage_of(split_experiments(load([short, long], [2, 6], **options))[0].records, 0.95)
    early, late = (values[:, :-3].reshape(len(values), -1, 2) == 2 for values in (short, long))
    expected = late.mean(axis=0)
    expected[:2] = (expected[:2] + early.mean(axis=0)) / 2
    assert leakage.share == pytest.approx(expected.mean(axis=1))
    by_index = {one.qubit: one for one in leakage.qubits}
    assert by_index[3].share == pytest.approx(expected[:, 1])
    assert by_index[4].to_dict()["share"] == [None, 0.01, None, None, None, 0.01]
    assert [by_index[qubit].each_cycle for qubit in range(5)] == [False, True, False, True, False]


@pytest.mark.parametrize(("lifetime", "misread"), [(2, 0), (6, 0.02)])
def test_the_lifetime_is_covered(lifetime, misread):
    rng, place = np.random.default_rng(0), Readings(np.arange(2), np.arange(20).reshape(10, 2))
    found = []
    for _ in range(60):
        marks = np.packbits(
            twos(rng, 4000, 10, lifetime=lifetime, misread=misread), axis=1, bitorder="little"
        )
        found.append(leakage_lifetime(LeakageCounts.count(marks, place).persistence, 0.95))
    truth = 1 / (1 / lifetime + 0.01)
    assert sum(one.holds(truth) for one in found) >= 52
    assert np.median([one.value for one in found]) == pytest.approx(truth, rel=0.06)


def test_misreadings_alone_have_no_lifetime():
    marks = np.packbits(np.random.default_rng(0).random((4000, 20)) < 0.02, axis=1, bitorder="little")
    counts = LeakageCounts.count(marks, Readings(np.arange(2), np.arange(20).reshape(10, 2)))
    assert leakage_lifetime(counts.persistence, 0.95).value is None


def test_leakage_reaches_files_pages_and_the_warning_of_a_transient(tmp_path, capsys):
    qecfit.save(load([readings(k) for k in (2, 4, 6)], [2, 4, 6], leaked=1), tmp_path / "data.h5")
    analysis = qecfit.analyze(qecfit.load(tmp_path / "data.h5"), method="ml")
    qecfit.save_results(analysis, tmp_path / "results.h5")
    (result,) = qecfit.load_results(tmp_path / "results.h5").experiments
    assert result.leakage.to_dict() == json.loads(analysis.to_json())["experiments"][0]["leakage"]
    qecfit.print_analysis(analysis, verbose=True)
    assert "The leaked share grows from" in " ".join(capsys.readouterr().out.split())
    assert qecfit.plot_leakage(result).lines[0].get_ydata() == pytest.approx(result.leakage.share)
    (warning,) = with_leakage([Notice("slow-transient", "The rate settles slowly.")], result.leakage)
    assert "point to leakage" in warning.message
