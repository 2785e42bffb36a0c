"""An experiment's series in one model, with the predicted curves as its offset."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from qecfit.analysis.comparison.expansion import Pilot, layout_like
from qecfit.analysis.comparison.few_failures import profiled_rate
from qecfit.analysis.comparison.rate_curve import RateCurve
from qecfit.analysis.comparison.target import Target, exponent
from qecfit.core.estimate import Estimate
from qecfit.core.options import Options
from qecfit.core.priors import Priors
from qecfit.inference.channel.brackets import fault_order, floor_of
from qecfit.inference.decay.series import Floats
from qecfit.inference.model.decays import DecayPoints, Decays
from qecfit.inference.model.joint import scatter_sizes
from qecfit.inference.model.solution import Coefficients, Effect, Solution
from qecfit.inference.model.solver import solve
from qecfit.inference.model.terms import Asymptote, Regressor, Scatter, SharedScatter
from qecfit.inference.model.transients import FastTransient, SlowTransient, transient_prior

# Cases that are so many e-folds below the best change no p-value above a millionth.
_MARGIN = 18.0


class Solved:
    """Some decays, solved with their scatter.

    Parameters
    ----------
    shifted, open_shape
        For each decay, whether its amplitude is free; and whether it may have a slow transient, or another
        asymptote. The fast transients are in the decays' own variances.
    drift
        For each decay, the relative error that drifting batches leave in its mean rate.
    more
        Gives further terms.
    """

    def __init__(
        self,
        decays: Sequence[DecayPoints],
        options: Options,
        *,
        shifted: Sequence[bool],
        open_shape: Sequence[bool],
        drift: Sequence[float],
        more: Callable[[Decays], list[Regressor]] = lambda model: [],
    ) -> None:
        # A user's beliefs about the rate and the amplitude are no evidence for or against a model.
        options = replace(options, amplitude=None, priors=Priors(scatter=options.priors.scatter))
        self.model = model = Decays(decays, options, transients=any(open_shape))
        terms = []
        for term in model.terms(alike=True):
            if isinstance(term, FastTransient):
                continue  # The points of a target hold it already.
            if isinstance(term, SlowTransient | Asymptote):
                term = replace(term, columns=term.columns * np.array(open_shape)[model.group])
            elif isinstance(term, Regressor) and term.name == "amplitude":
                term = replace(term, columns=term.columns * np.array(shifted)[model.group])
            terms.append(term)
        if any(drift):
            change = np.multiply(drift, [one.rate for one in decays])[model.group] * model.exposure
            terms.append(Regressor("drift", change, width=1.0))
        self.whole = solve(model.points, [*terms, *more(model)])
        self.solution = self.whole.likeliest(_MARGIN)
        self.rates = self.solution.coefficients("rate")

    def rate(self, at: int) -> Effect:
        """Return one decay's rate."""
        return Effect(self.solution.weight, self.rates.mean[:, 0, at], self.rates.error[:, 0, at])

    def mean_rate(self, units: Floats, sharing: int) -> tuple[Effect, Floats]:
        """Return the weighted mean of the rates over their `units`, and its weights. Infinity leaves one out.

        Up to `sharing` decays were read from the same shots. They count as copies, which is cautious.
        """
        found = self.rates
        own = np.linalg.norm(found.own[:, 0], axis=-1)
        weights = np.where(np.isfinite(units), units**2 / (self.solution.weight @ own**2), 0)
        weights /= weights.sum()
        factors = weights / units
        apart = np.minimum(np.sqrt(sharing * own**2 @ factors**2), own @ factors)
        error = np.hypot(apart, np.linalg.norm(factors @ found.shared[:, 0], axis=-1))
        return Effect(self.solution.weight, found.mean[:, 0] @ factors, error), weights


class Fitted(Solved):
    """Series that each have a free rate and amplitude about their prediction.

    Parameters
    ----------
    settled
        Whether to allow every transient of the default decay fit, which gives the measured rate. Otherwise a
        series whose early cycles are predicted has only those, which is right if the model is.
    """

    def __init__(self, pilots: Sequence[Pilot], options: Options, *, settled: bool) -> None:
        self.pilots, targets = pilots, [pilot.target for pilot in pilots]
        super().__init__(
            [pilot.points() for pilot in pilots],
            options,
            shifted=[not one.single_cycle for one in targets],
            open_shape=[one.offset is None or (settled and not one.single_cycle) for one in targets],
            drift=[one.series.spread.error_of_mean for one in targets],
            more=self._simulated_transient,
        )
        self.shifts: Coefficients = self.solution.coefficients("amplitude")
        self.curves = [self._curve(at) for at in range(len(pilots))]

    def shift(self, at: int, setting: int) -> Effect:
        """Return one setting's -ln(amplitude), less the predicted offset."""
        pilot = self.pilots[at]
        error = np.hypot(self.shifts.error[:, 0, at], pilot.contrast_errors[setting])
        return Effect(self.solution.weight, self.shifts.mean[:, 0, at] + pilot.contrasts[setting], error)

    def common_error(self, at: int) -> float:
        """Return the share of a rate's standard error that comes from the terms that all series have."""
        own = self.solution.weight @ (self.rates.own[:, 0, at] ** 2).sum(axis=-1)
        return math.sqrt(max(1 - own / moments(self.rate(at))[1] ** 2, 0))

    def transient(self, at: int, cycles: Floats) -> tuple[Floats, Floats]:
        """Return one series' slow transient per unit of its rate: the mean, and a root of the covariance."""
        weight, found = self.solution.weight, self.solution.coefficients("transient")
        mean = weight @ found.mean[..., 0]
        roots = np.concatenate([found.shared[:, :, 0], found.mean - mean[:, None]], axis=2)
        variances, axes = np.linalg.eigh(np.einsum("c,csz,ctz->st", weight, roots, roots))
        # The other series say which kinds of transient the term has.
        levels, level = np.unique(cycles, return_inverse=True)
        layouts = [one.layout for one in self.model.decays]
        layouts.append(layout_like(layouts[at], levels))
        slow = SlowTransient.of([transient_prior(one, 1.0) for one in layouts], layouts)
        columns = np.concatenate(slow.columns)[:, -len(levels) :][:, level]
        return mean @ columns, (axes * np.sqrt(variances.clip(0))).T @ columns

    def goodness_of_fit(self) -> float | None:
        """Return the chance of a larger misfit than the scatter leaves, or None if no point is spare."""
        freedom = len(self.model.group) - sum(2 - pilot.target.single_cycle for pilot in self.pilots)
        misfit = np.maximum(self.solution.misfit, 0)
        return float(self.solution.weight @ chdtrc(freedom, misfit)) if freedom > 0 else None

    def _simulated_transient(self, model: Decays) -> list[Regressor]:
        """Return the term for what simulated counts leave open of the transient that they predict."""
        spreads = [pilot.target.transient_spread for pilot in self.pilots]
        if not (slots := max(0 if one is None else len(one) for one in spreads)):
            return []
        columns = np.zeros((slots, len(model.group)))
        for at, (pilot, spread) in enumerate(zip(self.pilots, spreads, strict=True)):
            cycles, first = np.unique(pilot.target.series.cycles, return_index=True)
            for slot, column in enumerate([] if spread is None else pilot.expansion.rate * spread[:, first]):
                columns[slot, model.group == at] = np.interp(model.decays[at].layout.cycles, cycles, column)
        return [Regressor("simulated transient", columns, width=1.0)]

    def _curve(self, at: int) -> RateCurve:
        pilot, effect = self.pilots[at], self.rate(at)
        if pilot.resolved:
            curve = RateCurve.of(effect, pilot.expansion.rate / 2)
        else:
            # The exact likelihood gives the shape, and the model says how much its other terms add.
            curve, growth = profiled_rate(pilot), moments(effect)[1] / pilot.error
            curve = replace(curve, scores=curve.scores / max(growth, 1))
        return _between_the_ends(curve, pilot.target)


def moments(effect: Effect) -> tuple[float, float]:
    """Return the mean and the standard deviation."""
    weight, value, error = effect
    return float(weight @ value), math.sqrt(weight @ (error**2 + (value - weight @ value) ** 2))


class ScatterFound(NamedTuple):
    """The root mean square of the decays' own scatter and of what they share, and the chance of neither."""

    own: float
    shared: float
    none: float

    @classmethod
    def of(cls, solution: Solution) -> "ScatterFound":
        """Summarise a solution."""
        own, shared = (scatter_sizes(solution, kind) ** 2 for kind in (Scatter, SharedScatter))
        weight = solution.weight
        return cls(math.sqrt(weight @ own), math.sqrt(weight @ shared), weight[own + shared == 0].sum())


def _between_the_ends(curve: RateCurve, target: Target) -> RateCurve:
    """Lower a single cycle's low end by all that its preparation and readout may have added."""
    if (references := target.references) is None:
        return curve
    errors, shots = references.errors.sum(), references.shots.sum()
    order, above = fault_order(target.series.distance, noisy=bool(errors)), curve.scores > 0
    scores, floors = np.append(np.linspace(max(curve.scores[0], -10), 0, 41)[:-1], -1e-9), []
    for score in scores:
        # The root of a count has a standard error of a half.
        counts = np.maximum(math.sqrt(errors) + np.array([0, score, -score]) / 2, 0) ** 2
        ends = Estimate(*exponent(references.outcome.deficit(counts / shots)))
        floors.append(floor_of(Estimate(curve.best, *curve.at(np.array([score, -score]))), ends, order).low)
    rates = np.concatenate([np.array(floors, dtype=float), [curve.best], curve.rates[above]])
    return RateCurve(curve.best, rates, np.concatenate([scores, [0], curve.scores[above]]))
