"""Simulated devices that differ from their circuits: by an element, by a correlated error, or by leakage."""

import numpy as np
import stim

import qecfit
from qecfit.analysis.noise_fit.circuit_fit import fit_to_detections
from qecfit.data.experiments import split_experiments
from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.counts import count_detections
from qecfit.syndromes.error_model import error_model_of
from qecfit.syndromes.layout import layout_of
from qecfit.syndromes.noise.sources import SourcedCircuit


def scaled(factors):
    """Return a device whose elements, named as in ``"readout [9]"``, have these factors."""

    def run(circuit, shots, rng):
        return sample(SourcedCircuit(circuit, by_element=True).scaled(factors), shots, rng)

    return run


def correlated(probability, paulis):
    """Return a device with one more error, such as ``"X1 X10"``, at each readout of the checks."""

    def run(circuit, shots, rng):
        return sample(stim.Circuit(str(circuit).replace("MR", f"E({probability}) {paulis}\nMR")), shots, rng)

    return run


def leaky(**leakage):
    """Return a device whose check qubits leak, with each 2 read as 1."""

    def run(circuit, shots, rng):
        bits = three_level_readings(circuit, shots, rng, **leakage) > 0
        converter = circuit.compile_m2d_converter()
        return converter.convert(measurements=bits, separate_observables=True, bit_packed=False)

    return lambda *arguments: [np.packbits(one, axis=1, bitorder="little") for one in run(*arguments)]


def sample(circuit, shots, rng):
    sampler = circuit.compile_detector_sampler(seed=int(rng.integers(2**63)))
    return sampler.sample(shots, separate_observables=True, bit_packed=True)


def three_level_readings(circuit, shots, rng, leak=0.002, lifetime=5, harm=0.1):
    """Return readings of 0, 1 and 2, as (shot, measurement).

    A check qubit leaks with the probability `leak` in each cycle, reads 2, and returns after `lifetime`
    cycles on average. Until then each of its gates depolarises the partner with the probability `harm`.
    """
    simulator = stim.FlipSimulator(
        batch_size=shots, num_qubits=circuit.num_qubits, seed=int(rng.integers(2**63))
    )
    leaked, read_as_two = np.zeros((circuit.num_qubits, shots), dtype=bool), []
    for instruction in circuit.flattened():
        simulator.do(instruction)
        qubits = [target.value for target in instruction.targets_copy()]
        if instruction.name in ("CX", "CZ") and leaked[qubits].any():
            partners = np.reshape(qubits, (-1, 2))[:, ::-1].ravel()
            for partner, exposed in zip(partners, leaked[qubits], strict=True):
                hit = np.flatnonzero(exposed)
                for shot in hit[rng.random(len(hit)) < harm].tolist():
                    simulator.set_pauli_flip(int(rng.integers(4)), qubit_index=partner, instance_index=shot)
        elif instruction.num_measurements:
            if instruction.name == "MR":
                chance = rng.random((len(qubits), shots))
                leaked[qubits] = np.where(leaked[qubits], chance > 1 / lifetime, chance < leak)
            read_as_two.append(leaked[qubits])
    bits = simulator.get_measurement_flips() ^ circuit.reference_sample()[:, None]
    return np.where(np.concatenate(read_as_two), 2, bits).astype(np.uint8).T


def counted_lab(circuits, device, shots, rng):
    """Return the experiment of these circuits, by (basis, cycles). Its shots are counted, but not decoded."""
    rows = []
    for (pauli, cycles), parsed in circuits.items():
        circuit = Circuit(f"{pauli}{cycles}.stim", str(parsed))
        events = device(parsed, shots, rng)[0]
        counts = count_detections(events, layout_of(circuit).grid, error_model_of(circuit).edges())
        rows.append((cycles, pauli, circuit.to_text(), counts.to_text()))
    lengths, bases, texts, syndromes = map(
        np.array, zip(*sorted(rows, key=lambda row: row[1::-1]), strict=True)
    )
    data = qecfit.from_arrays(cycles=lengths, pauli=bases, shots=shots, errors=0, decoding="history")
    return split_experiments(
        data.assign(packed_circuit=("record", texts), packed_syndromes=("record", syndromes))
    )[0]


def fit_elements(circuits, device, shots, seed, **options):
    experiment = counted_lab(circuits, device, shots, np.random.default_rng(seed))
    return fit_to_detections(experiment, qecfit.Options(**options), elements=True).result
