"""The solver: generalised least squares for each combination of the terms' cases, weighed by its evidence.

Given its cases the model is linear and normal. Coefficients are counted in their prior widths, so that each
prior is one more observation with an error of 1. Each group's own columns are eliminated first, by modified
Gram-Schmidt, which keeps the cost linear in the groups and the digits where one point outweighs the rest. The
shared columns then follow from a Cholesky factorisation of what is left (a Schur complement).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qecfit.inference.decay.series import Floats
from qecfit.inference.model.form import Form, Term
from qecfit.inference.model.points import Indices, Points
from qecfit.inference.model.solution import Solution

# Cases are all solved while their number, times the entries of a factorisation, stays below this.
_AFFORDABLE = 300_000
# Beyond that the terms are weighed one after another, and about so many cases go on to the next.
_CARRIED = 24
_REFINEMENTS = 10
_ELEMENTS_AT_ONCE = 2_000_000
# This share of the diagonal keeps rounding from spoiling the factorisation of columns that are alike.
_JITTER = 1e-12


@dataclass(frozen=True, eq=False)
class Eliminated:
    """What is left once the own columns are eliminated. The first axis is the case of the points' weights.

    Columns are in the order own, shared, data.

    Attributes
    ----------
    gram
        The inner products of the shared columns and the data.
    overlap, length
        Gram-Schmidt's coefficients as (own, column, group), and its squared lengths as (own, group).
    width
        The prior width of each own slot.
    log_volume
        The log determinants so far.
    """

    gram: Floats
    overlap: Floats
    length: Floats
    width: Floats
    log_volume: Floats


class System:
    """The points and the terms' forms, with the own columns eliminated for every case of the weights."""

    def __init__(self, points: Points, terms: Sequence[Term]) -> None:
        self.points, self.terms, self.forms = points, tuple(terms), [term.form() for term in terms]
        self.weighing = [at for at, form in enumerate(self.forms) if form.weighs_points]
        self.shared = [at for at, form in enumerate(self.forms) if form.slots and not form.own]
        self.own = [at for at, form in enumerate(self.forms) if form.slots and form.own]
        self.own_slots, self.shared_slots = (
            sum(self.forms[at].slots for at in which) for which in (self.own, self.shared)
        )
        blocks = [self.forms[at].columns for at in self.shared]
        self.first_column = np.cumsum([0, *(len(block) for block in blocks if block is not None)])
        self.columns: Floats = np.vstack([*blocks, points.value])  # type: ignore[list-item]
        self.weight_cases = _product(self.forms, self.weighing)
        size = max(_ELEMENTS_AT_ONCE // (len(points) * (len(self.columns) + self.own_slots)), 1)
        # A small system keeps all of its elimination, for the questions about single points.
        self.whole = self.eliminate(self.weight_cases) if len(self.weight_cases) <= size else None
        if self.whole:
            self.left = self.whole[0]
        else:
            parts = [
                self.eliminate(self.weight_cases[begin : begin + size])[0]
                for begin in range(0, len(self.weight_cases), size)
            ]
            self.left = Eliminated(*map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True)))

    def eliminate(self, cases: Indices) -> tuple[Eliminated, Floats, Floats]:
        """Eliminate the own columns. Return also what is left of each column, and the points' variances."""
        points, own = self.points, self.own_slots
        variance = points.variance + np.zeros((len(cases), 1))
        for at in self.weighing:
            if (more := self.forms[at].variance) is not None:
                variance += more[cases[:, at]]
        # Shapes (case, column, point), and for the own columns' priors (case, column, own, group).
        columns = np.empty((len(cases), own + len(self.columns), len(points)))
        priors = np.zeros((*columns.shape[:2], own, len(points.starts)))
        width, slot = np.empty((len(cases), own)), 0
        for at in self.own:
            form = self.forms[at]
            assert form.columns is not None
            slots = slice(slot, slot := slot + form.slots)
            used, width[:, slots], priors[:, -1, slots, 0] = form.in_cases(cases[:, at])
            columns[:, slots] = form.columns[used] * width[:, slots, None]
        columns[:, own:] = self.columns
        columns /= np.sqrt(variance)[:, None]
        priors[:, -1] = priors[:, -1, :, :1]
        overlap = np.zeros((len(cases), own, columns.shape[1], len(points.starts)))
        length = np.empty((len(cases), own, len(points.starts)))
        for slot in range(own):
            priors[:, slot, slot] = 1
            column, prior = columns[:, slot, None], priors[:, slot, None]
            products = points.sum_by_group(columns[:, slot:] * column) + (priors[:, slot:] * prior).sum(2)
            length[:, slot] = products[:, 0]
            overlap[:, slot, slot + 1 :] = along = products[:, 1:] / products[:, :1]
            columns[:, slot + 1 :] -= points.by_point(along) * column
            priors[:, slot + 1 :] -= along[:, :, None] * prior
        rest, more = columns[:, own:], priors[:, own:].reshape(len(cases), len(self.columns), -1)
        gram = rest @ rest.swapaxes(1, 2) + more @ more.swapaxes(1, 2)
        log_volume = np.log(variance).sum(axis=1) + np.log(length).sum(axis=(1, 2))
        return Eliminated(gram, overlap, length, width, log_volume), columns, variance

    def weight_case(self, cases: Indices) -> Indices:
        """Return each case's index into `left`."""
        index = np.zeros(len(cases), dtype=np.int64)
        for at in self.weighing:
            index = index * len(self.forms[at]) + cases[:, at]
        return index

    def shared_in(self, cases: Indices) -> tuple[Indices, Floats, Floats]:
        """Return `Form.in_cases` for all shared slots, and then for the data."""
        shape = (len(cases), self.shared_slots + 1)
        used, width, mean = np.full(shape, len(self.columns) - 1), np.ones(shape), np.zeros(shape)
        slot = 0
        for at, first in zip(self.shared, self.first_column, strict=False):
            slots = slice(slot, slot := slot + self.forms[at].slots)
            used[:, slots], width[:, slots], mean[:, slots] = self.forms[at].in_cases(cases[:, at])
            used[:, slots] += first
        return used, width, mean

    def factorise(self, cases: Indices) -> Floats:
        """Return the Cholesky factor of each case's normal equations, bordered by the data.

        The square of its last entry is the misfit plus 1.
        """
        used, width, mean = self.shared_in(cases)
        count = len(self.columns)
        rows = (self.weight_case(cases)[:, None] * count + used) * count
        matrix = self.left.gram.take(rows[:, :, None] + used[:, None, :])
        matrix *= width[:, :, None] * width[:, None, :]
        matrix[:, -1] += mean
        matrix[:, -1, -1] += (mean * mean).sum(axis=1)
        diagonal = np.einsum("cii->ci", matrix)
        diagonal += 1 + _JITTER * diagonal
        return np.asarray(np.linalg.cholesky(matrix))

    def log_likelihood(self, cases: Indices) -> Floats:
        """Return the log density of the data in each case, with all coefficients integrated out."""
        size = max(_ELEMENTS_AT_ONCE // (self.shared_slots + 1) ** 2, 1)
        diagonal = np.concatenate(
            [np.einsum("cii->ci", self.factorise(cases[at : at + size])) for at in range(0, len(cases), size)]
        )
        volume = self.left.log_volume[self.weight_case(cases)] + 2 * np.log(diagonal[:, :-1]).sum(axis=1)
        return np.asarray(-(diagonal[:, -1] ** 2 - 1 + volume + len(self.points) * math.log(2 * math.pi)) / 2)


def solve(points: Points, terms: Sequence[Term]) -> Solution:
    """Return the posterior, a weighted mixture of normal distributions.

    Where the terms' cases are too many to combine in full, the later terms are weighed one at a time, each on
    a weighted sample of the cases so far (sequential importance sampling). So put first what the data
    determines best. The cases of noise and of own columns are always combined in full. No random numbers are
    drawn.

    Examples
    --------
    >>> from qecfit.inference.model.terms import Regressor
    >>> points = Points(np.array([4.0, 6.0]), np.array([2.0, 2.0]))
    >>> print(solve(points, [Regressor("level", np.ones(2))]).effect("level").estimate(0.95))
    5.0 [3.0, 7.0]
    """
    for _ in range(_REFINEMENTS):
        system = System(points, terms)
        forms, first = system.forms, list(system.weighing)
        later = [at for at in system.shared if len(forms[at]) > 1 and at not in first]
        cost = len(system.weight_cases) * ((system.shared_slots + 1) ** 2 + 20)
        while later and (cost := cost * len(forms[later[0]])) < _AFFORDABLE:
            first.append(later.pop(0))
        cases = _product(forms, first)
        likelihood = system.log_likelihood(cases)
        log_weight = likelihood + sum(forms[at].log_prior[cases[:, at]] for at in first)
        solution = Solution(system, cases, log_weight)
        terms = [term.refined(solution) if at in first else term for at, term in enumerate(terms)]
        if all(new is old for new, old in zip(terms, system.terms, strict=True)):
            break
    for at in later:
        kept, log_share = _thin(log_weight)
        count, carried = len(forms[at]), log_weight[kept] - log_share - likelihood[kept]
        cases = cases[kept].repeat(count, axis=0)
        cases[:, at] = np.tile(np.arange(count), len(kept))
        likelihood = system.log_likelihood(cases)
        log_weight = carried.repeat(count) + forms[at].log_prior[cases[:, at]] + likelihood
        solution = Solution(system, cases, log_weight)
    return solution


def _product(forms: Sequence[Form], which: Sequence[int]) -> Indices:
    """Combine the cases of some terms, as (case, term). The others are at their stand-ins."""
    shape = [len(forms[at]) for at in which]
    cases = np.tile([form.stand_in for form in forms], (math.prod(shape), 1))
    if which:
        cases[:, which] = np.indices(shape).reshape(len(which), -1).T
    return cases


def _thin(log_weight: Floats) -> tuple[Indices, Floats]:
    """Pick cases by systematic sampling, and return the log of each one's chance to be picked.

    The chance goes with the root of the weight, so that the wide cases that hold the tails are kept.
    """
    share = np.exp((log_weight - log_weight.max()) / 2)
    share = np.minimum(_CARRIED * share / share.sum(), 1)
    # An irrational start keeps equal weights off the edges, where rounding would decide.
    kept = np.flatnonzero(np.diff(np.floor(share.cumsum() + 1 / math.e), prepend=0))
    return kept, np.log(share[kept])
