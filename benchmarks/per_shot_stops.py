"""How often a run that stopped early is found in an array of zeros, and how often a whole run is cut.

Run ``python -m benchmarks.per_shot_stops [TRIALS]``. Each trial simulates one array of outcomes.
"""

import sys

import numpy as np

from qecfit.io.arrays.lazy import Array
from qecfit.io.arrays.stopped import without_zero_tails

SHOTS = 20_000


def rates(kind: str, rate: float, random: np.random.Generator) -> np.ndarray:
    """Return each shot's probability of failing."""
    if kind == "falls tenfold":
        return rate * np.geomspace(1, 0.1, SHOTS)
    if kind == "bursts":
        chance = np.full(SHOTS, rate)
        for start in random.integers(SHOTS, size=2):
            chance[start : start + 100] = 0.5
        return chance
    return np.full(SHOTS, rate)


def shares(kind: str, rate: float, taken: float, trials: int) -> str:
    """Give the share of arrays that are doubted, and of those that are cut."""
    random, doubted, cut = np.random.default_rng(1), 0, 0
    for _ in range(trials):
        bits = random.random(SHOTS) < rates(kind, rate, random)
        bits[round(taken * SHOTS) :] = False
        array = without_zero_tails("", Array.of("outcome", bits, dims=("shot",)), {})
        doubted += bool(array.doubts)
        cut += bool(np.isnan(array.block((slice(SHOTS - 1, SHOTS),))[0]))
    return f"{doubted / trials:.1%} ({cut / trials:.1%})"


def main() -> None:
    trials, levels = int(sys.argv[1]) if len(sys.argv) > 1 else 1000, (0.001, 0.003, 0.01, 0.1)
    print(f"| run | {' | '.join(f'p = {rate}' for rate in levels)} |\n{'|---' * 5}|")
    cases = [(f"whole, {kind}", kind, 1.0) for kind in ("steady", "falls tenfold", "bursts")]
    cases += [(f"stopped at {taken:.0%}", "steady", taken) for taken in (0.3, 0.6, 0.9)]
    for name, kind, taken in cases:
        print(f"| {name} | {' | '.join(shares(kind, rate, taken, trials) for rate in levels)} |")


if __name__ == "__main__":
    main()
