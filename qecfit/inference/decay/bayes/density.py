"""The exact posterior density of one decay's model. Arrays have the draws as their last axis."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import special

from qecfit.core import tuning
from qecfit.core.options import Options
from qecfit.core.priors import log_density_of_offset, log_density_of_rate, log_normal_about_one, normal_priors
from qecfit.inference.decay.curve import Curve, whole_power
from qecfit.inference.decay.likelihood import deviance, signed_root_deviance
from qecfit.inference.decay.series import Floats, Series
from qecfit.inference.model.points import Indices
from qecfit.inference.model.spreads import Spreads
from qecfit.inference.model.terms import asymptote_prior
from qecfit.inference.model.transients import FAST, TransientPrior, bound_at_rate, slot_of_setting

# A residual bound this far below the shot noise changes nothing, and is left out.
_NEGLIGIBLE = 0.02


@dataclass(frozen=True, eq=False)
class Cases:
    """The cases of the model that the data allows. Each array has one entry for each.

    Attributes
    ----------
    transients, component
        The transients' prior, and the case's index into it.
    scatter, scatter_cell
        The relative scatter of the rate, and the range of its logarithm that it stands for.
    bend_width
        The prior width of the asymptote's term.
    """

    transients: TransientPrior
    component: Indices
    scatter: Floats
    scatter_cell: Floats
    bend_width: Floats
    log_prior: Floats


@dataclass(frozen=True, eq=False)
class Parameters:
    """Points of the parameter space: each one's `case`, and its `variables` in the rows of `JointDensity`."""

    cases: Cases
    case: Indices
    variables: Floats

    @property
    def slope(self) -> Floats:
        """The rate that gives the curve's first slope at the outcome's own asymptote."""
        return np.asarray(self.variables[-1])

    @cached_property
    def component(self) -> Indices:
        """Each draw's component of the transients' prior."""
        return self.cases.component[self.case]

    @cached_property
    def fast(self) -> NDArray[np.bool_]:
        """Whether each draw's transient is of the fast kind."""
        return np.asarray((self.cases.transients.kind == FAST)[self.component])

    @property
    def ratio(self) -> Floats:
        """The factor by which each draw's transient shrinks per cycle."""
        return self.cases.transients.ratio[self.component]


class JointDensity:
    """The posterior of the curve's parameters, the kind of transient and the run-to-run scatter.

    The rows of the variables are, in order:

    - `offsets`: -ln(amplitude) of each setting, unless the amplitude is fixed;
    - `contrasts`: half the difference of two eigenstates' rates, if `signs` marks settings as such;
    - `bends`: `Curve.bend`, if the asymptote is free;
    - `sizes`: the transient less its prior mean, in units of its prior width at the pilot rate;
    - the rate, as `Parameters.slope`.

    Parameters
    ----------
    pilot
        A rough rate. It fixes Theorem 1's bound, and the unit of the sizes.
    signs
        For each setting 1 or -1 if it holds only one of two eigenstates, else 0.
    """

    def __init__(self, series: Series, options: Options, pilot: float, signs: Floats) -> None:
        self.series, self.priors, self.pilot, self.bound = series, options.priors, pilot, bound_at_rate(pilot)
        self.starts, self.steps = series.starts, series.steps[:, None]
        self.exposure, self.slot = series.exposure[:, None], slot_of_setting(series)
        self.known_offset = None if options.amplitude is None else -math.log(options.amplitude)
        residual = options.residual if options.amplitude is None else "none"
        self.has_transient = residual == "transient"
        self.asymptote_prior = asymptote_prior(options, series.outcome)
        self.normal_offset, self.normal_rate = normal_priors(self.priors, pilot)
        # A single run cannot show scatter, so its rate is its own.
        self.spreads = (
            Spreads.of_runs(self.priors) if len(series) > 1 else Spreads.of(((0.0, 1.0),), continuous=False)
        )
        self.run_error = series.run_error(pilot)[:, None]

        # lambda lies in [-1, 1] whatever the theorem says, so a larger residual has no meaning.
        limit = np.minimum(self.bound.at(series.cycles), 1)
        self.point_limit = limit * (residual == "worst-case") * (limit > _NEGLIGIBLE * series.shot_noise)
        self.transient_limit = limit[self.starts] * self.has_transient
        self.jeffreys_floor = (self.point_limit + 2 * tuning.JEFFREYS_FAILURES / series.shots)[self.starts]
        self.contrast = (signs[series.setting, None] * self.exposure * pilot) if signs.any() else None

        rows = [len(self.starts) * (self.known_offset is None), signs.any(), bool(self.asymptote_prior)]
        edges = np.cumsum([0, *rows, (self.slot[-1] + 1) * self.has_transient]).tolist()
        self.offsets, self.contrasts, self.bends, self.sizes = map(slice, edges[:-1], edges[1:])
        self.dimension: int = edges[-1] + 1

    def stretch(self, at: Parameters) -> Floats:
        """Return the outcome's asymptote over the true one. The variables times this are the true ones."""
        return np.asarray(1 + at.variables[self.bends].sum(axis=0))

    def offset(self, at: Parameters) -> Floats:
        """Return the variable for -ln(amplitude), as (setting, draw)."""
        if self.known_offset is None:
            return at.variables[self.offsets]
        return np.asarray(np.full((len(self.starts), 1), self.known_offset) / self.stretch(at))

    def growth(self, at: Parameters) -> Floats:
        """Return by what factor each draw's prior of the transient exceeds that at the pilot rate."""
        return np.where(at.cases.transients.proportional[at.component], at.slope / self.pilot, 1)

    def size(self, at: Parameters) -> Floats:
        """Return the transient's term of the exponent at each setting's first point, as (setting, draw)."""
        if not self.has_transient:
            return np.zeros((len(self.starts), len(at.case)))
        scores, prior = at.variables[self.sizes], at.cases.transients
        if len(scores) > 1:
            scores = np.where(at.fast, scores[self.slot], scores[:1])
        mean, width = (one.T.take(at.component, axis=1) for one in (prior.size, prior.size_width))
        return np.asarray(mean * self.growth(at) + width * scores)

    def first_exponent(self, at: Parameters) -> Floats:
        """Return the exponent at the first point, for a series with one setting."""
        return np.asarray(self.offset(at)[0] + at.slope * self.exposure[0] + self.size(at)[0])

    def residual(self, at: Parameters, size: Floats | None = None) -> Floats:
        """Return r0, the transient's term of lambda at each setting's first point, as (setting, draw)."""
        stretch, size = self.stretch(at), self.size(at) if size is None else size
        exponential = np.exp(-stretch * (self.offset(at) + at.slope * self.exposure[self.starts]))
        return np.asarray(exponential * np.expm1(-stretch * size))

    def curve(self, at: Parameters, size: Floats | None = None) -> Curve:
        """Return the curve as (point, draw)."""
        setting = self.series.setting if len(self.starts) > 1 else slice(None)
        offset, transient = self.offset(at)[setting], None
        if self.contrast is not None:
            offset = offset + self.contrast * at.variables[self.contrasts]
        if self.has_transient:
            shapes = whole_power(at.cases.transients.ratio, self.steps).take(at.component, axis=1)
            transient = (self.size(at) if size is None else size)[setting] * shapes
        bend = at.variables[self.bends] if self.asymptote_prior else None
        return Curve(self.series.outcome, self.exposure, at.slope, offset, transient, bend)

    def scatter(self, at: Parameters) -> Floats:
        """Return each point's relative scatter, with what its repeats show, in a shape for (point, draw)."""
        own = at.cases.scatter[at.case]
        if not self.run_error.any():
            return own
        return np.asarray(np.hypot(own, self.run_error / (at.slope * self.exposure + 1e-100)))

    def log_density(self, at: Parameters) -> Floats:
        """Return the log posterior of each draw, up to a constant. It is -inf outside the support."""
        curve = self.curve(at, size := self.size(at))
        density = self._log_prior(at, curve, size) + self._log_likelihood(curve, self.scatter(at))
        return np.where(np.isfinite(density), density, -np.inf)

    def log_rate_prior(self, rate: Floats) -> Floats:
        """Return the log density of the rate before the points are seen.

        Repeats that disagree measure the scatter times the rate, so a rate too small for them is unlikely.
        """
        density, spread = log_density_of_rate(self.priors, rate), self.series.spread
        if not (spread.scatter and spread.rate):
            return density
        return density + Spreads.of_runs(self.priors).log_density(spread.scatter * spread.rate / rate)

    def _log_prior(self, at: Parameters, curve: Curve, size: Floats) -> Floats:
        stretch = self.stretch(at) if self.asymptote_prior else 1.0
        density = self.log_rate_prior(at.slope * stretch) + at.cases.log_prior[at.case]
        if self.contrast is not None:
            density -= at.variables[self.contrasts][0] ** 2 / 2
        if self.asymptote_prior:
            width = at.cases.bend_width[at.case]
            density += (self.offsets.stop + 1) * np.log(stretch) - np.log(width)
            density -= (at.variables[self.bends][0] / width) ** 2 / 2
        if self.known_offset is None:
            density += log_density_of_offset(self.priors, at.variables[self.offsets] * stretch).sum(axis=0)
            if self.priors.amplitude is log_normal_about_one:
                floor = self.jeffreys_floor[:, None]
                density -= np.log(np.maximum(curve.deficit[self.starts], 0) + floor).sum(axis=0) / 2
        allowed = (curve.deficit >= -self.point_limit[:, None]).all(axis=0)
        if self.asymptote_prior:
            allowed &= stretch > self.series.outcome.asymptote
        if self.has_transient:
            growth = self.growth(at)
            density -= ((at.variables[self.sizes] / growth) ** 2 / 2 + np.log(growth)).sum(axis=0)
            allowed &= ~at.fast | (np.abs(self.residual(at, size)) <= self.transient_limit[:, None]).all(
                axis=0
            )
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
