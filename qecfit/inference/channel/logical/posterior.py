"""The posterior of the channel, averaged over which terms it has.

About each motion's best fit the model is linear, so every choice of dissipation, transient and scatter has a
normal posterior and an evidence in closed form. Only the motion's prior is not normal. It enters as an
importance weight. Where no cross term gives a rotation's sign, the curves are linear in its square, which is
drawn from a truncated normal distribution (the Geweke-Hajivassiliou-Keane sampler).
"""

import itertools
import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.linalg import lapack, solve_triangular

from qecfit.core import tuning
from qecfit.inference.channel.logical import bloch, search
from qecfit.inference.channel.logical.points import FIRST, SECOND, BlochPoints, Indices, Mask
from qecfit.inference.channel.logical.search import BestFit
from qecfit.inference.decay.series import Floats

_DRAWS = 2000
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


@dataclass(frozen=True, eq=False)
class ChannelSample:
    """Equally likely draws, each with the terms that it has.

    Attributes
    ----------
    parameters
        In the order of `bloch`.
    motion, dissipation
        The keys of `tuning.MOTIONS` and `tuning.DISSIPATIONS`.
    slow
        Whether the draw has a transient that outlasts Theorem 1's.
    """

    parameters: Floats
    motion: np.typing.NDArray[np.str_]
    dissipation: np.typing.NDArray[np.str_]
    slow: Mask


class _Linearised:
    """The linear model about one best fit, solved for every choice of terms.

    Its columns are, in order: the parameters with normal priors; four for each transient, one for all bases
    and one for each; one for each cycle count's shared scatter; and the motion's coordinates.
    """

    def __init__(self, fit: BestFit, points: BlochPoints, angle_scale: float, choices: Indices) -> None:
        self.fit, self.points, self.angle_scale, self.choices = fit, points, angle_scale, choices
        centre, units = fit.parameters, search.natural_units(points)
        self.own = search.motion_places(fit.motion, points, fit.axis)
        signed = np.arange(bloch.SIZE)[bloch.OMEGA][points.shows_sense]
        self.positive = ~np.isin(self.own, signed)
        self.squared = self.own[self.positive & (self.own < bloch.OMEGA.stop)]
        units[self.squared] **= 2
        self.coordinates = centre.copy()
        self.coordinates[self.squared] **= 2

        mean, width = search.normal_priors(centre, points)
        if fit.motion == "random" and fit.axis is None:
            size = centre[bloch.VARIANCE] + angle_scale**2 / 10
            width[bloch.COVARIANCE] = np.sqrt(size[FIRST] * size[SECOND]) * points.shows_sense
        self.normal = np.flatnonzero(width)
        # A stand-in for the motion's prior, which the importance weights divide out again.
        reach = 3 * (np.abs(self.coordinates[self.own]).max(initial=0) + units[self.own])
        self.places = np.concatenate([self.normal, self.own])
        self.mean, self.width = mean[self.places], np.concatenate([width[self.normal], reach])

        # A square's step is long enough that terms in its root, which damping brings, keep a finite slope.
        steps = units * np.where(np.isin(np.arange(bloch.SIZE), self.squared), 3e-3, 1e-6)
        moved = self.parameters(self.coordinates + np.diag(steps)[self.places])
        self.slopes = search.jacobian(centre, moved, steps[self.places], points)
        self.curve = bloch.expectations(centre[None], points)[0]
        self.decayed = self.slopes[:, :3] @ centre[bloch.RATES]
        self.rates = search.rate_scales(centre, points)

    def parameters(self, coordinates: Floats) -> Floats:
        """Take the roots of the squared coordinates, with the best fit's signs."""
        parameters = coordinates.copy()
        roots = np.sqrt(np.maximum(coordinates[:, self.squared], 0))
        parameters[:, self.squared] = np.copysign(roots, self.fit.parameters[self.squared])
        return parameters

    def solve(self, variances: Floats, log_priors: Floats) -> None:
        """Find each choice's evidence and normal posterior. `variances` has a row for each scatter."""
        design, self.means, self.widths = self._terms()
        target = self.points.expectation - self.curve + self.slopes @ self.coordinates[self.places]
        scatter = self.choices[:, 2]
        gram = np.array([design.T @ (design / variance[:, None]) for variance in variances])
        residuals = target - self.means @ design.T
        weighted = residuals / variances[scatter]
        # In units of its prior width, each term has the precision 1 + the data's information.
        precision = gram[scatter] * self.widths[:, :, None] * self.widths[:, None] + np.eye(design.shape[1])
        self.factors = np.linalg.cholesky(precision)
        pulls = zip(self.factors, weighted @ design * self.widths, strict=True)
        self.centres = np.array([lapack.dpotrs(factor.T, pull)[0] for factor, pull in pulls])
        self.misses = residuals - (self.centres * self.widths) @ design.T
        self.misfits = (self.misses**2 / variances[scatter]).sum(axis=1) + (self.centres**2).sum(axis=1)
        volume = np.log(self.factors.diagonal(axis1=1, axis2=2)).sum(axis=1)
        self.log_weights = log_priors - self.misfits / 2 - volume - np.log(variances).sum(axis=1)[scatter] / 2

    def _terms(self) -> tuple[Floats, Floats, Floats]:
        """Return the design matrix, and each choice's prior means and widths. An absent term has no width."""
        points, count, choices = self.points, len(self.normal), len(self.choices)
        dissipation, transient, scatter, misaligned = self.choices.T
        kind = np.array(list(tuning.DISSIPATIONS))[dissipation]
        present = np.ones((choices, bloch.SIZE))
        present[:, bloch.SHIFT] = (kind == "damping")[:, None]
        present[kind == "damping along Z", bloch.SHIFT.stop - 1] = 1
        present[:, bloch.TILT] = np.isin(kind, ["damping", "tilted"])[:, None]
        present[:, bloch.MISALIGNMENT] = misaligned[:, None]
        blocks = [(self.slopes[:, :count], self.mean[:count], self.width[:count] * present[:, self.normal])]

        signal = self.curve - self.fit.parameters[bloch.OFFSET][points.basis]
        for at, one in enumerate(tuning.CHANNEL_TRANSIENTS[1:], 1):
            lag = self.rates[points.basis] * one.length * -np.expm1(-points.cycles / one.length) * signal
            columns = lag[:, None] * np.column_stack([np.ones(len(points)), np.eye(3)[points.basis]])
            chosen = (transient == at)[:, None]
            blocks.append((columns, chosen * [one.mean, 0, 0, 0], chosen * [one.shared, *[one.own] * 3]))

        levels = np.unique(points.cycles[points.cycles > 0])
        if len(levels) <= tuning.MOST_SHARED_COUNTS:
            shared = np.array(tuning.CHANNEL_SCATTERS)[scatter, 1:2]
            blocks.append((self.decayed[:, None] * (points.cycles[:, None] == levels), np.zeros(1), shared))
        blocks.append((self.slopes[:, count:], self.mean[count:], self.width[count:]))
        means, widths = (
            np.hstack([np.broadcast_to(block[part], (choices, block[0].shape[1])) for block in blocks])
            for part in (1, 2)
        )
        return np.hstack([block[0] for block in blocks]), means, widths

    def propose(self, rng: np.random.Generator) -> None:
        """Draw choices and the motion's coordinates, with their importance weights."""
        # Unlikely choices are drawn more often than their weight, for the sake of the tails.
        chance = special.softmax(self.log_weights / 2)
        self.choice = _systematic(chance, _DRAWS, rng)
        log_weight = (self.log_weights - np.log(np.maximum(chance, 1e-300)))[self.choice]
        size, first = len(self.own), self.centres.shape[1] - len(self.own)
        factors, centres = self.factors[:, first:, first:][self.choice], self.centres[self.choice, first:]
        self.scores, deviations = rng.standard_normal((_DRAWS, size)), np.zeros((_DRAWS, size))
        # Back substitution with the Cholesky factor gives each coordinate, given those after it.
        for at in reversed(range(size)):
            pull = (factors[:, at + 1 :, at] * deviations[:, at + 1 :]).sum(axis=1)
            if self.positive[at]:
                above = special.log_ndtr(centres[:, at] * factors[:, at, at] - pull)
                # A squared quantile crowds the draws toward zero, where a square's prior is singular.
                root = rng.uniform(1e-6, 1, _DRAWS)
                self.scores[:, at] = -special.ndtri_exp(above + np.log1p(-(root**2)))
                log_weight += above + np.log(2 * root)
            deviations[:, at] = (self.scores[:, at] - pull) / factors[:, at, at]
        scaled, reach = centres + deviations, self.width[len(self.normal) :]
        log_weight += (scaled**2 / 2 + np.log(reach) + _LOG_ROOT_TWO_PI).sum(axis=1)
        self.log_importance = log_weight + self._log_motion_prior(scaled * reach)

    def _log_motion_prior(self, coordinates: Floats) -> Floats:
        """Return the density of Cauchy's distribution for the rotation vector, and a half one for jitter."""
        values = np.where(self.positive, np.sqrt(np.maximum(coordinates, 1e-300)), coordinates)
        density = -np.log(values[:, self.positive]).sum(axis=1)
        if self.fit.motion == "jittering":
            best = self.fit.parameters
            angle = math.sqrt(best[bloch.OMEGA] @ best[bloch.OMEGA] + best[bloch.JITTER][0])
            density += _log_cauchy(values[:, -1:], max(angle, self.angle_scale) / 2)
            values = values[:, :-1]
        return np.asarray(density + _log_cauchy(values, self.angle_scale))

    def complete(self, picks: Indices, rng: np.random.Generator) -> Floats:
        """Draw all other parameters, given the proposals that were picked."""
        choice, size = self.choice[picks], self.centres.shape[1]
        scores = rng.standard_normal((len(picks), size))
        scores[:, size - len(self.own) :] = self.scores[picks]
        for at in np.unique(choice):
            rows = choice == at
            scores[rows] = solve_triangular(self.factors[at].T, scores[rows].T, check_finite=False).T
        values = self.means[choice] + self.widths[choice] * (self.centres[choice] + scores)
        coordinates, count = np.zeros((len(picks), bloch.SIZE)), len(self.normal)
        coordinates[:, self.normal] = values[:, :count]
        coordinates[:, self.own] = values[:, size - len(self.own) :]
        transient = self.choices[choice, 1]
        lengths = np.array([one.length for one in tuning.CHANNEL_TRANSIENTS])[transient, None]
        # Only the chosen transient's four columns are not zero.
        shares = values[:, count : count + 4 * (len(tuning.CHANNEL_TRANSIENTS) - 1)]
        shares = shares.reshape(len(picks), len(tuning.CHANNEL_TRANSIENTS) - 1, 4).sum(axis=1)
        coordinates[:, bloch.LAG] = (shares[:, :1] + shares[:, 1:]) * self.rates * lengths
        coordinates[:, bloch.SETTLING] = lengths
        coordinates[:, bloch.RATES] = np.maximum(coordinates[:, bloch.RATES], 0)
        return self.parameters(coordinates)


class ChannelPosterior:
    """The posterior over all kinds of channel.

    Attributes
    ----------
    misfit, freedom
        The chi-square of the likeliest choice of terms, and its degrees of freedom. Where it is far too
        large, the posterior is widened by their ratio.
    worst
        The point that this choice misses most.
    p_value
        How well one fixed channel, repeated every cycle, fits at shot noise after a fast transient.
    """

    def __init__(self, points: BlochPoints, rng: np.random.Generator, *, boundary: bool) -> None:
        self.rng = rng
        fits = search.best_fits(points)
        scale = search.angle_scale(fits[0].parameters, points)
        self.choices, log_priors = _choices(boundary=boundary, crossed=bool(points.crossed.any()))
        self.models = [_Linearised(fit, points, scale, self.choices) for fit in fits]
        # All models share the variances of the best one's curve, so that their evidence can be compared.
        best = min(self.models, key=lambda model: model.fit.misfit)
        unturned = best.fit.parameters.copy()
        unturned[bloch.MOTION] = 0
        moved = np.hypot(best.decayed, best.curve - bloch.expectations(unturned[None], points)[0])
        variances = points.variance(best.curve) + (np.array(tuning.CHANNEL_SCATTERS)[:, :1] * moved) ** 2
        self._solve(variances, log_priors)

        model, choice = self._likeliest(self.models, np.ones(len(self.choices), dtype=bool))
        self.misfit, self.freedom = float(model.misfits[choice]), _freedom(model)
        self.worst = int(np.argmax(model.misses[choice] ** 2 / variances[self.choices[choice, 2]]))
        plain = (self.choices[:, 2] == 0) & ~_is_slow(self.choices[:, 1])
        model, choice = self._likeliest([m for m in self.models if m.fit.motion in ("still", "fixed")], plain)
        self.p_value = _p_value(float(model.misfits[choice]), _freedom(model))
        if self.misfits:
            self._solve(variances * self.misfit / self.freedom, log_priors)

    @property
    def misfits(self) -> bool:
        """Whether no choice of terms explains the points."""
        p_value = _p_value(self.misfit, self.freedom)
        return p_value is not None and p_value < tuning.CHANNEL_MISFIT_LEVEL

    def _solve(self, variances: Floats, log_priors: Floats) -> None:
        shares = dict(tuning.MOTIONS)
        if all(model.fit.motion != "jittering" for model in self.models):
            shares["fixed"] += shares["jittering"]
        for model in self.models:
            motion, axis = model.fit.motion, model.fit.axis
            share = shares[motion]
            if motion in ("fixed", "random"):
                share *= 1 - sum(tuning.ALIGNED_ROTATIONS) if axis is None else tuning.ALIGNED_ROTATIONS[axis]
            model.solve(variances, log_priors + math.log(share))
            model.propose(self.rng)

    @staticmethod
    def _likeliest(models: list[_Linearised], allowed: Mask) -> tuple[_Linearised, int]:
        def log_weights(model: _Linearised) -> Floats:
            motion = special.logsumexp(model.log_importance) - special.logsumexp(model.log_weights)
            return np.where(allowed, model.log_weights + motion, -np.inf)

        model = max(models, key=lambda model: log_weights(model).max())
        return model, int(np.argmax(log_weights(model)))

    def sample(self, *, motions: Collection[str] = (), dissipations: Collection[str] = ()) -> ChannelSample:
        """Draw from the posterior or, with fewer draws, from it given one of some motions or dissipations."""
        motion = np.repeat([model.fit.motion for model in self.models], _DRAWS)
        choices = self.choices[np.concatenate([model.choice for model in self.models])]
        dissipation = np.array(list(tuning.DISSIPATIONS))[choices[:, 0]]
        log_weights = np.concatenate([model.log_importance for model in self.models])
        if motions:
            # A limit must hold for every axis.
            log_weights[np.repeat([m.fit.axis is not None for m in self.models], _DRAWS)] = -np.inf
        for kinds, allowed in ((motion, motions), (dissipation, dissipations)):
            if (chosen := np.isin(kinds, list(allowed))).any():
                log_weights[~chosen] = -np.inf
        size = _DRAWS // 4 if motions or dissipations else _DRAWS
        picks = _systematic(special.softmax(log_weights), size, self.rng)
        owner, own = np.divmod(picks, _DRAWS)
        parameters = [self.models[at].complete(own[owner == at], self.rng) for at in np.unique(owner)]
        return ChannelSample(
            np.vstack(parameters), motion[picks], dissipation[picks], _is_slow(choices[picks, 1])
        )


def _choices(*, boundary: bool, crossed: bool) -> tuple[Indices, Floats]:
    """Return every choice of (dissipation, transient, scatter, misalignment) as indices, with log priors."""
    priors = (
        list(tuning.DISSIPATIONS.values()),
        [one.weight_with_boundary if boundary else one.weight for one in tuning.CHANNEL_TRANSIENTS],
        [one[2] for one in tuning.CHANNEL_SCATTERS],
        [1 - tuning.MISALIGNED, tuning.MISALIGNED] if crossed else [1.0],
    )
    choices = np.array(list(itertools.product(*(range(len(one)) for one in priors))))
    if not crossed:
        choices = choices[np.array(list(tuning.DISSIPATIONS))[choices[:, 0]] != "tilted"]
    return choices, np.sum([np.log(one)[at] for one, at in zip(priors, choices.T, strict=True)], axis=0)


def _is_slow(transient: Indices) -> Mask:
    return np.asarray(
        np.array([one.length >= tuning.SLOW_SETTLING for one in tuning.CHANNEL_TRANSIENTS])[transient]
    )


def _freedom(model: _Linearised) -> int:
    """Count the points, less the parameters whose priors are too broad to add to chi-square."""
    points = model.points
    return int(len(points) - points.shows_rate.sum() - len(np.unique(points.basis)) - len(model.own))


def _p_value(misfit: float, freedom: int) -> float | None:
    return float(special.chdtrc(freedom, misfit)) if freedom > 0 else None


def _log_cauchy(values: Floats, scale: float) -> Floats:
    """Return the log density of the isotropic Cauchy distribution, with a dimension for each column."""
    size = values.shape[1]
    norm = math.lgamma((size + 1) / 2) - (size + 1) / 2 * math.log(math.pi) - size * math.log(scale)
    return np.asarray(norm - (size + 1) / 2 * np.log1p(np.square(values / scale).sum(axis=1)))


def _systematic(chances: Floats, size: int, rng: np.random.Generator) -> Indices:
    """Resample systematically: return rising indices, each about as often as its chance says."""
    places = (np.arange(size) + rng.uniform()) / size
    return np.minimum(np.searchsorted(np.cumsum(chances), places, side="right"), len(chances) - 1)
