"""The precision that `plan` predicts, beside what fits reach: python -m benchmarks.planning [TRIALS]."""

import sys
from dataclasses import replace

import numpy as np

import qecfit
from benchmarks.regimes import Regime, simulate

CASES = (
    {"error_per_cycle": 0.003, "total_shots": 100_000},
    {"error_per_cycle": 0.03, "total_cycles": 1_000_000},
    {"error_per_cycle": 1e-5, "total_shots": 50_000, "max_cycles": 200, "amplitude": 0.9999},
    {"error_per_cycle": 0.002, "total_shots": 600_000, "scatter": 0.08},
    {"error_per_cycle": 0.01, "precision": 0.03},
    {"error_per_cycle": 0.003, "total_shots": 200_000, "distance": 11, "max_cycles": 50},
)


def reached(plan: qecfit.Plan, trials: int) -> float:
    """Return the median relative half width of default fits to fresh simulated data."""
    regime = Regime(plan.cycles, plan.shots, plan.error_per_cycle, plan.amplitude, scatter=plan.scatter)
    if plan.distance:
        # The time boundary of the simulated repetition code at distance 11, scaled to this distance.
        regime = replace(regime, distance=plan.distance, shortfall=1.1, settling=0.32 * plan.distance)
    results = qecfit.analyze(simulate([regime] * trials, np.random.default_rng(1))[0]).experiments
    fits = [result.decays["Z"].error_per_cycle for result in results]
    return float(np.median([fit.high - fit.low for fit in fits])) / 2 / plan.error_per_cycle


def main() -> None:
    print("| request | predicted | reached | predicted over reached |\n|---|---|---|---|")
    for case in CASES:
        plan = qecfit.plan(**case)
        found = reached(plan, int(sys.argv[1]) if len(sys.argv) > 1 else 200)
        request = ", ".join(f"{name} {value:g}" for name, value in case.items())
        print(
            f"| {request} | {plan.precision:.2%} | {found:.2%} | {plan.precision / found:.2f} |", flush=True
        )


if __name__ == "__main__":
    main()
