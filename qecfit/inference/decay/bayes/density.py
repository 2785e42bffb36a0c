"""The posterior density of the Bayesian fit, vectorised across walkers."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from qecfit.bound import ResidualBound
from qecfit.core.priors import LogDensity, Priors, log_normal_about_one
from qecfit.errors import OptionError
from qecfit.inference.decay.curve import whole_power
from qecfit.inference.decay.likelihood import deviance, signed_root_deviance
from qecfit.inference.decay.series import Floats, Series

# A residual bound this far below the shot noise changes nothing, and is left out.
_NEGLIGIBLE = 0.02
_ELEMENTS_AT_ONCE = 100_000


@dataclass(frozen=True)
class Parameters:
    """The model's parameters, with one row per walker and, for the last two, one column per setting."""

    rate: Floats
    transient_ratio: Floats
    log_amplitude: Floats
    transient: Floats


class DecayPosterior:
    """The posterior of lambda(K) = amplitude chi^K + r(K) with run-to-run scatter summed out.

    The sampler's coordinates are chosen so that the density is close to normal. In order:

    - the square root of the rate -ln(chi);
    - for each setting, -ln of the exponential at its pivot, the cycle count where the data fixes it best;
    - for each setting whose transient matters, r0 where the bound is tight. Where it is loose the first point
      stands alone, and the coordinate is the cube root of that point's 1 - lambda;
    - mu, if any transient matters.

    The bound is fixed beforehand. If it moved with the rate, the volume of the residual's prior would pull
    the rate one way or the other.
    """

    def __init__(self, series: Series, residual: str, bound: ResidualBound, priors: Priors) -> None:
        self.series, self.bound, self.priors = series, bound, priors
        self.scatters, weights = np.array(priors.scatter).T
        self.log_scatter_weights = np.log(weights / weights.sum())
        self.starts, noise = series.starts, series.shot_noise
        # lambda lies in [-1, 1] whatever the theorem says, so a larger residual has no meaning.
        limit = np.minimum(bound.at(series.cycles), 1)
        matters = limit > _NEGLIGIBLE * noise
        self.point_limit = np.where(matters & (residual == "worst-case"), limit, 0)
        self.transient_limit = limit[self.starts] * (residual == "transient")
        self.active = np.flatnonzero(matters[self.starts] & (residual == "transient"))
        self.loose = (limit > 5 * noise)[self.starts[self.active]]
        # Points whose residual may be as large as the signal say next to nothing of the decay.
        self.free_points = int(np.sum(self.transient_limit > 0.3) + np.sum(self.point_limit > 0.3))
        self.steps = series.cycles - series.cycles[self.starts][series.setting]

        variance = noise**2 + self.point_limit**2 / 3
        variance[self.starts] += self.transient_limit**2 / 3
        weight = np.maximum(1 - series.deficit, noise) ** 2 / variance
        self.pivot = np.bincount(series.setting, weight * series.cycles) / np.bincount(series.setting, weight)
        self.lever = series.cycles - self.pivot[series.setting]

        # Each setting's first point that lies on the exponential, where the amplitude's prior is shaped.
        anchors = self.starts.copy()
        anchors[self.active[self.loose]] += 1
        within = anchors < np.append(self.starts[1:], len(series))
        self.anchors = anchors[within & (priors.amplitude is log_normal_about_one)]

        count = len(self.starts)
        self.level_columns = np.arange(1, 1 + count)
        self.transient_columns = 1 + count + np.arange(len(self.active))
        self.cubed_columns = self.transient_columns[self.loose]
        self.dimension = 1 + count + (len(self.active) + 1 if len(self.active) else 0)

    def straighten(self, coordinates: Floats) -> Floats:
        """Undo the square and cube roots, which leaves variables in which the model is nearly linear."""
        variables = coordinates.copy()
        variables[:, 0] **= 2
        variables[:, self.cubed_columns] **= 3
        return variables

    def evaluate(self, variables: Floats) -> tuple[Parameters, Floats, Floats]:
        """Return the parameters, then each point's exponential and its 1 - lambda, for straight variables."""
        rate, level = variables[:, 0], variables[:, self.level_columns]
        deficit = -np.expm1(-level[:, self.series.setting] - rate[:, None] * self.lever)
        exponential = 1 - deficit
        transient, ratio = np.zeros_like(level), np.zeros_like(rate)
        if len(self.active):
            given, ratio = variables[:, self.transient_columns], variables[:, -1]
            transient[:, self.active] = np.where(
                self.loose, deficit[:, self.starts[self.active]] - given, given
            )
            deficit = deficit - transient[:, self.series.setting] * whole_power(ratio[:, None], self.steps)
            # The same value as above, without the rounding that would swamp a point with no failures.
            deficit[:, self.starts[self.active[self.loose]]] = given[:, self.loose]
        return Parameters(rate, ratio, rate[:, None] * self.pivot - level, transient), exponential, deficit

    def response(self, rate: Floats, exponential: Floats, deficit: Floats) -> Floats:
        """Return the change in each point's failure probability per relative change in its rate."""
        return np.asarray(
            self.series.outcome.slope(deficit) * exponential * rate[:, None] * self.series.cycles
        )

    def sensitivity(self, rate: Floats, exponential: Floats, deficit: Floats) -> Floats:
        """Return by how much a squared scatter of 1 would raise each count's variance over the binomial."""
        outcome, shots = self.series.outcome, self.series.shots
        p = np.clip(outcome.probability(deficit), 0, 1)
        # A transient can take p to 0 while the exponential still decays; its variance must not vanish there.
        p = np.maximum(p, outcome.probability(-np.expm1(-rate[:, None] * self.series.cycles)) / 100)
        return np.asarray(
            (shots - 1) * self.response(rate, exponential, deficit) ** 2 / (p * (1 - p) + 1e-300)
        )

    def log_density(self, coordinates: Floats) -> Floats:
        """Return the log posterior, up to a constant, for each row of `coordinates`."""
        terms = self.log_density_by_scatter(coordinates)
        top = np.maximum(terms.max(axis=1), -1e300)
        with np.errstate(divide="ignore"):
            return np.asarray(top + np.log(np.exp(terms - top[:, None]).sum(axis=1)))

    def log_density_by_scatter(self, coordinates: Floats) -> Floats:
        """Return the log of the joint density with each value of the scatter, as (walker, scatter)."""
        result = np.full((len(coordinates), len(self.scatters)), -np.inf)
        size = max(_ELEMENTS_AT_ONCE // (len(self.series) * len(self.scatters)), 1)
        with np.errstate(all="ignore"):
            parameters, exponential, deficit = self.evaluate(self.straighten(coordinates))
            prior = self._log_prior(coordinates, parameters, deficit)
            possible = (deficit >= -self.point_limit).all(axis=1) & (prior > -np.inf)
            inside = np.flatnonzero(possible)
            for begin in range(0, len(inside), size):
                rows = inside[begin : begin + size]
                likelihood = self._log_likelihood(parameters.rate[rows], exponential[rows], deficit[rows])
                result[rows] = likelihood + prior[rows, None] + self.log_scatter_weights
        return np.where(np.isfinite(result), result, -np.inf)

    def log_rate_prior(self, rate: Floats) -> Floats:
        """Return the log prior density in the square root of the rate."""
        error = -np.expm1(-rate) / 2
        return _call(self.priors.error_per_cycle, error, "error_per_cycle") - rate + np.log(rate) / 2

    def _log_prior(self, coordinates: Floats, parameters: Parameters, deficit: Floats) -> Floats:
        amplitude = _call(self.priors.amplitude, np.exp(parameters.log_amplitude), "amplitude")
        # Jeffreys's factor, softened by a tenth of a count. Without it, rare failures are too readily put
        # down to preparation and readout, and the rate comes out low.
        floor = self.point_limit[self.anchors] + 0.2 / self.series.shots[self.anchors]
        density = (
            self.log_rate_prior(parameters.rate)
            + (amplitude + parameters.log_amplitude).sum(axis=1)
            - np.log(np.maximum(deficit[:, self.anchors], 0) + floor).sum(axis=1) / 2
            + 2 * np.log(coordinates[:, self.cubed_columns]).sum(axis=1)
        )
        allowed = (
            (coordinates[:, 0] > 0)
            & (np.abs(parameters.transient_ratio) <= self.bound.epsilon)
            & (np.abs(parameters.transient) <= self.transient_limit).all(axis=1)
        )
        return np.where(allowed & np.isfinite(density), density, -np.inf)

    def _log_likelihood(self, rate: Floats, exponential: Floats, deficit: Floats) -> Floats:
        """Use Efron's double binomial, which has the beta-binomial's variance at a fraction of its cost."""
        series = self.series
        squares = self.scatters[:, None] ** 2 + series.known_scatter**2
        dispersion = 1 + self.sensitivity(rate, exponential, deficit)[:, None, :] * squares
        misfit = deviance(series.outcome.probability(deficit), series.shots, series.errors)
        terms = misfit[:, None, :] / dispersion + np.log(dispersion)
        if (bounded := self.point_limit > 0).any():
            terms[..., bounded] = -2 * self._log_mass_within_bound(deficit, dispersion, bounded)
        return np.asarray(-0.5 * terms.sum(axis=-1))

    def _log_mass_within_bound(self, deficit: Floats, dispersion: Floats, bounded: np.ndarray) -> Floats:
        """Integrate a point's likelihood over every residual that the bound allows.

        The integral is a beta distribution's mass, here by the signed root deviance with the counts shifted
        as in Peizer and Pratt's approximation.
        """
        series, limit = self.series, self.point_limit[bounded]
        shots, errors = series.shots[bounded] + 4 / 3, series.errors[bounded] + 2 / 3
        upper, lower = (
            signed_root_deviance(np.clip(series.outcome.probability(end), 0, 1), shots, errors)[:, None, :]
            / np.sqrt(dispersion[..., bounded])
            for end in (deficit[:, bounded] - limit, deficit[:, bounded] + limit)
        )
        # Mirroring into the lower tail keeps the difference accurate.
        mirror = lower > 0
        near = special.log_ndtr(np.where(mirror, -lower, upper))
        far = special.log_ndtr(np.where(mirror, -upper, lower))
        return np.asarray(near + np.log(-np.expm1(far - near)))


def _call(prior: LogDensity, values: Floats, name: str) -> Floats:
    try:
        return np.broadcast_to(np.asarray(prior(values), dtype=float), values.shape)
    except (TypeError, ValueError) as error:
        raise OptionError(
            f"The prior on {name} failed on an array ({error}). Give a function that takes a NumPy array and "
            "returns the log density of each element."
        ) from error
