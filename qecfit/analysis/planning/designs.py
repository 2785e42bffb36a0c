"""Ranking sweeps by the model's information matrix, and simulating the default fit on the best."""

import bisect
import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from qecfit.core import tuning
from qecfit.core.digits import normal_score
from qecfit.core.estimate import width_of
from qecfit.core.options import Options
from qecfit.inference.decay.curve import Curve
from qecfit.inference.decay.fitting import fit_series
from qecfit.inference.decay.result import rate_from_error
from qecfit.inference.decay.series import Floats, Series
from qecfit.inference.model.points import Points
from qecfit.inference.model.solver import solve
from qecfit.inference.model.terms import Regressor
from qecfit.inference.model.transients import BOUNDARY, SlowTransient, transient_prior

_TRIALS = 41
_MOST_SHOTS = 10**13


@dataclass(frozen=True)
class Device:
    """What a plan assumes. A `distance` says that the decoder has a time boundary."""

    error_per_cycle: float
    amplitude: float = 0.99
    scatter: float = 0.0
    distance: float | None = None

    @property
    def rate(self) -> float:
        """-ln(chi)."""
        return rate_from_error(self.error_per_cycle)


class Design:
    """The cycle counts of a design, with the device's curve and the prior of the transients there.

    Attributes
    ----------
    preference
        A factor on the standard error, by which simpler sweeps win close contests.
    """

    def __init__(self, device: Device, cycles: Floats, preference: float) -> None:
        self.device, self.cycles, self.preference = device, cycles, preference
        self.series = replace(Series.from_counts(cycles, 1, 0), distance=device.distance)
        self.prior = prior = transient_prior(self.series, device.rate)
        self.offset = np.maximum(-math.log(device.amplitude), -device.rate * cycles)
        if device.distance:
            # The device has the prior's mean time boundary, which starts from the first point.
            boundary = prior.select(prior.kind == BOUNDARY)
            transient = boundary.weight @ boundary.linear_form(self.series)[0]
            self.offset = max(self.offset[0], 0) + transient - transient[0]
        self.curve = Curve(self.series.outcome, cycles, device.rate, self.offset)
        self.fast_variance = prior.fast_variance(self.series)

    def simulated_precision(self, shots: int, options: Options) -> float | None:
        """Return the median relative half width of the default fit over simulated experiments."""
        rng, device = options.random_generator(self.cycles, shots), self.device
        rates = device.rate * np.exp(device.scatter * rng.standard_normal((_TRIALS, len(self.cycles))))
        probability = Curve(self.series.outcome, self.cycles, rates, self.offset).probability.clip(0, 1)
        taken = replace(self.series, shots=np.full(len(self.cycles), float(shots)))
        trials = [replace(taken, errors=row) for row in rng.binomial(shots, probability).astype(float)]
        # A median over many fits needs few samples from each.
        estimates = [
            fit.error_per_cycle for fit in fit_series(trials, replace(options, effective_samples=400))
        ]
        widths = [math.inf if one.value is None else width_of(one) for one in estimates]
        median = float(np.median(widths)) / 2 / device.error_per_cycle
        return median if math.isfinite(median) else None


class Sweeps:
    """Evenly and quadratically spaced sweeps from 1 on. Unlike two points, they can show a misfit.

    They are the groups of one model, so that one solution gives the error of the rate in each.
    """

    def __init__(self, device: Device, point_counts: tuple[int, ...], longest: int) -> None:
        self.designs: list[Design] = []
        top, settled = (
            max(min(longest, 3 / device.rate), 4),
            tuning.SETTLED_DISTANCES * (device.distance or 0),
        )
        for rank, points in enumerate(point_counts):
            lasts = np.unique(np.rint(np.geomspace(min(top, max(points, settled)), top, 20)))
            spacings = (np.linspace(0, 1, points) ** power for power in (1, 2))
            lists = [np.unique(np.rint(1 + spacing * (last - 1))) for spacing in spacings for last in lasts]
            most, preference = max(map(len, lists)), tuning.COST_OF_MORE_POINTS**rank
            self.designs += [Design(device, one, preference) for one in lists if len(one) == most]
        self.group = np.repeat(np.arange(len(self.designs)), [len(one.cycles) for one in self.designs])
        slow = SlowTransient.of([one.prior for one in self.designs], [one.series for one in self.designs])
        # The kind of transient is not known beforehand, so each counts with its prior mean square.
        width = np.sqrt(slow.weights @ slow.present**2)[:, None] * np.hypot(slow.mean, slow.width)
        self.terms = [
            Regressor("amplitude", np.ones(len(self.group)), own=True),
            Regressor("rate", np.concatenate([one.curve.decayed for one in self.designs]), own=True),
            Regressor("transient", np.concatenate(slow.columns), width=width.ravel(), own=True),
        ]

    def best(self, budget: int, *, in_cycles: bool = False) -> tuple[Design, int, float] | None:
        """Return the best sweep, its shots at each point and the rate's relative standard error.

        The budget is of shots, or of QEC cycles.
        """
        costs = [int(one.cycles.sum()) if in_cycles else len(one.cycles) for one in self.designs]
        shots = [min(budget // cost, _MOST_SHOTS) for cost in costs]
        variance = np.concatenate(
            [
                one.curve.exponent_variance(max(count, 1), one.device.scatter) + one.fast_variance
                for one, count in zip(self.designs, shots, strict=True)
            ]
        )
        errors = (
            solve(Points(0 * variance, variance, self.group), self.terms).coefficients("rate").error[0, 0]
        )
        affordable = [one for one in zip(self.designs, shots, errors.tolist(), strict=True) if one[1]]
        return min(affordable, key=lambda one: one[2] * one[0].preference, default=None)


def cheapest_for_precision(
    sweeps: Sweeps, wanted: float, options: Options
) -> tuple[Design, int, float | None]:
    """Find the fewest shots that reach a precision, correcting the linear model by simulation.

    Returns the sweep, its shots at each point, and the precision reached.
    """
    budgets = np.geomspace(1e3, 1e13, 201).astype(np.int64).tolist()

    @functools.cache
    def spend(at: int) -> tuple[Design, int, float]:
        best = sweeps.best(budgets[at])
        assert best is not None
        return best

    # `gain` turns the linear model's standard error into the fit's half width.
    gain, tried = 1.15 * normal_score(options.confidence), []
    for _ in range(4):
        # Near the floor that scatter sets, more shots buy nothing.
        floor = 1.1 * spend(len(budgets) - 1)[2]
        goal = max(0.97 * wanted / gain, floor)
        sweep, shots, error = spend(
            bisect.bisect_left(range(len(budgets) - 1), -goal, key=lambda at: -spend(at)[2])
        )
        reached = sweep.simulated_precision(shots, options)
        tried.append((sweep, shots, reached))
        if reached is not None and (
            0.9 * wanted <= reached <= wanted or (goal == floor and reached > wanted)
        ):
            break
        gain = 2 * gain if reached is None else reached / error
    enough = [one for one in tried if one[2] is not None and one[2] <= wanted]
    return min(enough, key=lambda one: one[1] * len(one[0].cycles)) if enough else tried[-1]
