"""One decay in the linear model, as the checks see it. Each check then asks for one more column.

The fit gives only the curve to start from, so no check depends on its method.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qecfit.core import tuning
from qecfit.core.options import Options
from qecfit.inference.decay.curve import Curve
from qecfit.inference.decay.pooling import pool_settings
from qecfit.inference.decay.result import DecayFit, rate_from_error
from qecfit.inference.decay.series import Floats, Outcome, Series
from qecfit.inference.model.form import Term
from qecfit.inference.model.points import NO_SIGNAL, Points, linearise
from qecfit.inference.model.solution import Effect, Solution
from qecfit.inference.model.solver import solve
from qecfit.inference.model.spreads import Spreads
from qecfit.inference.model.terms import Asymptote, GroupSpread, Regressor, Scatter, asymptote_prior
from qecfit.inference.model.transients import BOUNDARY, LEAKAGE, SlowTransient, bound_at_rate, transient_prior

_FAST_SIZES = Spreads.of(tuning.FAST_SIZES, continuous=False)
_SLOWEST_FAST = Spreads.of(tuning.SLOWEST_FAST, continuous=False)
# A fast transient that adds less than this share to every variance is left out, for speed.
_NEGLIGIBLE = 0.01
_STEPS = 12
# The curve has settled once a step is linear to this many standard errors. The rate must then be right to the
# second share; and to the third where a departure is measured against it, as must the asymptote.
_SETTLED_SCORE, _SETTLED_RATE, _SETTLED = 0.2, 0.1, 0.02


@dataclass(frozen=True, eq=False)
class Transients:
    """The transients of a layout per unit of the rate. As in `model.decays`, a fast one counts as noise.

    Attributes
    ----------
    slow, kinds
        Their term, or None, and the kinds in it.
    fast, typical
        For a fast one of the size 1, the standard deviation that stands for it and its shape at the slowest
        ratio that Theorem 1 allows, as two rows; and the mean square of all.
    """

    slow: SlowTransient | None
    kinds: tuple[str, ...]
    fast: Floats
    typical: Floats | float

    @classmethod
    def of(cls, series: Series, rate: float, options: Options) -> "Transients":
        """Return those of a decay at about `rate`, unless the options rule them out."""
        if options.residual != "transient":
            return cls(None, (), np.zeros((2, len(series))), 0.0)
        prior = transient_prior(series, rate)
        slow, fast = SlowTransient.of([prior], [series]), prior.fast_variance(series) / rate**2
        square = np.einsum("kt,ktp->p", slow.mean**2 + slow.width**2, slow.columns**2) / rate**2
        width = slow.width.copy()
        width[1:, 0] = tuning.ANY_SHORTFALL / tuning.TIME_BOUNDARY.shortfall_width
        slow = replace(slow, columns=slow.columns / rate, width=width)
        unit = np.sqrt(fast / (_FAST_SIZES.weights @ _FAST_SIZES.sizes**2))
        slowest = unit[series.starts][series.setting] * bound_at_rate(rate).epsilon ** series.steps
        return cls(slow, (LEAKAGE, BOUNDARY)[: len(slow.mean)], np.array([unit, slowest]), fast + square)


def expand(
    outcome: Outcome, exponent: Floats, play: Floats, shots: Floats, errors: Floats
) -> tuple[Floats, Floats, Curve]:
    """Return each count's y = -ln(lambda), its variance from shot noise, and where it was linearised.

    That is as far from the expected `exponent` toward the count as the variance `play` explains, which is
    that of scatter and transients. Those add to y, while shot noise adds to lambda.
    """
    # The floor keeps a lone failure from looking significant.
    least_count = min(0.5, 5 / len(shots))
    curve = Curve(outcome, np.minimum(np.maximum(exponent, 0), NO_SIGNAL), 1.0)
    distance, variance = linearise(curve, shots, errors, least_count=least_count)
    moved = np.minimum(distance * play / (play + variance), 0.7)
    curve = Curve(outcome, np.maximum(curve.exponent - np.log1p(-moved), 0), 1.0)
    distance, variance = linearise(curve, shots, errors, least_count=least_count)
    return curve.exponent + distance, variance, curve


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearDecay:
    """Points about an exponential, with the scatter and the transients that the default fit allows for.

    Attributes
    ----------
    series
        The layout of the points, and the level that they were taken at.
    rate
        -ln(chi).
    value, variance
        y less the exponential, and its variance from all but scatter and transients.
    response
        The change of y per relative change of the rate in the point's run.
    terms
        Any further ones.
    """

    series: Series
    options: Options
    rate: float
    transients: Transients
    value: Floats
    variance: Floats
    response: Floats
    terms: tuple[Term, ...] = ()

    @cached_property
    def solution(self) -> Solution:
        """The posterior."""
        series, ones = self.series, np.ones(len(self.series))
        decayed = self.rate * series.exposure
        # Own columns cost least to eliminate, so a lone setting owns the rate too.
        terms: list[Term] = [Regressor("line", np.array([ones, decayed]), own=True)]
        if len(series.settings) > 1:
            terms = [Regressor("line", ones, own=True), Regressor("rate", decayed)]
        terms += [Scatter("scatter", self.response, Spreads.of_runs(self.options.priors)), *self.terms]
        if slow := self.transients.slow:
            terms.append(replace(slow, columns=self.rate * slow.columns))
        fast, slowest = self.rate * self.transients.fast
        matters = _FAST_SIZES.sizes[-1] ** 2 / _NEGLIGIBLE
        if (matters * fast**2 > self.variance).any():
            terms.append(Scatter("fast transient", fast, _FAST_SIZES))
        if (matters * slowest**2 > self.variance)[series.steps > 0].any():
            # Where it lasts beyond the first point, it moves them all one way, as a bend does.
            terms.append(GroupSpread("slowest fast transient", slowest, _SLOWEST_FAST))
        return solve(Points(self.value, self.variance, series.setting), terms)

    @property
    def last_visible_cycle(self) -> float:
        """The last cycle at which enough of the decay is left to show its rate."""
        cycles = self.series.cycles
        return float(min(cycles.max(), cycles.min() + math.ceil(tuning.VISIBLE_LIFETIMES / self.rate)))

    def effect_of(self, shape: Floats, without: Sequence[str] = ()) -> Effect | None:
        """Return the coefficient of `shape` cycles' worth of error, or None if the data cannot give it.

        The kinds of transient in `without` are not allowed for. A time boundary that may be there is taken to
        be there: a test must hold for a decoder that has one, and not only on average over decoders.
        """
        among, kinds = np.ones(len(self.solution.cases), dtype=bool), self.transients.kinds
        # At an unknown distance, the boundary may last as long as leakage does.
        boundary = kinds if BOUNDARY in kinds and not self.series.distance else [BOUNDARY]
        for at, kind in enumerate(kinds):
            present = self.solution.term("transient").present[self.solution.case_of("transient"), at] > 0
            if kind in boundary and BOUNDARY not in without:
                among &= present
            elif kind in without:
                among &= ~present
        return self.solution.added(self.rate * shape, among)


@dataclass(frozen=True, eq=False, kw_only=True)
class ReferenceCurve:
    """A series, and a curve to expand its counts about. The curve has no transient.

    Attributes
    ----------
    offset, rate
        Each setting's -ln(amplitude), and -ln(chi).
    free
        The prior of the asymptote, or none if it is fixed.
    shape, size
        A departure that is fitted too, in cycles' worth of error, and its coefficient.
    """

    series: Series
    options: Options
    transients: Transients
    offset: Floats
    rate: float
    free: tuple[tuple[float, float], ...]
    shape: Floats | None = None
    size: float = 0.0

    @cached_property
    def decayed(self) -> Floats:
        """y less the offset."""
        departure = 0 if self.shape is None else self.size * self.shape
        return self.rate * np.maximum(self.series.exposure + departure, 0)

    @cached_property
    def exponent(self) -> Floats:
        """y on the curve."""
        return self.offset[self.series.setting] + self.decayed

    @cached_property
    def by_bend(self) -> Floats:
        """The asymptote's column. Taken at the counts, it would share their noise."""
        return Asymptote.column(Curve(self.series.outcome, self.exponent.clip(0, NO_SIGNAL), 1.0))

    @property
    def bend(self) -> float:
        """The mean of a free asymptote's coefficient, whose prior lies about the ideal level."""
        return self.series.outcome.asymptote / self.series.outcome.ideal_asymptote - 1 if self.free else 0.0

    def settled(self) -> "CountedDecay":
        """Move the curve by Gauss-Newton steps until the linear model describes the step that remains."""
        curve = self
        for _ in range(_STEPS):
            decay = curve._linearised()
            following, bend = curve._stepped(decay.solution)
            # A step matters through its second order, and through the noise that it changes.
            step = np.abs(following.exponent - curve.exponent)
            relative = np.minimum(step + step / (2 * decay.runs.exponent + 1 / self.series.shots), 1)
            if (
                (step * relative < _SETTLED_SCORE * np.sqrt(decay.variance + decay.play)).all()
                and abs(following.rate / curve.rate - 1) < (_SETTLED_RATE if self.shape is None else _SETTLED)
                and abs(bend) < _SETTLED
            ):
                break
            curve = following
        return decay

    def _linearised(self) -> "CountedDecay":
        series, rate, exponent = self.series, self.rate, self.exponent
        # An amplitude above 1 means that the first cycles had fewer errors, and so less to scatter.
        saved = np.maximum(-self.offset, 1e-100)[series.setting]
        response = np.maximum(self.decayed + saved * np.expm1(-self.decayed / saved), self.decayed / 10)
        known = series.run_error(rate) ** 2
        if self.options.residual == "worst-case":
            known += (bound_at_rate(rate).at(series.cycles) * np.exp(np.minimum(exponent, NO_SIGNAL))) ** 2
        play = (tuning.TYPICAL_SCATTER * response) ** 2 + known + rate**2 * self.transients.typical
        value, variance, runs = expand(series.outcome, exponent, play, series.shots, series.errors)
        terms: list[Term] = [] if self.shape is None else [Regressor("departure", rate * self.shape)]
        value -= self.offset[series.setting] + rate * series.exposure
        if self.free:
            terms.append(Asymptote(self.by_bend, self.free))
        return CountedDecay(
            series=series,
            options=self.options,
            rate=rate,
            transients=self.transients,
            value=value - self.bend * self.by_bend if self.free else value,
            variance=variance + known,
            response=response,
            terms=tuple(terms),
            curve=self,
            runs=runs,
            residual=value,
            play=play,
        )

    def _stepped(self, solution: Solution) -> tuple["ReferenceCurve", float]:
        """Return the curve moved toward a solution, and the step of the asymptote's coefficient."""

        def mean(name: str) -> Floats:
            return np.asarray(solution.weight @ solution.coefficients(name).mean.swapaxes(0, 1))

        series, outcome, line = self.series, self.series.outcome, mean("line")
        growth = (line[1] if len(line) > 1 else mean("rate")).item()
        bend = mean("asymptote").item() + self.bend if self.free else 0.0
        damping = 1 / max(1, 2 * abs(growth), 3 * abs(bend))
        stretch, growth = 1 + damping * bend, 1 + damping * growth
        if self.free:
            series = replace(series, outcome=replace(outcome, level=min(outcome.asymptote / stretch, 1)))
        size = 0.0 if self.shape is None else min(max(mean("departure").item() / growth, -2), 4)
        offset, rate = stretch * (self.offset + damping * line[0]), self.rate * growth * stretch
        return replace(self, series=series, offset=offset, rate=rate, size=size), bend


@dataclass(frozen=True, eq=False, kw_only=True)
class CountedDecay(LinearDecay):
    """A `LinearDecay` with the counts and the curve behind it, so that it can be refitted.

    Attributes
    ----------
    runs, residual
        Where each point was linearised, and y less the exponential at that level.
    play
        The variance that scatter and transients typically add.
    """

    curve: ReferenceCurve
    runs: Curve
    residual: Floats
    play: Floats

    @staticmethod
    def of(fit: DecayFit, options: Options) -> "CountedDecay | None":
        """Refit a decay, or return None if it has no shape to check."""
        series, error = fit.series, fit.error_per_cycle.value
        if error is None or not 0 < error < 0.5 or len(series) < len(series.settings) + 2:
            return None
        if series.cycles.min() == series.cycles.max() or not series.errors.any():
            return None
        return ReferenceCurve(
            series=series,
            options=options,
            rate=(rate := rate_from_error(error)),
            transients=Transients.of(series, rate, options),
            offset=-np.log([max(setting.amplitude.value or 1, 1e-6) for setting in fit.settings]),
            free=asymptote_prior(options, series.outcome),
        ).settled()

    def pooled(self) -> "CountedDecay":
        """Average the settings that were taken side by side, since they may share their scatter."""
        series, pools = pool_settings(self.series) if len(self.series.settings) > 1 else (self.series, [])
        if series is self.series:
            return self
        offset = -np.log([pool.weights @ np.exp(-self.curve.offset[pool.members]) for pool in pools])
        transients = Transients.of(series, self.rate, self.options)
        return replace(self.curve, series=series, offset=offset, transients=transients).settled()

    def measured(self, shape: Floats, first: Effect) -> Effect:
        """Return a departure relative to the refitted rate, where its `first` estimate may be too linear."""
        if first.p_value() > tuning.SUSPECT:
            return first
        size = min(max(float(first.weight @ first.value), -1), 1)
        return replace(self.curve, shape=shape, size=size).settled().solution.effect("departure")
