"""What the errors of several fitted rates are made of, by each fit's own linear weights."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from qecfit.core.estimate import width_of
from qecfit.inference.decay.result import DecayFit, rate_from_error
from qecfit.inference.decay.series import Floats
from qecfit.inference.joint.batches import batch_error, batch_errors, repeated
from qecfit.inference.joint.jackknife import Jackknife
from qecfit.inference.joint.patterns import memberships
from qecfit.inference.joint.tangent import Tangent

# The correlation of the transients of different families. Leakage and the decoder are alike across a device.
_KINSHIP = 0.75
# A posterior's variance may exceed the linear model's by this factor through its heavy tails alone.
_HEAVY_TAILS = 1.5


@dataclass(frozen=True, eq=False, kw_only=True)
class RateErrors:
    """The parts of the rates' errors. Every array has the fit as its first axis.

    Attributes
    ----------
    response
        The change of the rate per relative change of the run at each cycle count.
    shot_noise
        The standard error from shot noise.
    batches, others
        Columns that, times standard normal numbers, give the errors from the spread of the batches, and from
        transients and all else.
    jackknife, freedom
        `Jackknife.changes` at each cycle count, and `Jackknife.freedom`.
    """

    response: Floats
    shot_noise: Floats
    batches: Floats
    others: Floats
    jackknife: Floats
    freedom: Floats

    @classmethod
    def of(
        cls, fits: Sequence[DecayFit], tangents: Sequence[Tangent], families: Sequence[Hashable]
    ) -> "RateErrors":
        """Take fits of one family to have the same transients, and others similar ones."""
        cycles = np.unique(np.concatenate([tangent.cycles for tangent in tangents]))
        response, changes = np.zeros((2, len(fits), len(cycles)))
        shot_noise, transient, rest, freedom = np.zeros((4, len(fits)))
        for at, (fit, tangent) in enumerate(zip(fits, tangents, strict=True)):
            variance, own = _assumed_variance(fit, tangent), np.searchsorted(cycles, tangent.cycles)
            design, inverse = tangent.solver(variance, tangent.transients)
            weights = inverse[0]
            response[at, own] = weights * tangent.response
            shot_noise[at] = np.sqrt(weights**2 @ tangent.variance)
            transient[at] = np.linalg.norm(weights @ tangent.transients)
            if fit.method == "bayes":
                rest[at] = _unexplained(fit, weights**2 @ variance + transient[at] ** 2)
                jackknife = Jackknife.of(design, inverse, tangent.residual, variance)
                changes[at, own], freedom[at] = jackknife.changes, jackknife.freedom
        kin = memberships(families)
        transients = np.column_stack([kin * (1 - _KINSHIP) ** 0.5, np.full(len(fits), _KINSHIP**0.5)])
        return cls(
            response=response,
            shot_noise=shot_noise,
            batches=batch_errors(fits),
            others=np.column_stack([transients * transient[:, None], kin * rest[:, None]]),
            jackknife=changes,
            freedom=freedom,
        )


def _assumed_variance(fit: DecayFit, tangent: Tangent) -> Floats:
    """Return the variances by which the fit weighted its points."""
    if fit.posterior is None:
        return tangent.variance
    # The draws of a repeated decay's scatter include what summing its batches averages away.
    summed = (fit.point_scatter or 0) ** 2 + np.mean(fit.series.known_scatter**2)
    square = summed if repeated(fit) else np.mean(fit.posterior.scatter**2)
    return np.asarray(tangent.variance + square * tangent.response**2)


def _unexplained(fit: DecayFit, variance: float) -> float:
    """Return the width that the linear model cannot account for. It must not cancel in a ratio."""
    rate = fit.error_per_cycle.map(rate_from_error)
    error = width_of(rate) / 2 / NormalDist().inv_cdf((1 + fit.confidence) / 2)
    return float(np.sqrt(max(error**2 - _HEAVY_TAILS * (variance + batch_error(fit) ** 2), 0)))
