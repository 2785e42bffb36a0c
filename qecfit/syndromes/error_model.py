"""Detection fractions and pair correlations in closed form, from a detector error model.

Mechanism m fires by itself with probability p_m. The mean of (-1)^(parity of a set of detectors) is then the
product of 1 - 2 p_m over the mechanisms that flip an odd number of them. Sets of one give the fractions, and
sets of two the covariances.
"""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import lru_cache
from itertools import compress

import numpy as np
import stim
from numpy.typing import NDArray
from scipy import sparse

from qecfit.syndromes.circuit import Circuit

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

_ERROR = re.compile(r"^error(?:\[([^\]]*)\])?\(([^)]*)\)(.*)$", re.MULTILINE)
_OTHER_TARGETS = {"D": re.compile(r"L\d+|\^"), "L": re.compile(r"D\d+|\^")}


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """The independent error mechanisms of a circuit, in the order of stim's error-model sampler.

    Attributes
    ----------
    probabilities
        Shape (mechanisms,). ``dataclasses.replace`` gives the model at other strengths.
    flips
        Sparse, of shape (mechanisms, detectors): 1 where the mechanism flips the detector.
    tags
        Each mechanism's stim tag, or empty.
    observables
        As `flips`, for the observables.

    Examples
    --------
    >>> model = ErrorModel.from_stim(stim.DetectorErrorModel("error(0.1) D0 D1\\nerror(0.2) D1 L0"))
    >>> model.fractions().round(3).tolist(), model.covariances(np.array([[0, 1]])).round(3).tolist()
    ([0.1, 0.26], [0.054])
    """

    probabilities: Floats
    flips: sparse.csr_array
    tags: tuple[str, ...]
    observables: sparse.csr_array | None = None

    @classmethod
    def from_stim(cls, model: stim.DetectorErrorModel) -> "ErrorModel":
        """Read stim's model, decomposed or not. Its text is many times quicker to read than its objects."""
        errors = _ERROR.findall(str(model.flattened()))
        targets = [error[2] for error in errors]
        return cls(
            np.array([error[1] for error in errors], dtype=float),
            _flipped(targets, "D", model.num_detectors),
            tuple(error[0] for error in errors),
            _flipped(targets, "L", model.num_observables),
        )

    def fractions(self) -> Floats:
        """Return the probability that each detector fires."""
        size, sign = self._parity_means()
        return np.asarray(np.where(sign > 0, -np.expm1(size), 1 + np.exp(size)) / 2)

    def covariances(self, pairs: Integers) -> Floats:
        """Return the covariance of each pair of detectors, given as an array of shape (pairs, 2)."""
        if not len(pairs):
            return np.zeros(0)
        size, sign = self._parity_means()
        first, second = pairs.T
        shared = (self.flips.T @ (sparse.diags_array(self._log_factors()) @ self.flips)).tocsr()
        both = np.asarray(shared[first, second]).ravel()
        joint = np.exp(size[first] + size[second] - 2 * both)
        return np.asarray(sign[first] * sign[second] * joint * -np.expm1(2 * both) / 4)

    def correlations(self, pairs: Integers) -> Floats:
        """Return Pearson's correlation of each pair of detectors; 0 where one of them never fires."""
        fractions = self.fractions()
        scale = np.sqrt((fractions * (1 - fractions))[pairs].prod(axis=1))
        return np.asarray(self.covariances(pairs) / np.where(scale > 0, scale, 1))

    def edges(self) -> Integers:
        """Return the pairs of detectors that some mechanism flips alone, sorted, in shape (pairs, 2)."""
        pairs = self.flips[np.diff(self.flips.indptr) == 2].sorted_indices().indices.reshape(-1, 2)
        detectors = max(self.flips.shape[1], 1)
        codes = np.unique(pairs[:, 0].astype(np.int64) * detectors + pairs[:, 1])
        return np.stack(np.divmod(codes, detectors), axis=1)

    def parallel_edges(self) -> list[tuple[tuple[int, ...], float, float]]:
        """Find faults that flip the same one or two detectors, and differ in the observables.

        Returns the detectors of each such edge, and the probabilities of its two likeliest faults.
        """
        if self.observables is None:
            return []
        rows = np.flatnonzero(np.isin(np.diff(self.flips.indptr), (1, 2)) & (self.probabilities > 0))
        ends = self.flips.indices[[self.flips.indptr[rows], self.flips.indptr[rows + 1] - 1]].astype(np.int64)
        codes = ends[0] * self.flips.shape[1] + ends[1]
        starts = self.observables.indptr
        shared = np.isin(codes, codes[starts[rows + 1] > starts[rows]])
        edges: dict[tuple[int, ...], Counter[bytes]] = defaultdict(Counter)
        for row, pair in zip(rows[shared], ends.T[shared].tolist(), strict=True):
            flipped = self.observables.indices[starts[row] : starts[row + 1]].tobytes()
            edges[tuple(dict.fromkeys(pair))][flipped] += self.probabilities[row]
        likeliest = {edge: sorted(faults.values(), reverse=True) for edge, faults in edges.items()}
        return [(edge, float(p[0]), float(p[1])) for edge, p in likeliest.items() if len(p) > 1]

    def _log_factors(self) -> Floats:
        """Return ln|1 - 2p| of each mechanism, kept finite at p = 1/2."""
        nearest = np.minimum(self.probabilities, 1 - self.probabilities)
        return np.asarray(np.log1p(-np.minimum(2 * nearest, 1 - 1e-16)))

    def _parity_means(self) -> tuple[Floats, Floats]:
        """Return the logarithm of the size, and the sign, of the mean of (-1)^x for each detector."""
        negative = self.flips.T @ (self.probabilities > 0.5).astype(float)
        return self.flips.T @ self._log_factors(), 1 - 2 * (negative % 2)


def _flipped(targets: list[str], letter: str, width: int) -> sparse.csr_array:
    """Read, from each error's targets as text, its detectors (``D``) or its observables (``L``)."""
    counts = [line.count(letter) for line in targets]
    text = _OTHER_TARGETS[letter].sub("", "".join(compress(targets, counts))).replace(letter, "").strip()
    rows = np.repeat(np.arange(len(targets)), counts)
    flips = sparse.csr_array(
        (np.ones(len(rows)), (rows, np.fromstring(text, int, sep=" "))), shape=(len(targets), width)
    )
    flips.sum_duplicates()
    flips.data %= 2  # two parts of a decomposed error may share a detector
    flips.eliminate_zeros()
    return flips


def error_model_of(circuit: Circuit) -> ErrorModel:
    """Return a circuit's error model. It is shared, so leave its arrays as they are."""
    return _error_model(Circuit(circuit.name, circuit.text))


@lru_cache(maxsize=12)
def _error_model(circuit: Circuit) -> ErrorModel:
    return ErrorModel.from_stim(circuit.detector_error_model())
