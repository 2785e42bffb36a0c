"""A model's prediction for one series, in the same form for theory and for simulated counts."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from qecfit.analysis.comparison.rate_curve import RateCurve
from qecfit.analysis.comparison.rate_likelihood import RateProfile
from qecfit.analysis.comparison.settled_rate import Transients
from qecfit.core.estimate import Estimate
from qecfit.inference.decay.series import Floats, Series
from qecfit.inference.model.transients import BOUNDARY, FAST, transient_prior

# Other preparation or readout noise moves the early cycles by up to about this many times what it moves the
# amplitude or the first point.
_TRANSIENT_PER_MISFIT = 3.0
# Dividing by the references removes a single cycle's preparation and readout errors to about this share.
_REFERENCE_ACCURACY = 0.2

# A series is named by its Pauli or `RB`, and by whether it is of the single-cycle protocol.
Key = tuple[str, bool]


@dataclass(frozen=True, eq=False, kw_only=True)
class Target:
    """The prediction -ln(lambda) = offset + shift + rate K at the points of `series`.

    Attributes
    ----------
    rate, transient_error
        The settled rate, and the part of its standard error that is due to transients. The rate is None where
        simulated counts do not determine it.
    offset
        None where only an exponential is predicted, and the early cycles are unknown.
    simulated_transient
        Where `offset` comes from simulated counts: the transient that was found in them.
    pointwise
        Whether each point is predicted by itself, so that the shift is 0 and the rate needs no error.
    shift, shift_error
        For each setting. NaN where the model says nothing of it.
    relaxation
        The factor by which the effect of other preparation or readout noise shrinks per cycle.
    extra_noise
        For each point, the variance of its prediction over that of its shot noise.
    start_probability, start_counts
        By setting, what 0 cycles give: the exact failure probability, or the simulated (errors, shots).
    amplitude, reported_rate, cycles, probability
        The prediction as it is shown beside the measured figures, for the first setting.
    """

    series: Series
    single_cycle: bool = False
    rate: RateCurve | None = None
    transient_error: float = 0.0
    offset: Floats | None = None
    simulated_transient: Floats | None = None
    pointwise: bool = False
    shift: Floats | float = 0.0
    shift_error: Floats | float = 0.0
    relaxation: float = 0.0
    extra_noise: Floats | float = 0.0
    start_probability: dict[int, float] = field(default_factory=dict)
    start_counts: dict[int, tuple[float, float]] = field(default_factory=dict)
    amplitude: Estimate = Estimate()
    reported_rate: RateCurve | None = None
    cycles: Floats = field(default_factory=lambda: np.zeros(0))
    probability: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def known(self) -> NDArray[np.bool_]:
        """For each setting, whether the model has its preparation and readout."""
        return np.isfinite(self.shift + np.zeros(len(self.series.settings)))

    def profile(self, scatters: Floats) -> RateProfile:
        """Fit the series around this prediction."""
        series, predicted = self.series, self.rate.best if self.rate else 0.0
        offset = np.zeros(len(series)) if self.offset is None else self.offset
        first = exponent(series.deficit)[series.starts]

        def allowance(rate: float, shifts: Floats) -> Floats:
            if self.single_cycle:
                size, relaxation = _REFERENCE_ACCURACY * first, 0.0
            elif self.offset is None:
                # A point at 0 cycles need not lie on the curve at all. `transients` covers the others.
                size, relaxation = _TRANSIENT_PER_MISFIT * (rate + first), 0.0
            else:
                misfit = first - (offset + predicted * series.exposure)[series.starts]
                size, relaxation = (
                    _TRANSIENT_PER_MISFIT * np.maximum(abs(misfit), abs(shifts)),
                    self.relaxation,
                )
            return np.asarray(np.minimum(size, 1)[series.setting] * relaxation**series.cycles)

        def inflation(rate: float) -> Floats | float:
            # The prediction's noise is also in the denominator of the ratio of the rates.
            return self.extra_noise * (max(rate / predicted, 1) if predicted else 1)

        return RateProfile(
            series, offset, scatters, allowance=allowance, inflation=inflation, reach=predicted
        )

    def transients(self, rate: float) -> Transients:
        """Return the default fit's transients at about this measured rate, less what `offset` holds."""
        series = self.series
        if self.offset is None:
            series = replace(series, cycles=np.maximum(series.cycles, 1))
        prior = transient_prior(series, rate)
        if self.offset is None or self.rate is None:
            return Transients(
                prior.weight, prior.kind != FAST, prior.proportional, *prior.linear_form(series)
            )
        # The prediction holds the fast transient of its own rate, and simulated counts their decoder's
        # boundary too. What the data has beyond them is in proportion to its excess rate.
        prior = prior.select(prior.proportional)
        mean, spread = prior.linear_form(series)
        held = (prior.kind == FAST) | ((prior.kind == BOUNDARY) & (self.simulated_transient is not None))
        mean[held] = 0
        spread[held] *= min(abs(1 - self.rate.best / max(rate, 1e-300)), 1)
        if self.simulated_transient is not None and self.rate.best:
            mean += (rate / self.rate.best - 1) * self.simulated_transient
        return Transients(prior.weight, ~held, prior.proportional, mean, spread)


def exponent(deficit: Floats) -> Floats:
    """Return -ln(lambda) for 1 - lambda, kept finite."""
    return np.asarray(-np.log1p(-np.minimum(deficit, 1 - 1e-6)))
