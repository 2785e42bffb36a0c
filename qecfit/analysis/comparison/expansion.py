"""A series as the points of the linear model, expanded about a curve."""

from dataclasses import dataclass, replace

import numpy as np

from qecfit.analysis.comparison.target import Target
from qecfit.core import tuning
from qecfit.core.options import Options
from qecfit.inference.decay.curve import Curve
from qecfit.inference.decay.plain.log_linear import rough_exponent, rough_rate
from qecfit.inference.decay.series import Floats, Series
from qecfit.inference.model.decays import DecayPoints
from qecfit.inference.model.points import NO_SIGNAL, Points, linearise
from qecfit.inference.model.solver import solve
from qecfit.inference.model.terms import Asymptote, Regressor, asymptote_prior

_MOST_STEPS = 8


def layout_like(series: Series, cycles: Floats) -> Series:
    """Return a series without counts at these cycle counts, with the outcome and the code of another."""
    bare = Series.from_counts(cycles, 1, 0, outcome=series.outcome)
    return replace(bare, distance=series.distance, decoding=series.decoding)


def with_exposure(series: Series, exposure: Floats) -> Series:
    """Return the series with another exposure at each point that has cycles."""
    return replace(series, exposure_ratio=exposure / np.maximum(series.cycles, 1))


class Expansion:
    """A series about a curve, which is given by its -ln(lambda) at each point and by its rate.

    Attributes
    ----------
    residual, shot_variance, variance
        y less the curve; its variance from shot noise; and that with all else that is the point's own.
    """

    def __init__(
        self, series: Series, exponent: Floats, rate: float, extra_variance: Floats | float = 0.0
    ) -> None:
        self.series, self.rate = series, rate
        offset = exponent.clip(0, NO_SIGNAL) - rate * series.exposure
        self.curve = Curve(series.outcome, series.exposure, rate, offset)
        # A few failures where the curve expects none must not count as a discovery.
        count = np.minimum(series.errors, series.shots - series.errors) / 2 + 0.5
        self.residual, self.shot_variance = linearise(
            self.curve,
            series.shots,
            series.errors,
            scatter=tuning.TYPICAL_SCATTER,
            least_count=np.minimum(count, series.shots / 2),
        )
        self.variance = self.shot_variance + extra_variance + series.run_error(rate) ** 2

    @property
    def typical_variance(self) -> Floats:
        """The variance with a typical scatter between runs."""
        return np.asarray(self.variance + (tuning.TYPICAL_SCATTER * self.curve.decayed) ** 2)

    @property
    def bend(self) -> float:
        """The `Curve.bend` that leads from the series' level to the ideal asymptote."""
        return self.series.outcome.asymptote / self.series.outcome.ideal_asymptote - 1

    @property
    def by_bend(self) -> Floats:
        """The change of y with that at the same rate and amplitude, where `Asymptote` keeps the slope."""
        return np.asarray(Asymptote.column(self.curve) - self.curve.exponent)

    def points(self, value: Floats, *, free_asymptote: bool = False) -> DecayPoints:
        """Return a `value` for each point as one decay of the model. Settings are averaged by their shots."""
        series = self.series
        cycles, level = np.unique(series.cycles, return_inverse=True)
        share = series.shots / np.bincount(level, series.shots)[level]

        def average(values: Floats) -> Floats:
            return np.asarray(np.bincount(level, share * values), dtype=float)

        return DecayPoints(
            layout=with_exposure(layout_like(series, cycles), average(series.exposure)),
            value=average(value),
            variance=average(share * self.variance),
            residual=average(self.residual),
            rate=self.rate,
            bend=self.bend,
            by_bend=average(self.by_bend) if free_asymptote else None,
        )


@dataclass(frozen=True, eq=False)
class Pilot:
    """One series fitted around its prediction by itself, with a typical scatter.

    Attributes
    ----------
    value, error
        y less the predicted offset; and the standard error of the rate at a given asymptote.
    contrasts, contrast_errors
        Each setting's shift less the mean of all.
    """

    target: Target
    expansion: Expansion
    value: Floats
    error: float
    contrasts: Floats
    contrast_errors: Floats
    free_asymptote: bool

    @classmethod
    def of(cls, target: Target, options: Options) -> "Pilot":
        """Solve for the rate, the shifts and any free asymptote, and expand about that until it stays put."""
        series, measured = target.series, rough_exponent(target.series)
        offset = np.zeros(len(series)) if target.offset is None else target.offset
        rate = rough_rate(series, 1.0 if target.single_cycle else None)
        exponent, shifts = measured[series.starts][series.setting] + rate * series.steps, 0 * measured[:1]
        cases = () if target.single_cycle else asymptote_prior(options, series.outcome)
        width = max(cases, default=(0.0,))[0]
        terms = [
            Regressor("shift", np.full(len(series), float(not target.single_cycle)), width=10.0, own=True),
            Regressor("rate", series.exposure),
        ]
        for step in range(_MOST_STEPS):
            # The prediction's noise is also in the denominator of the ratio of the rates.
            excess = max(rate / target.rate.best, 1) if target.rate and target.rate.best else 1
            extra = excess**2 * target.offset_variance + target.early_variance(rate, shifts)
            about = Expansion(series, exponent, rate, extra)
            value = about.curve.exponent + about.residual - offset
            bent = Regressor("asymptote", about.by_bend, about.bend, width)
            solution = solve(Points(value, about.typical_variance, series.setting), [*terms, bent])
            shift, slope = solution.coefficients("shift"), solution.coefficients("rate")
            best, error = slope.mean.item(), slope.shared.item(0)
            # Go as far as the linear model holds, and the rate stays positive.
            rate = float(np.clip(best, max(rate / 3, min(rate, error / 4)), 3 * rate))
            shifts = shift.mean.ravel() + shift.shared[..., 0].ravel() * (rate - best) / error
            exponent = offset + shifts[series.setting] + rate * series.exposure
            moved = exponent.clip(0, NO_SIGNAL) - about.curve.exponent
            bend = solution.effect("asymptote").value.item()
            if step and (moved**2 + (bend * about.by_bend) ** 2 < 0.1 * about.typical_variance).all():
                break
            if cases:
                level = min(series.outcome.asymptote / (1 + np.clip(bend, -0.2, 0.2)), 0.999)
                series = replace(series, outcome=replace(series.outcome, level=float(level)))
        variance = shift.own.ravel() ** 2 * (not target.single_cycle)
        share = np.bincount(series.setting, series.shots) / series.shots.sum()
        errors = np.sqrt(np.maximum(variance * (1 - 2 * share) + share**2 @ variance, 0))
        return cls(target, about, value, error, shifts - share @ shifts, errors, bool(cases))

    @property
    def resolved(self) -> bool:
        """Whether the rate is known well enough for the linear model."""
        return 2 * self.error < (1 - tuning.RESOLVED_RATE) * self.expansion.rate

    def points(self) -> DecayPoints:
        """Return the series as one decay of the model."""
        value = self.value - self.contrasts[self.target.series.setting]
        return self.expansion.points(value, free_asymptote=self.free_asymptote)
