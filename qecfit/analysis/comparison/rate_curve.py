"""What is known of a rate, as the normal score of each value, and ratios and tests of two such rates."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from qecfit.core.estimate import Estimate
from qecfit.inference.decay.series import Floats
from qecfit.inference.model.solution import Effect

MAX_SCORE = 30.0
_ABSCISSAE = np.sinh(np.linspace(-6, 6, 49))


@dataclass(frozen=True, eq=False)
class RateCurve:
    """What is known of a rate: its best value, and by how many standard errors other values lie above it."""

    best: float
    rates: Floats
    scores: Floats

    @classmethod
    def normal(cls, rate: float, standard_error: float = 0.0) -> "RateCurve":
        """Return the curve of a rate with a normal error, or with none."""
        below = min(rate / standard_error, MAX_SCORE) if standard_error else MAX_SCORE
        scores = np.array([-below, MAX_SCORE])
        return cls(rate, np.maximum(rate + standard_error * scores, 0), scores)

    @classmethod
    def of(cls, effect: Effect, least: float) -> "RateCurve":
        """Return the curve of a rate that the linear model resolves, and that is above about `least`."""
        weight, value, error = effect
        grid = weight @ value + _ABSCISSAE * math.exp(weight @ np.log(error))
        distance = (grid[:, None] - value) / error
        side = np.where(_ABSCISSAE < 0, 1, -1)
        scores = (side * ndtri(ndtr(side[:, None] * distance) @ weight)).clip(-MAX_SCORE, MAX_SCORE)
        centre = max(float(np.interp(0, scores, grid)), least)
        # Shot noise, scatter and transients grow with the rate, so its logarithm is closest to normal.
        return cls(centre, centre * np.exp((grid / centre - 1).clip(-60, 60)), scores)

    def at(self, scores: Floats) -> Floats:
        """Return the rates with these scores; infinite where the data sets no limit."""
        return np.asarray(np.interp(scores, self.scores, self.rates, left=0, right=np.inf))

    def estimate(self, score: float) -> Estimate:
        """Return the rate with the interval that spans `score` standard errors."""
        low, high = self.at(np.array([-score, score]))
        return Estimate(self.best if math.isfinite(high) else None, low, high)

    def over(self, other: "RateCurve", score: float) -> Estimate:
        """Return the ratio to an independent rate, with its profile interval."""
        angles = np.linspace(0, np.pi / 2, 31)
        own, others = score * np.cos(angles), score * np.sin(angles)
        with np.errstate(divide="ignore", invalid="ignore"):
            low, high = np.min(self.at(-own) / other.at(others)), np.max(self.at(own) / other.at(-others))
        return Estimate(self.best / other.best if np.isfinite(high) else None, low, high)

    def score_against(self, other: "RateCurve") -> float:
        """Return by how many standard errors this rate lies above an independent one."""
        if other.rates[0] == other.rates[-1]:
            return -float(np.interp(other.best, self.rates, self.scores))
        common = np.linspace(self.best, other.best, 101)
        squares = sum(np.interp(common, curve.rates, curve.scores) ** 2 for curve in (self, other))
        return math.copysign(math.sqrt(np.min(squares)), self.best - other.best)
