"""Simulated memory experiments with a known error per cycle, for the studies of coverage and speed."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

import qecfit


@dataclass(frozen=True)
class Regime:
    """lambda(K) = amplitude chi^K + transient ratio^K, with each run's rate log-normal by `scatter`."""

    cycles: tuple[int, ...]
    shots: int
    error_per_cycle: float
    amplitude: float
    transient: float = 0.0
    ratio: float = 0.0
    scatter: float = 0.0
    width_limit: float | None = None

    def probabilities(self, rng: np.random.Generator) -> np.ndarray:
        cycles = np.array(self.cycles)
        error = self.error_per_cycle * np.exp(self.scatter * rng.standard_normal(len(cycles)))
        return (1 - self.amplitude * (1 - 2 * error) ** cycles - self.transient * self.ratio**cycles) / 2

    def errors(self, rng: np.random.Generator) -> np.ndarray:
        return rng.binomial(self.shots, self.probabilities(rng).clip(0, 1))


REGIMES = {
    "clean": Regime((1, 10, 20, *range(30, 151, 20)), 10_000, 0.003, 0.985, width_limit=0.07),
    "short": Regime((0, 1, 2, 3, 4, 6), 2_000, 0.012, 0.99, width_limit=0.63),
    "rare": Regime((1, 5, 10, 20, 40, 60, 80, 100), 2_000, 1.5e-5, 0.9999, width_limit=2.0),
    "saturated": Regime((1, 10, 20, 40, 60, 100, 150, 200, 250), 1_000, 0.03, 0.97, width_limit=0.75),
    "transient": Regime(
        (0, 1, 2, 3, 4, 6, 8, 12), 500_000, 0.00665, 0.96185, 0.0165, -0.055, width_limit=0.045
    ),
    "drift": Regime(tuple(range(10, 251, 20)), 50_000, 0.003, 0.99, scatter=0.08, width_limit=0.13),
}


# Cases in which the data barely shows what matters, so that the priors decide.
HARD_REGIMES = {
    "hidden drift": Regime((1, 5, 10, 20, 40, 60, 80, 100), 5_000, 0.003, 0.99, scatter=0.06),
    "unresolved": Regime((1, 5, 10, 20, 50), 100, 1e-6, 0.94),
}


def random_regime(rng: np.random.Generator) -> Regime:
    """Draw a design and a device. Half have a transient and, independently, half have scatter."""

    def log_uniform(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    error = log_uniform(1e-5, 0.04)
    first, points = int(rng.choice([0, 1, 1, 2, 3, 5, 10])), int(rng.integers(5, 17))
    last = first + int(np.clip(log_uniform(0.05, 3) / (2 * error), points, 1000))
    spacing = np.linspace(0, 1, points) ** rng.choice([1, 2])
    cycles = tuple(np.unique(np.rint(first + spacing * (last - first)).astype(int)).tolist())
    amplitude = 1 - log_uniform(1e-4, 0.08)
    epsilon = 2 * (1 + np.sqrt(2)) * np.sqrt(min(error, 1 / 64))
    return Regime(
        cycles,
        int(log_uniform(500, 2e6)),
        error,
        amplitude,
        transient=rng.integers(2) * rng.uniform(-1, 1) * min(1 - amplitude, 5 * error),
        ratio=rng.uniform(-epsilon, epsilon),
        scatter=rng.integers(2) * log_uniform(0.005, 0.2),
    )


def draw_trials(name: str, trials: int) -> tuple[xr.Dataset, np.ndarray]:
    """Simulate experiments of a named regime, or of ``"random"`` ones. Return them with their true rates."""
    rng = np.random.default_rng(list(name.encode()))
    regimes = [
        random_regime(rng) if name == "random" else (REGIMES | HARD_REGIMES)[name] for _ in range(trials)
    ]
    sizes = [len(regime.cycles) for regime in regimes]
    dataset = qecfit.from_arrays(
        cycles=np.concatenate([regime.cycles for regime in regimes]),
        shots=np.repeat([regime.shots for regime in regimes], sizes),
        errors=np.concatenate([regime.errors(rng) for regime in regimes]),
        pauli="Z",
        device=np.repeat(np.arange(trials), sizes),
    )
    return dataset, np.array([regime.error_per_cycle for regime in regimes])
