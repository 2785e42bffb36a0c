"""The coverage of the noise fit's intervals: ``python -m benchmarks.comparison_noise_fit [TRIALS]``."""

import sys
from dataclasses import replace

import numpy as np

from benchmarks.comparison import LONG, REPETITION, draw
from qecfit import derive, fit_noise

MODEL = replace(REPETITION, data_noise=(0.01, 0, 0.003))
DESIGNS = {
    "shot noise alone": {},
    "8% own scatter": {"scatter": 0.08},
    "8% shared scatter": {"shared": 0.08},
    "2% shared scatter, 10,000 shots": {"shared": 0.02, "shots": 10_000},
    "4% shared scatter, 3,000 shots": {"shared": 0.04, "shots": 3000},
}


def main() -> None:
    trials, theory = int(sys.argv[1]) if len(sys.argv) > 1 else 200, derive(MODEL)
    print(f"| data ({trials} trials) | held | width over that which the spread needs |\n|---|---|---|")
    for name, design in DESIGNS.items():
        rng = np.random.default_rng(1)
        sets = (draw(theory, rng, cycles=LONG[:8], **design) for _ in range(trials))
        found = [
            fit_noise(data, MODEL, vary=["cycle"], profile=False).strengths["cycle"].factor for data in sets
        ]
        width = np.median([one.high - one.low for one in found]) / (
            3.92 * np.std([one.value for one in found])
        )
        print(f"| {name} | {np.mean([one.holds(1) for one in found]):.1%} | {width:.2f} |", flush=True)


if __name__ == "__main__":
    main()
