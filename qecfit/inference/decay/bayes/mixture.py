"""A mixture of Student-t distributions, from which the sampler proposes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qecfit.inference.decay.series import Floats


@dataclass(frozen=True)
class Mixture:
    """Weights that sum to 1, centres as (component, dimension), and scale matrices."""

    weights: Floats
    centres: Floats
    scales: Floats

    @property
    def freedom(self) -> float:
        """The degrees of freedom: few, for tails wider than the posterior's, but more in many dimensions."""
        return max(6.0, float(self.centres.shape[1]))

    @cached_property
    def _factors(self) -> tuple[Floats, Floats]:
        # The coordinates differ by many orders of magnitude, so factorise their correlations.
        widths = np.sqrt(np.einsum("cii->ci", self.scales))
        correlation = self.scales / widths[:, :, None] / widths[:, None, :]
        root = np.linalg.cholesky(correlation + 1e-11 * np.eye(widths.shape[1]))
        return root * widths[:, :, None], np.linalg.inv(root) / widths[:, None, :]

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        """Return `size` independent points."""
        component = rng.choice(len(self.weights), size, p=self.weights)
        points = rng.standard_normal((size, self.centres.shape[1]))
        points /= np.sqrt(rng.chisquare(self.freedom, (size, 1)) / self.freedom)
        for at, root in enumerate(self._factors[0]):
            rows = component == at
            points[rows] = self.centres[at] + points[rows] @ root.T
        return points

    def log_density(self, points: Floats) -> Floats:
        """Return the log density, up to a constant that depends on the dimension alone."""
        terms = self._log_terms(points)
        top = terms.max(axis=0)
        return np.asarray(top + np.log(np.exp(terms - top).sum(axis=0)))

    def _log_terms(self, points: Floats) -> Floats:
        roots, inverses = self._factors
        columns = np.ascontiguousarray(points.T)
        distance = np.array(
            [
                np.square(inverse @ (columns - centre[:, None])).sum(axis=0)
                for centre, inverse in zip(self.centres, inverses, strict=True)
            ]
        )
        height = np.log(self.weights) - np.log(np.einsum("cii->ci", roots)).sum(axis=1)
        return np.asarray(
            height[:, None] - (self.freedom + len(columns)) / 2 * np.log1p(distance / self.freedom)
        )

    def thinned(self, most: int) -> "Mixture":
        """Keep up to `most` components, picked at even steps through the weights."""
        picks = np.searchsorted(np.cumsum(self.weights), (np.arange(most) + 0.5) / most)
        kept, counts = np.unique(picks, return_counts=True)
        return Mixture(counts / most, self.centres[kept], self.scales[kept])

    def blended(self, other: "Mixture", share: float) -> "Mixture":
        """Return the mixture that draws from `other` with probability `share`."""
        return Mixture(
            np.concatenate([self.weights * (1 - share), other.weights * share]),
            np.concatenate([self.centres, other.centres]),
            np.concatenate([self.scales, other.scales]),
        )

    def refitted(self, points: Floats, weights: Floats) -> "Mixture":
        """Move towards weighted points by one step of expectation-maximisation.

        A component with few effective points stays close to where it was.
        """
        terms = self._log_terms(points)
        shares = np.exp(terms - terms.max(axis=0))
        shares *= weights / weights.sum() / shares.sum(axis=0)
        mass = shares.sum(axis=1) + 1e-100
        effective = mass**2 / ((shares**2).sum(axis=1) + 1e-100)
        centres, scales = self.centres.copy(), self.scales.copy()
        for at, share in enumerate(shares / mass[:, None]):
            centres[at] += effective[at] / (effective[at] + 1) * (share @ (points - centres[at]))
            offsets = points - centres[at]
            trust = effective[at] / (effective[at] + 3 * points.shape[1])
            scales[at] += trust * (offsets.T @ (offsets * share[:, None]) - scales[at])
        mass += 0.05 / len(mass)
        return Mixture(mass / mass.sum(), centres, scales)
