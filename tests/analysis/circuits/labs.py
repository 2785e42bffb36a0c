"""Simulated labs: stim's rotated surface code, run on a device whose noise may differ from its circuits."""

import numpy as np
import stim

import qecfit
from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.counts import count_detections
from qecfit.syndromes.decoding import Decoder
from qecfit.syndromes.error_model import error_model_of
from qecfit.syndromes.layout import layout_of

# stim's parameters, under the roles that they give. Its gate noise is two roles.
PARAMETERS = {
    "gates": "after_clifford_depolarization",
    "idle": "before_round_data_depolarization",
    "readout": "before_measure_flip_probability",
    "reset": "after_reset_flip_probability",
}
NOISE = {"gates": 0.004, "idle": 0.004, "readout": 0.01, "reset": 0.004}


def surface_code(cycles, *, distance=3, pauli="Z", noise=NOISE, **factors):
    return stim.Circuit.generated(
        f"surface_code:rotated_memory_{pauli.lower()}",
        distance=distance,
        rounds=cycles,
        **{PARAMETERS[name]: p * factors.get(name, 1) for name, p in noise.items()},
    )


def run_lab(
    seed, *, cycles=(3, 6, 9), shots=5000, paulis="Z", decoder="pymatching", build=surface_code, device=None
):
    """Run `device(cycles, pauli=)`, decode it with the circuits of `build`, and return the dataset."""
    rng, rows = np.random.default_rng(seed), []
    for pauli in paulis:
        for count in cycles:
            circuit = Circuit(f"{pauli}{count}.stim", str(build(count, pauli=pauli)), decoder)
            sampler = (device or build)(count, pauli=pauli).compile_detector_sampler(
                seed=int(rng.integers(2**63))
            )
            events, flips = sampler.sample(shots, separate_observables=True, bit_packed=True)
            errors = (Decoder.of(decoder or "pymatching").compile(circuit)(events) != flips).any(axis=1).sum()
            counts = count_detections(events, layout_of(circuit).grid, error_model_of(circuit).edges())
            rows.append((count, pauli, errors, circuit.to_text(), counts.to_text()))
    counts, bases, errors, circuits, syndromes = map(np.array, zip(*rows, strict=True))
    data = qecfit.from_arrays(cycles=counts, pauli=bases, shots=shots, errors=errors, decoding="history")
    assert data.cycles.values.tolist() == counts.tolist() and data.pauli.values.tolist() == bases.tolist()
    return data.assign(packed_circuit=("record", circuits), packed_syndromes=("record", syndromes))
