import functools
import re

import pytest
import stim

import qecfit
from qecfit.data.experiments import split_experiments
from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.noise.calibration import RoleStrengths, add_noise
from qecfit.syndromes.noise.sources import SourcedCircuit
from qecfit.syndromes.records import circuits_of

IDEAL = stim.Circuit.generated("repetition_code:memory", distance=2, rounds=3)
FILES = {
    "device.toml": 'qubits = "q.csv"\ncouplers = "c.csv"\n[durations]\none_qubit_gate = 2e-8\n'
    "two_qubit_gate = 5e-8\nreadout = 5e-7\n",
    "q.csv": "qubit,name,t1_us,t2_us,gate_error,readout_error\n0,D1,50,60,0.001,0.01\n1,Z1,40,70,0.002,0.02\n"
    "2,D2,30,20,0.003,0.03\n",
    "c.csv": "qubit_a,qubit_b,gate_error\n0,1,0.004\n1,2,0.008\n",
}


def load(folder, name="", old="", new=""):
    for file, text in FILES.items():
        (folder / file).write_text(re.sub(old, new, text) if file == name else text, encoding="utf-8")
    bits = IDEAL.compile_sampler(seed=0).sample(100)
    return qecfit.from_raw(
        measurements=bits,
        circuit=IDEAL,
        calibration=folder / "device.toml",
        decoder="pymatching",
        cycles=3,
        pauli="Z",
    )


def circuit_of(data):
    return circuits_of(split_experiments(data)[0].records)[0]


def test_the_tables_become_the_noise_and_count_as_inputs(tmp_path):
    data = load(tmp_path)
    probabilities = SourcedCircuit(circuit_of(data).parsed, by_element=True).probabilities
    assert probabilities["two_qubit_gate [1, 2]"] == pytest.approx([0.01] * 3)
    assert probabilities["readout [1]"] == pytest.approx([0.02] * 3)
    assert sum(name in line for line in data.attrs["sources"] for name in FILES) == 3
    with pytest.raises(qecfit.OutputError, match="would overwrite the input"):
        qecfit.save(data, tmp_path / "q.csv", overwrite=True)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("q.csv", "t1_us,t2_us", "T1 (µs),T2 [us]"),
        ("q.csv", r"(?s)t1_us(.*),50,(.*),40,(.*),30,", r"t1_ns\1,5e4,\2,4e4,\3,3e4,"),
        ("q.csv", r"[,.]", lambda mark: {",": ";", ".": ","}[mark[0]]),
        ("c.csv", r"(?s)gate_error(.*)0.004(.*)0.008", r"Gate error (%)\g<1>0.4\g<2>0.8%"),
        ("c.csv", r"1,2,0.008", "D2,Z1,0.8%"),
    ],
)
def test_other_ways_to_write_the_tables_give_the_same_circuit(tmp_path, name, old, new):
    assert circuit_of(load(tmp_path, name, old, new)) == circuit_of(load(tmp_path))


def test_a_column_that_is_not_used_is_named(tmp_path):
    data = load(tmp_path, "q.csv", "name", "reset_eror")
    assert any("left out reset_eror" in line for line in data.attrs["notices"])


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("q.csv", r"2,D2.*\n", "", r"q.csv has no row for qubit 2"),
        ("c.csv", r"1,2,.*\n", "", r"c.csv has no row for the pair 2,1"),
        ("q.csv", "40,70", "40,81", r"q.csv, line 3: t2_us is 81.*twice the T1 of qubit 1"),
        ("q.csv", "t1_us", "t1", r"q.csv, header row: the column t1 has no unit"),
        ("q.csv", "30,20", ",20", r"line 4: t1_us is empty"),
        ("q.csv", "0.002,0.02", "0.998,0.02", r"line 3: gate_error is 0.998.*not the fidelity"),
        ("q.csv", "2,D2", "1,D2", r"line 4 repeats qubit 1 of .*line 3"),
        ("q.csv", "readout_error", "readout_eror", r"no column readout_error.*Did you mean"),
        ("c.csv", "1,2,", "1,0,", r"line 3 repeats the pair 0,1"),
        ("c.csv", "1,2,", "1,D9,", r"line 3: qubit_b is D9"),
        ("device.toml", "5e-7", "500", r"readout is 500. Give seconds"),
        ("device.toml", "readout", "redout", r"unknown key 'redout'. Did you mean 'readout'"),
        ("device.toml", "c.csv", "d.csv", r"d.csv"),
        ("device.toml", "couplers =", "# ", r"lacks couplers"),
    ],
)
def test_a_fault_in_the_calibration_is_named_with_its_place(tmp_path, name, old, new, message):
    with pytest.raises(qecfit.QecfitError, match=message):
        load(tmp_path, name, old, new)


def test_learning_finds_the_strengths_of_a_device():
    ideal = stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=5)
    truth = {**RoleStrengths().probabilities, "two_qubit_gate": 0.012, "readout": 0.004}
    device = add_noise(Circuit("device", str(ideal)), RoleStrengths(truth)).parsed
    read = functools.partial(
        qecfit.from_raw,
        measurements=device.compile_sampler(seed=1).sample(30_000),
        decoder="pymatching",
        cycles=5,
        pauli="Z",
    )
    learnt = read(circuit=ideal, calibration="learn")
    found = SourcedCircuit(circuit_of(learnt).parsed).probabilities
    assert found["two_qubit_gate"][0] == pytest.approx(0.012, rel=0.1)
    assert found["readout"][0] == pytest.approx(0.004, rel=0.3)
    assert int(learnt.errors[0]) == pytest.approx(int(read(circuit=device).errors[0]), rel=0.05)


@pytest.mark.parametrize(("circuit", "message"), [(None, "circuit"), (IDEAL, "there are none")])
def test_counts_alone_teach_nothing(circuit, message):
    counts = {"cycles": [3], "shots": [100], "errors": [2], "pauli": ["Z"]}
    with pytest.raises(qecfit.OptionError, match=message):
        qecfit.load(counts, circuit=circuit, calibration="learn")
