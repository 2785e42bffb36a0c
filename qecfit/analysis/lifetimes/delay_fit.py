"""The fit of a decay that was measured against time."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from qecfit.core.estimate import Estimate, Notice
from qecfit.core.options import Options
from qecfit.core.serialization import stored_as
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.decay.series import Floats


@stored_as("DelayFit")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DelayFit(DecayFit):
    """The fit of lambda(t) = A exp(-t/T) for one Pauli, where the data gives delays and no cycles.

    `lifetime_seconds` is T. There is no cycle, so every figure per cycle is empty, `series` has no points,
    and `determined`, which speaks of the error per cycle, is False.

    Attributes
    ----------
    in_steps
        The fit itself, whose cycles are fine steps of time. Its `cycle_time` is one step.
    method, confidence, settings, c_prep, c_meas, p_value, scatter, assumed_amplitude, asymptote, warnings
        As in `DecayFit`.
    series, residual, cycle_time, error_per_cycle, plain_error_per_cycle, widened_by, batches, point_scatter
        Empty.
    transient_found, transient_ratio, bound, posterior, acceptance_per_cycle
        Empty too.

    Examples
    --------
    >>> import qecfit
    >>> delays, errors = [0, 45.5, 91, 200], [99, 1890, 3030, 4340]
    >>> data = qecfit.from_arrays(cycles=None, delay_us=delays, pauli="Z", shots=10**4, errors=errors)
    >>> fit = qecfit.analyze(data, method="ml").experiments[0].decays["Z"]
    >>> round(fit.lifetime_seconds.value, 5), fit.error_per_cycle.value
    (0.0001, None)
    """

    in_steps: DecayFit

    _json = replace(DecayFit._json, omit=(*DecayFit._json.omit, "in_steps"))

    def __repr__(self) -> str:
        return (
            f"DelayFit(method={self.method!r}, lifetime_seconds={self.lifetime_seconds}, "
            f"amplitude={self.amplitude}, warnings={[notice.code for notice in self.warnings]})"
        )

    @property
    def lifetime_seconds(self) -> Estimate:
        """The time in which lambda falls by 1/e."""
        return self.in_steps.lifetime_seconds

    def curve(
        self, cycles: ArrayLike, *, setting: int = 0, with_transient: bool = False
    ) -> tuple[Floats, Floats, Floats]:
        """Return the fitted failure probability per shot, with its band.

        Parameters
        ----------
        cycles
            The delays, in seconds.
        setting, with_transient
            As for `DecayFit.curve`.

        Returns
        -------
        middle, low, high
            One array each.

        Examples
        --------
        >>> import qecfit
        >>> delays, errors = [0, 45.5, 91, 200], [99, 1890, 3030, 4340]
        >>> data = qecfit.from_arrays(cycles=None, delay_us=delays, pauli="Z", shots=10**4, errors=errors)
        >>> qecfit.analyze(data, method="ml").experiments[0].decays["Z"].curve([1e-4])[0].round(2).tolist()
        [0.32]
        """
        steps = np.asarray(cycles, dtype=float) / (self.in_steps.cycle_time or np.nan)
        return self.in_steps.curve(steps, setting=setting, with_transient=with_transient)

    @property
    def _sampling(self) -> dict[str, object] | None:
        return self.in_steps._sampling

    @property
    def _points(self) -> int:
        return self.in_steps._points

    @property
    def _shots(self) -> int:
        return self.in_steps._shots


def delay_fit(fit: DecayFit, warnings: tuple[Notice, ...]) -> DelayFit:
    """Keep of a fit in steps what does not depend on the step."""
    return DelayFit(
        in_steps=fit,
        series=fit.series.select(np.zeros(len(fit.series), dtype=bool)),
        method=fit.method,
        confidence=fit.confidence,
        settings=fit.settings,
        c_prep=fit.c_prep,
        c_meas=fit.c_meas,
        p_value=fit.p_value,
        scatter=fit.scatter,
        assumed_amplitude=fit.assumed_amplitude,
        asymptote=fit.asymptote,
        warnings=warnings,
    )


def options_in_time(options: Options, step: float | None) -> Options:
    """Return the options under which steps of time stand for cycles."""
    return replace(options, residual="none", min_cycles=None, max_cycles=None, cycle_time=step)


def as_fitted(fit: DecayFit) -> DecayFit:
    """Return the fit that has the counts and the rate: for a decay in time, the one in steps."""
    return fit.in_steps if isinstance(fit, DelayFit) else fit
