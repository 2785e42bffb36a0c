"""A model's prediction for one series, in the same form for theory and for simulated counts."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from qecfit.analysis.comparison.rate_curve import RateCurve
from qecfit.core import tuning
from qecfit.core.estimate import Estimate
from qecfit.inference.decay.series import Floats, Series
from qecfit.inference.model.transients import transient_prior

# A series is named by its Pauli or `RB`, and by whether it is of the single-cycle protocol.
Key = tuple[str, bool]


@dataclass(frozen=True, eq=False, kw_only=True)
class Target:
    """The prediction -ln(lambda) = offset + shift + rate K at the points of `series`.

    Attributes
    ----------
    references
        For the single-cycle protocol, the counts at 0 cycles. `series` then holds those at 1.
    rate, common_error
        The settled rate, and the share of its standard error that all series have in common. The rate is None
        where simulated counts do not determine it.
    offset
        None where only an exponential is predicted, and the early cycles are unknown.
    pointwise
        Whether each point is predicted by itself, so that the shift is 0 and the rate needs no error.
    shift, shift_error
        For each setting. NaN where the model says nothing of it.
    relaxation
        The factor by which the effect of other preparation or readout noise shrinks per cycle.
    offset_variance
        Of each point's prediction.
    transient_spread
        Shape (slot, point): what simulated counts leave open of their slow transient, per unit of the rate.
        Its mean is in the exposure of `series`.
    trials, chance
        If the model is right, each point's failures are binomial with these. Against simulated counts the
        trials are the failures of both sides. The chance is NaN where the point is not predicted.
    amplitude, reported_rate, cycles, probability
        The prediction as it is shown beside the measured figures, for the first setting.
    """

    series: Series
    single_cycle: bool = False
    references: Series | None = None
    rate: RateCurve | None = None
    common_error: float = 0.0
    offset: Floats | None = None
    pointwise: bool = False
    shift: Floats | float = 0.0
    shift_error: Floats | float = 0.0
    relaxation: float = 0.0
    offset_variance: Floats | float = 0.0
    transient_spread: Floats | None = None
    trials: Floats = field(default_factory=lambda: np.zeros(0))
    chance: Floats = field(default_factory=lambda: np.zeros(0))
    amplitude: Estimate = Estimate()
    reported_rate: RateCurve | None = None
    cycles: Floats = field(default_factory=lambda: np.zeros(0))
    probability: Floats = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(cls, series: Series, *, single_cycle: bool) -> "Target":
        """Return a series of which nothing is predicted yet."""
        if not single_cycle:
            return cls(series=series)
        cycled = series.select(series.cycles > 0)
        references = None if cycled is series else series.select(series.cycles == 0)
        return cls(series=cycled, single_cycle=True, references=references, offset=np.zeros(len(cycled)))

    @property
    def known(self) -> NDArray[np.bool_]:
        """For each setting, whether the model has its preparation and readout."""
        return np.isfinite(self.shift + np.zeros(len(self.series.settings)))

    @property
    def has_rate(self) -> bool:
        """Whether the data can tell the rate from preparation and readout."""
        return self.references is not None or len(self.series) > len(self.series.settings)

    def early_variance(self, rate: float, shifts: Floats) -> Floats:
        """Return each point's variance from the fast transients that `offset` lacks, at a rough fit."""
        series, first = self.series, exponent(self.series.deficit)[self.series.starts]
        if self.single_cycle:
            return np.zeros(len(series))
        # A point at 0 cycles need not lie on the curve at all, so the transient starts at the first cycle.
        cycled = replace(series, cycles=np.maximum(series.cycles, 1))
        fast, misfit = transient_prior(cycled, rate).fast_variance(cycled), rate + first
        if self.offset is not None and self.rate is not None:
            # The prediction holds the transient of its own rate, and of its own preparation and readout.
            fast *= min(abs(1 - self.rate.best / rate), 1) ** 2
            predicted = (self.offset + self.rate.best * series.exposure)[series.starts]
            misfit = np.maximum(abs(first - predicted), abs(shifts))
        ends = np.minimum(tuning.TRANSIENT_PER_MISFIT * misfit, 1)[series.setting]
        return np.asarray(fast + (ends * self.relaxation**series.cycles) ** 2)


def exponent(deficit: Floats) -> Floats:
    """Return -ln(lambda) for 1 - lambda, kept finite."""
    return np.asarray(-np.log1p(-np.minimum(deficit, 1 - 1e-6)))
