"""Coverage and width of the default 95% interval: python -m benchmarks.calibration [TRIALS]."""

import sys

import numpy as np

import qecfit
from benchmarks.regimes import HARD_REGIMES, REGIMES, draw_trials


def study(name: str, trials: int, **options: object) -> tuple[float, float, int]:
    """Return the coverage, the median width over the truth, and the number of fits that did not converge.

    A fit that gives no interval counts as a miss.
    """
    dataset, truths = draw_trials(name, trials)
    fits = [result.decays["Z"] for result in qecfit.analyze(dataset, **options).experiments]
    low, high = np.array([(fit.error_per_cycle.low, fit.error_per_cycle.high) for fit in fits], dtype=float).T
    stuck = sum(notice.code == "not-converged" for fit in fits for notice in fit.warnings)
    width = np.nan_to_num((high - low) / truths, nan=np.inf)
    return float(np.mean((low <= truths) & (truths <= high))), float(np.median(width)), stuck


def halves_that_agree(**options: object) -> int:
    """Count Willow's series whose odd and even points give overlapping intervals."""
    willow = qecfit.load_example("willow")
    rank = np.unique(willow.cycles, return_inverse=True)[1]
    odd, even = (qecfit.analyze(willow.isel(record=rank % 2 == half), **options) for half in (0, 1))
    pairs = [
        (first.decays[pauli].error_per_cycle, second.decays[pauli].error_per_cycle)
        for first, second in zip(odd.experiments, even.experiments, strict=True)
        for pauli in first.decays
    ]
    return sum(a.low <= b.high and b.low <= a.high for a, b in pairs)


def main(trials: int = 1000) -> None:
    print("| regime | coverage | width | width limit | not converged | coverage of `ml` |")
    print("|---|---|---|---|---|---|")
    for name in (*REGIMES, "random", *HARD_REGIMES):
        coverage, width, stuck = study(name, trials, jobs=None)
        limit = REGIMES[name].width_limit if name in REGIMES else ""
        plain = study(name, trials, method="ml")[0]
        print(f"| {name} | {coverage:.1%} | {width:.3f} | {limit} | {stuck} | {plain:.1%} |", flush=True)
    print(f"\nWillow, odd against even points: {halves_that_agree()} of 28 agree", end="")
    print(f" ({halves_that_agree(method='ml')} with ml).")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
