"""Coordinates in which the posterior is close to a standard normal distribution, for the samplers.

The first coordinate picks a pair of a transient's component and a scatter, through the normal distribution
function and the pairs' approximate probabilities. The last sets the square root of the rate, whose default
prior is flat. The others are the remaining variables, whitened at that rate. The density includes the
Jacobian, so the posterior is exact however rough the approximation is.
"""

import numpy as np
from scipy import special

from qecfit.inference.decay.bayes.density import JointDensity, Parameters
from qecfit.inference.decay.bayes.laplace import solve
from qecfit.inference.decay.series import Floats

_NODES = (np.arange(20)[:, None] + 0.5) / 20
# Flattening the probabilities keeps some draws on the wide pairs that hold the tails.
_FLATTENING = 0.85
# Small blocks stay in the processor's cache.
_ELEMENTS_AT_ONCE = 15_000


class StandardCoordinates:
    """The posterior as a function of points shaped (draw, coordinate)."""

    def __init__(self, density: JointDensity) -> None:
        self.density, self.solution = density, solve(density)
        self.dimension = density.dimension + 1
        # Bring in the rate's true prior and its floor at zero, by quadrature over its square root.
        rate, width = self.solution.centres.rate, self.solution.root[-1, -1]
        reach = 4 * width * np.where(rate < 0, width / (width - rate / 2), 1)
        low, high = np.sqrt(np.maximum(rate - reach, 0)), np.sqrt(np.maximum(rate, 0) + reach)
        root = low + (high - low) * _NODES
        mean, spread = self.solution.rate_prior
        # The floor keeps a start within reach where a prior rules out all that the data favours.
        prior = np.nan_to_num(density.log_rate_prior(root**2), nan=-1e6).clip(-1e6, 1e6) + np.log(root)
        height = prior + (((root**2 - mean) / spread) ** 2 - ((root**2 - rate) / width) ** 2) / 2
        top = height.max(axis=0)
        mass = np.exp(height - top)
        total = mass.sum(axis=0)
        self.root_centre = (mass * root).sum(axis=0) / total
        variance = (mass * (root - self.root_centre) ** 2).sum(axis=0) / total
        self.root_width = np.sqrt(variance + ((high - low) / len(_NODES)) ** 2 / 12)

        evidence = self.solution.log_evidence + top + np.log(total * (high - low) / width)
        evidence = np.nan_to_num(evidence, nan=-1e300)
        probability = np.exp(_FLATTENING * (evidence - evidence.max()))
        # Sorting by scatter makes neighbouring pairs alike, which helps a random walk.
        self.order = np.argsort(self.solution.centres.scatter_index, kind="stable")
        self.edges = probability[self.order].cumsum()[:-1] / probability.sum()
        volume = np.log(np.einsum("iic->ic", self.solution.root)[:-1]).sum(axis=0) + np.log(self.root_width)
        self.log_volume = volume - np.log(probability)

    def rate_quantile(self, probability: float) -> float:
        """Return a rough quantile of the rate."""
        points = np.random.default_rng(0).standard_normal((2000, self.dimension))
        return float(np.quantile(self.parameters(points)[0].rate, probability))

    def parameters(self, points: Floats) -> tuple[Parameters, Floats]:
        """Return the parameters at `points`, and the log Jacobian, which is NaN at a negative rate's root."""
        solution, centres = self.solution, self.solution.centres
        pair = self.order[np.searchsorted(self.edges, special.ndtr(points[:, 0]))]
        scores = points[:, 1:].T.copy()
        root = self.root_centre[pair] + self.root_width[pair] * scores[-1]
        rate = root**2
        scores[-1] = (rate - centres.rate[pair]) / solution.root[-1, -1, pair]
        variables = centres.variables.take(pair, axis=1)
        for row, score in enumerate(scores):
            variables[: row + 1] += solution.root[: row + 1, row].take(pair, axis=1) * score
        variables[-1] = rate
        log_jacobian = self.log_volume[pair] + np.log(root) - points[:, 0] ** 2 / 2
        if self.density.has_transient:
            # A transient that the data cannot see follows its prior, which narrows with the rate.
            follows = (solution.size_unseen & centres.transients.proportional[centres.component])[pair]
            stretch = np.where(follows, rate / solution.linearised_rate[pair], 1)
            variables[self.density.sizes] *= stretch
            log_jacobian += len(self.density.starts) * np.log(stretch)
        at = Parameters(centres.transients, centres.component[pair], centres.scatter_index[pair], variables)
        return at, log_jacobian

    def log_density(self, points: Floats) -> Floats:
        """Return the log posterior at `points`, up to a constant."""
        size = max(_ELEMENTS_AT_ONCE // len(self.density.series), 64)
        parts = []
        for block in np.array_split(points, -(-len(points) // size)):
            at, log_jacobian = self.parameters(block)
            parts.append(self.density.log_density(at) + log_jacobian)
        result = np.concatenate(parts)
        return np.where(np.isfinite(result), result, -np.inf)
