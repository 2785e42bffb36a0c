"""Repeated batches, each with its own rate.

A batch b departs from the mean curve by a_b + d_b rate K in -ln(lambda), and each of its runs by a further
relative scatter. The three variances are those of a linear mixed model with a free level for each point. The
fit then takes the summed counts, with each point's exposure set so that the mixture of the batches'
exponentials is one exponential at their mean rate. Afterwards each batch's rate is fitted to its own counts.
"""

from dataclasses import dataclass, fields, replace
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from qecfit.core.estimate import Estimate, finite_or_none
from qecfit.core.options import Options
from qecfit.inference.decay.curve import Curve, shot_variance
from qecfit.inference.decay.likelihood import deviance
from qecfit.inference.decay.parts import BatchFit
from qecfit.inference.decay.plain.log_linear import pilot_rate, rough_exponent, rough_rate
from qecfit.inference.decay.profile import increasing_root, profile_interval
from qecfit.inference.decay.result import DecayFit, curve_draws, error_from_rate, rate_from_error
from qecfit.inference.decay.series import BatchCounts, BatchSpread, Floats, Series

_ROUNDS = 10
_BACKFITS = 60
_RELATIVE = np.append(0, np.geomspace(1e-3, 1.5, 90))
_CANDIDATES = {
    "drift": _RELATIVE,
    "scatter": _RELATIVE,
    "amplitude": np.append(0, np.geomspace(1e-7, 0.5, 70)),
}
# A variance counts if it lowers the deviance by this much, which chance does in one case of forty.
_CLEAR = 4.0
# So many cells are plenty to estimate three variances.
_CELLS_FOR_SPREAD = 4000
_NO_SIGNAL = 25.0


@dataclass(frozen=True)
class _MixedModel:
    """Cells' departures from their points' levels, in -ln(lambda), sorted by batch.

    Attributes
    ----------
    variance
        Of the shot noise.
    decayed, run_decayed
        rate K at the mean rate, and at the batch's own.
    """

    batch: NDArray[np.int64]
    departure: Floats
    variance: Floats
    decayed: Floats
    run_decayed: Floats

    def select(self, keep: NDArray[np.bool_]) -> "_MixedModel":
        return _MixedModel(*(getattr(self, item.name)[keep] for item in fields(self)))

    def solve(
        self, drift: Floats | float, scatter: Floats | float, amplitude: Floats | float
    ) -> tuple[Floats, ...]:
        """Return the misfit, the log determinant, and each batch's best a_b, d_b and the variance of d_b.

        Arguments that are columns of candidates give results with one row for each.
        """
        weight = 1 / (self.variance + (scatter * self.run_decayed) ** 2)
        starts = np.flatnonzero(np.diff(self.batch, prepend=-1))
        z, h = self.departure, self.decayed
        w, wh, whh, wz, whz = (np.add.reduceat(weight * x, starts, axis=-1) for x in (1, h, h * h, z, h * z))
        # Each batch's covariance is diagonal plus rank two, so Woodbury's identity inverts it.
        a2, d2 = amplitude**2, drift**2
        determinant = 1 + a2 * w + d2 * whh + a2 * d2 * np.maximum(w * whh - wh**2, 0)
        a = a2 * (wz * (1 + d2 * whh) - d2 * wh * whz) / determinant
        d = d2 * (whz * (1 + a2 * w) - a2 * wh * wz) / determinant
        misfit = (weight * z * z).sum(axis=-1) - (a * wz + d * whz).sum(axis=-1)
        volume = np.log(determinant).sum(axis=-1) - np.log(weight).sum(axis=-1)
        return misfit, volume, a, d, d2 * (1 + a2 * w) / determinant


def with_batch_spread(series: Series) -> Series:
    """Return the series with `spread`, `known_scatter` and the exposure as its batches give them."""
    if (cells := series.batch_counts) is None:
        return series
    spread = BatchSpread(len(cells.names))
    alike = replace(series, spread=spread, known_scatter=np.zeros(len(series)), exposure_ratio=None)
    repeated = np.bincount(cells.point)[cells.point] > 1
    if not repeated.any() or not series.errors.any() or not series.cycles.any():
        return alike
    batch, point, share = cells.batch, cells.point, cells.shots / series.shots[cells.point]
    level = np.maximum(rough_exponent(series), 0.3 / series.shots)
    rate = _rate_of_levels(series, level)
    used = np.unique(batch[repeated])
    sample = repeated & np.isin(batch, used[:: -(-repeated.sum() // _CELLS_FOR_SPREAD)])
    # The restricted likelihood pays for the points' levels with this share of the determinant.
    free_share = 1 - len(np.unique(point[repeated])) / repeated.sum()
    # Batches of one cycle count cannot tell their own drift from the scatter of runs.
    sweeps = len(np.unique(batch + spread.count * series.cycles[point])) >= 1.5 * spread.count
    a, d = np.zeros((2, spread.count))
    for _ in range(_ROUNDS):
        # Linearise about the batches' present curves.
        decayed = rate * series.cycles[point]
        effect = a[batch] + d[batch] * decayed
        curve = Curve(series.outcome, decayed, 0.0, np.clip(level[point] + effect, 0, _NO_SIGNAL))
        slope = np.maximum(curve.by_offset, 1e-30)
        variance = shot_variance(curve.probability, cells.shots, 0.3 * share) / slope**2
        departure = (cells.errors / cells.shots - curve.probability) / slope + effect
        model = _MixedModel(batch, departure, variance, decayed, decayed * (1 + d[batch]))
        model, shift, a, d, _ = _backfit(model, point, spread, effect)
        earlier, spread = spread, _likeliest(model.select(sample), spread, free_share, sweeps)
        if spread == alike.spread:
            return alike
        _, further, a, d, unknown = _backfit(model, point, spread, a[batch] + d[batch] * decayed)
        level = level + (shift + further).clip(-0.5, 0.5)
        moved = (shift + further)[point] + a[batch] + d[batch] * decayed - effect
        # The levels are those of the mean batch, so they give its rate better than the sums did.
        earlier_rate, rate = rate, _rate_of_levels(series, level)
        d = np.maximum(d * earlier_rate / rate, -0.95)
        if spread == earlier and np.mean(moved**2 / variance) < 0.05:
            break
    decayed = rate * series.cycles[point]

    # What is not known of a run's rate is taken as a gamma distribution, whose mean of exp(-x) has closed
    # form.
    own = decayed * (1 + d[batch])
    width = (spread.scatter * own) ** 2 + unknown[batch] * decayed**2 + 1e-12 * own**2 + 1e-200
    exponent = np.minimum(own**2 / width * np.log1p(width / (own + 1e-100)), _NO_SIGNAL)
    mean = -np.log1p(np.bincount(point, share * np.expm1(-exponent)))
    ratio = np.where(series.cycles > 0, mean / (rate * np.maximum(series.cycles, 1)), 1)
    ratio = np.where(rate * series.cycles < _NO_SIGNAL / 2, ratio, 1)
    known = spread.scatter * np.sqrt(np.bincount(point, share**2))
    return replace(series, spread=spread, known_scatter=known, exposure_ratio=ratio)


def _rate_of_levels(series: Series, level: Floats) -> float:
    probability = Curve(series.outcome, series.cycles, 0.0, np.clip(level, 0, _NO_SIGNAL)).probability
    levelled = replace(series, errors=series.shots * probability, batch_counts=None)
    return pilot_rate(levelled) if len(series) > len(series.settings) else rough_rate(levelled, 1.0)


def _backfit(
    model: _MixedModel, point: NDArray[np.int64], spread: BatchSpread, effect: Floats
) -> tuple[_MixedModel, Floats, Floats, Floats, Floats]:
    """Fit the points' levels and the batches' effects in turn. One turn is enough if no cell is missing.

    Returns the model about the new levels, their shifts, and each batch's a_b, d_b and the variance of d_b.
    """
    weight = 1 / (model.variance + (spread.scatter * model.run_decayed) ** 2)
    total = np.bincount(point, weight)
    shift = np.zeros(len(total))
    for turn in range(_BACKFITS):
        step = np.bincount(point, weight * (model.departure - effect)) / total
        if turn and (step**2 * total).max() < 0.01:
            break
        shift, model = shift + step, replace(model, departure=model.departure - step[point])
        a, d, unknown = model.solve(spread.drift, spread.scatter, spread.amplitude)[2:]
        a, d = a - a.mean(), d - d.mean()
        effect = a[model.batch] + d[model.batch] * model.decayed
    return model, shift, a, d, unknown


def _likeliest(model: _MixedModel, spread: BatchSpread, free_share: float, sweeps: bool) -> BatchSpread:
    """Raise the restricted likelihood by choosing each of the three widths in turn."""
    widths: dict[str, Floats | float] = {name: getattr(spread, name) for name in _CANDIDATES}
    for name in _CANDIDATES if sweeps else ("scatter",):
        misfit, volume = model.solve(**(widths | {name: _CANDIDATES[name][:, None]}))[:2]
        total = misfit + free_share * volume
        widths[name] = float(_CANDIDATES[name][total.argmin()]) if total[0] - total.min() > _CLEAR else 0.0
    return BatchSpread(spread.count, *map(float, widths.values()))


def with_batch_rates(fit: DecayFit, options: Options) -> DecayFit:
    """Add each batch's rate to a fit, and to a Bayesian interval the standard error of the batches' mean."""
    series, cells = fit.series, fit.series.batch_counts
    fit = replace(fit, series=replace(series, batch_counts=None))
    if cells is not None and fit.error_per_cycle.value is not None:
        with np.errstate(all="ignore"):
            fit = replace(fit, batches=_batch_rates(fit, cells))
    if fit.posterior is None or not series.spread.drift:
        return fit
    rng = options.random_generator(series.errors, "batches")
    scores = rng.standard_normal(fit.posterior.rate.shape)
    rate = fit.posterior.rate * np.exp(series.spread.error_of_mean * scores)
    old, new = fit.error_per_cycle, Estimate.from_draws(rate, fit.confidence).map(error_from_rate)
    # The median does not move, so it keeps the smaller sampling error that it has.
    error = Estimate(old.value, old.low and new.low, new.high)
    return replace(fit, error_per_cycle=error, posterior=replace(fit.posterior, rate=rate))


def _batch_rates(fit: DecayFit, cells: BatchCounts) -> tuple[BatchFit, ...]:
    """Fit each batch's rate by quasi-likelihood, with the amplitude and transient of the whole series."""
    series, spread, batch = fit.series, fit.series.spread, cells.batch
    whole = fit.error_per_cycle.map(rate_from_error)
    rate, starts = whole.value or 0.0, np.flatnonzero(np.diff(batch, prepend=-1))
    offset, clock, scatter = (column[cells.point] for column in _shared_curve(fit, cells))
    usual = Curve(series.outcome, clock, rate, offset)
    weight = 1 / usual.dispersion(cells.shots, scatter)
    longest = np.maximum(np.maximum.reduceat(clock, starts), 1e-9)
    floor, ceiling = 1e-6 / series.shots.sum() / longest, 10 * _NO_SIGNAL / longest

    def total(values: Floats) -> Floats:
        return np.add.reduceat(values, starts, axis=-1)

    def derivatives(rates: Floats) -> tuple[Curve, Floats, Floats]:
        """Return the curve, and each cell's gradient and information in -ln(lambda)."""
        curve = Curve(series.outcome, clock, rates[..., batch], np.maximum(offset + shift[batch], 0))
        gain = weight * curve.by_offset / shot_variance(curve.probability, cells.shots, 1e-9)
        return curve, gain * (curve.probability - cells.errors / cells.shots), gain * curve.by_offset

    def score(rates: Floats) -> tuple[Floats, Floats]:
        _, gradient, information = derivatives(rates)
        return total(gradient * clock), total(information * clock**2)

    def misfit(rates: Floats) -> tuple[Floats, Floats]:
        curve, gradient, _ = derivatives(rates)
        terms = np.where(clock > 0, deviance(curve.probability, cells.shots, cells.errors), 0)
        return total(weight * terms), total(gradient * clock)

    # Where the amplitudes differ, Newton steps move each batch's offset, and its rate loses information.
    best, shift, kept = np.full(len(starts), rate), np.zeros(len(starts)), np.ones(len(starts))
    for step in range(4 if spread.amplitude else 2):
        if step and spread.amplitude:
            _, gradient, information = derivatives(best)
            w, wh, whh = (total(information * clock**power) for power in range(3))
            absorbed = wh**2 / (whh + 1e-100)
            kept = np.maximum(1 - absorbed / (w + spread.amplitude**-2), 1e-12)
            shift = shift - (total(gradient) + shift / spread.amplitude**2) / (
                kept * (w + spread.amplitude**-2)
            )
        best = increasing_root(score, best, floor, ceiling, 1e-7)
        own = Curve(series.outcome, clock, np.clip(best, rate / 3, 3 * rate)[batch], offset)
        weight = weight if step else 1 / own.dispersion(cells.shots, scatter)

    def rise(rates: Floats) -> tuple[Floats, Floats]:
        height, slope = misfit(rates)
        return kept * (height - least), kept * slope

    shot_error = (kept * total(derivatives(best)[2] / weight * clock**2)) ** -0.5
    least, error = misfit(best)[0], (kept * score(best)[1]) ** -0.5
    score_squared = NormalDist().inv_cdf((1 + fit.confidence) / 2) ** 2
    start = np.where(best > floor, error, 1e6 * floor)
    low, high = profile_interval(rise, best, start, score_squared, (floor, ceiling), 1e-5)
    # The amplitude and the transient are uncertain for all batches alike.
    scale = np.clip(best / max(rate, 1e-300), 0.5, 2)
    low = np.maximum(best - np.hypot(best - low, scale * (rate - (whole.low or 0))), 0)
    high = np.where(
        high < ceiling, best + np.hypot(high - best, scale * ((whole.high or rate) - rate)), np.nan
    )
    best = np.where(np.isnan(high), np.nan, np.where(best > floor, best, 0))
    low = np.where(best == 0, 0, low)
    ends, relative = -np.expm1(-np.stack([best, low, high], axis=1)) / 2, np.stack([error, shot_error]) / best
    return tuple(
        BatchFit(*name, Estimate(*row), finite_or_none(ratio), points, finite_or_none(shot))
        for name, row, (ratio, shot), points in zip(
            cells.names, ends.tolist(), relative.T.tolist(), np.bincount(batch).tolist(), strict=True
        )
    )


def _shared_curve(fit: DecayFit, cells: BatchCounts) -> tuple[Floats, Floats, Floats]:
    """Return each point's offset, clock and scatter, where a batch has -ln(lambda) = offset + rate clock."""
    series, rate = fit.series, max(rate_from_error(fit.error_per_cycle.value or 0), 1e-300)
    offset = -np.log([max(setting.amplitude.value or 1, 1e-300) for setting in fit.settings])[series.setting]
    scatter = fit.point_scatter or 0.0
    for setting in range(len(series.settings) if fit.posterior else 0):
        own = series.setting == setting
        draws = curve_draws(fit, series.cycles[own], setting, with_transient=True)
        offset[own] = np.median(draws.exponent - draws.decayed, axis=1)
    # Scatter that all batches of a point share, as slices of one acquisition do, belongs to that point's
    # curve.
    repeated = np.bincount(cells.point) > 1
    mean = Curve(series.outcome, series.exposure, rate, offset)
    share = 1 - mean.variance(series.shots, series.known_scatter) / mean.variance(
        series.shots, np.hypot(scatter, series.known_scatter)
    )
    offset += np.clip(
        repeated * share * (rough_exponent(series) - mean.exponent), -mean.decayed / 2, mean.decayed
    )
    # A negative offset comes from early cycles with fewer errors, and so scales with the batch's rate.
    clock = np.maximum(series.cycles + np.minimum(offset, 0) / rate, series.cycles / 100)
    return np.maximum(offset, 0), clock, np.hypot(series.spread.scatter, scatter * ~repeated)
