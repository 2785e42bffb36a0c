"""What an experiment's detection events or syndromes show."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qecfit.core.estimate import Estimate
from qecfit.core.frames import Tabular
from qecfit.core.serialization import Serialized, stored_as
from qecfit.syndromes.lags import Floats, Integers
from qecfit.syndromes.memory import SyndromeMemory
from qecfit.syndromes.outliers import OutlyingDetector


@stored_as("LagCorrelations")
@dataclass(frozen=True, eq=False)
class LagCorrelations(Tabular):
    """The correlation of a check with itself some cycles later, averaged over checks and cycles.

    Attributes
    ----------
    lags
        The cycles between the two.
    measured, low, high
        The correlation at each lag, and its interval.
    predicted
        The circuit's, or None without a noisy circuit.

    Examples
    --------
    >>> LagCorrelations(np.array([1]), *np.array([[0.2], [0.1], [0.3]]), None).to_dataframe().lag.tolist()
    [1]
    """

    lags: Integers
    measured: Floats
    low: Floats
    high: Floats
    predicted: Floats | None

    def to_rows(self) -> list[dict[str, Any]]:
        """Return a row for each lag.

        Returns
        -------
        list of dict

        Examples
        --------
        >>> LagCorrelations(np.array([1]), *np.array([[0.2], [0.1], [0.3]]), None).to_rows()
        [{'lag': 1, 'measured': 0.2, 'measured_low': 0.1, 'measured_high': 0.3, 'predicted': None}]
        """
        bounds = {"measured_low": self.low, "measured_high": self.high}
        return _rows(lag=self.lags, measured=self.measured, **bounds, predicted=self.predicted)


@stored_as("DetectorFractions")
@dataclass(frozen=True, eq=False)
class DetectorFractions(Tabular):
    """The share of shots in which each detector fired, in stim's order of detectors.

    Attributes
    ----------
    cycle, check
        Each detector's cycle, counted from 1, and its check, counted from 0.
    measured, predicted
        Its detection fraction, and the circuit's, which is None without a noisy circuit.
    positions
        The coordinates of each check. They are empty if the circuit gives none.

    Examples
    --------
    >>> one = DetectorFractions(np.array([1, 2]), np.array([0, 0]), np.array([0.25, 0.75]), None, ((),))
    >>> one.to_dataframe().columns.tolist()
    ['detector', 'cycle', 'check', 'x', 'y', 'measured', 'predicted']
    """

    cycle: Integers
    check: Integers
    measured: Floats
    predicted: Floats | None
    positions: tuple[tuple[float, ...], ...]

    def by_check(self) -> tuple[Floats, Floats | None]:
        """Return each check's mean over its cycles.

        Returns
        -------
        tuple
            The measured fractions, and the predicted ones or None.

        Examples
        --------
        >>> one = DetectorFractions(np.array([1, 2]), np.array([0, 0]), np.array([0.25, 0.75]), None, ((),))
        >>> one.by_check()
        (array([0.5]), None)
        """
        return means_by(self.check, self.measured), means_by(self.check, self.predicted)

    def to_rows(self) -> list[dict[str, Any]]:
        """Return a row for each detector.

        Returns
        -------
        list of dict

        Examples
        --------
        >>> one = DetectorFractions(np.array([1, 2]), np.array([0, 0]), np.array([0.25, 0.75]), None, ((),))
        >>> one.to_rows()[1]["measured"]
        0.75
        """
        x, y = np.array([(*position, np.nan, np.nan)[:2] for position in self.positions])[self.check].T
        places = {"detector": np.arange(len(x)), "cycle": self.cycle, "check": self.check, "x": x, "y": y}
        return _rows(**places, measured=self.measured, predicted=self.predicted)


@stored_as("DetectorEdge")
@dataclass(frozen=True, kw_only=True)
class DetectorEdge(Serialized):
    """Two checks that one fault can flip, with the field's p_ij as the mean over the middle cycles.

    Attributes
    ----------
    detectors, positions
        stim's indices of the first such pair of detectors, and the coordinates of their checks.
    cycles_apart, pairs
        The cycles between the two, and the number of pairs in the mean.
    probability
        p_ij. It counts every fault that flips both, and shot noise can make it negative.
    predicted
        The circuit's p_ij, or None without a noisy circuit.

    Examples
    --------
    >>> import qecfit
    >>> analysis = qecfit.analyze(qecfit.load_example("raw-surface-code"), method="ml")
    >>> edge = max(analysis.experiments[0].detection["Z"].edges, key=lambda one: one.probability.value)
    >>> edge.cycles_apart, edge.probability.low > edge.predicted
    (1, True)
    """

    detectors: tuple[int, int]
    positions: tuple[tuple[float, ...], tuple[float, ...]]
    cycles_apart: int
    pairs: int
    probability: Estimate
    predicted: float | None


@stored_as("DetectionStatistics")
@dataclass(frozen=True, eq=False, repr=False)
class DetectionStatistics(Tabular, Serialized):
    """What the detection events or syndromes of one basis show. All but `memory` is of the longest run.

    Attributes
    ----------
    cycles, shots
        The length of that run, and its kept shots.
    per_cycle
        True for syndromes that were corrected in each cycle, and False for detection events.
    measured, predicted
        The mean detection fraction of each cycle, and the circuit's, which is None without a noisy circuit.
        The detectors of the final readout usually make one more entry.
    correlations
        The correlation of a check with itself, by lag.
    detectors
        The fraction of each detector.
    outliers
        The checks and detectors that stand out, the furthest first.
    memory
        The test of syndrome memory, from runs of every length. None if they are too short or too few for it.
    edges
        The p_ij of each `DetectorEdge`.

    Examples
    --------
    >>> import qecfit
    >>> analysis = qecfit.analyze(qecfit.load_example("raw-surface-code"), method="ml")
    >>> detection = analysis.experiments[0].detection["Z"]
    >>> detection.to_dataframe().columns.tolist(), detection.memory.verdict
    (['cycle', 'measured', 'predicted'], 'none')
    """

    cycles: int
    shots: int
    per_cycle: bool
    measured: Floats
    predicted: Floats | None
    correlations: LagCorrelations
    detectors: DetectorFractions
    outliers: tuple[OutlyingDetector, ...]
    memory: SyndromeMemory | None
    edges: tuple[DetectorEdge, ...] = ()

    def __repr__(self) -> str:
        memory = self.memory and self.memory.verdict
        return f"DetectionStatistics(cycles={self.cycles}, shots={self.shots}, memory={memory!r})"

    def to_rows(self) -> list[dict[str, Any]]:
        """Return a row for each cycle.

        Returns
        -------
        list of dict

        Examples
        --------
        >>> import qecfit
        >>> analysis = qecfit.analyze(qecfit.load_example("raw-surface-code"), method="ml")
        >>> analysis.experiments[0].detection["Z"].to_rows()[-1]["cycle"]
        21
        """
        return _rows(
            cycle=np.arange(len(self.measured)) + 1, measured=self.measured, predicted=self.predicted
        )


def means_by(groups: Integers, values: Floats | None) -> Any:
    """Return the mean of the values in each of the groups 0, 1, ..., or None without values."""
    return None if values is None else np.bincount(groups, values) / np.bincount(groups)


def _rows(**columns: Any) -> list[dict[str, Any]]:
    size = len(next(iter(columns.values())))
    lists = [[None] * size if values is None else values.tolist() for values in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]
