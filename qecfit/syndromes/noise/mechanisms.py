"""A circuit's independent error mechanisms, and each noise source's part in them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import stim
from numpy.typing import NDArray
from scipy import sparse

from qecfit.errors import ModelError
from qecfit.syndromes.circuit import detector_error_model
from qecfit.syndromes.lags import Floats, Integers
from qecfit.syndromes.noise.period import MARGIN, Period
from qecfit.syndromes.noise.sources import SourcedCircuit

_ERROR = re.compile(r"^error\[(\d):(\d+)\]\(([^)]*)\) (.*)$", re.MULTILINE)


@dataclass(frozen=True, eq=False)
class SourcedMechanisms:
    """The error mechanisms of a circuit: the sets of detectors and observables that faults flip.

    A mechanism of probability p acts as the parity of a Poisson count with the mean -ln(1 - 2p)/2, its
    intensity. The intensities of independent faults add, so each source has an exact part in each mechanism.

    Attributes
    ----------
    detectors, observables
        Sparse (mechanism, detector) and (mechanism, observable) matrices of what is flipped.
    intensities, halved
        Sparse (mechanism, source): each source's part, at its own strength and at half of it.
    exact
        False where stim had to treat faults that exclude each other as independent, which is right to first
        order in their probability.
    period, parts
        Where the circuit is folded, and the part that each mechanism lies in, as in `SourcedCircuit.folded`.
    """

    sources: tuple[str, ...]
    detectors: Any
    observables: Any
    intensities: Any
    halved: Any
    exact: bool
    period: Period
    parts: Integers

    @classmethod
    def from_circuit(
        cls, circuit: SourcedCircuit, factors: Mapping[str, float] | None = None
    ) -> "SourcedMechanisms":
        """Return the mechanisms of the whole circuit, with its sources scaled by `factors`."""
        return cls.from_period(circuit, factors).unfolded()

    @classmethod
    def from_period(
        cls, circuit: SourcedCircuit, factors: Mapping[str, float] | None = None
    ) -> "SourcedMechanisms":
        """Return the mechanisms of the folded circuit; or of the whole, if its faults do not repeat."""
        if circuit.period.removed:
            try:
                if (folded := cls._find(circuit, factors or {}))._repeats():
                    return folded
            except ModelError:
                pass  # a fault of the whole circuit is raised below
            circuit = SourcedCircuit(circuit.circuit, by_element=circuit.by_element, fold=False)
        return cls._find(circuit, factors or {})

    @classmethod
    def _find(cls, circuit: SourcedCircuit, factors: Mapping[str, float]) -> "SourcedMechanisms":
        """Read them from stim's error model, which keeps faults with different tags apart."""
        rows: dict[tuple[str, str], int] = {}
        found, exact = [], True
        for scale in (1, 0.5):
            scaled = circuit.folded({name: scale * factors.get(name, 1) for name in circuit.sources})
            model, exact = _error_model(scaled, exact)
            listed = [
                (rows.setdefault((part, flips), len(rows)), int(source), float(p))
                for part, source, p, flips in (match.groups() for match in _ERROR.finditer(str(model)))
            ]
            row, source, probability = np.array(listed).reshape(-1, 3).T
            if (probability >= 0.5).any():
                role = circuit.elements[circuit.sources[int(source[probability.argmax()])]].role
                raise ModelError(
                    f"The noise source {role!r} has a fault with a probability of 1/2 or more, which has no "
                    "strength to vary. Write a certain flip as a gate."
                )
            found.append((-np.log1p(-2 * probability) / 2, (row.astype(np.int32), source.astype(np.int32))))
        flipped = [flips.split() for _, flips in rows]
        full, half = (sparse.csr_array(one, shape=(len(rows), len(circuit.sources))) for one in found)
        return cls(
            circuit.sources,
            _matrix(flipped, "D", scaled.num_detectors),
            _matrix(flipped, "L", scaled.num_observables),
            full,
            half,
            exact,
            circuit.period,
            np.array([int(part) for part, _ in rows], dtype=np.int64),
        )

    def unfolded(self) -> "SourcedMechanisms":
        """Return the mechanisms of the whole circuit, by laying the template's out again and again."""
        period = self.period
        if not period.removed:
            return self
        before, template, after = (np.flatnonzero(np.minimum(self.parts, 2) == part) for part in range(3))
        rows = np.concatenate([before, np.tile(template, period.removed + 1), after])
        sizes = [len(before), *[len(template)] * (period.removed + 1), len(after)]
        moved = np.repeat([0, *range(period.removed + 1), period.removed], sizes).astype(np.int32)
        flips = self.detectors[rows]
        columns = flips.indices + np.repeat(moved * period.detectors, np.diff(flips.indptr))
        shape = (len(rows), flips.shape[1] + period.removed * period.detectors)
        return replace(
            self,
            detectors=sparse.csr_array((flips.data, columns, flips.indptr), shape=shape),
            observables=self.observables[rows],
            intensities=self.intensities[rows],
            halved=self.halved[rows],
            period=Period(),
            parts=np.zeros(len(rows), dtype=np.int64),
        )

    def intensities_at(self, factors: Floats) -> Floats:
        """Return each mechanism's intensity with each source's probabilities times its factor.

        They follow the parabola through factors 0, 1/2 and 1, which is right to second order in probability.
        """
        return np.asarray(
            self.intensities @ (factors * (2 * factors - 1)) + self.halved @ (4 * factors * (1 - factors))
        )

    def slopes_at(self, factors: Floats) -> Any:
        """Return the sparse (mechanism, source) derivatives of `intensities_at` by the factors."""
        return (self.intensities * (4 * factors - 1) + self.halved * (4 - 8 * factors)).tocsr()

    def seen_by(self, kept: NDArray[np.bool_]) -> "SourcedMechanisms":
        """Return the mechanisms as a decoder sees them that reads only the `kept` detectors.

        The other detectors never fire. Mechanisms that then look alike are merged, and those that flip
        nothing are dropped.
        """
        detectors = self.detectors.multiply(kept[None].astype(np.uint8)).tocsr()
        detectors.eliminate_zeros()
        flips = sparse.hstack([detectors, self.observables], format="csr")
        flips.sort_indices()
        visible = np.flatnonzero(np.diff(flips.indptr))
        first: dict[bytes, int] = {}
        like = [
            first.setdefault(flips.indices[flips.indptr[row] : flips.indptr[row + 1]].tobytes(), row)
            for row in visible.tolist()
        ]
        rows, group = np.unique(np.array(like, dtype=int), return_inverse=True)
        merge = sparse.csr_array((np.ones(len(visible)), (group, visible)), shape=(len(rows), flips.shape[0]))
        return replace(
            self,
            detectors=detectors[rows],
            observables=self.observables[rows],
            intensities=merge @ self.intensities,
            halved=merge @ self.halved,
            parts=self.parts[rows],
        )

    def _repeats(self) -> bool:
        """Say whether the faults of the next period are the template's, and all stay within the margin."""
        flips, step = self.detectors, self.period.detectors
        starts = flips.indptr[:-1][np.diff(flips.indptr) > 0]
        reach = np.maximum.reduceat(flips.indices, starts) - np.minimum.reduceat(flips.indices, starts)

        def faults(part: int) -> set[tuple[tuple[int, ...], tuple[int, ...]]]:
            own = np.flatnonzero(self.parts == part)
            pairs = zip(flips[own].tolil().rows, self.observables[own].tolil().rows, strict=True)
            return {(tuple(at - part * step for at in seen), tuple(logical)) for seen, logical in pairs}

        return bool(reach.max(initial=0) <= MARGIN * step) and faults(1) == faults(2)


def _error_model(circuit: stim.Circuit, exact: bool) -> tuple[stim.DetectorErrorModel, bool]:
    """Return the exact model if that is wanted and exists, and say which it is."""
    if exact:
        try:
            return circuit.detector_error_model(), True
        except (ValueError, IndexError):
            pass
    return detector_error_model(circuit, "The circuit", decompose=False), False


def _matrix(flipped: list[list[str]], letter: str, width: int) -> Any:
    columns = [[int(target[1:]) for target in targets if target[0] == letter] for targets in flipped]
    indices = np.array([column for row in columns for column in row], dtype=np.int32)
    starts = np.cumsum([0, *map(len, columns)], dtype=np.int32)
    return sparse.csr_array((np.ones(len(indices), np.uint8), indices, starts), shape=(len(flipped), width))
