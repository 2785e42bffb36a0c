"""A small simulated lab: circuits, raw bits, and the failures that stim and PyMatching find by themselves."""

import h5py
import numpy as np
import pymatching
import stim

CYCLES = (2, 5)
SHOTS = 1500


def circuit(cycles, pauli="Z", p=0.008):
    return stim.Circuit.generated(
        f"surface_code:rotated_memory_{pauli.lower()}",
        distance=3,
        rounds=cycles,
        after_clifford_depolarization=p,
        before_measure_flip_probability=p,
    )


def measurements(cycles, pauli="Z"):
    return circuit(cycles, pauli).compile_sampler(seed=cycles).sample(SHOTS)


def events(cycles, pauli="Z"):
    converter = circuit(cycles, pauli).compile_m2d_converter()
    return converter.convert(measurements=measurements(cycles, pauli), separate_observables=True)


def predictions(cycles, pauli="Z", correlated=False):
    model = circuit(cycles, pauli).detector_error_model(decompose_errors=True)
    matching = pymatching.Matching.from_detector_error_model(model, enable_correlations=correlated)
    return matching.decode_batch(events(cycles, pauli)[0], enable_correlations=correlated).astype(bool)


def failed(cycles, pauli="Z", correlated=False):
    return (predictions(cycles, pauli, correlated) != events(cycles, pauli)[1])[:, 0]


def failures():
    return [int(failed(cycles).sum()) for cycles in CYCLES]


def split(cycles):
    bits = measurements(cycles).astype(np.uint8)
    return {"checks": bits[:, :-9].reshape(SHOTS, cycles, 8), "data": bits[:, -9:]}


def write(folder, arrays=split, **attrs):
    """Write a group and a circuit for each cycle count. Return the file and the pattern of the circuits."""
    with h5py.File(folder / "lab.h5", "w") as file:
        for cycles in CYCLES:
            circuit(cycles).to_file(folder / f"Z_r{cycles:02}.stim")
            group = file.create_group(f"run{cycles}")
            group.attrs.update({"rounds": cycles, "basis": "Z"} | attrs)
            for name, values in arrays(cycles).items():
                group[name] = values
    return folder / "lab.h5", str(folder / "{pauli}_r{cycles:02}.stim")
