"""The counts of one decay, summed by setting and cycle count, and how they relate to lambda."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from qecfit.core.digits import normal_score
from qecfit.core.serialization import stored_as

Floats = NDArray[np.float64]
BatchName = str | int | float | None


@stored_as("Outcome")
@dataclass(frozen=True)
class Outcome:
    """What counts as a failure, which decides how its probability follows from the deficit 1 - lambda.

    Attributes
    ----------
    kind
        ``"pauli"``: one Pauli flipped, so p = (1 - lambda)/2. ``"rb"``: the state did not return, so
        p = (1 - 2^-k)(1 - lambda). ``"any"``: some qubit flipped, where the k qubits are taken to be
        independent and alike, so p = 1 - ((1 + lambda)/2)^k.
    level
        The failure probability at lambda = 0, where it is not that of those formulas. They are scaled to it.
    """

    kind: str = "pauli"
    qubits: int = 1
    level: float | None = None

    @property
    def ideal_asymptote(self) -> float:
        """The failure probability of a fully mixed state."""
        return 0.5 if self.kind == "pauli" else 1 - 0.5**self.qubits

    @property
    def asymptote(self) -> float:
        """The failure probability at lambda = 0."""
        return self.level or self.ideal_asymptote

    def probability(self, deficit: Floats) -> Floats:
        """Return the failure probability at lambda = 1 - deficit."""
        if self.kind == "any":
            ideal = -np.expm1(self.qubits * np.log1p(-np.minimum(deficit, 2 - 1e-15) / 2))
            return np.asarray(self.asymptote / self.ideal_asymptote * ideal)
        return self.asymptote * deficit

    def slope(self, deficit: Floats) -> Floats | float:
        """Return the derivative of `probability`."""
        if self.kind == "any":
            first = self.asymptote / self.ideal_asymptote * self.qubits / 2
            return np.asarray(first * (1 - deficit / 2) ** (self.qubits - 1))
        return self.asymptote

    def deficit(self, probability: Floats) -> Floats:
        """Invert `probability`."""
        if self.kind == "any":
            ideal = np.minimum(self.ideal_asymptote / self.asymptote * probability, 1 - 1e-15)
            return np.asarray(-2 * np.expm1(np.log1p(-ideal) / self.qubits))
        return probability / self.asymptote


@dataclass(frozen=True, eq=False)
class BatchCounts:
    """The counts behind a series, with one cell for each batch and point, sorted by batch.

    Attributes
    ----------
    batch, point
        Each cell's index into `names`, and into the series.
    names
        For each batch, in order of time, its ``batch`` and its ``time``. Either may be None.
    """

    batch: NDArray[np.int64]
    point: NDArray[np.int64]
    shots: Floats
    errors: Floats
    names: Sequence[tuple[BatchName, BatchName]]

    @property
    def named(self) -> bool:
        """False where the cells are only records that repeat a point."""
        return any(name != (None, None) for name in self.names[:2])

    def select(self, keep: NDArray[np.bool_]) -> "BatchCounts | None":
        """Return the cells of the points picked by a mask, or None if they hold fewer than two batches."""
        cells = keep[self.point]
        used, batch = np.unique(self.batch[cells], return_inverse=True)
        point, names = (keep.cumsum() - 1)[self.point[cells]], [self.names[at] for at in used]
        return (
            BatchCounts(batch, point, self.shots[cells], self.errors[cells], names) if len(used) > 1 else None
        )


@stored_as("BatchSpread")
@dataclass(frozen=True)
class BatchSpread:
    """By how much the batches of a series differ. A part that the data does not clearly show is 0.

    Attributes
    ----------
    count
        The number of batches.
    drift
        The relative standard deviation of whole batches' rates.
    scatter
        The same for the single runs within a batch.
    amplitude
        The standard deviation of the batches' ln(amplitude).
    rate
        The -ln(chi) that `scatter` is relative to, or 0 for the fitted one.
    """

    count: int = 1
    drift: float = 0.0
    scatter: float = 0.0
    amplitude: float = 0.0
    rate: float = 0.0

    @property
    def error_of_mean(self) -> float:
        """The relative error of the batches' mean rate, widened so that its 95% interval is Student's.

        Two or three batches count as four, since a drift far beyond that which was seen is implausible.
        """
        widening = special.stdtrit(max(self.count - 1, 3), 0.975) / NormalDist().inv_cdf(0.975)
        return float(widening * self.drift / self.count**0.5)


@stored_as("Series")
@dataclass(frozen=True, eq=False)
class Series:
    """One point for each setting and cycle count, sorted by setting and then by cycles.

    Attributes
    ----------
    shots, errors
        Kept shots (never 0) and failures, as floats.
    setting
        For each point, an index into `settings`.
    settings
        The (preparation, measurement) names. They share the decay and differ in amplitude.
    known_scatter
        For each point, the relative scatter of its rate that is left of `spread.scatter` in the sum of its
        runs.
    distance, decoding
        The code distance, if it is known, and how the shots were decoded. They decide which transients to
        expect.
    batch_counts, spread
        The counts of the single batches, which a fit's series no longer holds, and how much they differ.
    exposure_ratio
        For each point, `exposure` over `cycles`. None stands for 1.
    """

    cycles: Floats
    shots: Floats
    errors: Floats
    setting: NDArray[np.int64]
    known_scatter: Floats
    settings: tuple[tuple[str, str], ...] = (("", ""),)
    outcome: Outcome = Outcome()
    distance: float | None = None
    decoding: str = "unknown"
    batch_counts: BatchCounts | None = None
    spread: BatchSpread = BatchSpread()
    exposure_ratio: Floats | None = None

    @classmethod
    def from_counts(
        cls,
        cycles: ArrayLike,
        shots: ArrayLike,
        errors: ArrayLike,
        *,
        prep: ArrayLike | None = None,
        meas: ArrayLike | None = None,
        batch: ArrayLike | None = None,
        outcome: Outcome = Outcome(),
        batch_names: Sequence[tuple[BatchName, BatchName]] | None = None,
    ) -> "Series":
        """Sum valid counts by setting and cycle count.

        Parameters
        ----------
        cycles, shots, errors
            One entry for each record. They broadcast.
        prep, meas, batch
            Each record's preparation, measurement and batch. Batches are summed, and the series keeps how
            they differ.
        outcome
            What counts as a failure.
        batch_names
            The ``batch`` and ``time`` of each batch, if `batch` holds indices into them.

        Returns
        -------
        Series

        Examples
        --------
        >>> Series.from_counts([5, 1, 5], 100, [7, 2, 9]).errors.tolist()
        [2.0, 16.0]
        """
        k, n, y = np.broadcast_arrays(*(np.asarray(a, dtype=float) for a in (cycles, shots, errors)))
        taken = n > 0
        k, n, y = k[taken], n[taken], y[taken]
        preps, prep_index = _names(prep, taken)
        measurements, meas_index = _names(meas, taken)
        pairs, setting = np.unique(prep_index * len(measurements) + meas_index, return_inverse=True)
        levels, level = np.unique(k, return_inverse=True)
        keys, point = np.unique(setting * len(levels) + level, return_inverse=True)
        series = cls(
            cycles=levels[keys % max(len(levels), 1)],
            shots=np.bincount(point, n).astype(float),
            errors=np.bincount(point, y).astype(float),
            setting=keys // max(len(levels), 1),
            known_scatter=np.zeros(len(keys)),
            settings=tuple(
                (preps[i // len(measurements)], measurements[i % len(measurements)]) for i in pairs
            ),
            outcome=outcome,
        )
        from qecfit.inference.decay.batches import with_batch_spread  # it builds on this module

        values, index = np.unique(
            np.zeros(1) if batch is None else np.asarray(batch)[taken], return_inverse=True
        )
        if len(values) < 2:
            # Records that repeat a point are runs of it, which have no names.
            if len(keys) == len(point):
                return series
            runs = BatchCounts(np.arange(len(point)), point, n, y, [(None, None)] * len(point))
            return with_batch_spread(replace(series, batch_counts=runs))
        cells, cell = np.unique(index * len(keys) + point, return_inverse=True)
        names = [batch_names[value] if batch_names else (value, None) for value in values.tolist()]
        n, y = (np.bincount(cell, counts).astype(float) for counts in (n, y))
        return with_batch_spread(
            replace(series, batch_counts=BatchCounts(*np.divmod(cells, len(keys)), n, y, names))
        )

    def __len__(self) -> int:
        return len(self.cycles)

    def select(self, keep: NDArray[np.bool_]) -> "Series":
        """Return the points picked by a mask, without the settings that lose all of theirs."""
        if keep.all():
            return self
        used, setting = np.unique(self.setting[keep], return_inverse=True)
        return replace(
            self,
            **{name: getattr(self, name)[keep] for name in ("cycles", "shots", "errors", "known_scatter")},
            setting=setting,
            settings=tuple(self.settings[i] for i in used),
            batch_counts=self.batch_counts and self.batch_counts.select(keep),
            exposure_ratio=None if self.exposure_ratio is None else self.exposure_ratio[keep],
        )

    @property
    def starts(self) -> NDArray[np.int64]:
        """The index of each setting's first point."""
        return np.searchsorted(self.setting, np.arange(len(self.settings)))

    @property
    def exposure(self) -> Floats:
        """The cycles after which the mean rate gives each point's lambda.

        They differ from `cycles` where a point sums runs of different rates, and so a mixture of
        exponentials.
        """
        return self.cycles if self.exposure_ratio is None else self.cycles * self.exposure_ratio

    def run_error(self, rate: float) -> Floats:
        """Return the error of each point's -ln(lambda) that is left of the scatter of its runs."""
        return self.known_scatter * (self.spread.rate or rate) * self.exposure

    @property
    def steps(self) -> Floats:
        """Each point's cycles beyond the first point of its setting."""
        return np.asarray(self.cycles - self.cycles[self.starts][self.setting])

    @property
    def deficit(self) -> Floats:
        """The measured 1 - lambda."""
        return self.outcome.deficit(self.errors / self.shots)

    @property
    def shot_noise(self) -> Floats:
        """The standard error of the measured lambda, which stays positive where nothing failed."""
        smoothed = (self.errors + 1) / (self.shots + 2)
        slope = self.outcome.slope(self.outcome.deficit(smoothed))
        return np.asarray(np.sqrt(smoothed * (1 - smoothed) / self.shots) / slope)

    def interval(self, confidence: float) -> tuple[Floats, Floats]:
        """Return Wilson's interval for each point's failure probability, from shot noise alone."""
        weight = normal_score(confidence) ** 2
        spread = np.sqrt(weight * (self.errors * (1 - self.errors / self.shots) + weight / 4))
        middle, total = self.errors + weight / 2, self.shots + weight
        return np.maximum(middle - spread, 0) / total, np.minimum((middle + spread) / total, 1)


def _names(values: ArrayLike | None, taken: NDArray[np.bool_]) -> tuple[list[str], NDArray[Any]]:
    if values is None:
        return [""], np.zeros(taken.sum(), dtype=np.int64)
    names, index = np.unique(np.asarray(values)[taken].astype(str), return_inverse=True)
    return names.tolist(), index
