"""The posterior of positive factors, given a likelihood that is normal in them and heavy-tailed priors.

The factors form a forest: ln(factor / its parent's) has Student's t distribution, and a root's parent is 1.
Such a prior puts a large excess on the one factor that explains it. The mode is found by Gauss-Newton steps
with reweighting, and Laplace's approximation holds around it. For one factor's interval, its own prior is
taken out of that approximation, which leaves its *cavity*, and the exact prior is put back on a grid, as in
one step of expectation propagation.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse, special

from qecfit.syndromes.lags import Floats, Integers

_FREEDOM = 3
_MAX_STEPS = 200
# The mode is reached once a step promises less than this in ln(posterior).
_TOLERANCE = 1e-3
# Other explanations are sought for a factor this many times its parent's, if the data has such odds on that.
_EXCESS, _STRONG_ODDS = 2.0, 20.0
# They are sought among the factors most correlated with it, and kept down to these odds against it.
_NEIGHBOURS, _LEAST_ODDS = 12, 1 / 40


@dataclass(frozen=True, eq=False)
class FactorForest:
    """The prior: for each factor its parent or -1, the width of Student's t, and its largest value."""

    parents: Integers
    widths: Floats
    limits: Floats

    @property
    def contrasts(self) -> Any:
        """The sparse matrix from ln(factor) to ln(factor / its parent's)."""
        size, children = len(self.parents), np.flatnonzero(self.parents >= 0)
        above = sparse.csr_array((np.ones(len(children)), (children, self.parents[children])), (size, size))
        return (sparse.eye_array(size) - above).tocsr()


@dataclass(frozen=True, eq=False)
class NormalLikelihood:
    """ln L = pull @ d - d @ information @ d / 2, where d is the factors less `start`."""

    information: Floats
    pull: Floats
    start: Floats

    def gradient(self, factors: Floats) -> Floats:
        """Return the derivatives of ln L."""
        return self.pull - self.information @ (factors - self.start)


@dataclass(frozen=True)
class Rival:
    """Another factor that could carry an excess: its odds against the first, and its value if it does."""

    index: int
    odds: float
    value: float
    high: float


def find_mode(likelihood: NormalLikelihood, forest: FactorForest, factors: Floats) -> Floats:
    """Climb from `factors` to a mode of the density of their logarithms."""
    contrasts = forest.contrasts

    def height(values: Floats) -> float:
        moved = values - likelihood.start
        prior = _log_t(contrasts @ np.log(values), forest.widths).sum()
        return float(moved @ (likelihood.pull - likelihood.information @ moved / 2) + prior)

    for _ in range(_MAX_STEPS):
        # Steps are relative changes, in which the likelihood is exactly quadratic.
        ratios = contrasts @ np.log(factors)
        weights = (_FREEDOM + 1) / (_FREEDOM * forest.widths**2 + ratios**2)
        gradient = factors * likelihood.gradient(factors)
        gradient -= contrasts.T @ (weights * ratios)
        precision = _precision(likelihood, contrasts, factors, weights)
        held = np.flatnonzero((factors >= forest.limits) & (gradient > 0))
        precision[held, held], gradient[held] = 1e12 * precision[held, held], 0
        step = linalg.cho_solve(linalg.cho_factor(precision, overwrite_a=True, check_finite=False), gradient)
        if gradient @ step < _TOLERANCE:
            break
        # Reweighting takes short steps in the tails, so longer ones are tried too.
        tried = [
            np.minimum(factors * np.maximum(1 + size * step, 0.2), forest.limits)
            for size in 2.0 ** np.arange(3, -12, -1)
        ]
        best = max([factors, *tried], key=height)
        if best is factors:
            break
        factors = best
    return factors


class FactorPosterior:
    """Laplace's approximation at a mode.

    Attributes
    ----------
    covariance
        Of the factors' relative changes.
    weights
        The precision of the normal that stands in for each prior.
    used_freedom
        The effective number of parameters.
    """

    def __init__(self, likelihood: NormalLikelihood, forest: FactorForest, mode: Floats) -> None:
        self.mode, self._forest, self._contrasts = mode, forest, forest.contrasts
        self._ratios = self._contrasts @ np.log(mode)
        self._above = mode / np.exp(self._ratios)
        # Each prior stands in as a normal with its slope at the mode, and in its centre with its width.
        spread = _FREEDOM * forest.widths**2 + self._ratios**2
        self.weights, self._slopes = _FREEDOM / spread, (_FREEDOM + 1) * self._ratios / spread
        precision = _precision(likelihood, self._contrasts, mode, self.weights)
        root = linalg.cholesky(precision, lower=True, overwrite_a=True, check_finite=False)
        lower = linalg.lapack.dpotri(root, lower=True, overwrite_c=True)[0]
        self.covariance: Floats = lower + np.tril(lower, -1).T
        # What is left of the slope moves the mean a little, which matters where the data says little.
        gradient = mode * likelihood.gradient(mode) - self._contrasts.T @ self._slopes
        self._mean = self.covariance @ gradient
        own, children = np.diag(self.covariance), forest.parents >= 0
        self._with_parent = children * self.covariance[np.arange(len(mode)), forest.parents]
        self._of_parent = children * own[forest.parents]
        self._of_ratio = own - 2 * self._with_parent + self._of_parent
        self.used_freedom = float(np.sum(1 - self.weights * self._of_ratio))

    def marginals(self, confidence: float) -> tuple[Floats, Floats, Floats]:
        """Return each factor's interval, and by how many standard errors the data alone puts it above 1."""
        own, both, parent = np.diag(self.covariance), self._with_parent, self._of_parent
        # The parent's relative change, given the factor's: a line and a variance, first with the prior.
        line, left = both / own, np.maximum(parent - both**2 / own, 0)
        offset = (self._forest.parents >= 0) * self._mean[self._forest.parents] - line * self._mean
        slopes = self._slopes - self.weights * offset
        kept = np.maximum(1 - self.weights * left, 1e-6)
        precision = np.maximum(1 / own - self.weights * (1 - line) ** 2 / kept, 1e-9)
        pull = self._mean / own + slopes * (1 - line) / kept
        grid, log_cavity = _cavity_on_grid(self.mode, precision, pull, self._above, self._forest.limits)
        # And without it, which is where the exact prior is centred.
        changes = np.clip(grid / self.mode[:, None] - 1, -1, 3)
        centre = (line - self.weights * left)[:, None] * changes - (slopes * left)[:, None]
        centre = (np.log(self._above) + offset)[:, None] + centre / kept[:, None]
        widths = np.sqrt(self._forest.widths**2 + left / kept)
        density = log_cavity + _log_t(np.log(grid) - centre, widths[:, None])
        low, high = _integrate(grid, density, [(1 - confidence) / 2, (1 + confidence) / 2])[1]
        scores = (pull + precision * (1 - 1 / self.mode)) / np.sqrt(precision)
        return np.minimum(low, self.mode), np.maximum(high, self.mode), scores

    def rivals(self, confidence: float) -> dict[int, list[Rival]]:
        """For each child far above its parent, return the others that could be so in its place."""
        children = self._forest.parents >= 0
        found = {
            at: self._rivals_of(at, children, confidence)
            for at in np.flatnonzero(children & (self._ratios > np.log(_EXCESS))).tolist()
        }
        return {at: listed for at, listed in found.items() if listed}

    def ordinary_low(self, at: int, confidence: float) -> float:
        """Return the low end of a factor's interval by its prior alone."""
        reach = special.stdtrit(_FREEDOM, (1 + confidence) / 2) * self._forest.widths[at]
        return float(self._above[at] * np.exp(-reach))

    def _rivals_of(self, at: int, children: Any, confidence: float) -> list[Rival]:
        """Hold one factor near its parent, and find the evidence for freeing each neighbour instead.

        The variables are the relative changes of factor / parent, and holding one is an update of rank one.
        """
        column = self._contrasts @ (self.covariance @ self._contrasts[[at]].toarray()[0])
        near = np.argsort(-children.astype(float) * column**2 / self._of_ratio)[: _NEIGHBOURS + 1]
        near = np.array([at, *(other for other in near if other != at and children[other])])
        ratios, widths = np.exp(self._ratios[near]), self._forest.widths[near]
        # Each stand-in for a prior is exp(-weight x^2/2 + pull x).
        weights, pulls = self.weights[near].copy(), -self._slopes[near]
        held = (ratios[0] / widths[0]) ** 2
        more_weight, more_pull = held - weights[0], held * (1 / ratios[0] - 1) - pulls[0]
        weights[0], pulls[0] = held, pulls[0] + more_pull
        gain = column[near] / (1 + more_weight * column[at])
        means = (self._contrasts @ self._mean)[near]
        means += gain * (more_pull - more_weight * means[0])
        variances = self._of_ratio[near] - more_weight * gain * column[near]
        precision, pull = np.maximum(1 / variances - weights, 1e-9), means / variances - pulls
        limits = self._forest.limits[near] / self._above[near]
        grid, log_cavity = _cavity_on_grid(ratios, precision, pull, np.ones(len(near)), limits)
        density = log_cavity + _log_t(np.log(grid), widths[:, None])
        free, (value, high) = _integrate(grid, density, [0.5, (1 + confidence) / 2])
        bound = (means**2 / variances - pulls**2 / weights + np.log(weights * variances)) / 2
        evidence = free - bound
        if evidence[0] < np.log(_STRONG_ODDS):
            return []
        odds, above = np.exp(np.minimum(evidence - evidence[0], 50)), self._above[near]
        return [
            Rival(int(near[k]), float(odds[k]), float(value[k] * above[k]), float(high[k] * above[k]))
            for k in np.argsort(-odds).tolist()
            if k and odds[k] > _LEAST_ODDS and value[k] > _EXCESS
        ]


def _log_t(values: Floats, widths: Floats) -> Floats:
    """Return the logarithm of Student's density."""
    scale = np.sqrt(_FREEDOM) * widths * special.beta(0.5, _FREEDOM / 2)
    return np.asarray(-(_FREEDOM + 1) / 2 * np.log1p((values / widths) ** 2 / _FREEDOM) - np.log(scale))


def _precision(likelihood: NormalLikelihood, contrasts: Any, factors: Floats, weights: Floats) -> Floats:
    precision = likelihood.information * factors
    precision *= factors[:, None]
    prior = (contrasts.T @ sparse.diags_array(weights) @ contrasts).tocoo()
    precision[prior.row, prior.col] += prior.data
    return precision.T  # in LAPACK's order


def _cavity_on_grid(
    mode: Floats, precision: Floats, pull: Floats, centre: Floats, limits: Floats
) -> tuple[Floats, Floats]:
    """Return (factor, point) values that resolve both the cavity and the prior, and ln(cavity) there."""
    peak, width = mode * (1 + pull / precision), mode / np.sqrt(precision)
    of_cavity = np.clip(peak, 0, limits)[:, None] + width[:, None] * np.linspace(-6, 6, 81)
    of_prior = centre[:, None] * np.exp(np.sinh(np.linspace(-3.9, 3.6, 120)) / 2)
    grid = np.sort(np.clip(np.hstack([of_cavity, of_prior]), of_prior[:, :1], limits[:, None]), axis=1)
    changes = grid / mode[:, None] - 1
    return grid, changes * (pull[:, None] - precision[:, None] * changes / 2)


def _integrate(grid: Floats, log_density: Floats, levels: list[float]) -> tuple[Floats, Floats]:
    """Return ln(integral) of each row's density of ln(value), and its (level, row) quantiles."""
    top, logs = log_density.max(axis=1), np.log(grid)
    density = np.exp(log_density - top[:, None])
    mass = np.cumsum(np.diff(logs) * (density[:, 1:] + density[:, :-1]) / 2, axis=1) + 1e-300
    shares = np.hstack([np.zeros((len(grid), 1)), mass / mass[:, -1:]])
    quantiles = [np.interp(levels, share, values) for share, values in zip(shares, logs, strict=True)]
    return top + np.log(mass[:, -1]), np.exp(np.transpose(quantiles))
