"""Coordinates in which the posterior is close to a standard normal distribution, for the samplers.

The first coordinate picks a case of the solver's mixture, through the normal distribution
function and the cases' approximate probabilities. The last sets the square root of the rate, whose default
prior is flat. The others are the remaining variables, whitened at that rate. Where failures are so
rare that the first point's probability may be near 0, the offset is set through the square root of that
probability instead. The density includes the Jacobian, so the posterior is exact however rough the
approximation is.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from qecfit.inference.decay.bayes.density import JointDensity, Parameters
from qecfit.inference.decay.bayes.mixture import Mixture, find_mixture
from qecfit.inference.decay.series import Floats
from qecfit.inference.model.points import Indices

_NODES = (np.arange(20)[:, None] + 0.5) / 20
# Flattening the probabilities keeps some draws on the wide cases that hold the tails.
_FLATTENING = 0.85
_FEW_FAILURES = 8
# Small blocks stay in the processor's cache.
_ELEMENTS_AT_ONCE = 30_000


class StandardCoordinates:
    """The posterior as a function of points shaped (draw, coordinate)."""

    def __init__(self, density: JointDensity) -> None:
        self.density, self.mixture = density, find_mixture(density)
        self.dimension = density.dimension + 1
        # Bring in the rate's true prior and its floor at zero, by quadrature over its square root.
        rate, width = self.mixture.centres.slope, self.mixture.root[-1, -1]
        reach = 4 * width * np.where(rate < 0, width / (width - rate / 2), 1)
        low, high = np.sqrt(np.maximum(rate - reach, 0)), np.sqrt(np.maximum(rate, 0) + reach)
        root = low + (high - low) * _NODES
        mean, spread = density.normal_rate
        # The floor keeps a start within reach where a prior rules out all that the data favours.
        prior = np.nan_to_num(density.log_rate_prior(root**2), nan=-1e6).clip(-1e6, 1e6) + np.log(root)
        height = prior + (((root**2 - mean) / spread) ** 2 - ((root**2 - rate) / width) ** 2) / 2
        self.first_point = _FirstPoint.near_zero(density, self.mixture)
        if self.first_point is not None:
            height += self.first_point.log_mass((root**2 - rate) / width)
        top = height.max(axis=0)
        mass = np.exp(height - top)
        total = mass.sum(axis=0)
        self.root_centre = (mass * root).sum(axis=0) / total
        variance = (mass * (root - self.root_centre) ** 2).sum(axis=0) / total
        self.root_width = np.sqrt(variance + ((high - low) / len(_NODES)) ** 2 / 12)
        self.skew = np.minimum(1.5 * self.root_width / self.root_centre, 0.12)

        evidence = self.mixture.log_evidence + top + np.log(total * (high - low) / width)
        evidence = np.nan_to_num(evidence, nan=-1e300)
        probability = np.exp(_FLATTENING * (evidence - evidence.max()))
        # Sorting by scatter makes neighbouring cases alike, which helps a random walk.
        self.order = np.argsort(self.mixture.centres.cases.scatter, kind="stable")
        self.edges = special.ndtri((probability[self.order].cumsum()[:-1] / probability.sum()).clip(0, 1))
        volume = np.log(np.einsum("iic->ic", self.mixture.root)[:-1]).sum(axis=0) + np.log(self.root_width)
        self.log_volume = volume - np.log(probability)

    def rate_quantile(self, probability: float) -> float:
        """Return a rough quantile of the rate."""
        points = np.random.default_rng(0).standard_normal((2000, self.dimension))
        return float(np.quantile(self.rate(points), probability))

    def rate(self, points: Floats) -> Floats:
        """Return the rate at `points`."""
        if not self.density.asymptote_prior:
            return self._root(points)[2] ** 2
        at = self.parameters(points)[0]
        return at.slope * self.density.stretch(at)

    def _root(self, points: Floats) -> tuple[Indices, Floats, Floats]:
        """Return each point's case, the stretch of its last coordinate, and the root of its slope."""
        case = self.order[np.searchsorted(self.edges, points[:, 0])]
        # Noise and transients grow with the rate, which gives it a long tail upward.
        upward = np.maximum(points[:, -1], 0) * self.skew[case]
        return case, upward, self.root_centre[case] + self.root_width[case] * points[:, -1] * (1 + upward)

    def parameters(self, points: Floats) -> tuple[Parameters, Floats]:
        """Return the parameters at `points`, and the log Jacobian."""
        mixture, centres = self.mixture, self.mixture.centres
        scores, (case, upward, root) = points[:, 1:].T.copy(), self._root(points)
        rate = root**2
        growth, share = rate / mixture.linearised_rate, mixture.scatter_share[case]
        widening = np.sqrt(1 + share * (np.maximum(growth, 0.5) ** 2 - 1))
        scores[:-1] *= widening
        scores[-1] = (rate - centres.slope[case]) / mixture.root[-1, -1, case]
        variables = centres.variables.take(case, axis=1)
        for row, score in enumerate(scores):
            variables[: row + 1] += mixture.root[: row + 1, row].take(case, axis=1) * score
        variables[-1] = rate
        log_jacobian = self.log_volume[case] - points[:, 0] ** 2 / 2 + _log_fold(root, self.root_width[case])
        log_jacobian += np.log((1 + 2 * upward) * widening ** (len(scores) - 1))
        if self.density.has_transient:
            # A transient that the data cannot see follows its prior, which narrows with the rate.
            follows = (mixture.size_unseen & centres.cases.transients.proportional[centres.component])[case]
            stretch = np.where(follows, growth / widening, 1)
            variables[self.density.sizes] *= stretch
            log_jacobian += len(variables[self.density.sizes]) * np.log(stretch)
        at = Parameters(centres.cases, case, variables)
        if self.first_point is not None:
            step, log_slope = self.first_point.bend(at, mixture.root[0, 0, case], scores[0])
            variables[0] += step
            log_jacobian += log_slope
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


@dataclass(frozen=True)
class _FirstPoint:
    """The exponent e of a lone setting's first point, where the posterior presses against e = 0.

    Laplace's approximation takes e as normal. With the wall at 0 and Jeffreys's factor, its square root is
    much closer to that.

    Attributes
    ----------
    centre, pull, width
        For each case: e at the optimum, its change per standard error of the rate, and its width at a given
        rate.
    """

    density: JointDensity
    centre: Floats
    pull: Floats
    width: Floats

    @classmethod
    def near_zero(cls, density: JointDensity, mixture: Mixture) -> "_FirstPoint | None":
        """Return None where the wall is out of reach, or the offsets are fixed or several."""
        if (
            density.offsets != slice(0, 1)
            or density.point_limit[0]
            or density.series.errors[0] > _FEW_FAILURES
        ):
            return None
        centre = density.first_exponent(mixture.centres)
        # e is linear in the variables, so a step along each column of the root gives its coefficient.
        moved = (mixture.centres.variables + column for column in mixture.root.swapaxes(0, 1))
        slopes = (
            np.array([density.first_exponent(replace(mixture.centres, variables=v)) for v in moved]) - centre
        )
        return cls(density, centre, slopes[-1], np.sqrt((slopes[:-1] ** 2).sum(axis=0)))

    def log_mass(self, rate_score: Floats) -> Floats:
        """Return the log of what the wall and Jeffreys's factor leave of the normal distribution."""
        places, log_mass, _, _ = _root_normal_table()
        return (
            np.interp((self.centre + self.pull * rate_score) / self.width, places, log_mass)
            - np.log(self.width) / 2
        )

    def bend(self, at: Parameters, width: Floats, score: Floats) -> tuple[Floats, Floats]:
        """Return the offset's change that makes the root of e linear in `score`, and the log Jacobian."""
        places, _, means, spreads = _root_normal_table()
        straight = self.density.first_exponent(at) + self.density.jeffreys_floor[0]
        place = straight / width - score
        spread = np.interp(place, places, spreads)
        root = np.interp(place, places, means) + spread * score
        return width * root**2 - straight, np.log(2 * spread) + _log_fold(root, spread)


def _log_fold(root: Floats, width: Floats) -> Floats:
    """Return the log Jacobian of squaring, less ln 2, times the root's share of its square's density."""
    return np.asarray(np.log(np.abs(root) / (1 + np.exp(np.minimum(-4 * root / width, 700)))))


@functools.cache
def _root_normal_table() -> tuple[Floats, Floats, Floats, Floats]:
    """Tabulate the density exp(-(w^2 - t)^2 / 2) for w > 0: t, its log mass, and the mean and width of w."""
    places = np.sinh(np.linspace(-4, 9, 100))
    low, high = (
        np.sqrt(np.maximum(places - 5, 0)),
        np.sqrt(np.maximum(places, 0) + 5 / (1 - np.minimum(places, 0) / 2)),
    )
    roots = low + (high - low) * (np.arange(60)[:, None] + 0.5) / 60
    height = -((roots**2 - places) ** 2) / 2
    log_mass = special.logsumexp(height, axis=0)
    weight = np.exp(height - log_mass)
    means = (weight * roots).sum(axis=0)
    return places, log_mass + np.log(high - low), means, np.sqrt((weight * (roots - means) ** 2).sum(axis=0))
