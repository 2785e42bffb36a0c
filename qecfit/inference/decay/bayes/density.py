"""The posterior density of the Bayesian fit. Arrays have the draws as their last axis."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from qecfit.core.options import Options
from qecfit.core.priors import LogDensity, log_normal_about_one
from qecfit.errors import OptionError
from qecfit.inference.decay.curve import Curve, whole_power
from qecfit.inference.decay.likelihood import deviance, signed_root_deviance
from qecfit.inference.decay.series import Floats, Series
from qecfit.inference.decay.transients import (
    FAST,
    TransientPrior,
    bound_at_rate,
    no_transient,
    transient_prior,
)

# A residual bound this far below the shot noise changes nothing, and is left out.
_NEGLIGIBLE = 0.02


@dataclass(frozen=True)
class Parameters:
    """Points of the parameter space.

    Attributes
    ----------
    transients, component
        The transients' prior, and the index of each draw's component of it.
    scatter_index
        Each draw's place among the prior's values of the scatter.
    variables
        The continuous parameters as (row, draw). `JointDensity` names the rows.
    """

    transients: TransientPrior
    component: NDArray[np.int64]
    scatter_index: NDArray[np.int64]
    variables: Floats

    def select(self, which: slice | NDArray[np.int64]) -> "Parameters":
        """Return some of the draws."""
        return Parameters(
            self.transients, self.component[which], self.scatter_index[which], self.variables[:, which]
        )

    @property
    def rate(self) -> Floats:
        """-ln(chi)."""
        return np.asarray(self.variables[-1])

    @property
    def fast(self) -> NDArray[np.bool_]:
        """Whether each draw's transient is of the fast kind."""
        return np.asarray((self.transients.kind == FAST)[self.component])

    @property
    def ratio(self) -> Floats:
        """The factor by which each draw's transient shrinks per cycle."""
        return self.transients.ratio[self.component]


class JointDensity:
    """The posterior of the curve's parameters, the kind of transient and the run-to-run scatter.

    Given the kind and the scatter, -ln(lambda) is linear in the variables. Their rows are, in order:

    - `offsets`: -ln(amplitude) of each setting, unless the amplitude is fixed;
    - `sizes`: each setting's transient less its prior mean, in units of its prior width at the pilot rate;
    - `contrasts`: half the difference of two eigenstates' rates, if `signs` marks settings as such;
    - the rate.

    Parameters
    ----------
    pilot
        A rough rate. It fixes Theorem 1's bound, and the unit of the sizes.
    signs
        For each setting 1 or -1 if it holds only one of two eigenstates, else 0.
    """

    def __init__(self, series: Series, options: Options, pilot: float, signs: Floats) -> None:
        self.series, self.priors, self.pilot, self.bound = series, options.priors, pilot, bound_at_rate(pilot)
        self.starts, self.steps, self.exposure = (
            series.starts,
            series.steps[:, None],
            series.exposure[:, None],
        )
        self.known_offset = None if options.amplitude is None else -math.log(options.amplitude)
        residual = options.residual if options.amplitude is None else "none"
        self.has_transient = residual == "transient"
        self.transients = transient_prior(series, pilot) if self.has_transient else no_transient(series)
        # A single run cannot show scatter, so its rate is its own.
        self.scatters, weights = np.array(self.priors.scatter if len(series) > 1 else [(0.0, 1.0)]).T
        self.log_scatter_weights = np.log(weights / weights.sum())

        # lambda lies in [-1, 1] whatever the theorem says, so a larger residual has no meaning.
        limit = np.minimum(self.bound.at(series.cycles), 1)
        self.point_limit = limit * (residual == "worst-case") * (limit > _NEGLIGIBLE * series.shot_noise)
        self.transient_limit = limit[self.starts] * self.has_transient
        self.jeffreys_floor = (self.point_limit + 0.06 / series.shots)[self.starts]
        self.contrast = (signs[series.setting, None] * self.exposure * pilot) if signs.any() else None

        count = len(self.starts)
        edges = np.cumsum([0, count * (self.known_offset is None), count * self.has_transient, signs.any()])
        self.offsets, self.sizes, self.contrasts = (slice(*edges[at : at + 2]) for at in range(3))
        self.dimension = int(edges[-1]) + 1

    def offset(self, at: Parameters) -> Floats:
        """Return -ln(amplitude) as (setting, draw)."""
        if self.known_offset is None:
            return at.variables[self.offsets]
        return np.full((len(self.starts), len(at.rate)), self.known_offset)

    def growth(self, at: Parameters) -> Floats:
        """Return by what factor each draw's prior of the transient exceeds that at the pilot rate."""
        return np.where(at.transients.proportional[at.component], at.rate / self.pilot, 1)

    def size(self, at: Parameters) -> Floats:
        """Return the transient's term of -ln(lambda) at each setting's first point, as (setting, draw)."""
        if not self.has_transient:
            return np.zeros((len(self.starts), len(at.rate)))
        scores = at.variables[self.sizes]
        if len(scores) > 1:
            scores = np.where(at.fast, scores, scores[:1])
        mean, width = at.transients.size.T[:, at.component], at.transients.size_width.T[:, at.component]
        return np.asarray(mean * self.growth(at) + width * scores)

    def first_exponent(self, at: Parameters) -> Floats:
        """Return -ln(lambda) at the first point, for a series with one setting."""
        return np.asarray(self.offset(at)[0] + at.rate * self.exposure[0] + self.size(at)[0])

    def residual(self, at: Parameters) -> Floats:
        """Return r0, the transient's term of lambda at each setting's first point, as (setting, draw)."""
        exponential = np.exp(-self.offset(at) - at.rate * self.exposure[self.starts])
        return np.asarray(exponential * np.expm1(-self.size(at)))

    def curve(self, at: Parameters) -> Curve:
        """Return the curve as (point, draw)."""
        setting = self.series.setting if len(self.starts) > 1 else slice(None)
        offset, transient = self.offset(at)[setting], None
        if self.contrast is not None:
            offset = offset + self.contrast * at.variables[self.contrasts]
        if self.has_transient:
            shapes = whole_power(at.transients.ratio, self.steps)
            transient = self.size(at)[setting] * shapes.take(at.component, axis=1)
        return Curve(self.series.outcome, self.exposure, at.rate, offset, transient)

    def scatter(self, at: Parameters) -> Floats:
        """Return each point's relative scatter, with what its batches show, in a shape for (point, draw)."""
        own, known = self.scatters[at.scatter_index], self.series.known_scatter
        return np.asarray(np.sqrt(own**2 + known[:, None] ** 2) if known.any() else own)

    def log_density(self, at: Parameters) -> Floats:
        """Return the log posterior of each draw, up to a constant. It is -inf outside the support."""
        curve = self.curve(at)
        density = self._log_prior(at, curve) + self._log_likelihood(curve, self.scatter(at))
        return np.where(np.isfinite(density), density, -np.inf)

    def log_rate_prior(self, rate: Floats) -> Floats:
        """Return the log prior density of the rate."""
        return _call(self.priors.error_per_cycle, -np.expm1(-rate) / 2, "error_per_cycle") - rate

    def log_offset_prior(self, offset: Floats) -> Floats:
        """Return the log prior density of -ln(amplitude), without Jeffreys's factor."""
        return _call(self.priors.amplitude, np.exp(-offset), "amplitude") - offset

    def _log_prior(self, at: Parameters, curve: Curve) -> Floats:
        density = self.log_rate_prior(at.rate) + self.log_scatter_weights[at.scatter_index]
        density += np.log(at.transients.weight)[at.component] - (at.variables[self.contrasts] ** 2).sum(0) / 2
        if self.known_offset is None:
            density += self.log_offset_prior(at.variables[self.offsets]).sum(axis=0)
            if self.priors.amplitude is log_normal_about_one:
                # Jeffreys's factor, softened by 0.03 counts. Without it, rare failures are too readily put
                # down to preparation and readout, and the rate comes out low.
                floor = self.jeffreys_floor[:, None]
                density -= np.log(np.maximum(curve.deficit[self.starts], 0) + floor).sum(axis=0) / 2
        allowed = (curve.deficit >= -self.point_limit[:, None]).all(axis=0)
        if self.has_transient:
            growth = self.growth(at)
            density -= ((at.variables[self.sizes] / growth) ** 2 / 2 + np.log(growth)).sum(axis=0)
            allowed &= ~at.fast | (np.abs(self.residual(at)) <= self.transient_limit[:, None]).all(axis=0)
        return np.where(allowed, density, -np.inf)

    def _log_likelihood(self, curve: Curve, scatter: Floats) -> Floats:
        """Use Efron's double binomial, which has the beta-binomial's variance at a fraction of its cost."""
        shots, errors = self.series.shots[:, None], self.series.errors[:, None]
        dispersion = curve.dispersion(shots, scatter)
        terms = deviance(curve.probability, shots, errors) / dispersion + np.log(dispersion)
        if (bounded := self.point_limit > 0).any():
            terms[bounded] = -2 * self._log_mass_within_bound(curve.deficit, dispersion, bounded)
        return np.asarray(-0.5 * terms.sum(axis=0))

    def _log_mass_within_bound(
        self, deficit: Floats, dispersion: Floats, bounded: NDArray[np.bool_]
    ) -> Floats:
        """Integrate a point's likelihood over every residual that the bound allows.

        The integral is a beta distribution's mass, here by the signed root deviance with the counts shifted
        as in Peizer and Pratt's approximation.
        """
        series, limit = self.series, self.point_limit[bounded, None]
        shots, errors = series.shots[bounded, None] + 4 / 3, series.errors[bounded, None] + 2 / 3
        upper, lower = (
            signed_root_deviance(np.clip(series.outcome.probability(end), 0, 1), shots, errors)
            / np.sqrt(dispersion[bounded])
            for end in (deficit[bounded] - limit, deficit[bounded] + limit)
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
