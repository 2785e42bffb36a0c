"""Repeated batches, each with its own rate.

A batch b departs from the mean curve by a_b + d_b rate K in -ln(lambda), and each of its runs by a further
relative scatter. The solver finds the three variances, about a free level for each point. The
fit then takes the summed counts, with each point's exposure set so that the mixture of the batches'
exponentials is one exponential at their mean rate. Afterwards each batch's rate is fitted to its own counts.
"""

from dataclasses import astuple, dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray

from qecfit.core import tuning
from qecfit.core.digits import normal_score
from qecfit.core.estimate import Estimate, finite_or_none
from qecfit.core.options import Options
from qecfit.inference.decay import wording
from qecfit.inference.decay.curve import Curve, shot_variance
from qecfit.inference.decay.likelihood import deviance, signed_root_deviance
from qecfit.inference.decay.parts import BatchFit
from qecfit.inference.decay.plain.log_linear import pilot_rate, rough_exponent, rough_rate
from qecfit.inference.decay.profile import increasing_root, profile_interval
from qecfit.inference.decay.result import DecayFit, curve_draws, error_from_rate, rate_from_error
from qecfit.inference.decay.series import BatchCounts, BatchSpread, Floats, Series
from qecfit.inference.model.points import NO_SIGNAL, Indices, Points, linearise
from qecfit.inference.model.solution import Solution
from qecfit.inference.model.solver import solve
from qecfit.inference.model.spreads import Spreads
from qecfit.inference.model.terms import GroupSpread, Scatter

_ROUNDS = 10
_BACKFITS = 60
# So many cells are plenty to estimate three variances.
_CELLS_FOR_SPREAD = 4000


@dataclass(frozen=True)
class _Cells:
    """Cells' departures from their points' levels, in -ln(lambda), sorted by batch.

    Attributes
    ----------
    variance
        Of the shot noise.
    decayed, run_decayed
        rate K at the mean rate, and at the batch's own.
    """

    batch: Indices
    departure: Floats
    variance: Floats
    decayed: Floats
    run_decayed: Floats

    def select(self, keep: NDArray[np.bool_]) -> "_Cells":
        return _Cells(*(getattr(self, item.name)[keep] for item in fields(self)))

    def solve(self, **spreads: Spreads | float) -> Solution:
        """Solve for the batches' effects, given a size or a grid for each spread of `BatchSpread`."""
        grids = {
            name: one if isinstance(one, Spreads) else Spreads(np.array([one]), np.ones(1), np.zeros(1))
            for name, one in spreads.items()
        }
        group = np.cumsum(np.diff(self.batch, prepend=self.batch[0]) > 0, dtype=np.int64)
        terms = [
            Scatter("scatter", self.run_decayed, grids["scatter"]),
            GroupSpread("amplitude", np.ones(len(group)), grids["amplitude"]),
            GroupSpread("drift", self.decayed, grids["drift"]),
        ]
        return solve(Points(self.departure, self.variance, group), terms)


def with_batch_spread(series: Series) -> Series:
    """Return the series with `spread`, `known_scatter` and the exposure as its batches give them."""
    if (cells := series.batch_counts) is None:
        return series
    spread = BatchSpread(len(cells.names))
    same = spread if cells.named else BatchSpread()
    alike = replace(series, spread=same, known_scatter=np.zeros(len(series)), exposure_ratio=None)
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
    relative = Spreads.of(tuning.BATCH_SPREAD)
    # Readout cannot change by much more than it costs.
    readout = replace(relative, sizes=relative.sizes * min(3 * level[series.starts].max(), 0.4))
    grids = (
        {"drift": relative, "scatter": relative, "amplitude": readout} if sweeps else {"scatter": relative}
    )
    clear = tuning.SPREAD_SEEN if cells.named else tuning.REPEATS_DISAGREE
    a, d = np.zeros((2, spread.count))
    for _ in range(_ROUNDS):
        # Linearise about the batches' present curves.
        decayed = rate * series.cycles[point]
        effect = a[batch] + d[batch] * decayed
        curve = Curve(series.outcome, decayed, 0.0, np.clip(level[point] + effect, 0, NO_SIGNAL))
        distance, variance = linearise(curve, cells.shots, cells.errors, least_count=0.3 * share)
        model = _Cells(batch, distance + effect, variance, decayed, decayed * (1 + d[batch]))
        model, shift, a, d, _ = _backfit(model, point, spread, effect)
        earlier, spread = spread, _likeliest(model.select(sample), spread, grids, free_share, clear)
        if spread == BatchSpread(spread.count):
            return alike
        _, further, a, d, unknown = _backfit(model, point, spread, a[batch] + d[batch] * decayed)
        level = level + (shift + further).clip(-0.5, 0.5)
        moved = (shift + further)[point] + a[batch] + d[batch] * decayed - effect
        # The levels are those of the mean batch, so they give its rate better than the sums did.
        earlier_rate, rate = rate, _rate_of_levels(series, level)
        # Runs that differ by as much as the rate itself have misled the line through their sums.
        needed = earlier_rate * spread.scatter / tuning.LARGEST_LIKELY_SCATTER
        rate = max(rate, min(needed, float(level.max() / series.cycles.max())))
        d = np.maximum(d * earlier_rate / rate, -0.95)
        if (
            np.allclose(astuple(spread), astuple(earlier), rtol=0.05, atol=0)
            and np.mean(moved**2 / variance) < 0.05
        ):
            break
    decayed = rate * series.cycles[point]

    # What is not known of a run's rate is taken as a gamma distribution, whose mean of exp(-x) has closed
    # form.
    own = decayed * (1 + d[batch])
    width = (spread.scatter * own) ** 2 + unknown[batch] * decayed**2 + 1e-12 * own**2 + 1e-200
    exponent = np.minimum(own**2 / width * np.log1p(width / (own + 1e-100)), NO_SIGNAL)
    mean = -np.log1p(np.bincount(point, share * np.expm1(-exponent)))
    ratio = np.where(series.cycles > 0, mean / (rate * np.maximum(series.cycles, 1)), 1)
    ratio = np.where(rate * series.cycles < NO_SIGNAL / 2, ratio, 1)
    known = spread.scatter * np.sqrt(np.bincount(point, share**2))
    spread = replace(spread, rate=rate)
    return replace(series, spread=spread, known_scatter=known, exposure_ratio=ratio)


def _rate_of_levels(series: Series, level: Floats) -> float:
    probability = Curve(series.outcome, series.cycles, 0.0, np.clip(level, 0, NO_SIGNAL)).probability
    levelled = replace(series, errors=series.shots * probability, batch_counts=None)
    return pilot_rate(levelled) if len(series) > len(series.settings) else rough_rate(levelled, 1.0)


def _backfit(
    model: _Cells, point: NDArray[np.int64], spread: BatchSpread, effect: Floats
) -> tuple[_Cells, Floats, Floats, Floats, Floats]:
    """Fit the points' levels and the batches' effects in turn. One turn is enough if no cell is missing.

    Returns the model about the new levels, their shifts, and each batch's a_b, d_b and the variance of d_b.
    """
    weight = 1 / (model.variance + (spread.scatter * model.run_decayed) ** 2)
    total = np.bincount(point, weight)
    shift, (a, d, unknown) = np.zeros(len(total)), np.zeros((3, spread.count))
    for turn in range(_BACKFITS):
        step = np.bincount(point, weight * (model.departure - effect)) / total
        if turn and (step**2 * total).max() < 0.01:
            break
        shift, model = shift + step, replace(model, departure=model.departure - step[point])
        if spread.drift or spread.amplitude:
            solution = model.solve(drift=spread.drift, scatter=spread.scatter, amplitude=spread.amplitude)
            offsets, rates = solution.coefficients("amplitude"), solution.coefficients("drift")
            a, d = (one.mean[0, 0] - one.mean.mean() for one in (offsets, rates))
            unknown = rates.error[0, 0] ** 2
        effect = a[model.batch] + d[model.batch] * model.decayed
    return model, shift, a, d, unknown


def _likeliest(
    model: _Cells, spread: BatchSpread, grids: dict[str, Spreads], free_share: float, clear: float
) -> BatchSpread:
    """Choose each variance component in turn by REML, and keep it on a likelihood-ratio test."""
    model = replace(model, departure=model.departure / free_share**0.5)
    widths = {name: getattr(spread, name) for name in ("drift", "scatter", "amplitude")}
    for name, grid in grids.items():
        solution = model.solve(**(widths | {name: grid}))
        solved = solution.term(name).spreads
        likelihood = solution.log_weight - np.log(solved.weights)
        seen = 2 * free_share * (likelihood.max() - likelihood[0]) > clear
        widths[name] = _peak(solved.sizes[1:], likelihood[1:]) if seen else 0.0
    return BatchSpread(spread.count, **widths)


def _peak(sizes: Floats, height: Floats) -> float:
    """Return the size at the top of a parabola in ln(size) through the highest point and its neighbours."""
    at = int(height.argmax())
    if not 0 < at < len(sizes) - 1:
        return float(sizes[at])
    bend, slope, _ = np.polyfit(
        np.log(sizes[at - 1 : at + 2] / sizes[at]), height[at - 1 : at + 2] - height[at], 2
    )
    return float(sizes[at] * np.exp(-slope / min(2 * bend, -1e-300)))


def with_batch_rates(fit: DecayFit, options: Options) -> DecayFit:
    """Add each batch's rate to a fit, and to a Bayesian interval the standard error of the batches' mean."""
    series, cells = fit.series, fit.series.batch_counts
    fit = replace(fit, series=replace(series, batch_counts=None))
    if cells is not None and not cells.named and series.spread.scatter:
        fit = replace(
            fit, warnings=(*fit.warnings, wording.repeats_disagree(series, *_least_alike(series, cells)))
        )
    if cells is not None and cells.named and fit.error_per_cycle.value is not None:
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


def _least_alike(series: Series, cells: BatchCounts) -> tuple[int, Floats, Floats]:
    """Return the point whose runs differ most, and the errors and shots of its best and its worst run."""
    mean = (series.errors / series.shots)[cells.point]
    score = signed_root_deviance(mean, cells.shots, cells.errors)
    point = int(cells.point[np.abs(score).argmax()])
    own = np.flatnonzero(cells.point == point)
    ends = own[[score[own].argmin(), score[own].argmax()]]
    return point, cells.errors[ends], cells.shots[ends]


def _batch_rates(fit: DecayFit, cells: BatchCounts) -> tuple[BatchFit, ...]:
    """Fit each batch's rate by quasi-likelihood, with the amplitude and transient of the whole series."""
    series, spread, batch = fit.series, fit.series.spread, cells.batch
    whole = fit.error_per_cycle.map(rate_from_error)
    rate, starts = whole.value or 0.0, np.flatnonzero(np.diff(batch, prepend=-1))
    offset, clock, scatter = (column[cells.point] for column in _shared_curve(fit, cells))
    usual = Curve(series.outcome, clock, rate, offset)
    weight = 1 / usual.dispersion(cells.shots, scatter)
    longest = np.maximum(np.maximum.reduceat(clock, starts), 1e-9)
    floor, ceiling = 1e-6 / series.shots.sum() / longest, 10 * NO_SIGNAL / longest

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
    score_squared = normal_score(fit.confidence) ** 2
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
