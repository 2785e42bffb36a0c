"""The rate of one decay over its batches or nights: its level, the verdict, and the runs that lie off it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.core import tuning
from qecfit.core.estimate import Estimate
from qecfit.core.frames import Tabular, flat_row
from qecfit.core.options import Options
from qecfit.core.serialization import Serialized, stored_as
from qecfit.data.dates import span_of
from qecfit.data.experiments import Label
from qecfit.data.order import place_values
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.decay.series import Floats
from qecfit.inference.model.trend import fit_levels, has_levels, repeats_its_sweep, resolved_runs
from qecfit.paulis import RB

_MOST_OUTLIERS = 10


@stored_as("TrendChange")
@dataclass(frozen=True)
class TrendChange:
    """A step in the rate.

    Attributes
    ----------
    at
        The name of the first run after it.
    factor
        The error per cycle after it over that before.

    Examples
    --------
    >>> TrendChange("2026-04-10", Estimate(1.35, 1.3, 1.4)).at
    '2026-04-10'
    """

    at: str
    factor: Estimate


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
        The error per cycle on the fitted level, at this run.
    outlying
        Whether it lies off the level by more than shot noise and the scatter of the other runs allow.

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

    The level is steady, a ramp in the logarithm of the rate, or has steps. It is fitted without the outlying
    runs, and needs two resolved runs that repeat their cycle counts; otherwise there are only the runs.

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
    verdict
        ``"steady"``, ``"drift"`` or ``"step"``, which may come with a ramp. None where no level was fitted.
    changes
        The steps, in order.
    current
        The error per cycle on the level at the newest run.
    change
        Of the level from the first run to the last: 0.3 is a rise by 30%. For a steady one, that of a ramp.
    p_value
        Of the hypothesis that the level is steady.
    scatter
        The relative scatter of the runs about the level, beyond their own errors.

    Examples
    --------
    >>> import qecfit
    >>> errors = [[100, 1000 + 100 * night] for night in range(6)]
    >>> data = qecfit.from_arrays(
    ...     cycles=[1, 10], shots=10**5, errors=errors, pauli="Z", batch=[[night] for night in range(6)]
    ... )
    >>> (trend,) = qecfit.analyze(data, method="ml").trends
    >>> trend.verdict, trend.outliers
    ('drift', ())
    """

    labels: dict[str, Label]
    pauli: str
    variable: str
    axis: str
    runs: tuple[TrendRun, ...]
    change: Estimate = Estimate()
    p_value: float | None = None
    scatter: Estimate = Estimate()
    verdict: str | None = None
    changes: tuple[TrendChange, ...] = ()
    current: Estimate = Estimate()

    def __post_init__(self) -> None:
        # Results of format 2 have a line and its p-value, and no verdict.
        if self.verdict is None and self.p_value is not None:
            object.__setattr__(self, "verdict", "drift" if self.p_value < tuning.FALSE_ALARMS else "steady")

    @property
    def drifts(self) -> bool:
        """Whether the rate changed, by a drift or a step."""
        return self.verdict in ("drift", "step")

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
    """Fit the level of a decay's rates by batch, and find the runs that lie off it."""
    batches = fit.batches
    variable = "time" if len({batch.time for batch in batches} - {None}) == len(batches) else "batch"
    values = [getattr(batch, variable) for batch in batches]
    axis, position = place_values(values)
    if None not in (times := dict.fromkeys(batch.time for batch in batches)) and 1 < len(times) < len(
        batches
    ):
        # Batches that share a time keep their names, and are still placed by it.
        axis, places = place_values(list(times))
        place_of = dict(zip(times, places, strict=True))
        position = np.array([place_of[batch.time] for batch in batches])
    names, resolved = [run_name(value) for value in values], resolved_runs(batches)
    error = np.array([batch.shot_error or math.inf for batch in batches])
    rates = [batch.error_per_cycle for batch in batches]
    outlying = _far_worse(rates, error, resolved) if repeats_its_sweep(fit) else []
    expected: Sequence[float | None] = [None] * len(batches)
    found: dict[str, Any] = {}
    # Neighbours that are far worse than the rest may be a level of their own.
    alone = [at for at in outlying if not (resolved[at] and {at - 1, at + 1} & set(outlying))]
    if has_levels(fit) and np.delete(resolved, alone).sum() > 1:
        levels = fit_levels(fit, position, alone, options.confidence)
        outlying = outlying if not (levels.steps or levels.ramp) else alone
        expected, outlying = levels.expected.tolist(), outlying + levels.outliers
        found = {name: getattr(levels, name) for name in ("change", "p_value", "scatter", "current")}
        found["verdict"] = "step" if levels.steps else "drift" if levels.ramp else "steady"
        found["changes"] = tuple(TrendChange(names[at], factor) for at, factor in levels.steps.items())
    runs = tuple(
        TrendRun(name, float(position[at]), rates[at], expected[at], at in outlying)
        for at, name in enumerate(names)
    )
    return Trend(labels=labels, pauli=pauli, variable=variable, axis=axis, runs=runs, **found)


def run_name(value: Label) -> str:
    """Write a time or a batch. A date has no time of day if that is midnight."""
    if isinstance(value, str) and value[4:5] == "-" and (span := span_of(value)):
        return str(span[0] if span[0].time() != time() else span[0].date())
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _far_worse(rates: Sequence[Estimate], error: Floats, resolved: NDArray[np.bool_]) -> list[int]:
    """Find the runs that are surely over twice as bad as all the rest, and by more than those differ.

    This needs no level, so it serves few runs, rare failures, and a run that has only a lower limit.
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
