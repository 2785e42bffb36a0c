"""The comparison of counts that have a matching decoder's time boundary.

    python -m benchmarks.comparison_matching CURVE.csv DISTANCE [TRIALS]

CURVE.csv has precise counts of a simulated memory at every cycle count: cycles, shots, errors. Both the data
and the model's counts are drawn from it.
"""

import sys

import numpy as np
import pandas as pd

import qecfit
from benchmarks.comparison import verdict
from qecfit.analysis.comparison.reference import Reference
from qecfit.data.experiments import split_experiments

SHORT, LONG = (1, 2, 3, 4, 6, 8, 10, 12), (3, 5, 8, 12, 16, 20, 25)
# The cycle counts of the data and of the model, and the factor on the data's errors per cycle.
DESIGNS = {
    "the same short sweep": (SHORT, SHORT, 1),
    "a short sweep against a long one": (SHORT, LONG, 1),
    "the same short sweep, rates +30%": (SHORT, SHORT, 1.3),
    "a long sweep against a short one": (LONG, SHORT, 1),
    "a short sweep against a long one, rates +30%": (SHORT, LONG, 1.3),
}


def main() -> None:
    curve, distance = pd.read_csv(sys.argv[1], index_col="cycles"), int(sys.argv[2])
    trials, rng = int(sys.argv[3]) if len(sys.argv) > 3 else 100, np.random.default_rng(0)

    def draw(cycles, shots, factor=1):
        signal = (1 - 2 * curve.errors / curve.shots)[list(cycles)].to_numpy() ** factor
        counts = {"cycles": cycles, "shots": shots, "errors": rng.binomial(shots, (1 - signal) / 2)}
        labels = {"pauli": "Z", "distance": distance, "decoding": "history"}
        return split_experiments(qecfit.load(pd.DataFrame(counts | labels)))[0]

    print(f"| data ({trials} trials) | inconsistent | ratio held |\n|---|---|---|")
    for name, (measured, simulated, factor) in DESIGNS.items():
        results = [
            verdict(
                draw(measured, 20_000, factor), Reference("counts", experiments=(draw(simulated, 200_000),))
            )
            for _ in range(trials)
        ]
        rejected = np.mean([result.verdict == "inconsistent" for result in results])
        held = np.mean([result.paulis["Z"].rate_ratio.holds(factor) for result in results])
        print(f"| {name} | {rejected:.1%} | {held:.1%} |", flush=True)


if __name__ == "__main__":
    main()
