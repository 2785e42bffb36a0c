"""deltakit's error budget of the circuits of ``budget.py``: ``python benchmarks/budget_deltakit.py [SHOTS]``.

Run it where deltakit is installed; it needs no qecfit, and samples and decodes on this machine. deltakit
differentiates 1/Lambda at half the strengths that it is given, so it is given twice ours.
"""

import sys
import time

import deltakit_stim
import numpy as np
from deltakit_circuit import Circuit
from deltakit_explorer.analysis.error_budget import SamplingParameters, get_error_budget

NOISE = {
    "after_clifford_depolarization": 0.004,
    "before_round_data_depolarization": 0.004,
    "before_measure_flip_probability": 0.01,
    "after_reset_flip_probability": 0.004,
}


def with_noise(size, strengths):
    """Build the circuit. stim's generator adds its own noise, so a size stands in for the noiseless one."""
    noise = dict(zip(NOISE, map(float, strengths), strict=True))
    circuit = deltakit_stim.Circuit.generated("surface_code:rotated_memory_x", **size, **noise)
    return Circuit.from_stim_circuit(circuit)


if __name__ == "__main__":
    shots, strengths = int(sys.argv[1]) if len(sys.argv) > 1 else 30_000, np.array(list(NOISE.values()))
    start = time.process_time()
    budget = get_error_budget(
        with_noise,
        2 * strengths,
        {3: [3, 9], 5: [5, 15]},
        [(p / 2, 2.02 * p) for p in strengths],
        sampling_parameters=SamplingParameters(max_shots=shots, batch_size=min(shots, 10_000)),
        memory_generator=lambda distance, rounds: {"distance": distance, "rounds": rounds},
    )
    for name, value, error in zip(NOISE, budget.contributions, budget.contribution_stddevs, strict=True):
        print(f"{name:34} {value / 2:.4f} ({error / 2:.4f})")
    print(f"CPU {time.process_time() - start:.0f} s")
