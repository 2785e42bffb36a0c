"""The records behind a series, as runs in the order of ``time`` or ``batch``."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qecfit.core import tuning
from qecfit.data.experiments import Records
from qecfit.data.order import rank_values
from qecfit.inference.checks.linear_decay import CountedDecay, expand
from qecfit.inference.decay.curve import Curve
from qecfit.inference.decay.series import Floats, Series
from qecfit.inference.model.points import Indices


@dataclass(eq=False)
class Runs:
    """The counts summed for each point of a series and each value of one variable, sorted by both.

    Attributes
    ----------
    variable
        ``"time"`` or ``"batch"``.
    rank, values
        Each run's index into the variable's distinct values, and those in order.
    """

    variable: str
    point: Indices
    rank: Indices
    values: NDArray[Any]
    shots: Floats
    errors: Floats

    @property
    def position(self) -> Floats:
        """Each run's place in the experiment, from -1/2 to 1/2."""
        return self.rank / (len(self.values) - 1) - 0.5

    @property
    def repeated(self) -> bool:
        """Whether some point has more than one run."""
        return bool((self.point[1:] == self.point[:-1]).any())

    @property
    def span(self) -> str:
        """The first and the last value of the variable, in words."""
        return f"from {self.variable} {self.name(0)} to {self.name(-1)}"

    def name(self, rank: int) -> str:
        """Write one value of the variable."""
        value = self.values[rank]
        if isinstance(value, np.datetime64):
            return str(pd.Timestamp(value))
        return f"{value:.15g}" if isinstance(value, float) else str(value)


def find_runs(records: Records, series: Series) -> tuple[Runs | None, Runs | None]:
    """Return the runs that best say when each point was taken, and those that count as its repeats."""
    if not len(series) or not len(records) or (records.time is None and records.batch is None):
        return None, None
    point = np.where(records.shots > 0, _locate(records, series), -1)
    by_time, time_run = _sum_runs(records, point, "time")
    by_batch, batch_run = _sum_runs(records, point, "batch")
    repeated = [runs for runs in (by_time, by_batch) if runs is not None and runs.repeated]
    if len(repeated) == 2 and len(repeated[1].point) <= len(repeated[0].point):
        # Times within one batch may be slices that share their scatter, so the batch is then the run.
        owner = np.zeros(len(repeated[0].point) + 1, dtype=np.int64)
        owner[time_run] = batch_run
        if (owner[time_run] == batch_run).all():
            del repeated[0]
    return by_time or by_batch, repeated[0] if repeated else None


def _sum_runs(records: Records, point: Indices, variable: str) -> tuple[Runs | None, Indices]:
    """Return the runs by one variable, if it varies, and each record's run or -1."""
    values, rows, run = getattr(records, variable), np.flatnonzero(point >= 0), np.full(len(point), -1)
    if values is None or not len(rows):
        return None, run
    rank, distinct = rank_values(values[rows])
    if len(distinct) < 2:
        return None, run
    rows = rows[rank >= 0]
    keys, run[rows] = np.unique(point[rows] * len(distinct) + rank[rank >= 0], return_inverse=True)
    shots, errors = (np.bincount(run[rows], c[rows]).astype(float) for c in (records.shots, records.errors))
    return Runs(variable, keys // len(distinct), keys % len(distinct), distinct, shots, errors), run


class Repeats(NamedTuple):
    """The runs of each point about their mean.

    Attributes
    ----------
    group
        The runs' points, numbered without gaps.
    value, variance, response
        y less that of the point, its variance from shot noise, and its change with the relative rate.
    curve
        Where each run was linearised.
    """

    runs: Runs
    group: Indices
    value: Floats
    variance: Floats
    response: Floats
    curve: Curve


def compare_repeats(runs: Runs, series: Series, decay: CountedDecay | None) -> Repeats:
    """Linearise the runs about the mean of their point."""
    spread, group = series.spread, np.cumsum(np.diff(runs.point, prepend=runs.point[0]) > 0, dtype=np.int64)
    mean = np.bincount(group, runs.errors) / np.bincount(group, runs.shots)
    level = response = -np.log1p(-np.minimum(series.outcome.deficit(mean), 1 - 1e-9))[group]
    if decay is not None:
        # Preparation and readout vary from run to run too. Each is taken to weigh as much as a cycle at most.
        response = (decay.response + decay.curve.offset.clip(0, 2 * decay.rate)[series.setting])[runs.point]
    play = (math.hypot(tuning.TYPICAL_SCATTER, spread.drift, spread.scatter) * response) ** 2
    value, variance, curve = expand(
        series.outcome, level, play + spread.amplitude**2, runs.shots, runs.errors
    )
    return Repeats(runs, group, value - level, variance, response, curve)


def _number_settings(records: Records) -> tuple[Indices, list[tuple[str, str]]]:
    """Return an index for each record into the list of (preparation, measurement) pairs that occur."""
    prep, preps = pd.factorize(records.prep, use_na_sentinel=False)
    meas, measurements = pd.factorize(records.meas, use_na_sentinel=False)
    setting, pairs = pd.factorize(prep * len(measurements) + meas)
    count = len(measurements)
    return setting, [(str(preps[pair // count]), str(measurements[pair % count])) for pair in pairs]


def _locate(records: Records, series: Series) -> Indices:
    """Return each record's point in the series, or -1."""
    setting, names = _number_settings(records)
    index = {name: number for number, name in enumerate(series.settings)}
    # Complex numbers sort by real and then by imaginary part, as the points do by setting and cycles.
    wanted = np.array([index.get(name, -1) for name in names])[setting] + 1j * records.cycles
    keys = series.setting + 1j * series.cycles
    point = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[point] == wanted, point, -1)
