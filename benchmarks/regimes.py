"""Simulated memory experiments with a known error per cycle, for the studies of coverage and speed."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import qecfit

MATCHING_CURVES = Path(__file__).parents[2] / "shared" / "data" / "matching-curves"


@dataclass(frozen=True)
class Regime:
    """lambda(K) = amplitude chi^K + transient ratio^K, with each run's rate log-normal by `scatter`.

    Attributes
    ----------
    shortfall, settling
        Cycle k has 1 - shortfall exp(-k / settling) of the error per cycle.
    batches, drift
        The number of sweeps, and the log-normal width of their rates.
    curve
        The failure probabilities themselves, in place of the formula.
    """

    cycles: tuple[int, ...]
    shots: int
    error_per_cycle: float
    amplitude: float = 1.0
    transient: float = 0.0
    ratio: float = 0.0
    scatter: float = 0.0
    width_limit: float | None = None
    distance: int | None = None
    shortfall: float = 0.0
    settling: float = 1.0
    batches: int = 1
    drift: float = 0.0
    curve: tuple[float, ...] | None = None

    def probabilities(self, rng: np.random.Generator, factor: float = 1.0) -> np.ndarray:
        if self.curve is not None:
            return np.array(self.curve)
        cycles, k = np.array(self.cycles), np.arange(1, max(self.cycles) + 1)
        error = factor * self.error_per_cycle * np.exp(self.scatter * rng.standard_normal((len(cycles), 1)))
        each = error * (1 - self.shortfall * np.exp(-k / self.settling)) * (k <= cycles[:, None])
        return (1 - self.amplitude * (1 - 2 * each).prod(axis=1) - self.transient * self.ratio**cycles) / 2

    def errors(self, rng: np.random.Generator, factor: float = 1.0) -> np.ndarray:
        return rng.binomial(self.shots, self.probabilities(rng, factor).clip(0, 1))


REGIMES = {
    "clean": Regime((1, 10, 20, *range(30, 151, 20)), 10_000, 0.003, 0.985, width_limit=0.07),
    "short": Regime((0, 1, 2, 3, 4, 6), 2_000, 0.012, 0.99, width_limit=0.7),
    "rare": Regime((1, 5, 10, 20, 40, 60, 80, 100), 2_000, 1.5e-5, 0.9999, width_limit=2.0),
    "saturated": Regime((1, 10, 20, 40, 60, 100, 150, 200, 250), 1_000, 0.03, 0.97, width_limit=0.48),
    "transient": Regime(
        (0, 1, 2, 3, 4, 6, 8, 12), 500_000, 0.00665, 0.96185, 0.0165, -0.055, width_limit=0.045
    ),
    "drift": Regime(tuple(range(10, 251, 20)), 50_000, 0.003, 0.99, scatter=0.08, width_limit=0.14),
    "few points": Regime((1, 10, 20, 40, 80), 5_000, 0.003, 0.99, scatter=0.12, width_limit=0.38),
    "four cycles": Regime((1, 2, 3, 4), 8_192, 0.065, 0.88, width_limit=0.75),
    "two counts": Regime((5, 15), 100_000, 0.001, 0.999, distance=5, width_limit=0.95),
    "leakage": Regime(
        (1, 2, 4, 6, 8, 12, 16, 24, 32, 48), 100_000, 0.003, 0.99, shortfall=0.5, settling=5, width_limit=0.09
    ),
    "mild leakage": Regime(
        tuple(range(1, 26, 2)), 50_000, 0.003, 0.99, shortfall=0.3, settling=5, width_limit=0.15
    ),
    "sweeps": Regime(tuple(range(10, 251, 20)), 2_000, 0.003, 0.99, batches=50, drift=0.3, width_limit=0.2),
}

# Cases in which the data barely shows what matters, so that the priors decide.
HARD_REGIMES = {
    "hidden drift": Regime((1, 5, 10, 20, 40, 60, 80, 100), 5_000, 0.003, 0.99, scatter=0.06),
    "unresolved": Regime((1, 5, 10, 20, 50), 100, 1e-6, 0.94),
}


def matching_regimes(folder: Path = MATCHING_CURVES) -> dict[str, Regime]:
    """Return the regimes that draw from simulated curves of matching decoders, if `folder` holds them."""
    rows = {
        "boundary": ("repetition-d11", 50, 0.002785, 11, 0.105),
        "boundary, short": ("repetition-d11", 12, 0.002785, 11, 0.47),
        "surface": ("surface-d5", 25, 0.003632, 5, 0.125),
    }
    regimes = {}
    for name, (file, last, truth, distance, limit) in rows.items() if folder.is_dir() else ():
        table = np.loadtxt(folder / f"{file}.csv", delimiter=",", skiprows=1, dtype=int)
        cycles, shots, errors = table[table[:, 0] <= last].T
        regimes[name] = Regime(
            tuple(cycles), 20_000, truth, distance=distance, width_limit=limit, curve=tuple(errors / shots)
        )
    return regimes


def held_out_regimes() -> dict[str, Regime]:
    """Return regimes that played no part in choosing the priors."""
    regimes = {}
    curves = pd.read_csv(Path(__file__).with_name("decay_curves.csv"), comment="#")
    for (code, distance), rows in curves.groupby(["code", "distance"]):
        late = rows[rows.cycles >= 2 * distance]
        truth = qecfit.fit_decay(late.cycles, late.shots, late.errors, method="ml").error_per_cycle.value
        name, curve = f"{code.split('_')[0]} d={distance}", tuple(rows.errors / rows.shots)
        regimes[name] = Regime(tuple(rows.cycles), 10_000, truth, distance=distance, curve=curve)
    long = (1, 3, 6, 10, 15, 21, 30, 42, 63, 84)
    return regimes | {
        "boundary d=21": Regime(long, 50_000, 5e-4, distance=21, shortfall=1.1, settling=6.7),
        "boundary d=21, short": Regime(long[:6], 50_000, 5e-4, distance=21, shortfall=1.1, settling=6.7),
        "boundary, no distance": Regime(tuple(range(1, 9)), 20_000, 0.003, shortfall=1.1, settling=3.5),
        "d and 3d": Regime((9, 27), 50_000, 0.002, distance=9, shortfall=1.1, settling=2.9),
        "quick leakage": Regime(tuple(range(1, 13)), 50_000, 0.02, 0.97, shortfall=0.6, settling=2.5),
        "slow leakage": Regime(long, 100_000, 0.002, 0.99, shortfall=0.4, settling=10),
        "leakage and scatter": Regime(long, 20_000, 0.005, 0.98, scatter=0.05, shortfall=0.4, settling=7),
        "leakage beyond the sweep": Regime(tuple(range(1, 21, 2)), 50_000, 0.003, shortfall=0.4, settling=40),
        "clean with distance": Regime((1, 3, 7, 14, 21, 35, 50, 70), 20_000, 0.002, 0.995, distance=7),
        "few sweeps": Regime((1, 5, 10, 20, 40, 80), 10_000, 0.004, 0.99, scatter=0.04, batches=5, drift=0.2),
    }


def all_regimes() -> dict[str, Regime]:
    return REGIMES | matching_regimes() | HARD_REGIMES | held_out_regimes()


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


def draw_trials(name: str, trials: int, seed: int = 0) -> tuple[xr.Dataset, np.ndarray]:
    """Simulate experiments of a named regime, or of ``"random"`` ones. Return them with their true rates."""
    rng = np.random.default_rng([*name.encode(), seed])
    if name == "random":
        return simulate([random_regime(rng) for _ in range(trials)], rng)
    return simulate([REGIMES.get(name) or all_regimes()[name]] * trials, rng)


def simulate(regimes: list[Regime], rng: np.random.Generator) -> tuple[xr.Dataset, np.ndarray]:
    """Simulate one experiment of each regime. A true rate is the mean over the experiment's batches."""
    sweeps, truths = [], []
    for device, regime in enumerate(regimes):
        factors = np.exp(regime.drift * rng.standard_normal(regime.batches))
        truths.append(regime.error_per_cycle * factors.mean())
        sweeps += [
            np.broadcast_arrays(
                regime.cycles, regime.shots, regime.errors(rng, factor), device, batch, regime.distance or 0
            )
            for batch, factor in enumerate(factors)
        ]
    columns = dict(
        zip(("cycles", "shots", "errors", "device", "batch", "distance"), np.hstack(sweeps), strict=True)
    )
    for name in ("batch", "distance"):
        if not columns[name].any():
            del columns[name]
    return qecfit.from_arrays(pauli="Z", **columns), np.array(truths)
