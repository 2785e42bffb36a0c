"""Coverage and width of the default 95% interval: python -m benchmarks.calibration [TRIALS [REGIME ...]]."""

import sys
from collections import Counter

import numpy as np

import qecfit
from benchmarks.regimes import all_regimes, draw_trials

_COUNTED = ("slow-transient", "short-sweep", "wide-interval", "not-converged")


def study(name: str, trials: int, **options: object) -> tuple[float, float, float, Counter]:
    """Return the coverage, the median width over the truth, the plain fit's coverage, and the warnings.

    A fit that gives no interval counts as a miss.
    """
    dataset, truths = draw_trials(name, trials, seed=100)
    fits = [result.decays["Z"] for result in qecfit.analyze(dataset, **options).experiments]
    estimates = [(fit.error_per_cycle, fit.plain_error_per_cycle) for fit in fits]
    low, high = np.array([[(one.low, one.high) for one in pair] for pair in estimates], dtype=float).T
    coverage, plain = np.mean((low <= truths) & (truths <= high), axis=1)
    width = np.nan_to_num((high[0] - low[0]) / truths, nan=np.inf)
    counts = Counter(notice.code for fit in fits for notice in fit.warnings)
    counts["ensemble"] = sum(fit.posterior.sampler == "ensemble" for fit in fits if fit.posterior)
    return float(coverage), float(np.median(width)), float(plain), counts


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


def main(trials: str = "400", *names: str) -> None:
    regimes = all_regimes()
    print(f"| regime | coverage | width | limit | `ml` | {' | '.join(_COUNTED)} | ensemble |\n{'|---' * 10}|")
    for name in names or (*regimes, "random"):
        coverage, width, plain, counts = study(name, int(trials))
        limit = regimes[name].width_limit if name in regimes else None
        shares = " | ".join(f"{counts[code] / int(trials):.1%}" for code in (*_COUNTED, "ensemble"))
        print(
            f"| {name} | {coverage:.1%} | {width:.3f} | {limit or ''} | {plain:.0%} | {shares} |", flush=True
        )
    if not names:
        print(f"\nWillow, odd against even points: {halves_that_agree()} of 28 agree", end="")
        print(f" ({halves_that_agree(method='ml')} with ml).")


if __name__ == "__main__":
    main(*sys.argv[1:])
