"""Joint draws of the rates of several decays, from which their means, ratios and f1 follow.

Decays that were measured side by side see the same good and bad runs and nights, and have similar
transients. That widens the interval of their mean, and narrows that of their ratio.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qecfit.core import tuning
from qecfit.core.digits import normal_score
from qecfit.core.estimate import Estimate
from qecfit.core.options import Options
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.decay.series import Floats
from qecfit.inference.model.decays import DecayPoints, Decays
from qecfit.inference.model.nights import draw_error_of_nights
from qecfit.inference.model.points import Indices
from qecfit.inference.model.solution import Solution
from qecfit.inference.model.solver import solve
from qecfit.inference.model.terms import Scatter, SharedScatter

DRAWS = 4000


@dataclass(frozen=True, eq=False)
class JointRates:
    """The rates of some decays.

    Attributes
    ----------
    draws
        Of -ln(chi), as (decay, draw).
    modelled
        For each decay, whether its draws are the joint model's. The others keep those of their own fit.
    evident
        Whether the residuals rule out that there is no scatter.
    shared_scatter
        The relative scatter of the rate from run to run that the decays, or those of one basis, share.
    """

    draws: Floats
    modelled: tuple[bool, ...]
    evident: bool = False
    shared_scatter: Estimate = Estimate()

    @property
    def correlation(self) -> Floats:
        """The correlation matrix of the rates. Those that keep their own draws are independent."""
        inside = np.ix_(self.modelled, self.modelled)
        correlation = np.eye(len(self.draws))
        correlation[inside] = np.corrcoef(self.draws[list(self.modelled)]) if sum(self.modelled) > 1 else 1
        return correlation


def is_resolved(fit: DecayFit) -> bool:
    """Say whether a rate is known well enough for the linear model."""
    rate = fit.error_per_cycle
    if not (rate.value and rate.low):
        return False
    # The error of the batches' mean is no lack of counts, and enters the draws by itself.
    nights = normal_score(fit.confidence) * fit.series.spread.error_of_mean
    reach = math.log(rate.value / rate.low) ** 2 - (nights**2 if fit.posterior else 0)
    return reach < math.log(tuning.RESOLVED_RATE) ** 2


def _suits_the_model(fit: DecayFit) -> bool:
    # Under a rotation the rate is the channel's, and no exponential describes the counts.
    exponential = all(notice.code != "coherent-error" for notice in fit.warnings)
    # Only the Bayesian fit has a prior that the model could share for a free asymptote.
    free = fit.posterior is None and fit.asymptote is not None and fit.asymptote.low != fit.asymptote.high
    return is_resolved(fit) and bool(np.ptp(fit.series.cycles)) and exponential and not free


def joint_rates(
    fits: Sequence[DecayFit],
    options: Options,
    *,
    averaged: Sequence[int] | None = None,
    families: Sequence[Hashable] | None = None,
    bases: Sequence[Hashable] | None = None,
    patches: Sequence[bool] | None = None,
    apart: Sequence[bool] | None = None,
) -> JointRates:
    """Draw the rates of several decays together.

    A rate that is barely resolved, or that rests on one run, owes its error to shot noise, and keeps the
    draws of its own fit. So do the plain methods' rates, unless the scatter is evident.

    Parameters
    ----------
    fits
        Determined fits of one method.
    options
        Those that the fits were made with.
    averaged, families, bases, patches, apart
        For each fit, as in `DecayPoints`. By default all are alike, which is the cautious choice for a sum.
        For a ratio, give each side a family of its own.

    Returns
    -------
    JointRates

    Examples
    --------
    >>> import qecfit
    >>> analysis = qecfit.analyze(qecfit.load_example("willow"), method="ml")
    >>> fits = [fit for experiment in analysis.experiments for fit in experiment.decays.values()]
    >>> joint_rates(fits, analysis.options).shared_scatter.low > 0
    True
    """
    rng = options.random_generator(*(fit.series.errors for fit in fits), "joint")
    usable = [_suits_the_model(fit) for fit in fits]
    chosen = np.flatnonzero(usable).tolist() if sum(usable) > (options.method == "bayes") else []
    labels = {"averaged": averaged, "family": families, "basis": bases, "patch": patches, "apart": apart}
    decays = [
        replace(DecayPoints.of(fits[at]), **{key: of[at] for key, of in labels.items() if of})  # type: ignore[arg-type]
        for at in chosen
    ]
    draws, evident, shared = np.empty((len(fits), DRAWS)), False, Estimate()
    if decays:
        rates, solution = draw_rates(decays, options, rng)
        evident, shared = scatter_is_evident(solution), _shared_scatter(solution, options.confidence)
        best = np.array([[one.rate] for one in decays])
        if options.method == "bayes":
            centre = np.maximum(np.median(rates, axis=1, keepdims=True), best / 2)
            error = (rates - centre) / centre + draw_error_of_nights([fits[at] for at in chosen], rng, DRAWS)
        else:
            # A plain fit's value is not the posterior's centre. Its error is as likely to either side.
            centre, error = best, (rates - best) / best * rng.choice([-1, 1], DRAWS)
        # Scatter and transients are in proportion to the rate, so its logarithm is closest to normal.
        draws[chosen] = centre * np.exp(error.clip(-30, 30))
    modelled = tuple(at in set(chosen) and (evident or options.method == "bayes") for at in range(len(fits)))
    for at in np.flatnonzero(np.logical_not(modelled)).tolist():
        draws[at] = fits[at].sample(rng, DRAWS)[0]
    return JointRates(draws, modelled, evident, shared)


def draw_rates(
    decays: Sequence[DecayPoints], options: Options, rng: np.random.Generator
) -> tuple[Floats, Solution]:
    """Return draws of some decays' rates, which may be negative, and the solution of their model."""
    transients = options.method == "bayes" and options.residual == "transient" and options.amplitude is None
    model = Decays(decays, options, transients=transients)
    solution = solve(model.points, model.terms())
    free = np.array([[one.by_bend is not None] for one in decays])
    cases, ((rates,), *bends) = solution.draw(rng, DRAWS, "rate", *["asymptote"] * bool(free.any()))
    if bends:
        bend = bends[0][model.family[model.points.starts], 0] + np.array([[one.bend] for one in decays])
        rates = rates * (1 + free * bend)
    if options.method == "bayes":
        runs = np.array([[len(one.value)] for one in decays])
        rates = rates * (1 + _unseen_runs(model, solution, cases, rng) / runs)
    return rates, solution


def _unseen_runs(model: Decays, solution: Solution, cases: Indices, rng: np.random.Generator) -> Floats:
    """Draw the excess of the bad runs that a sweep happened to miss, in single runs' rates: (decay, draw).

    The rate is a mean over runs, and their upper tail is heavy. As in the Bayesian bootstrap, that tail is
    one more run with a gamma-distributed weight, which lies out in proportion to the scatter. Other sweeps
    draw more bad runs than their share, so the excess has mean zero: it skews the rate and does not raise it.
    """
    own, last = solution.term("own scatter"), np.append(model.points.starts[1:], len(model.group)) - 1
    case = solution.case_of(own.name)[cases]
    gains = (own.response[:, last] / model.response[last])[case // len(own.spreads)].T
    scatter = np.hypot(gains * own.sizes[case], scatter_sizes(solution, SharedScatter)[cases])
    weight = rng.gamma(tuning.UNSEEN_RUN_WEIGHT, size=len(cases)) - tuning.UNSEEN_RUN_WEIGHT
    return np.asarray(tuning.UNSEEN_RUN_EXCESS * scatter * weight)


def scatter_is_evident(solution: Solution) -> bool:
    """Say whether the data rules out that there is no scatter of any kind."""
    sizes = scatter_sizes(solution, Scatter) + scatter_sizes(solution, SharedScatter)
    return bool(solution.weight[sizes == 0].sum() < tuning.EVIDENT)


def scatter_sizes(solution: Solution, kind: type[Scatter] | type[SharedScatter]) -> Floats:
    """Return the size of all terms of one kind together, in each case."""
    terms = [term for term in solution.system.terms if isinstance(term, kind)]
    squares = [term.sizes[solution.case_of(term.name)] ** 2 for term in terms]
    return np.asarray(np.sqrt(sum(squares, np.zeros(len(solution.cases)))))


def _shared_scatter(solution: Solution, confidence: float) -> Estimate:
    if not (terms := [term for term in solution.system.terms if isinstance(term, SharedScatter)]):
        return Estimate()
    spreads = terms[0].spreads
    nearest = np.abs(scatter_sizes(solution, SharedScatter)[:, None] - spreads.sizes).argmin(axis=1)
    return spreads.estimate(np.bincount(nearest, solution.weight, len(spreads)).astype(float), confidence)
