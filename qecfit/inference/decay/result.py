"""The result of fitting one decay, whichever method made it."""

import math
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qecfit.bound import ResidualBound
from qecfit.core.displayed import Displayed
from qecfit.core.estimate import Estimate, Notice
from qecfit.core.serialization import JsonForm, Serialized, stored_as
from qecfit.errors import QecfitError
from qecfit.inference.decay.series import Floats, Series

if TYPE_CHECKING:
    import xarray as xr

_APPROXIMATE_DRAWS = 2000
_UNDETERMINED = "The data does not determine this decay; its warnings say why."


def error_from_rate(rate: float) -> float:
    """Convert the decay rate -ln(chi) to the error per cycle (1 - chi)/2 without cancellation."""
    return -math.expm1(-rate) / 2


def rate_from_error(error_per_cycle: float) -> float:
    """Invert `error_from_rate`."""
    return -math.log1p(-2 * error_per_cycle) if error_per_cycle < 0.5 else math.inf


@stored_as("SettingFit")
@dataclass(frozen=True)
class SettingFit:
    """The fit's amplitude C_prep C_meas for one preparation and measurement.

    Attributes
    ----------
    transient
        r0, the residual in lambda at the setting's first cycle count. Only the transient mode has it.
    log_amplitude_slope, log_amplitude_spread
        For methods without draws: how ln(amplitude) moves with the rate -ln(chi), and its standard error at a
        fixed rate.
    """

    prep: str
    meas: str
    amplitude: Estimate
    transient: Estimate = Estimate()
    log_amplitude_slope: float = 0.0
    log_amplitude_spread: float = 0.0

    _json = JsonForm(omit=("log_amplitude_slope", "log_amplitude_spread"))


@stored_as("Posterior")
@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws of the Bayesian fit. Arrays have the axes (chain, draw), then (setting,) where it applies.

    Attributes
    ----------
    rate
        -ln(chi).
    transient, transient_ratio
        r0 and mu. None unless the residual mode is transient.
    """

    rate: Floats
    log_amplitude: Floats
    scatter: Floats
    transient: Floats | None
    transient_ratio: Floats | None
    effective_samples: float
    r_hat: float
    converged: bool


@stored_as("DecayFit")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DecayFit(Displayed, Serialized):
    """The fit of lambda(K) = C_prep C_meas chi^K + r(K) for one logical Pauli.

    Attributes
    ----------
    series
        The counts inside the fit window.
    error_per_cycle
        (1 - chi)/2. Its value is None where the data cannot determine it; `warnings` then says why.
    c_prep, c_meas
        With several settings, the amplitude's factors by name, in the gauge where the first measurement has
        C_meas = 1.
    p_value
        Goodness of fit; for the Bayesian fit, the posterior predictive p-value.
    scatter
        The relative run-to-run scatter of the rate (Bayesian fit). With several settings, of their mean.
    transient_ratio
        mu, the factor by which the residual shrinks per cycle (transient mode).
    bound
        Theorem 1's constants with the upper end of this Pauli's error per cycle in place of the infidelity.
        That holds to first order only.
    """

    series: Series
    method: str
    residual: str = "none"
    confidence: float = 0.95
    cycle_time: float | None = None
    error_per_cycle: Estimate = Estimate()
    settings: tuple[SettingFit, ...] = ()
    c_prep: dict[str, Estimate] = field(default_factory=dict)
    c_meas: dict[str, Estimate] = field(default_factory=dict)
    p_value: float | None = None
    scatter: Estimate = Estimate()
    transient_ratio: Estimate = Estimate()
    bound: ResidualBound | None = None
    posterior: Posterior | None = None
    warnings: tuple[Notice, ...] = ()

    _json = JsonForm(
        omit=("series", "method", "residual", "confidence", "cycle_time", "posterior", "warnings"),
        add=(
            "chi",
            "amplitude",
            "lifetime_cycles",
            "lifetime_seconds",
            "_transient",
            "_gauge",
            "_bound",
            "_sampling",
            "_points",
            "_shots",
        ),
    )

    def __repr__(self) -> str:
        return (
            f"DecayFit(method={self.method!r}, error_per_cycle={self.error_per_cycle}, "
            f"amplitude={self.amplitude}, warnings={[notice.code for notice in self.warnings]})"
        )

    @property
    def determined(self) -> bool:
        """Whether the data determines the rate."""
        return self.error_per_cycle.value is not None

    @property
    def chi(self) -> Estimate:
        """The decay constant per cycle."""
        return self.error_per_cycle.map(lambda error: 1 - 2 * error, decreasing=True)

    @property
    def amplitude(self) -> Estimate:
        """C_prep C_meas of the first setting. `settings` has them all."""
        return self.settings[0].amplitude if self.settings else Estimate()

    @property
    def lifetime_cycles(self) -> Estimate:
        """The cycles in which lambda falls by 1/e."""
        return self.error_per_cycle.map(
            lambda error: 1 / rate_from_error(error) if error > 0 else math.inf, decreasing=True
        )

    @property
    def lifetime_seconds(self) -> Estimate:
        """The lifetime in seconds, given a cycle time."""
        return self.lifetime_cycles.map(lambda cycles: cycles * (self.cycle_time or math.nan))

    @property
    def bound_below_shot_noise_at(self) -> int | None:
        """The first K at which the residual bound is below the smallest shot noise of any point."""
        if self.bound is None:
            return None
        return self.bound.first_cycle_below(float(self.series.shot_noise.min()))

    @property
    def residuals(self) -> Floats:
        """r(K) at each point of `series`: the measured lambda less the fitted exponential."""
        rate, series = rate_from_error(self._value()), self.series
        amplitudes = np.array([setting.amplitude.value or 1e-300 for setting in self.settings])
        return np.asarray(
            -np.expm1(np.log(amplitudes[series.setting]) - rate * series.cycles) - series.deficit
        )

    @property
    def point_noise(self) -> Floats:
        """The standard error of each point's lambda from shot noise and the fitted scatter together."""
        series = self.series
        response = rate_from_error(self._value()) * series.cycles * (1 - series.deficit - self.residuals)
        scatter = np.hypot(self.scatter.value or 0, series.known_scatter)
        return np.asarray(np.hypot(series.shot_noise, scatter * response))

    def _value(self) -> float:
        if self.error_per_cycle.value is None:
            raise QecfitError(_UNDETERMINED)
        return self.error_per_cycle.value

    @property
    def draws(self) -> "xr.Dataset":
        """The posterior with the dimensions ``chain`` and ``draw``, as ArviZ takes it."""
        import xarray as xr

        if (posterior := self.posterior) is None:
            raise QecfitError("This fit has no draws. Only method='bayes' makes them, for a determined rate.")
        arrays = {
            "error_per_cycle": -np.expm1(-posterior.rate) / 2,
            "chi": np.exp(-posterior.rate),
            "amplitude": np.exp(posterior.log_amplitude),
            "scatter": posterior.scatter,
            "transient": posterior.transient,
            "transient_ratio": posterior.transient_ratio,
        }
        dims = ("chain", "draw", "setting")
        draws = xr.Dataset(
            {name: (dims[: values.ndim], values) for name, values in arrays.items() if values is not None},
            coords={
                "chain": np.arange(posterior.rate.shape[0]),
                "draw": np.arange(posterior.rate.shape[1]),
                "setting": ["/".join(filter(None, pair)) for pair in self.series.settings],
            },
        )
        return draws.squeeze("setting", drop=True) if len(self.settings) == 1 else draws

    @property
    def _transient(self) -> Estimate:
        return self.settings[0].transient if self.settings else Estimate()

    @property
    def _gauge(self) -> str | None:
        return "C_meas = 1 for the first measurement" if self.c_meas else None

    @property
    def _bound(self) -> dict[str, Any] | None:
        if self.bound is None:
            return None
        return {
            "epsilon": self.bound.epsilon,
            "G_prime": self.bound.g_prime,
            "within_theorem": self.bound.within_theorem,
            "below_shot_noise_at": self.bound_below_shot_noise_at,
        }

    @property
    def _sampling(self) -> dict[str, Any] | None:
        if self.posterior is None:
            return None
        return {name: getattr(self.posterior, name) for name in ("effective_samples", "r_hat", "converged")}

    @property
    def _points(self) -> int:
        return len(self.series)

    @property
    def _shots(self) -> int:
        return int(self.series.shots.sum())

    def sample(self, rng: np.random.Generator, size: int) -> tuple[Floats, Floats]:
        """Draw the rate -ln(chi), shape (size,), and ln(amplitude), shape (size, settings).

        The Bayesian fit resamples its posterior. The other methods use a normal distribution with its own
        width on each side, which reproduces their interval.
        """
        if self.posterior is not None:
            picks = rng.permutation(np.resize(rng.permutation(self.posterior.rate.size), size))
            amplitudes = self.posterior.log_amplitude.reshape(-1, len(self.settings))
            return self.posterior.rate.ravel()[picks], amplitudes[picks]
        estimate = self.error_per_cycle.map(rate_from_error)
        if estimate.value is None or estimate.low is None or estimate.high is None:
            raise QecfitError(_UNDETERMINED)
        score = rng.standard_normal(size) / NormalDist().inv_cdf((1 + self.confidence) / 2)
        width = np.where(score < 0, estimate.value - estimate.low, estimate.high - estimate.value)
        rate = np.maximum(estimate.value + score * width, 0)
        log_amplitude = [
            math.log(max(setting.amplitude.value or 0, 1e-300))
            + setting.log_amplitude_slope * (rate - estimate.value)
            + setting.log_amplitude_spread * rng.standard_normal(size)
            for setting in self.settings
        ]
        return rate, np.stack(log_amplitude, axis=1)

    def curve(
        self, cycles: ArrayLike, *, setting: int = 0, with_transient: bool = False
    ) -> tuple[Floats, Floats, Floats]:
        """Return the fitted failure probability per shot at `cycles`, and the low and high end of its band.

        `with_transient` adds the fitted residual, which exists at whole K from the setting's first on.
        """
        k = np.atleast_1d(np.asarray(cycles, dtype=float))
        if (posterior := self.posterior) is None:
            rate, log_amplitudes = self.sample(np.random.default_rng(0), _APPROXIMATE_DRAWS)
            log_amplitude = log_amplitudes[:, setting]
        else:
            rate, log_amplitude = posterior.rate.ravel(), posterior.log_amplitude[..., setting].ravel()
        deficit = -np.expm1(log_amplitude - rate * k[:, None])
        if with_transient and posterior and posterior.transient is not None:
            steps = np.maximum(np.rint(k - self.series.cycles[self.series.starts[setting]]), 0)[:, None]
            ratio = np.ravel(0.0 if posterior.transient_ratio is None else posterior.transient_ratio)
            deficit -= posterior.transient[..., setting].ravel() * ratio**steps
        tail = (1 - self.confidence) / 2
        middle, low, high = np.quantile(deficit, [0.5, tail, 1 - tail], axis=1)
        if posterior is None:
            amplitude = self.settings[setting].amplitude.value or 0
            middle = 1 - amplitude * np.exp(-rate_from_error(self.error_per_cycle.value or 0) * k)
        probability = self.series.outcome.probability
        return probability(middle), probability(low), probability(high)
