"""The solved model: a weighted mixture of normal posteriors, and the questions that it answers."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from qecfit.core.estimate import Estimate
from qecfit.inference.decay.series import Floats
from qecfit.inference.model.points import Indices

if TYPE_CHECKING:
    from qecfit.inference.model.solver import System

# An interval leaves out the cases that weigh less than this share of its tails.
_NEGLIGIBLE = 1e-4
# A column is undetermined where no more than this share of it is its own, or its error is beyond this.
_DEGENERATE, _UNDETERMINED = 1e-11, 1e3
_ABSCISSAE = np.sinh(np.linspace(-3, 3, 37))


class Effect(NamedTuple):
    """One number's mean and standard deviation in each case, with the cases' weights."""

    weight: Floats
    value: Floats
    error: Floats

    def p_value(self, sign: int = 0) -> float:
        """Test against a positive (1), a negative (-1) or any (0) coefficient.

        With a flat prior on it, the cases are weighed by what it cannot explain. Where scatter dominates that
        is Student's t test, and without any it comes close to the test against shot noise alone.
        """
        above = float(self.weight @ ndtr(-self.value / self.error)) if sign >= 0 else 1.0
        below = float(self.weight @ ndtr(self.value / self.error)) if sign <= 0 else 1.0
        return min(above, below) * (1 if sign else 2)

    def estimate(self, confidence: float, *, scale: float = 1, choices: int = 1) -> Estimate:
        """Return the median and interval times `scale`, widened for the largest of several `choices`."""
        score = -float(ndtri((1 - confidence) / 2 / choices))
        counts = self.weight > _NEGLIGIBLE * (1 - confidence) / choices
        weight, value, error = self.weight[counts], self.value[counts], self.error[counts]
        weight = weight / weight.sum()
        grid = value[weight.argmax()] + _ABSCISSAE * (score * math.exp(weight @ np.log(error)))
        below = ndtr((grid[:, None] - value) / error) @ weight
        scores = ndtri(np.minimum(np.maximum(below, 1e-15), 1 - 1e-15))
        return Estimate(*(scale * np.interp((0, -score, score), scores, grid)).tolist())


class Coefficients(NamedTuple):
    """A term's coefficients in each case: `mean` + `shared` z + `own` e, with standard normal z and e.

    Their shapes are (case, slot, group), and with one more axis for z and for e. All terms have the same z,
    and each group has its own e. A shared term has one group, and no e.
    """

    mean: Floats
    shared: Floats
    own: Floats

    @property
    def error(self) -> Floats:
        """Each one's standard deviation."""
        return np.asarray(np.sqrt((self.shared**2).sum(axis=-1) + (self.own**2).sum(axis=-1)))


@dataclass(frozen=True, eq=False)
class Solution:
    """The posterior.

    Attributes
    ----------
    cases
        Shape (case, term): which of its own cases each term is in.
    log_weight
        Each case's prior times its likelihood.
    """

    system: "System"
    cases: Indices
    log_weight: Floats

    @cached_property
    def log_evidence(self) -> float:
        """The log density of the data, with everything integrated out."""
        top = self.log_weight.max()
        return float(top + np.log(np.exp(self.log_weight - top).sum()))

    @cached_property
    def weight(self) -> Floats:
        """Each case's posterior probability."""
        return np.exp(self.log_weight - self.log_evidence)

    @property
    def misfit(self) -> Floats:
        """Each case's chi-square, with the part of the priors."""
        return np.asarray(self._factor[:, -1, -1] ** 2 - 1)

    def given(self, keep: NDArray[np.bool_] | Indices) -> "Solution":
        """Return the posterior among some of the cases."""
        return Solution(self.system, self.cases[keep], self.log_weight[keep])

    def likeliest(self, margin: float = 0.0) -> "Solution":
        """Keep the best case or, with a `margin`, those within so many e-folds of it."""
        if not margin:
            return self.given(np.array([self.log_weight.argmax()]))
        return self.given(self.log_weight > self.log_weight.max() - margin)

    def term(self, name: str) -> Any:
        """Return a term as it was solved, which may be on a finer grid than was given."""
        return self.system.terms[self._place(name)]

    def case_of(self, name: str) -> Indices:
        """Return which of its cases a term is in."""
        return self.cases[:, self._place(name)]

    def chances(self, name: str) -> Floats:
        """Return the posterior probability of each of a term's cases."""
        count = len(self.system.forms[self._place(name)])
        return np.asarray(np.bincount(self.case_of(name), self.weight, count), dtype=float)

    def coefficients(self, name: str) -> Coefficients:
        """Return a term's coefficients."""
        system, place = self.system, self._place(name)
        alike = system.own if system.forms[place].own else system.shared
        first = sum(system.forms[at].slots for at in alike if at < place)
        slots, (used, width, _) = slice(first, first + system.forms[place].slots), self._shared
        if not system.forms[place].own:
            scaled = (width[:, slots, None] * self._inverse[:, slots])[:, :, None]
            return Coefficients(scaled[..., -1], scaled[..., :-1], scaled[..., :0])
        # Back substitution: the own coefficients take up what the shared columns leave of the data.
        left, index = system.left, system.weight_case(self.cases)
        back = (left.width[:, :, None, None] * self._own_inverse)[:, slots]
        along = np.einsum("csog,coqg->cqsg", back, left.overlap[:, :, system.own_slots :])
        along = along[index[:, None], used] * width[:, :, None, None]
        moved = -np.moveaxis(along[:, :-1], 1, -1) @ self._inverse[:, None]
        own = np.moveaxis(back / np.sqrt(left.length)[:, None], 2, -1)[index]
        return Coefficients(along[:, -1] + moved[..., -1], moved[..., :-1], own)

    def effect(self, name: str, slot: int = 0, group: int = 0) -> Effect:
        """Return one coefficient."""
        found = self.coefficients(name)
        return Effect(self.weight, found.mean[:, slot, group], found.error[:, slot, group])

    def pulls(self) -> tuple[Floats, Floats]:
        """Return the score and the precision of a shift of each point alone, as (case, point).

        The score over the precision is the point's distance from what all the others predict.
        """
        system, (score, root, own, length, shared, index) = self.system, self._taken_up
        leverage = (own**2 / system.points.by_point(length)).sum(axis=1)[index]
        return score, np.maximum(1 - leverage - (shared**2).sum(axis=1), 0) / root[index] ** 2

    def added(self, column: Floats, among: NDArray[np.bool_] | bool = True) -> Effect | None:
        """Return the effect of one more shared column with a flat prior, without solving again.

        None means that the terms can stand in for it. `among` keeps some of the cases.
        """
        score, root, own, length, shared, index = self._taken_up
        scaled = column / root
        whole, along = (scaled**2).sum(axis=1), self.system.points.sum_by_group(own * scaled[:, None])
        precision = (whole - (along**2 / length).sum(axis=(1, 2)))[index]
        precision -= (np.einsum("csp,cp->cs", shared, scaled[index]) ** 2).sum(axis=1)
        if not (precision > _DEGENERATE * whole[index] + _UNDETERMINED**-2).all():
            return None
        value = score @ column / precision
        log_weight = np.where(
            among, self.log_weight + (value**2 * precision - np.log(precision)) / 2, -np.inf
        )
        weight = np.exp(log_weight - log_weight.max())
        return Effect(weight / weight.sum(), value, precision**-0.5)

    def draw(self, rng: np.random.Generator, size: int, *names: str) -> tuple[Indices, list[Floats]]:
        """Return joint draws: the case of each, and for each named term an array (slot, group, draw)."""
        system = self.system
        picks = _by_weight(self.weight, size, rng)
        shared = rng.standard_normal((system.shared_slots, size))
        own = rng.standard_normal((len(system.points.starts), system.own_slots, size))
        cases, starts = np.unique(picks, return_index=True)
        drawn, spans = self.given(cases), list(map(slice, starts, [*starts[1:], size]))
        scores = np.hstack(
            [one[:, :-1] @ shared[:, at] + one[:, -1:] for one, at in zip(drawn._inverse, spans, strict=True)]
        )
        # Priors that are not normal enter as importance weights.
        log_weight, slot = np.zeros(size), 0
        for at in system.shared:
            slots = slice(slot, slot := slot + system.forms[at].slots)
            log_weight += system.terms[at].log_weight(scores[slots], self.cases[picks, at])
        order = rng.permutation(_by_weight(np.exp(log_weight - log_weight.max()), size, rng))
        results = []
        for found in map(drawn.coefficients, names):
            values = np.empty((*found.mean.shape[1:], size))
            for case, span in enumerate(spans):
                values[..., span] = found.mean[case, ..., None] + found.shared[case] @ shared[:, span]
                if found.own.size:
                    values[..., span] += (found.own[case, :, :, None] @ own[..., span])[:, :, 0]
            results.append(values[..., order])
        return picks[order], results

    def _place(self, name: str) -> int:
        return [term.name for term in self.system.terms].index(name)

    @cached_property
    def _shared(self) -> tuple[Indices, Floats, Floats]:
        return self.system.shared_in(self.cases)

    @cached_property
    def _taken_up(self) -> tuple[Floats, Floats, Floats, Floats, Floats, Indices]:
        """Each point's score, and the orthogonal directions that the terms take up, in standard errors.

        In order: the score; for each case of the weights the errors, the own directions and their squared
        lengths; the shared directions; and each case's index into those of the weights.
        """
        system, own, (used, width, _) = self.system, self.system.own_slots, self._shared
        index = system.weight_case(self.cases)
        if (eliminated := system.whole) is None:
            needed, index = np.unique(index, return_inverse=True)
            eliminated = system.eliminate(system.weight_cases[needed])
        left, columns, variance = eliminated
        rest, root = columns[index[:, None], own + used] * width[:, :, None], np.sqrt(variance)
        fitted = self._inverse.swapaxes(1, 2) @ rest[:, :-1]
        score = (rest[:, -1] - fitted[:, -1]) / root[index]
        return score, root, columns[:, :own], left.length, fitted[:, :-1], index

    @cached_property
    def _factor(self) -> Floats:
        return self.system.factorise(self.cases)

    @cached_property
    def _inverse(self) -> Floats:
        """The upper triangular root of the shared coefficients' covariance, and their mean, in widths."""
        root = np.linalg.inv(self._factor[:, :-1, :-1].swapaxes(1, 2))
        return np.concatenate([root, root @ self._factor[:, -1, :-1, None]], axis=2)

    @cached_property
    def _own_inverse(self) -> Floats:
        """The inverse of Gram-Schmidt's unit triangle, as (case of the weights, own, own, group)."""
        overlap, own = self.system.left.overlap, self.system.own_slots
        inverse = np.zeros_like(overlap[:, :, :own])
        for slot in reversed(range(own)):
            inverse[:, slot] = -(overlap[:, slot, :own, None] * inverse).sum(axis=1)
            inverse[:, slot, slot] = 1
        return inverse


def _by_weight(weight: Floats, size: int, rng: np.random.Generator) -> Indices:
    """Return rising indices in proportion to their weights, by systematic sampling."""
    edges = weight.cumsum()
    return np.asarray(np.searchsorted(edges[:-1], (np.arange(size) + rng.random()) * (edges[-1] / size)))
