"""The result of fitting one decay, whichever method made it."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qecfit.bound import ResidualBound
from qecfit.core.digits import normal_score
from qecfit.core.displayed import Displayed
from qecfit.core.estimate import Estimate, Notice
from qecfit.core.serialization import JsonForm, Serialized, stored_as
from qecfit.errors import QecfitError
from qecfit.inference.decay.curve import Curve, whole_power
from qecfit.inference.decay.parts import BatchFit, Posterior, SettingFit, TransientFit
from qecfit.inference.decay.series import Floats, Series

if TYPE_CHECKING:
    import xarray as xr

_APPROXIMATE_DRAWS = 2000
_DRAWS_FOR_A_MEAN = 400
_UNDETERMINED = "The data does not determine this decay; its warnings say why."


def error_from_rate(rate: float) -> float:
    """Convert the decay rate -ln(chi) to the error per cycle (1 - chi)/2 without cancellation."""
    return -math.expm1(-rate) / 2


def rate_from_error(error_per_cycle: float) -> float:
    """Invert `error_from_rate`."""
    return -math.log1p(-2 * error_per_cycle) if error_per_cycle < 0.5 else math.inf


@stored_as("DecayFit")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DecayFit(Displayed, Serialized):
    """The fit of lambda(K) = C_prep C_meas chi^K + r(K) for one logical Pauli.

    Attributes
    ----------
    series
        The counts inside the fit window.
    method, residual, confidence, cycle_time, assumed_amplitude
        The options as they applied to this fit.
    error_per_cycle
        (1 - chi)/2, once any transient has settled. Its value is None where the data cannot determine it;
        `warnings` then says why.
    plain_error_per_cycle
        The same by maximum likelihood with no transient and no scatter, for comparison.
    widened_by
        Why the interval is wide and much wider than that one, if it is: ``"transient"``, ``"scatter"``,
        ``"batches"``, ``"eigenstates"`` or ``"asymptote"``.
    settings
        The amplitude of each preparation and measurement.
    c_prep, c_meas
        With several settings, the amplitude's factors by name, in the gauge where the first measurement has
        C_meas = 1.
    batches
        The rate of each ``batch`` or ``time``, in order of time, where there are several.
    asymptote
        The failure probability that the curve tends to, where it was given or fitted. `series` has it as its
        outcome's level.
    p_value
        Goodness of fit; for the Bayesian fit, the posterior predictive p-value.
    scatter, point_scatter
        The relative scatter of the rate between runs (Bayesian fit; with several settings, of their mean),
        and the median of that part which summing batches does not average away.
    transient_found, transient_ratio
        The transient's kind, size and length, and mu, the factor by which it shrinks per cycle.
    bound
        Theorem 1's constants with the upper end of this Pauli's error per cycle in place of the infidelity.
        That holds to first order only.
    posterior
        The Bayesian fit's draws. `draws` gives them as a dataset.
    acceptance_per_cycle
        For post-selected data, the share of shots that one more cycle keeps.
    warnings
        What needs attention.

    Examples
    --------
    >>> import qecfit
    >>> fit = qecfit.fit_decay([1, 10, 20, 40], 10_000, [105, 361, 634, 1129])
    >>> round(fit.error_per_cycle.value, 3), round(fit.amplitude.value, 1)
    (0.003, 1.0)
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
    transient_found: TransientFit | None = None
    plain_error_per_cycle: Estimate = Estimate()
    widened_by: str | None = None
    batches: tuple[BatchFit, ...] = ()
    point_scatter: float | None = None
    assumed_amplitude: float | None = None
    asymptote: Estimate | None = None
    acceptance_per_cycle: Estimate | None = None

    _json = JsonForm(
        omit=(
            "series",
            "method",
            "residual",
            "confidence",
            "cycle_time",
            "posterior",
            "warnings",
            "point_scatter",
        ),
        optional=(
            "batches",
            "assumed_amplitude",
            "asymptote",
            "acceptance_per_cycle",
            "block_error_per_cycle",
            "error_per_clifford",
            "average_fidelity",
        ),
        add=(
            "chi",
            "amplitude",
            "lifetime_cycles",
            "lifetime_seconds",
            "block_error_per_cycle",
            "error_per_clifford",
            "average_fidelity",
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
    def block_error_per_cycle(self) -> Estimate | None:
        """For counts of "some qubit failed", the chance per cycle that any of the k does: 1 - (1 - q)^k."""
        if (outcome := self.series.outcome).kind != "any":
            return None
        return self.error_per_cycle.map(lambda error: -math.expm1(outcome.qubits * math.log1p(-error)))

    @property
    def error_per_clifford(self) -> Estimate | None:
        """For randomized benchmarking, the usual error per step of a sequence: (1 - 2^-k)(1 - chi)."""
        if (outcome := self.series.outcome).kind != "rb":
            return None
        return self.error_per_cycle.map(lambda error: 2 * outcome.ideal_asymptote * error)

    @property
    def average_fidelity(self) -> Estimate | None:
        """For randomized benchmarking, 1 - `error_per_clifford`."""
        return self.error_per_clifford and self.error_per_clifford.map(lambda e: 1 - e, decreasing=True)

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
        return self._exponential().deficit - self.series.deficit

    @property
    def point_noise(self) -> Floats:
        """The standard error of each point's lambda from shot noise and the fitted scatter together."""
        own = self.scatter.value if self.point_scatter is None else self.point_scatter
        curve, rate = self._exponential(), rate_from_error(self.error_per_cycle.value or 0)
        spread = np.hypot((own or 0) * curve.decayed, self.series.run_error(rate))
        return np.asarray(np.hypot(self.series.shot_noise, spread * curve.expectation))

    def _exponential(self) -> Curve:
        if self.error_per_cycle.value is None:
            raise QecfitError(_UNDETERMINED)
        series, offsets = self.series, -np.log([one.amplitude.value or 1e-300 for one in self.settings])
        rate = rate_from_error(self.error_per_cycle.value)
        return Curve(series.outcome, series.exposure, rate, offsets[series.setting])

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
            "asymptote": posterior.asymptote,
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
        return {
            name: getattr(self.posterior, name)
            for name in ("effective_samples", "r_hat", "converged", "sampler")
        }

    @property
    def _points(self) -> int:
        return len(self.series)

    @property
    def _shots(self) -> int:
        return int(self.series.shots.sum())

    def sample(self, rng: np.random.Generator, size: int) -> tuple[Floats, Floats]:
        """Draw the rate and the amplitudes.

        The Bayesian fit resamples its posterior. The other methods use a normal distribution with its own
        width on each side, which reproduces their interval.

        Parameters
        ----------
        rng, size
            The source of randomness, and the number of draws.

        Returns
        -------
        rate, log_amplitude
            -ln(chi) with the shape (size,), and ln(amplitude) with the shape (size, settings).

        Examples
        --------
        >>> import qecfit
        >>> fit = qecfit.fit_decay([1, 10, 20, 40], 10_000, [105, 361, 634, 1129], method="ml")
        >>> [draws.shape for draws in fit.sample(np.random.default_rng(0), 5)]
        [(5,), (5, 1)]
        """
        if self.posterior is not None:
            picks = rng.permutation(np.resize(rng.permutation(self.posterior.rate.size), size))
            amplitudes = self.posterior.log_amplitude.reshape(-1, len(self.settings))
            return self.posterior.rate.ravel()[picks], amplitudes[picks]
        estimate = self.error_per_cycle.map(rate_from_error)
        if estimate.value is None or estimate.low is None or estimate.high is None:
            raise QecfitError(_UNDETERMINED)
        score = rng.standard_normal(size) / normal_score(self.confidence)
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
        """Return the fitted failure probability per shot, with its band.

        Parameters
        ----------
        cycles
            The cycle counts.
        setting
            An index into `settings`.
        with_transient
            Add the fitted transient, which exists at whole K from the setting's first on, and the bend that
            comes from summing batches.

        Returns
        -------
        middle, low, high
            One array each, with the band at the fit's confidence.

        Examples
        --------
        >>> import qecfit
        >>> fit = qecfit.fit_decay([1, 10, 20, 40], 10_000, [105, 361, 634, 1129], method="ml")
        >>> fit.curve([100])[0].round(2).tolist()
        [0.23]
        """
        k = np.atleast_1d(np.asarray(cycles, dtype=float))
        tail = (1 - self.confidence) / 2
        draws = curve_draws(self, k, setting, with_transient=with_transient)
        middle, low, high = np.quantile(draws.probability, [0.5, tail, 1 - tail], axis=1)
        if self.posterior is None:
            rate = rate_from_error(self.error_per_cycle.value or 0)
            offset = -math.log(self.settings[setting].amplitude.value or 1e-300)
            middle = Curve(self.series.outcome, k, rate, offset).probability
        return middle, low, high


def fitted_exponent(fit: DecayFit) -> Floats:
    """Return -ln(lambda) on a determined fit's curve, with its transient, at each point of its series."""
    series, exponent = fit.series, fit._exponential().exponent
    for setting in range(len(series.settings) if fit.posterior else 0):
        own = series.setting == setting
        draws = curve_draws(fit, series.cycles[own], setting, with_transient=True, most=_DRAWS_FOR_A_MEAN)
        exponent[own] = draws.exponent.mean(axis=1)
    return exponent


def curve_draws(
    fit: DecayFit, cycles: Floats, setting: int, *, with_transient: bool, most: int | None = None
) -> Curve:
    """Return one setting's curve for each draw of a fit, or for about `most`, as (cycle count, draw)."""
    series, posterior, k = fit.series, fit.posterior, cycles[:, None]
    if posterior is None:
        rate, log_amplitudes = fit.sample(np.random.default_rng(0), _APPROXIMATE_DRAWS)
        return Curve(series.outcome, k, rate, -log_amplitudes[:, setting])
    some = slice(None, None, max(posterior.rate.size // most, 1) if most else 1)
    rate, offset = posterior.rate.ravel()[some], -posterior.log_amplitude[..., setting].ravel()[some]
    own, exposure, transient = series.setting == setting, k, None
    if with_transient and series.exposure_ratio is not None:
        exposure = k * np.interp(k, series.cycles[own], series.exposure_ratio[own])
    if with_transient and posterior.transient is not None and posterior.transient_ratio is not None:
        steps = np.maximum(np.rint(k - series.cycles[own][0]), 0)
        # r0 and mu describe lambda, so the exponential is divided out of both.
        share = posterior.transient[..., setting].ravel()[some] * np.exp(
            np.minimum(offset + rate * series.exposure[own][0], 300)
        )
        ratio = np.clip(posterior.transient_ratio.ravel()[some] * np.exp(np.minimum(rate, 300)), -1, 1)
        transient = -np.log1p(np.maximum(share, 1e-9 - 1)) * whole_power(ratio, steps)
    if posterior.asymptote is None:
        return Curve(series.outcome, exposure, rate, offset, transient)
    stretch = series.outcome.asymptote / posterior.asymptote.ravel()[some]
    unbent = None if transient is None else transient / stretch
    return Curve(series.outcome, exposure, rate / stretch, offset / stretch, unbent, stretch - 1)
