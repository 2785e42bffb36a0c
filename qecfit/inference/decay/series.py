"""The counts of one decay, summed by setting and cycle count, and how they relate to lambda."""

from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qecfit.core.serialization import stored_as

Floats = NDArray[np.float64]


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
    """

    kind: str = "pauli"
    qubits: int = 1

    @property
    def asymptote(self) -> float:
        """The failure probability at lambda = 0."""
        return 0.5 if self.kind == "pauli" else 1 - 0.5**self.qubits

    def probability(self, deficit: Floats) -> Floats:
        """Return the failure probability at lambda = 1 - deficit."""
        if self.kind == "any":
            return np.asarray(-np.expm1(self.qubits * np.log1p(-np.minimum(deficit, 2 - 1e-15) / 2)))
        return self.asymptote * deficit

    def slope(self, deficit: Floats) -> Floats | float:
        """Return the derivative of `probability`."""
        if self.kind == "any":
            return np.asarray(self.qubits / 2 * (1 - deficit / 2) ** (self.qubits - 1))
        return self.asymptote

    def deficit(self, probability: Floats) -> Floats:
        """Invert `probability`."""
        if self.kind == "any":
            return np.asarray(-2 * np.expm1(np.log1p(-np.minimum(probability, 1 - 1e-15)) / self.qubits))
        return probability / self.asymptote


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
        For each point, the relative scatter of its rate that follows from the spread between its batches.
    distance, decoding
        The code distance, if it is known, and how the shots were decoded. They decide which transients to
        expect.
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
    ) -> "Series":
        """Sum valid counts by setting and cycle count.

        Batches are summed too, since they may be slices of one acquisition. Where they spread more than shot
        noise allows, that spread is kept as `known_scatter`.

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
        if batch is None or len(keys) == len(k):
            return series
        return replace(series, known_scatter=_scatter_of_sums(series, point, np.asarray(batch)[taken], n, y))

    def __len__(self) -> int:
        return len(self.cycles)

    def select(self, keep: NDArray[np.bool_]) -> "Series":
        """Return the points picked by a mask, without the settings that lose all of theirs."""
        used, setting = np.unique(self.setting[keep], return_inverse=True)
        columns = {name: getattr(self, name)[keep] for name in ("cycles", "shots", "errors", "known_scatter")}
        return replace(self, setting=setting, settings=tuple(self.settings[i] for i in used), **columns)

    @property
    def starts(self) -> NDArray[np.int64]:
        """The index of each setting's first point."""
        return np.searchsorted(self.setting, np.arange(len(self.settings)))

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
        weight = NormalDist().inv_cdf((1 + confidence) / 2) ** 2
        spread = np.sqrt(weight * (self.errors * (1 - self.errors / self.shots) + weight / 4))
        middle, total = self.errors + weight / 2, self.shots + weight
        return np.maximum(middle - spread, 0) / total, np.minimum((middle + spread) / total, 1)


def _names(values: ArrayLike | None, taken: NDArray[np.bool_]) -> tuple[list[str], NDArray[Any]]:
    if values is None:
        return [""], np.zeros(taken.sum(), dtype=np.int64)
    names, index = np.unique(np.asarray(values)[taken].astype(str), return_inverse=True)
    return names.tolist(), index


def _scatter_of_sums(
    series: Series, point: NDArray[Any], batch: NDArray[Any], n: Floats, y: Floats
) -> Floats:
    """Estimate the batches' relative scatter by moments, and return what is left of it in each sum."""
    batch = np.unique(batch, return_inverse=True)[1]
    batches = batch.max() + 1
    cells, cell = np.unique(point * batches + batch, return_inverse=True)
    n, y, point = np.bincount(cell, n).astype(float), np.bincount(cell, y).astype(float), cells // batches
    p = series.errors / series.shots
    deficit = series.deficit
    usable = (p > 0) & (p < 1) & (deficit < 1) & (series.cycles > 0)
    variance = np.where(usable, p * (1 - p), np.inf)
    deficit = np.where(usable, deficit, 0)
    # The change in p per relative change in the rate, if the whole deficit comes from the decay.
    response = series.outcome.slope(deficit) * (1 - deficit) * np.log1p(-deficit)
    concentration = np.bincount(point, n**2) / series.shots**2
    freedom = (np.bincount(point) - 1) * usable
    excess = np.bincount(point, (y - n * p[point]) ** 2 / n) / variance - freedom
    gain = response**2 / variance * series.shots * (1 - concentration)
    if excess.sum() <= 2 * np.sqrt(2 * freedom.sum()) or gain.sum() <= 0:
        return np.zeros(len(series))
    return np.asarray(np.sqrt(excess.sum() / gain.sum() * concentration))
