"""The records behind a series, as runs in the order of ``time`` or ``batch``."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qecfit.data.experiments import Records
from qecfit.data.order import rank_values
from qecfit.inference.checks.linearised import Linearised
from qecfit.inference.checks.noise import Points, binomial_variance, slope_at
from qecfit.inference.checks.regression import Indices, Regression, scatter_candidates
from qecfit.inference.decay.curve import scatter_moments
from qecfit.inference.decay.series import Floats, Series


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
    if len(repeated) == 2 and len(repeated[1].point) < len(repeated[0].point):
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


def merge_settings(runs: Runs, series: Series) -> Runs:
    """Sum the settings that were taken side by side, since they may share their scatter.

    Each sum belongs to the first point with its cycle count.
    """
    if len(series.settings) == 1:
        return runs
    _, first, level = np.unique(series.cycles, return_index=True, return_inverse=True)
    shared, count = first[level][runs.point], len(runs.values)
    keys, merged = np.unique(shared * count + runs.rank, return_inverse=True)
    if len(keys) > 0.9 * len(merged):
        return runs
    own, common = (
        np.bincount(index, runs.errors)[index] / np.bincount(index, runs.shots)[index]
        for index in (runs.point, shared)
    )
    shots, errors = (
        np.bincount(merged, c).astype(float) for c in (runs.shots, runs.errors + runs.shots * (common - own))
    )
    return Runs(runs.variable, keys // count, keys % count, runs.values, shots, errors)


def compare_repeats(runs: Runs, series: Series, model: Linearised | None, most_scatter: float) -> Points:
    """Fit each point's runs by their mean, so that neither the decay's shape nor its transient matters.

    The scatter is found from the runs themselves: it is none if they are slices of one acquisition.
    """
    outcome, point = series.outcome, runs.point
    first = np.append(True, point[1:] != point[:-1])
    starts, group = np.flatnonzero(first), np.cumsum(first) - 1
    mean = (np.add.reduceat(runs.errors, starts) / np.add.reduceat(runs.shots, starts))[group]
    deficit = outcome.deficit(mean)
    if model is None:
        deficit = np.minimum(deficit, 0.99)
        expectation, exponent = 1 - deficit, -np.log1p(-deficit)
    else:
        expectation, exponent = model.points.expectation[point], model.points.exponent[point]
        # Preparation and readout vary from run to run too. Each is taken to weigh as much as a cycle at most.
        exponent = (
            exponent
            + np.clip(-model.parameters.log_amplitude, 0, 2 * model.parameters.rate)[series.setting[point]]
        )
        deficit = 1 - expectation
    slope = slope_at(outcome, deficit)
    data = (runs.errors / runs.shots - mean) / slope
    shot_variance = binomial_variance(mean, runs.shots) / slope**2
    of_points = expectation[starts], exponent[starts]

    def fit(scatter: Floats, log_prior: Floats) -> Regression:
        variance = shot_variance + scatter_moments(*of_points, scatter)[1][:, group]
        return Regression.of(data, variance, log_prior, starts, group).fit(np.ones(1), grouped=True)

    scatter, log_prior = scatter_candidates(
        shot_variance, expectation * exponent, len(point) - len(starts), most_scatter, fit
    )
    regression = fit(scatter, log_prior)
    return Points(
        outcome,
        runs.shots,
        runs.errors,
        expectation,
        exponent,
        slope,
        shot_variance,
        False,
        scatter,
        regression,
    )


def number_settings(records: Records) -> tuple[Indices, list[tuple[str, str]]]:
    """Return an index for each record into the list of (preparation, measurement) pairs that occur."""
    prep, preps = pd.factorize(records.prep, use_na_sentinel=False)
    meas, measurements = pd.factorize(records.meas, use_na_sentinel=False)
    setting, pairs = pd.factorize(prep * len(measurements) + meas)
    count = len(measurements)
    return setting, [(str(preps[pair // count]), str(measurements[pair % count])) for pair in pairs]


def _locate(records: Records, series: Series) -> Indices:
    """Return each record's point in the series, or -1."""
    setting, names = number_settings(records)
    index = {name: number for number, name in enumerate(series.settings)}
    # Complex numbers sort by real and then by imaginary part, as the points do by setting and cycles.
    wanted = np.array([index.get(name, -1) for name in names])[setting] + 1j * records.cycles
    keys = series.setting + 1j * series.cycles
    point = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[point] == wanted, point, -1)
