"""The rate of one decay over its batches or nights: the trend, and the runs that lie off it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import time
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, softmax

from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.core.estimate import Estimate
from qecfit.core.frames import Tabular, flat_row
from qecfit.core.options import Options
from qecfit.core.serialization import Serialized, stored_as
from qecfit.data.dates import span_of
from qecfit.data.experiments import Label
from qecfit.data.order import place_values
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.decay.series import Floats
from qecfit.paulis import RB

# The chance that steady runs of one decay are said to drift, and that one of them is called outlying.
SIGNIFICANT = 0.01
_LEAST_RUNS = 3
_LEAST_REPEATS = 1.5
_MOST_OUTLIERS = 10
# Among more runs than this, so few outliers cannot hide one another.
_TOO_MANY_TO_MASK = 1000
# The logarithm of a rate with a larger relative error is far from normal.
_LARGEST_ERROR = 0.5
# Relative scatters of the runs about the line. The prior is flat in the scatter up to about this scale.
_SCATTERS, _SCATTER_SCALE = np.geomspace(1e-4, 3, 60), 0.3
_DRAWS = 4000


@stored_as("TrendRun")
@dataclass(frozen=True)
class TrendRun:
    """One batch or night of a trend.

    Attributes
    ----------
    name
        Its time or batch, as text.
    position
        Where it stands on the axis of the trend; see `Trend.axis`.
    error_per_cycle
        From its own counts.
    expected
        The error per cycle on the trend line, at this run.
    outlying
        Whether it lies off the line by more than shot noise and the scatter of the other runs allow.

    Examples
    --------
    >>> TrendRun("2026-11-22", 20779.0, Estimate(0.006, 0.0058, 0.0062), 0.003, True).outlying
    True
    """

    name: str
    position: float
    error_per_cycle: Estimate
    expected: float | None
    outlying: bool


@stored_as("Trend")
@dataclass(frozen=True, kw_only=True)
class Trend(Serialized, Tabular):
    """How one decay's error per cycle moves over its batches or nights.

    The trend is a line in the logarithm of the rate, fitted without the outlying runs. It needs three runs
    with a resolved rate, and cycle counts that were repeated; otherwise there are only the runs.

    Attributes
    ----------
    labels, pauli
        The experiment and the decay.
    variable
        ``"time"`` or ``"batch"``.
    axis
        What the runs' positions are: ``"date"`` (days since 1970), ``"number"`` (the variable's own value) or
        ``"order"`` (0, 1, 2, ...).
    runs
        In order of time.
    change
        Of the rate along the line from the first run to the last: 0.3 is a rise by 30%.
    p_value
        Of the hypothesis that there is no trend.
    scatter
        The relative scatter of the runs about the line, beyond their own errors.

    Examples
    --------
    >>> import qecfit
    >>> errors = [[100, 1000 + 100 * night] for night in range(6)]
    >>> data = qecfit.from_arrays(
    ...     cycles=[1, 10], shots=10**5, errors=errors, pauli="Z", batch=[[night] for night in range(6)]
    ... )
    >>> (trend,) = qecfit.analyze(data, method="ml").trends
    >>> trend.drifts, trend.outliers
    (True, ())
    """

    labels: dict[str, Label]
    pauli: str
    variable: str
    axis: str
    runs: tuple[TrendRun, ...]
    change: Estimate = Estimate()
    p_value: float | None = None
    scatter: Estimate = Estimate()

    @property
    def drifts(self) -> bool:
        """Whether the trend is significant."""
        return self.p_value is not None and self.p_value < SIGNIFICANT

    @property
    def outliers(self) -> tuple[TrendRun, ...]:
        """The outlying runs."""
        return tuple(run for run in self.runs if run.outlying)

    def to_rows(self) -> list[dict[str, Any]]:
        """Return one flat row for each run.

        Returns
        -------
        list of dict
            The fields of `TrendRun`.

        Examples
        --------
        >>> run = TrendRun("a", 0, Estimate(), None, False)
        >>> Trend(labels={}, pauli="Z", variable="batch", axis="order", runs=(run,)).to_rows()[0]["name"]
        'a'
        """
        return [flat_row(vars(run)) for run in self.runs]


def trends_of(result: ExperimentResult) -> list[Trend]:
    """Return a trend for each decay of an experiment that was repeated."""
    repeated = {pauli: fit for pauli, fit in result.fits.items() if len(fit.batches) > 1}
    trends = [_fit_trend(result.labels, pauli, fit, result.options) for pauli, fit in repeated.items()]
    # The batches of randomized benchmarking are its random sequences, which differ by design.
    return [trend for trend in trends if trend.pauli != RB or trend.variable == "time"]


def _fit_trend(labels: dict[str, Label], pauli: str, fit: DecayFit, options: Options) -> Trend:
    """Fit a line through the logarithms of a decay's rates by batch, and find the runs that lie off it."""
    batches = fit.batches
    variable = "time" if len({batch.time for batch in batches} - {None}) == len(batches) else "batch"
    values = [getattr(batch, variable) for batch in batches]
    axis, position = place_values(values)
    rate = np.array([batch.error_per_cycle.value or 0 for batch in batches])
    # Shot noise alone: the fit's scatter of runs is inflated by the very outliers that are sought.
    error = np.array([batch.shot_error or math.inf for batch in batches])
    resolved = (rate > 0) & (error < _LARGEST_ERROR)
    # Within a single sweep, a change over time looks like a transient. The model checks deal with that.
    repeats = sum(batch.points for batch in batches) >= _LEAST_REPEATS * len(fit.series)
    outlying = _far_worse([batch.error_per_cycle for batch in batches], error, resolved) if repeats else []
    usable = np.setdiff1d(np.flatnonzero(resolved), outlying).astype(int)
    expected, found = np.full(len(batches), None), {}
    # If most runs have too few failures, those that have enough are a biased sample.
    if repeats and len(usable) >= max(_LEAST_RUNS, len(batches) / 2):
        x = (position - position.min()) / np.ptp(position)
        points = np.array([x[usable], np.log(rate[usable]), error[usable]])
        outlying += usable[_outliers(points)].tolist()
        line = _Regression(points[:, ~np.isin(usable, outlying)])
        expected = np.exp(line.weights @ (line.level + line.slope * (x - line.centre)))
        found = line.summary(options, options.random_generator(fit.series.errors, "trend"))
    runs = tuple(
        TrendRun(
            run_name(values[at]), float(position[at]), batch.error_per_cycle, expected[at], at in outlying
        )
        for at, batch in enumerate(batches)
    )
    return Trend(labels=labels, pauli=pauli, variable=variable, axis=axis, runs=runs, **found)


def run_name(value: Label) -> str:
    """Write a time or a batch. A date has no time of day if that is midnight."""
    if isinstance(value, str) and value[4:5] == "-" and (span := span_of(value)):
        return str(span[0] if span[0].time() != time() else span[0].date())
    return f"{value:.15g}" if isinstance(value, float) else str(value)


class _Regression:
    """A weighted line through (x, y, error) at each of `_SCATTERS`. Arrays have the axes (scatter, run)."""

    def __init__(self, points: Floats) -> None:
        x, y, self.error = points
        self.variance = self.error**2 + _SCATTERS[:, None] ** 2

        def total(values: Floats | float) -> Floats:
            return np.asarray((values / self.variance).sum(axis=1, keepdims=True))

        self.centre, self.level = total(x) / total(1), total(y) / total(1)
        information = total((x - self.centre) ** 2)
        self.slope, self.slope_error = total((x - self.centre) * y) / information, information**-0.5
        self.residual = y - self.level - self.slope * (x - self.centre)
        self.leverage = (1 / total(1) + (x - self.centre) ** 2 / information) / self.variance
        misfit = total(self.residual**2) + np.log(total(1) * information)
        log_prior = np.log(_SCATTERS) - np.log1p((_SCATTERS / _SCATTER_SCALE) ** 2)
        self.log_weights = log_prior - (misfit[:, 0] + np.log(self.variance).sum(axis=1)) / 2
        self.weights: Floats = softmax(self.log_weights)

    def tails(self) -> Floats:
        """Return each run's two-sided p-value against the line and the scatter of the others."""
        free = np.maximum(1 - self.leverage, 1e-9)
        gap, variance = self.residual / free, self.variance / free
        weights = softmax(self.log_weights[:, None] + (gap**2 / variance + np.log(variance)) / 2, axis=0)
        # A run that is high by chance has more failures, and so an error that is too small.
        variance = variance + self.error**2 * np.expm1(gap.clip(0, 30) / 3)
        return np.asarray(2 * (weights * ndtr(-np.abs(gap) / np.sqrt(variance))).sum(axis=0))

    def summary(self, options: Options, rng: np.random.Generator) -> dict[str, Any]:
        """Return the fields of `Trend` that describe the line."""
        picks = rng.choice(len(_SCATTERS), _DRAWS, p=self.weights)
        slope, error = self.slope[:, 0], self.slope_error[:, 0]
        slopes = Estimate.from_draws(rng.normal(slope[picks], error[picks]), options.confidence)
        falling = float(self.weights @ ndtr(-slope / error)), float(self.weights @ ndtr(slope / error))
        return {
            "change": Estimate(float(self.weights @ slope), slopes.low, slopes.high).map(np.expm1),
            "p_value": min(2 * min(falling), 1),
            "scatter": Estimate.from_draws(_SCATTERS[picks], options.confidence),
        }


def _far_worse(rates: Sequence[Estimate], error: Floats, resolved: NDArray[np.bool_]) -> list[int]:
    """Find the runs that are surely over twice as bad as all the rest, and by more than those differ.

    This needs no line, so it serves few runs, rare failures, and a run that has only a lower limit.
    """
    value, low, high = np.array([(one.value, one.low or 0, one.high or 1) for one in rates], dtype=float).T
    margin = np.exp(3 * np.where(resolved, error, 0))
    low, high = np.where(resolved, value / margin, low), np.where(resolved, value * margin, high)
    order = np.argsort(-low)
    for count in range(min(len(rates) // 3, _MOST_OUTLIERS), 0, -1):
        rest = order[count:]
        known = value[rest][resolved[rest]]
        spread = known.max() / known.min() if len(known) else 1
        if low[order[count - 1]] > max(2, spread) * high[rest].max():
            return [int(at) for at in order[:count]]
    return []


def _outliers(points: Floats) -> list[int]:
    """Run Rosner's search: set the worst run aside and test the rest, so that outliers cannot hide others."""
    left, suspects, found = list(range(points.shape[1])), [], 0
    for _ in range(min(len(left) // 4, _MOST_OUTLIERS)):
        tails = _Regression(points[:, left]).tails()
        suspects.append(left.pop(int(tails.argmin())))
        if tails.min() * len(tails) < SIGNIFICANT:
            found = len(suspects)
        elif len(left) > _TOO_MANY_TO_MASK:
            break
    return suspects[:found]
