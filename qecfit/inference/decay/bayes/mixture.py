"""The solver's mixture of normal distributions for one decay, which the sampler takes as its proposal."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from qecfit.inference.decay.bayes.density import Cases, JointDensity, Parameters
from qecfit.inference.decay.curve import Curve
from qecfit.inference.decay.plain.log_linear import rough_exponent
from qecfit.inference.decay.series import Floats
from qecfit.inference.model.form import Term
from qecfit.inference.model.points import NO_SIGNAL, Points, linearise
from qecfit.inference.model.solution import Solution
from qecfit.inference.model.solver import solve
from qecfit.inference.model.terms import Asymptote, Regressor, Scatter
from qecfit.inference.model.transients import Transient, TransientPrior, no_transient, transient_prior

_MOST_STEPS = 12
# Cases whose evidence is this many e-folds below the best are dropped.
_MARGIN = 12.0


@dataclass(frozen=True)
class Mixture:
    """The normal approximation in each case.

    Attributes
    ----------
    centres
        The least-squares optimum, whose rate may be negative.
    root
        The upper triangular root of the covariance, as (row, row, case). The rate comes last, so its marginal
        width is the last element, and the rest describes the other variables at a given rate.
    log_evidence
        With a normal distribution in place of the rate's true prior.
    linearised_rate
        The positive rate at which the noise and the transient's prior were taken.
    scatter_share
        The least share of a point's variance that is scatter, and so grows with the rate.
    size_unseen
        Whether the transient is so small that the likelihood hardly depends on it.
    """

    centres: Parameters
    root: Floats
    log_evidence: Floats
    linearised_rate: float
    scatter_share: Floats
    size_unseen: NDArray[np.bool_]


@dataclass(frozen=True, eq=False, kw_only=True)
class _TransientAndRate(Transient):
    """The transient, with the change of the rate as its last slot, since its mean grows with the rate."""

    pilot: float
    rate_prior: tuple[float, float]

    def slots(self) -> tuple[Floats, Floats, Floats]:
        columns, mean, width = super().slots()
        per_rate = self.series.exposure + self.prior.linear_form(self.series)[0] / self.pilot
        ones = np.ones((len(columns), 1))
        return (
            np.hstack([columns, per_rate[:, None]]),
            np.hstack([0 * mean, self.rate_prior[0] * ones]),
            np.hstack([width, self.rate_prior[1] * ones]),
        )


def find_mixture(density: JointDensity) -> Mixture:
    """Solve the model, and linearise it again about its best curve until that stays put (Gauss-Newton)."""
    series, rate = density.series, density.pilot
    prior = transient_prior(series, rate) if density.has_transient else no_transient(series)
    # The first step linearises about the data, which for well-measured points is as good as the optimum.
    measured = rough_exponent(series)
    line = measured[density.starts][series.setting] + rate * series.steps
    exponent = np.where(series.shot_noise * np.exp(measured) > 1 / 3, np.minimum(line, NO_SIGNAL), measured)
    curve, guess = Curve(series.outcome, series.exposure, rate, exponent - rate * series.exposure), 1.0
    for step in range(_MOST_STEPS):
        solution = _solve(density, curve, rate, prior, guess if density.has_transient else None)
        term = solution.term("transient")
        prior, guess, best = term.prior, term.guess, _mixture(density, solution.likeliest(), rate)
        moved = _restrained(best, rate)
        share = 1 if step < _MOST_STEPS // 2 else 0.5
        following, rate = density.curve(moved), rate + share * (float(moved.slope[0]) - rate)
        change = share * (following.exponent[:, 0].clip(0, NO_SIGNAL) - exponent)
        bend = np.ravel(following.stretch)[0] - curve.stretch
        # A step matters through its second order, and through the noise that it changes.
        scores = np.abs(change) / np.sqrt(solution.system.points.variance)
        settled = (scores * np.abs(change)).max() < 1 and abs(rate / best.linearised_rate - 1) < 0.2
        exponent = exponent + change
        bend = float(np.clip(curve.stretch + share * bend, curve.stretch / 2, 2 * curve.stretch)) - 1
        settled &= bool(np.abs(1 + bend - curve.stretch) < 0.03)
        curve = Curve(series.outcome, series.exposure, rate, exponent - rate * series.exposure, bend=bend)
        if settled:
            break
    return _mixture(density, _solve(density, curve, rate, prior, None).likeliest(_MARGIN), rate)


def _solve(
    density: JointDensity, curve: Curve, rate: float, prior: TransientPrior, guess: Floats | float | None
) -> Solution:
    """Solve the model about a curve. The terms stand in the order of the density's rows."""
    series = density.series
    # With few failures the posterior lies above its mode, by about half a count.
    rarer = np.minimum(series.errors, series.shots - series.errors) / 2
    count = np.maximum(series.shots * np.minimum(curve.probability, 1 - curve.probability), rarer) + 0.5
    distance, variance = linearise(
        curve, series.shots, series.errors, least_count=count.clip(0, series.shots / 2)
    )
    variance += density.run_error[:, 0] ** 2 + (density.point_limit * np.exp(curve.exponent)) ** 2 / 3
    value = curve.exponent + distance - (density.known_offset or 0)
    terms: list[Term] = [Scatter("scatter", curve.decayed, density.spreads)]
    if density.known_offset is None:
        terms.append(Regressor("offset", np.ones(len(series)), *density.normal_offset, own=True))
    if density.contrast is not None:
        terms.append(Regressor("contrast", density.contrast[:, 0], width=1))
    if density.asymptote_prior:
        terms.append(Asymptote(column := Asymptote.column(curve), density.asymptote_prior))
        value += column * (curve.stretch - 1)
    terms.append(
        _TransientAndRate(
            prior, series, rate / density.pilot, guess, pilot=density.pilot, rate_prior=density.normal_rate
        )
    )
    return solve(Points(value, variance, series.setting), terms)


def _mixture(density: JointDensity, solution: Solution, rate: float) -> Mixture:
    system, count, offsets = solution.system, len(solution.cases), density.offsets.stop
    names = [term.name for term in system.terms[1 + bool(offsets) :]]
    found = [solution.coefficients(name) for name in names]
    mean, root = (
        np.concatenate([getattr(one, key)[:, :, 0] for one in found], 1) for key in ("mean", "shared")
    )
    # The slots for the ratio's place in its cell, and for the size of no transient, are no variables.
    keep = np.r_[: density.bends.stop - offsets, density.bends.stop - density.dimension : 0]
    centres, whole = np.zeros((density.dimension, count)), np.zeros((density.dimension,) * 2 + (count,))
    centres[offsets:], whole[offsets:, offsets:] = (
        mean[:, keep].T,
        root[:, keep][:, :, keep].transpose(1, 2, 0),
    )
    if offsets:
        own = solution.coefficients("offset")
        centres[:offsets], whole[:offsets, offsets:] = (
            own.mean[:, 0].T,
            own.shared[:, 0][..., keep].transpose(1, 2, 0),
        )
        whole[range(offsets), range(offsets)] = own.own[:, 0, :, 0].T
    scatter, prior = solution.term("scatter"), solution.term("transient").prior
    index, component = solution.case_of("scatter"), solution.case_of("transient")
    widths = np.array(density.asymptote_prior or [(0.0, 1.0)])[:, 0]
    cases = Cases(
        prior,
        component,
        scatter.sizes[index],
        scatter.spreads.cell[index],
        widths[solution.case_of("asymptote") if density.asymptote_prior else 0 * index],
        np.sum([form.log_prior[solution.cases[:, at]] for at, form in enumerate(system.forms)], axis=0),
    )
    explained = (cases.scatter[:, None] * scatter.response) ** 2
    variance = system.points.variance + explained
    seen = (prior.linear_form(density.series)[1][component] * rate / density.pilot) ** 2 / variance
    at = Parameters(cases, np.arange(count), centres)
    return Mixture(
        at, whole, solution.log_weight, rate, (explained / variance).min(axis=1), seen.sum(axis=1) < 2
    )


def _restrained(best: Mixture, rate: float) -> Parameters:
    """Go toward the optimum as far as the linear model holds and the rate stays positive."""
    centre, width = best.centres.variables, best.root[-1, -1]
    target = np.clip(centre[-1], np.maximum(rate / 3, np.minimum(rate, width / 3)), 3 * rate + width)
    return replace(best.centres, variables=centre + best.root[:, -1] * ((target - centre[-1]) / width))
