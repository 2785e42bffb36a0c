"""Simulate memory curves of matching decoders into decay_curves.csv: python -m benchmarks.decay_curves.

The circuits are stim's generated ones, with all four noise parameters equal, decoded by PyMatching. They test
the default fit's prior on codes and distances from which it was not chosen.
"""

from pathlib import Path

import numpy as np
import pymatching
import stim

PATH = Path(__file__).with_suffix(".csv")
SHOTS, BLOCK = 150_000, 10_000
CODES = (
    ("repetition_code:memory", 5, 0.02),
    ("repetition_code:memory", 7, 0.03),
    ("surface_code:rotated_memory_z", 3, 0.004),
    ("surface_code:unrotated_memory_x", 4, 0.006),
)
_NOISE = (
    "after_clifford_depolarization",
    "before_round_data_depolarization",
    "before_measure_flip_probability",
    "after_reset_flip_probability",
)


def failures(task: str, distance: int, noise: float, cycles: int) -> int:
    circuit = stim.Circuit.generated(task, distance=distance, rounds=cycles, **dict.fromkeys(_NOISE, noise))
    matching = pymatching.Matching(circuit.detector_error_model(decompose_errors=True))
    sampler, total = circuit.compile_detector_sampler(seed=cycles), 0
    for _ in range(SHOTS // BLOCK):
        events, flips = sampler.sample(BLOCK, separate_observables=True, bit_packed=True)
        total += int((matching.decode_batch(events, bit_packed_shots=True) != flips).sum())
    return total


def main() -> None:
    with PATH.open("w") as file:
        print("# Simulated by benchmarks/decay_curves.py\ncode,distance,p,cycles,shots,errors", file=file)
        for task, distance, noise in CODES:
            multiples = np.ceil(distance * np.array([0.5, 1, 1.5, 2, 3, 4, 6])).astype(int)
            for cycles in np.union1d([1, 2, 3], multiples).tolist():
                errors = failures(task, distance, noise, cycles)
                print(task, distance, noise, cycles, SHOTS, errors, sep=",", file=file, flush=True)


if __name__ == "__main__":
    main()
