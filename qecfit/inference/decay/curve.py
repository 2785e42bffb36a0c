"""The decay curve, its derivatives and its noise. Every fit, check and plan takes them from here.

    -ln(lambda(K)) = offset + rate K + transient(K)

`offset` is -ln(amplitude) and `rate` is -ln(chi). `model.transients` says which transients there are.
"""

import numpy as np

from qecfit.inference.decay.series import Floats, Outcome


class Curve:
    """The curve at some cycle counts. All arguments broadcast against each other.

    Parameters
    ----------
    outcome
        What counts as a failure.
    cycles, rate, offset
        K, -ln(chi) and -ln(amplitude). Any other known term of -ln(lambda) can join `offset`.
    transient
        The transient's term of -ln(lambda) at each point.
    bend
        The outcome's asymptote over the true one, less 1. The curve keeps its first slope, so the true rate
        and offset are 1 + `bend` times those given.

    Attributes
    ----------
    decayed
        rate K, the part of -ln(lambda) that scatter acts on.
    exponent
        -ln(lambda).
    deficit
        1 - lambda, which keeps its digits where lambda is near 1.
    probability
        The failure probability. It lies outside [0, 1] for impossible parameters.

    Examples
    --------
    >>> curve = Curve(Outcome(), np.array([1.0, 10.0]), rate=0.02)
    >>> curve.probability.round(4).tolist(), curve.by_rate.round(2).tolist()
    ([0.0099, 0.0906], [0.49, 4.09])
    """

    def __init__(
        self,
        outcome: Outcome,
        cycles: Floats,
        rate: Floats | float,
        offset: Floats | float = 0.0,
        transient: Floats | float | None = None,
        bend: Floats | float | None = None,
    ) -> None:
        self.outcome, self.cycles, self.offset = outcome, cycles, offset
        self.decayed: Floats = rate * cycles
        self.exponent: Floats = (
            offset + self.decayed if transient is None else offset + self.decayed + transient
        )
        self.stretch = 1.0 if bend is None else 1 + bend
        self.deficit: Floats = -np.expm1(-self.exponent if bend is None else -self.exponent * self.stretch)
        self.probability = outcome.probability(self.deficit)
        if bend is not None:
            self.probability = self.probability / self.stretch

    @property
    def exponential(self) -> Floats:
        """amplitude chi^K, which is lambda without the transient."""
        return np.exp(-self.offset - self.decayed)

    @property
    def expectation(self) -> Floats:
        """The expectation value lambda."""
        return 1 - self.deficit

    @property
    def by_offset(self) -> Floats:
        """The derivative of the failure probability by the offset, and so by any term of -ln(lambda)."""
        return np.asarray(self.outcome.slope(self.deficit) * self.expectation)

    @property
    def by_rate(self) -> Floats:
        """The derivative of the failure probability by the rate."""
        return self.by_offset * self.cycles

    @property
    def by_bend(self) -> Floats:
        """The derivative of the failure probability by `bend`."""
        return np.asarray((self.by_offset * self.exponent - self.probability) / self.stretch)

    @property
    def response(self) -> Floats:
        """The change of the failure probability per relative change of the rate."""
        return self.by_offset * self.decayed

    def variance(self, shots: Floats | float, scatter: Floats | float = 0.0) -> Floats:
        """Return the variance of the failure fraction: shot noise, and a relative `scatter` of the rate."""
        return np.asarray(shot_variance(self.probability, shots) + (scatter * self.response) ** 2)

    def exponent_variance(self, shots: Floats | float, scatter: Floats | float = 0.0) -> Floats:
        """Return the same noise as a variance of -ln(lambda). It is huge where the signal is gone."""
        return self.variance(shots, scatter) / (self.by_offset**2 + 1e-100)

    def dispersion(self, shots: Floats | float, scatter: Floats | float) -> Floats:
        """Return the variance of a count over the binomial's, as for a beta-binomial."""
        # A transient can take p to 0 while the exponential still decays; its variance must not vanish there.
        least = self.decayed / (1 + self.decayed) * (self.outcome.asymptote / 100)
        p = np.minimum(np.maximum(self.probability, least), 1)
        return np.asarray(1 + self.response**2 / (p * (1 - p) + 1e-300) * (shots - 1) * scatter**2)


def shot_variance(probability: Floats, shots: Floats | float, least_count: Floats | float = 0.3) -> Floats:
    """Return the binomial variance of a fraction, as if at least `least_count` shots failed, and passed."""
    rarer = np.maximum(np.minimum(probability, 1 - probability), least_count / shots)
    return np.asarray(rarer * (1 - rarer) / shots)


def whole_power(base: Floats, exponent: Floats) -> Floats:
    """Raise a base of either sign to whole exponents, several times faster than ``**``."""
    size = np.exp(np.maximum(np.log(np.abs(base) + 1e-300) * exponent, -200))
    return np.asarray(np.where((base < 0) & (exponent % 2 == 1), -size, size))
