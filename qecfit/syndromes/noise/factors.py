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
# The equations are linearised again until the factors move by less than this, in chi-square over the root of
# their number; and with an error of the model, until the reduced chi-square is this close to 1.
_SETTLED, _BALANCED = 0.5, 0.05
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
    p_value, missed
        The goodness of fit against shot noise, and whether it is so poor that the model's error was added.
    dispersion
        The reduced chi-square against shot noise where the model misses the data, and else 1.
    """

    roles: tuple[str, ...]
    free: Integers
    factors: Floats
    likelihood: NormalLikelihood
    posterior: FactorPosterior
    p_value: float | None
    missed: bool
    dispersion: float
    converged: bool


def fit_factors(equations: DetectionEquations, roles: Sequence[str], *, by_element: bool) -> FactorFit:
    """Fit a factor for each of `roles`, and if `by_element` for each of their elements. The rest stay 1."""
    free, forest, spread = _parameters(equations, roles, by_element)
    # An uneven start keeps two elements that act alike from sharing an excess, which is a saddle point.
    values = np.minimum(np.exp(0.05 * np.sin(np.arange(len(forest.parents)))), forest.limits)
    fit = _Iteration(equations, forest, spread)
    fit.run(values, model_error=False)
    chi_square, freedom = fit.chi_square, fit.freedom
    p_value = float(chdtrc(freedom, chi_square)) if freedom >= 1 else None
    if missed := p_value is not None and p_value < _MISFIT:
        fit.run(fit.posterior.mode, model_error=True)
    return FactorFit(
        roles=tuple(roles),
        free=free,
        factors=fit.factors(fit.posterior.mode),
        likelihood=fit.likelihood,
        posterior=fit.posterior,
        p_value=p_value,
        missed=missed,
        dispersion=chi_square / freedom if missed else 1.0,
        converged=fit.converged,
    )


class _Iteration:
    """Iterated generalised least squares with priors. `run` leaves its results in the attributes."""

    likelihood: NormalLikelihood
    posterior: FactorPosterior

    def __init__(self, equations: DetectionEquations, forest: FactorForest, spread: Any) -> None:
        self._equations, self._forest, self._spread = equations, forest, spread
        self.chi_square, self.freedom, self.converged = 1.0, 1.0, False

    def factors(self, values: Floats) -> Floats:
        """Return every element's factor, given those of the forest."""
        return np.asarray(1 + self._spread @ (values - 1))

    def run(self, values: Floats, *, model_error: bool) -> None:
        """Iterate from `values`, with shot noise alone or also with an error of the model.

        That error is independent for each statistic, and a multiple of its shot noise that makes chi-square
        equal its degrees of freedom. Scaling the whole covariance would not do: the fit would then put a
        surplus of detections down to correlated shot noise, and find too few faults.
        """
        inflation, moves = 1.0, 0
        for _ in range(_MAX_STEPS):
            if model_error:
                inflation = max(inflation * self.chi_square / self.freedom, 1)
            residuals, slopes = self._equations.linearise(self.factors(values))
            covariance = self._equations.covariance(self.factors(values))
            covariance += sparse.diags_array((inflation - 1) * covariance.diagonal())
            products = _weighted_products(covariance, slopes @ self._spread, residuals)
            information, pull = products[:-1, :-1], products[-1, :-1]
            self.likelihood = NormalLikelihood(information, pull, values)
            self._climb(values)
            while moves < _MAX_MOVES and (start := self._with_better_rivals()) is not None:
                self._climb(start)
                moves += 1
            step, values = self.posterior.mode - values, self.posterior.mode
            moved = step @ information @ step
            self.chi_square = max(products[-1, -1] - 2 * pull @ step + moved, 0)
            self.freedom = self._equations.size - self.posterior.used_freedom
            balanced = inflation == 1 or abs(self.chi_square / self.freedom - 1) < _BALANCED
            self.converged = bool(balanced and moved < _SETTLED * np.sqrt(len(values)))
            if self.converged:
                return

    def _climb(self, start: Floats) -> None:
        mode = find_mode(self.likelihood, self._forest, start)
        self.posterior = FactorPosterior(self.likelihood, self._forest, mode)

    def _with_better_rivals(self) -> Floats | None:
        """Return a start with each excess on the element that explains it best, or None if it is there."""
        mode, start = self.posterior.mode, self.posterior.mode.copy()
        for at, (best, *_) in self.posterior.rivals(0.5).items():
            if best.odds > _BETTER_ODDS:
                start[at], start[best.index] = mode[self._forest.parents[at]], best.value
        return None if np.array_equal(start, mode) else np.minimum(start, self._forest.limits)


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
