"""What may move a point without being a finding: shot noise, scatter of the rate and the early transient."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qecfit.core.options import Options
from qecfit.inference.checks.regression import Regression
from qecfit.inference.decay.curve import shot_variance, whole_power
from qecfit.inference.decay.series import Floats, Outcome, Series
from qecfit.inference.model.transients import BOUNDARY, FAST, TransientPrior, bound_at_rate, transient_prior

_MOST_SCATTER = 0.7
# Stands in where a decoder uses the history and the distance is not given. Its boundaries serve 3 to 15.
_USUAL_DISTANCE = 11.0
# A boundary counts as this many times likelier than the next shorter one, and its size as this much wider.
_LONGER_BOUNDARY, _WIDER_BOUNDARY = 2.5, 1.5


class TransientCandidates(NamedTuple):
    """The candidates for a decay's transient, as (component, point).

    A point is moved by `mean` + `spread` z, with one standard normal z for each setting, and has the added
    `variance`.
    """

    mean: Floats
    spread: Floats
    variance: Floats
    log_prior: Floats
    kind: NDArray[Any]

    @property
    def reach(self) -> Floats:
        """How far any of them may move each point."""
        return np.asarray((np.abs(self.mean) + 2 * np.abs(self.spread) + np.sqrt(self.variance)).max(0))

    def regression(self, data: Floats, variance: Floats, log_prior: Floats, series: Series) -> Regression:
        """Start a regression whose candidates are each row of `variance` with each transient in turn."""
        rows, points = variance.shape
        return Regression.of(
            (np.broadcast_to(data, variance.shape)[:, None] - self.mean).reshape(-1, points),
            (variance[:, None] + self.variance).reshape(-1, points),
            (log_prior[:, None] + self.log_prior).ravel(),
            series.starts,
            series.setting,
            np.tile(self.spread, (rows, 1)),
        )


def allowed_transients(
    series: Series, rate: float, residual: str, scale: Floats | float
) -> TransientCandidates:
    """Return the transients of the Bayesian fit with this `residual`, as -ln(lambda) times `scale`.

    Only the worst case is not scaled: it is Theorem 1's bound on lambda, taken as a standard error.
    """
    if residual != "transient":
        zero = np.zeros((1, len(series)))
        bound = bound_at_rate(rate).at(series.cycles) * (residual == "worst-case")
        return TransientCandidates(zero, zero, zero + bound**2, np.zeros(1), np.array([FAST]))
    prior = transient_prior(replace(series, distance=boundary_distance(series)), rate)
    prior = _cautious(prior)
    mean, spread = prior.linear_form(series)
    # Each component stands for a cell of ratios. What that does to a point is taken as its own noise.
    ratio, width = np.abs(prior.ratio)[:, None], prior.ratio_width[:, None] / 2
    slower = whole_power(ratio + width, series.steps) - whole_power(ratio, series.steps)
    own = np.hypot(prior.size, prior.size_width)[:, series.setting] * slower / 2
    if (boundary := prior.kind == BOUNDARY).any():
        # With less noise of their own, short boundaries would win on precise data and leave a bend behind.
        own[boundary] = own[boundary].max(0)
    return TransientCandidates(
        mean * scale, spread * scale, (own * scale) ** 2, np.log(prior.weight), prior.kind
    )


def _cautious(prior: TransientPrior) -> TransientPrior:
    """Lean the prior toward the transients that look most like a bend.

    The fit's prior is right on average over devices, but a check must not fire on any one of them.
    """
    boundary = prior.kind == BOUNDARY
    favour = np.where(boundary, _LONGER_BOUNDARY ** boundary.cumsum(), 1)
    prior = replace(
        prior,
        weight=prior.weight * favour,
        ratio=prior.ratio + (prior.kind == FAST) * np.sign(prior.ratio) * prior.ratio_width / 2,
        size_width=prior.size_width * np.where(boundary, _WIDER_BOUNDARY, 1)[:, None],
    )
    # A boundary between two cells would pass for a bend, so they are cut finer.
    return prior.refined(np.arange(len(boundary)), boundary)


def boundary_distance(series: Series) -> float | None:
    """Return the distance of the decoder's time boundary, or None where the series can have none."""
    if series.decoding == "per-cycle" or series.outcome.kind == "rb":
        return None
    return series.distance or (_USUAL_DISTANCE if series.decoding == "history" else None)


@dataclass(eq=False)
class Points:
    """Counts beside the expectation that they are tested against.

    Attributes
    ----------
    expectation, slope
        The expected lambda, and the derivative of the failure probability by 1 - lambda.
    exponent
        The part of -ln(lambda) that scatters with the rate.
    exempt
        The points that Theorem 1 lets lie anywhere, so that they cannot be outliers.
    scatter
        The candidates for the relative scatter of the rate, in the order of `regression`.
    """

    outcome: Outcome
    shots: Floats
    errors: Floats
    expectation: Floats
    exponent: Floats
    slope: Floats | float
    shot_variance: Floats
    exempt: NDArray[np.bool_] | bool
    scatter: Floats
    regression: Regression

    @property
    def response(self) -> Floats:
        """The fall of lambda per relative rise of the rate."""
        return self.expectation * self.exponent


def exposed_exponent(decayed: Floats, log_amplitude: Floats) -> Floats:
    """Return the part of -ln(lambda) that scatter acts on, given rate K.

    An amplitude above 1 means that the first cycles had fewer errors, and so less to scatter.
    """
    saved, decayed = np.maximum(log_amplitude, 1e-100), np.abs(decayed)
    return np.asarray(np.maximum(decayed + saved * np.expm1(-decayed / saved), decayed / 10))


def largest_scatter(options: Options) -> float:
    """Return the largest scatter to allow for. A prior that rules scatter out does so here too."""
    return min(2 * options.priors.scatter[-1][0], _MOST_SCATTER)


def slope_at(outcome: Outcome, deficit: Floats) -> Floats | float:
    """Return the outcome's slope, kept off zero where a large block has long since failed."""
    slope = outcome.slope(deficit)
    return slope if isinstance(slope, float) else np.maximum(slope, 1e-30)


def binomial_variance(probability: Floats, shots: Floats) -> Floats:
    """Return the variance of a frequency, with a floor so that a lone failure cannot look significant."""
    return shot_variance(probability, shots, least_count=min(0.5, 5 / shots.size))
