"""What may move a point without being a finding: shot noise, scatter of the rate and the early transient."""

from dataclasses import dataclass, replace

import numpy as np

from qecfit.bound import ResidualBound
from qecfit.core.options import Options
from qecfit.inference.checks.regression import Regression
from qecfit.inference.decay.curve import shot_variance
from qecfit.inference.decay.series import Floats, Outcome
from qecfit.inference.decay.transients import bound_at_rate

_MOST_SCATTER = 0.7


@dataclass(frozen=True)
class Tolerance:
    """What a series may show beside shot noise.

    Attributes
    ----------
    bound
        The limit on the transient, or None for no transient.
    worst_case
        Whether every point is taken to be off by as much as `bound` allows.
    run_scatter
        The relative scatter among the runs that each point sums. It bends their mean, however many they are.
    """

    bound: ResidualBound | None
    worst_case: bool
    most_scatter: float
    run_scatter: float

    def for_rate(self, rate: float) -> "Tolerance":
        """Widen the bound to that of `rate`, since a transient can pull a plain fit's rate down."""
        own = bound_at_rate(rate)
        return replace(self, bound=own) if self.bound and own.epsilon > self.bound.epsilon else self


@dataclass(eq=False)
class Points:
    """Counts beside the expectation that they are tested against.

    Attributes
    ----------
    expectation, slope
        The expected lambda, and the derivative of the failure probability by 1 - lambda.
    exponent
        The part of -ln(lambda) that scales with the rate.
    allowance
        How far the transient may move lambda.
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
    allowance: Floats | float
    scatter: Floats
    regression: Regression

    @property
    def response(self) -> Floats:
        """The fall of lambda per relative rise of the rate."""
        return self.expectation * self.exponent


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
