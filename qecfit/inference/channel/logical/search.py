"""Finding the best fit for each kind of motion with lmfit, and linearising the model about it."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from qecfit.core import tuning
from qecfit.inference.channel.logical import bloch
from qecfit.inference.channel.logical.points import BlochPoints, Indices
from qecfit.inference.decay.series import Floats

_PLACES = np.arange(bloch.SIZE)
_MOST_SCANNED_ANGLES = 300
# A fit need only come near its optimum, since the linearised model takes the last step.
_TOLERANCE = 2e-3
_MOST_EVALUATIONS = 60
# A rotation must lower chi-square by this much before it has an axis about which to jitter.
_HAS_AN_AXIS = 12.0
# No scatter or transient makes up for a chi-square so many times that of another motion.
_HOPELESS = 3.0


@dataclass(frozen=True, eq=False)
class BestFit:
    """The parameters that fit best with one kind of motion, and their chi-square.

    `axis` is the one Pauli axis that the motion keeps to, or None.
    """

    motion: str
    parameters: Floats
    misfit: float
    axis: int | None = None


def best_fits(points: BlochPoints) -> list[BestFit]:
    """Fit each of `tuning.MOTIONS` that the points can show. The first has no rotation."""
    start = _first_guess(points)
    still = _fit("still", start, points)
    if not points.shows_angle.any():
        return [still]
    # Where only its square shows, a rotation has no gradient at zero.
    small = np.where(points.shows_angle, 0.3 * angle_scale(still.parameters, points), 0.0)
    starts = [_with(still.parameters, bloch.OMEGA, small), *_scan(start, points)]
    fixed = min((_fit("fixed", one, points) for one in starts), key=lambda fit: fit.misfit)
    omega = fixed.parameters[bloch.OMEGA]
    fits = [still, fixed]
    if points.own_counts.max() > 2:
        random = _fit("random", _with(still.parameters, bloch.VARIANCE, small**2), points)
        fits += [random] if random.misfit < _HOPELESS * (fixed.misfit + len(points)) else []
        if still.misfit - fixed.misfit > _HAS_AN_AXIS:
            jitter = min(float(omega @ omega), points.longest**-2.0) / 10
            fits.append(_fit("jittering", _with(fixed.parameters, bloch.JITTER, jitter), points))
    return fits + [one for fit in fits if fit.motion in ("fixed", "random") for one in _aligned(fit, points)]


def _aligned(fit: BestFit, points: BlochPoints) -> list[BestFit]:
    """Keep a fit's motion to Z, and to its own main axis. The linearised model makes up for the cut."""
    sizes = fit.parameters[bloch.OMEGA] ** 2 + fit.parameters[bloch.VARIANCE]
    cuts = []
    for axis in sorted({2, int(sizes.argmax())} & set(np.flatnonzero(points.shows_angle).tolist())):
        kept = motion_places(fit.motion, points, axis)
        parameters = _with(_with(fit.parameters, bloch.MOTION, 0), kept, fit.parameters[kept])
        cuts.append(replace(fit, parameters=parameters, misfit=math.inf, axis=axis))
    return cuts


def motion_places(motion: str, points: BlochPoints, axis: int | None = None) -> Indices:
    """Return the places of the parameters that a motion adds."""
    axes = np.flatnonzero(points.shows_angle) if axis is None else [axis]
    omega, variance = (_PLACES[part][axes] for part in (bloch.OMEGA, bloch.VARIANCE))
    places = {"fixed": omega, "random": variance, "jittering": np.append(omega, _PLACES[bloch.JITTER])}
    return places.get(motion, _PLACES[:0])


def rate_scales(parameters: Floats, points: BlochPoints) -> Floats:
    """Return the size of each decay rate, and at least one that the shots could not see.

    The priors of damping and of transients take their scale from it, so they suit any error rate.
    """
    unseen = 4 / max((points.shots * points.cycles)[~points.crossed].sum(), 1)
    rates = np.minimum(np.abs(parameters[bloch.RATES]), 1) + unseen
    return np.where(points.shows_rate, rates, rates[points.shows_rate].mean())


def angle_scale(still: Floats, points: BlochPoints) -> float:
    """Return the angle per cycle that does as much harm over the sweep as the Pauli errors do."""
    decayed = min(rate_scales(still, points).mean() * points.longest, 0.5)
    return math.sqrt(2 * decayed) / points.longest


def normal_priors(parameters: Floats, points: BlochPoints) -> tuple[Floats, Floats]:
    """Return the mean and the width of each parameter's prior, with every term but the motion present."""
    mean, width, rates = np.zeros(bloch.SIZE), np.zeros(bloch.SIZE), rate_scales(parameters, points)
    # A rate that was not followed is taken to be like the others.
    mean[bloch.RATES] = np.where(points.shows_rate, 0, rates)
    width[bloch.RATES] = np.where(points.shows_rate, 1, rates / 2)
    # Complete positivity keeps the shift along an axis below that axis's rate.
    width[bloch.SHIFT] = rates * points.shows_shift
    width[bloch.TILT] = np.sqrt(rates.prod() / rates) / 3 * points.shows_sense
    # States and outcomes can differ by about as much as they fail at the start.
    own = points.select(~points.crossed)
    first = own.select(own.cycles == own.cycles.min())
    width[bloch.OFFSET] = width[bloch.PREPARATION] = min(2 * ((first.errors + 1) / first.shots).max(), 0.5)
    width[bloch.CONTRAST] = tuning.CHANNEL_CONTRAST
    width[bloch.MISALIGNMENT] = tuning.MISALIGNMENT * points.crossed.any()
    return mean, width


def jacobian(parameters: Floats, moved: Floats, steps: Floats, points: BlochPoints) -> Floats:
    """Return the forward differences toward each row of `moved`, as (point, row)."""
    values = bloch.expectations(np.vstack([parameters, moved]), points)
    return np.asarray((values[1:] - values[0]).T / steps)


def natural_units(points: BlochPoints) -> Floats:
    """Return, for each parameter, a change that moves the curves by about 1."""
    units = np.ones(bloch.SIZE)
    units[: bloch.OMEGA.stop] = 1 / points.longest
    units[bloch.VARIANCE.start : bloch.JITTER.stop] = points.longest**-2.0
    return units


def _fit(motion: str, start: Floats, points: BlochPoints) -> BestFit:
    """Fit by Levenberg-Marquardt, weighted by the observed shot noise."""
    import lmfit  # slow to import

    mean, width = normal_priors(start, points)
    units, own = natural_units(points), motion_places(motion, points)
    # Small terms on which the curves depend linearly are left to the linearised model.
    width[bloch.TILT] = width[bloch.PREPARATION] = width[bloch.MISALIGNMENT] = 0
    width[own], mean[own] = units[own] * (1 + 3 * np.abs(start[own] / units[own])), 0
    if motion == "random":
        width[bloch.COVARIANCE] = units[bloch.COVARIANCE] * points.shows_sense
    free = np.flatnonzero(width)
    positive = np.isin(free, np.r_[bloch.RATES, bloch.VARIANCE, bloch.JITTER])
    measured = points.expectation
    noise = np.sqrt(points.variance(measured))
    guesses = lmfit.Parameters()
    for place, bounded in zip(free, positive, strict=True):
        value = start[place] / units[place]
        guesses.add(f"p{place}", max(value, 1e-6) if bounded else value, min=0 if bounded else -math.inf)

    def unpack(values: lmfit.Parameters) -> Floats:
        return _with(start, free, np.array([one.value for one in values.values()]) * units[free])

    def residuals(values: lmfit.Parameters) -> Floats:
        parameters = unpack(values)
        misses = (bloch.expectations(parameters[None], points)[0] - measured) / noise
        return np.concatenate([misses, (parameters - mean)[free] / width[free]])

    def slopes(values: lmfit.Parameters) -> Floats:
        parameters, step = unpack(values), np.full(len(free), 1e-7)
        columns = jacobian(parameters, parameters + np.diag(units * 1e-7)[free], step, points)
        return np.vstack([columns / noise[:, None], np.diag(units[free] / width[free])])

    fitted = lmfit.minimize(
        residuals, guesses, Dfun=slopes, ftol=_TOLERANCE, max_nfev=_MOST_EVALUATIONS, scale_covar=False
    )
    return BestFit(motion, unpack(fitted.params), float(np.square(residuals(fitted.params)).sum()))


def _first_guess(points: BlochPoints) -> Floats:
    """Take each basis's contrast and rate from its first and last cycle count."""
    start = np.zeros(bloch.SIZE)
    for axis in np.flatnonzero(points.shows_rate):
        own = points.select(~points.crossed & (points.basis == axis))
        first, last = own.cycles.min(), own.cycles.max()
        early, late = (
            max(1 - 2 * ((own.errors + 0.5) / (own.shots + 1))[own.cycles == end].mean(), 0.1)
            for end in (first, last)
        )
        start[bloch.RATES][axis] = max(math.log(early / late), (1 - late) / 10) / (last - first)
        start[bloch.CONTRAST][axis] = early - 1
    start[bloch.RATES][~points.shows_rate] = start[bloch.RATES][points.shows_rate].mean()
    return start


def _scan(start: Floats, points: BlochPoints) -> list[Floats]:
    """Return the best of a grid of rotations, if it turns too far for a fit from zero to find it."""
    reach = math.pi / points.step
    angles = np.arange(0, reach, max(0.4 / points.longest, reach / _MOST_SCANNED_ANGLES))
    choices = [
        (0, 1, -1) if sense else (0, 1) if angle else (0,)
        for sense, angle in zip(points.shows_sense, points.shows_angle, strict=True)
    ]
    axes = np.array(list(itertools.product(*choices))[1:], dtype=float)
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    # Rodrigues' formula has a part that stays, one in the cosine and one in the sine: each is (axis, point).
    stays = axes[:, points.axis] * axes[:, points.basis]
    parts = [stays, ~points.crossed - stays, bloch.cross_product(axes)[:, points.basis, points.axis]]
    turned = angles[:, None] * points.cycles
    measured, best = points.sign * points.expectation, (math.inf, start)
    for rate in np.array([0.03, 0.5, 2.0, 6.0]) / points.longest:
        envelope = np.exp(-rate * points.cycles)
        waves = [wave * envelope for wave in (np.ones_like(turned), np.cos(turned), np.sin(turned))]
        terms = list(zip(waves, parts, strict=True))
        overlap = sum((wave * measured) @ part.T for wave, part in terms)
        norm = sum((a * b) @ (c * d).T for (a, c), (b, d) in itertools.product(terms, repeat=2))
        contrast = np.clip(overlap / np.maximum(norm, 1e-300), 0.3, 1.1)
        misfit = contrast**2 * norm - 2 * contrast * overlap
        angle, axis = np.unravel_index(np.argmin(misfit), misfit.shape)
        if misfit[angle, axis] < best[0]:
            # A slight tilt lets the fit leave the grid's planes of symmetry.
            omega = angles[angle] * (axes[axis] + 0.05 * points.shows_angle)
            found = _with(_with(start, bloch.OMEGA, omega), bloch.RATES, rate)
            best = misfit[angle, axis], _with(found, bloch.CONTRAST, contrast[angle, axis] - 1)
    return [best[1]] if best[1][bloch.OMEGA].any() else []


def _with(parameters: Floats, places: slice | Indices, values: Floats | float) -> Floats:
    changed = parameters.copy()
    changed[places] = values
    return changed
