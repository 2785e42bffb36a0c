"""Fitting factors on a circuit's noise to its detection statistics: one for each role, or for each element.

Both are one model. An element's factor scatters about its role's, or is tied to it. The equations are
linearised, weighted by the model's own covariance, solved with the priors, and linearised again.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.special import chdtrc

from qecfit.syndromes.lags import Floats, Integers
from qecfit.syndromes.noise.equations import DetectionEquations
from qecfit.syndromes.noise.posterior import FactorForest, FactorPosterior, NormalLikelihood, find_mode

# The widths of the priors on ln(factor). Like elements of one chip differ by some 30% from what their
# calibration says, and a whole role may be off several times over.
_ELEMENT_WIDTH, _ROLE_WIDTH = 0.3, 1.0
# No channel is scaled beyond this probability.
_MAX_PROBABILITY = 0.45
_MAX_STEPS = 20
# The equations are linearised again until the factors move by less than this in chi-square.
_SETTLED = 0.5
# An excess is moved to a rival with such odds, and at most so often.
_BETTER_ODDS, _MAX_MOVES = 2.0, 4
# Below this goodness of fit, the model is said to miss the data.
_MISFIT = 0.01


@dataclass(frozen=True, eq=False)
class FactorFit:
    """The fitted factors. The posterior's are those of the free roles, and then those of their elements.

    Attributes
    ----------
    roles, free
        The roles that were varied, and the positions of their elements in the equations.
    factors
        Of all elements, at the mode.
    likelihood
        It is widened by `dispersion`.
    dispersion
        Chi-square per degree of freedom where the model misses the data, and else 1.
    """

    roles: tuple[str, ...]
    free: Integers
    factors: Floats
    likelihood: NormalLikelihood
    forest: FactorForest
    posterior: FactorPosterior
    p_value: float | None
    dispersion: float
    converged: bool

    @property
    def missed(self) -> bool:
        """Whether the best factors miss the data."""
        return self.p_value is not None and self.p_value < _MISFIT


def fit_factors(equations: DetectionEquations, roles: Sequence[str], *, by_element: bool) -> FactorFit:
    """Fit a factor for each of `roles`, and if `by_element` for each of their elements. The rest stay 1."""
    free, forest, spread = _parameters(equations, roles, by_element)
    held = 1 - spread.sum(axis=1)
    # An uneven start keeps two elements that act alike from sharing an excess, which is a saddle point.
    values = np.minimum(np.exp(0.05 * np.sin(np.arange(len(forest.parents)))), forest.limits)
    dispersion, moves, converged = 1.0, 0, False
    for _ in range(_MAX_STEPS):
        factors = held + spread @ values
        residuals, slopes = equations.linearise(factors)
        products = _weighted_products(equations.covariance(factors), slopes @ spread, residuals)
        information, pull = products[:-1, :-1], products[-1, :-1]
        likelihood = NormalLikelihood(information / dispersion, pull / dispersion, values)
        values = find_mode(likelihood, forest, values)
        posterior = FactorPosterior(likelihood, forest, values)
        while moves < _MAX_MOVES and (start := _with_better_rivals(posterior, forest)) is not None:
            values, moves = find_mode(likelihood, forest, start), moves + 1
            posterior = FactorPosterior(likelihood, forest, values)
        step = values - likelihood.start
        chi_square = products[-1, -1] - 2 * pull @ step + step @ information @ step
        freedom = equations.size - posterior.used_freedom
        p_value = float(chdtrc(freedom, max(chi_square, 0))) if freedom >= 1 else None
        used, dispersion = (
            dispersion,
            chi_square / freedom if p_value is not None and p_value < _MISFIT else 1,
        )
        moved = step @ information @ step / used
        if converged := bool(moved < _SETTLED * np.sqrt(len(values)) and abs(dispersion / used - 1) < 0.05):
            break
    factors = held + spread @ values
    return FactorFit(tuple(roles), free, factors, likelihood, forest, posterior, p_value, used, converged)


def _parameters(
    equations: DetectionEquations, roles: Sequence[str], by_element: bool
) -> tuple[Integers, FactorForest, Any]:
    """Return the free elements, the prior, and the sparse matrix from its factors to the elements'."""
    places = {role: at for at, role in enumerate(roles)}
    role_of = np.array([places.get(element.role, -1) for element in equations.elements])
    free = np.flatnonzero(role_of >= 0)
    limits, role_limits = (
        np.maximum(_MAX_PROBABILITY / equations.largest[free], 1),
        np.full(len(roles), np.inf),
    )
    np.minimum.at(role_limits, role_of[free], limits)
    forest = FactorForest(np.full(len(roles), -1), np.full(len(roles), _ROLE_WIDTH), role_limits)
    columns = role_of[free]
    if by_element:
        forest = replace(
            forest,
            parents=np.concatenate([forest.parents, role_of[free]]),
            widths=np.concatenate([forest.widths, np.full(len(free), _ELEMENT_WIDTH)]),
            limits=np.concatenate([role_limits, limits]),
        )
        columns = len(roles) + np.arange(len(free))
    shape = (len(role_of), len(forest.parents))
    return free, forest, sparse.csr_array((np.ones(len(free)), (free, columns)), shape=shape)


def _with_better_rivals(posterior: FactorPosterior, forest: FactorForest) -> Floats | None:
    """Return a start with each excess on the element that explains it best, or None if it is there."""
    start = posterior.mode.copy()
    for at, (best, *_) in posterior.rivals(0.5).items():
        if best.odds > _BETTER_ODDS:
            start[at], start[best.index] = posterior.mode[forest.parents[at]], best.value
    return None if np.array_equal(start, posterior.mode) else np.minimum(start, forest.limits)


def _weighted_products(covariance: Any, slopes: Any, residuals: Floats) -> Floats:
    """Return X^T C^-1 X, where X is the slopes with the residuals as a last column.

    Only near checks correlate, so C can be ordered into a band. Cut into blocks of the band's width it is
    tridiagonal, and its Cholesky factor whitens X block by block, without either being held whole.
    """
    order = reverse_cuthill_mckee(covariance, symmetric_mode=True)
    covariance = covariance[order][:, order]
    columns = sparse.hstack([slopes, sparse.csr_array(residuals[:, None])], format="csr")[order]
    # The last column that any row so far reaches.
    reach = np.maximum.accumulate(np.maximum.reduceat(covariance.indices, covariance.indptr[:-1])) + 1
    products = np.zeros((columns.shape[1],) * 2)
    start, stop = 0, int(reach[0])
    diagonal, block = covariance[:stop, :stop].toarray(), columns[:stop].toarray()
    while True:
        root = linalg.cholesky(diagonal, lower=True, check_finite=False)
        whitened = linalg.solve_triangular(root, block, lower=True, check_finite=False)
        products += whitened.T @ whitened
        if stop == len(order):
            return products
        end = max(int(reach[stop - 1]), min(stop + 64, len(order)))
        coupling = linalg.solve_triangular(root, covariance[start:stop, stop:end].toarray(), lower=True)
        diagonal = covariance[stop:end, stop:end].toarray() - coupling.T @ coupling
        block = columns[stop:end].toarray() - coupling.T @ whitened
        start, stop = stop, end
