"""A circuit's independent error mechanisms, and each noise source's part in them."""

import functools
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qecfit.errors import ModelError
from qecfit.syndromes.circuit import Circuit, detector_error_model
from qecfit.syndromes.noise.sources import SourcedCircuit

Floats = NDArray[np.float64]

_ERROR = re.compile(r"^error\[(\d+)\]\(([^)]*)\) (.*)$", re.MULTILINE)


@dataclass(frozen=True, eq=False)
class SourcedMechanisms:
    """The error mechanisms of a circuit, one for each set of detectors and observables that faults flip.

    A mechanism of probability p acts as the parity of a Poisson count with the mean -ln(1 - 2p)/2, its
    intensity. The intensities of independent faults add, so each source has an exact part in each mechanism.

    Attributes
    ----------
    detectors, observables
        Sparse (mechanism, detector) and (mechanism, observable) matrices of what is flipped.
    intensities, halved
        (mechanism, source): each source's part, at its own strength and at half of it.
    exact
        False where stim had to treat faults that exclude each other as independent, which is right to first
        order in their probability.
    probabilities
        As in `SourcedCircuit`.
    """

    sources: tuple[str, ...]
    detectors: Any
    observables: Any
    intensities: Floats
    halved: Floats
    exact: bool
    probabilities: dict[str, list[float]]

    @classmethod
    def from_circuit(cls, circuit: SourcedCircuit) -> "SourcedMechanisms":
        """Find the mechanisms through stim's error model, which keeps faults with different tags apart."""
        full, half = (circuit.scaled(dict.fromkeys(circuit.sources, f), numbered=True) for f in (1, 0.5))
        try:
            models, exact = [one.detector_error_model() for one in (full, half)], True
        except ValueError:
            models = [detector_error_model(one, "The circuit", decompose=False) for one in (full, half)]
            exact = False
        rows: dict[str, int] = {}
        entries = [
            [
                (rows.setdefault(flips, len(rows)), int(tag), float(p))
                for tag, p, flips in _ERROR.findall(text)
            ]
            for text in (str(model.flattened()) for model in models)
        ]
        parts = np.zeros((2, len(rows), len(circuit.sources)))
        for part, listed in zip(parts, entries, strict=True):
            row, source, probability = np.array(listed).reshape(-1, 3).T
            if (probability >= 0.5).any():
                raise ModelError(
                    f"The noise source {circuit.sources[int(source[probability.argmax()])]!r} has a fault "
                    "with a probability of 1/2 or more, which has no strength to vary. Write a certain flip "
                    "as a gate."
                )
            np.add.at(part, (row.astype(int), source.astype(int)), -np.log1p(-2 * probability) / 2)
        flipped = [flips.split() for flips in rows]
        return cls(
            circuit.sources,
            _matrix(flipped, "D", full.num_detectors),
            _matrix(flipped, "L", full.num_observables),
            parts[0],
            parts[1],
            exact,
            circuit.probabilities,
        )

    def intensities_at(self, factors: Floats) -> Floats:
        """Return (mechanism, source) intensities with each source's probabilities times its factor.

        They follow the parabola through factors 0, 1/2 and 1, which is right to second order in probability.
        """
        linear, quadratic = self._parabola
        return np.asarray(linear * factors + quadratic * factors**2)

    def slopes_at(self, factors: Floats) -> Floats:
        """Return the derivatives of `intensities_at` by the factors."""
        linear, quadratic = self._parabola
        return np.asarray(linear + 2 * quadratic * factors)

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
        )

    @property
    def _parabola(self) -> tuple[Floats, Floats]:
        quadratic = 2 * self.intensities - 4 * self.halved
        return self.intensities - quadratic, quadratic


@functools.lru_cache(maxsize=8)
def mechanisms_of(circuit: Circuit) -> SourcedMechanisms:
    """Return a circuit's mechanisms. They are shared, so leave their arrays as they are."""
    return SourcedMechanisms.from_circuit(SourcedCircuit(circuit.parsed))


def _matrix(flipped: list[list[str]], letter: str, width: int) -> Any:
    columns = [[int(target[1:]) for target in targets if target[0] == letter] for targets in flipped]
    indices = np.array([column for row in columns for column in row], dtype=np.int32)
    starts = np.cumsum([0, *map(len, columns)], dtype=np.int32)
    return sparse.csr_array((np.ones(len(indices), np.uint8), indices, starts), shape=(len(flipped), width))
