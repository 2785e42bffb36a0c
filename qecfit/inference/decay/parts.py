"""The parts of a decay's fit: its settings, its transient, its batches and its posterior draws."""

from dataclasses import dataclass

from qecfit.core.estimate import Estimate
from qecfit.core.serialization import JsonForm, stored_as
from qecfit.inference.decay.series import BatchName, Floats


@stored_as("SettingFit")
@dataclass(frozen=True)
class SettingFit:
    """The fit's amplitude for one preparation and measurement.

    Attributes
    ----------
    prep, meas
        Their names, which are empty where the data has none.
    amplitude
        C_prep C_meas.
    transient
        r0, the residual in lambda at the setting's first cycle count. Only the transient mode has it.
    log_amplitude_slope, log_amplitude_spread
        For methods without draws: how ln(amplitude) moves with the rate -ln(chi), and its standard error at a
        fixed rate.

    Examples
    --------
    >>> import qecfit
    >>> fit = qecfit.fit_decay([1, 10, 20, 40], 10_000, [105, 361, 634, 1129], method="ml")
    >>> round(fit.settings[0].amplitude.value, 3)
    0.985
    """

    prep: str
    meas: str
    amplitude: Estimate
    transient: Estimate = Estimate()
    log_amplitude_slope: float = 0.0
    log_amplitude_spread: float = 0.0

    _json = JsonForm(omit=("log_amplitude_slope", "log_amplitude_spread"))


@stored_as("TransientFit")
@dataclass(frozen=True)
class TransientFit:
    """The transient that the default fit found before the error per cycle settled.

    Attributes
    ----------
    kind
        The likeliest of ``"fast"``, ``"leakage"`` and ``"time-boundary"``, or None if the data shows no
        transient. The two slow kinds look alike, so their prior largely decides between them.
    slow
        Whether the data needs a transient that lasts longer than Theorem 1 allows.
    probabilities
        The posterior probability of each kind. The fast kind includes no transient at all.
    size
        How many cycles' worth of errors are missing from the first cycle count on. It is negative where the
        early cycles fail more often than the later ones.
    length
        The cycles in which the transient shrinks by a factor e. It is undetermined where `kind` is None.

    Examples
    --------
    >>> import qecfit
    >>> cycles = [1, 2, 4, 6, 8, 12, 16, 24, 32, 48]  # made-up counts of a memory that leaks
    >>> errors = [6750, 8720, 13120, 18000, 23170, 34050, 45060, 66810, 87710, 126600]
    >>> found = qecfit.fit_decay(cycles, 1_000_000, errors).transient_found
    >>> found.kind, found.slow, found.length.holds(5)
    ('leakage', True, True)
    """

    kind: str | None
    slow: bool
    probabilities: dict[str, float]
    size: Estimate
    length: Estimate


@stored_as("BatchFit")
@dataclass(frozen=True)
class BatchFit:
    """The error per cycle of one batch, from its own counts and the amplitude and transient of all.

    Attributes
    ----------
    batch, time
        The batch's value of each, or None. A time is ISO 8601 text or a number; of several it is the first.
    error_per_cycle
        Its interval includes the uncertainty of what the batches share.
    relative_error
        The standard error of the rate's logarithm without that shared part, for comparing batches. None
        where the batch gives only a limit.
    shot_error
        The same from shot noise alone, without the scatter of single runs.
    points
        How many of the series' points the batch has counts for.

    Examples
    --------
    >>> import qecfit
    >>> errors = [105, 361, 634, 131, 620, 1129]
    >>> data = qecfit.from_arrays(
    ...     cycles=[1, 10, 20] * 2, shots=10_000, errors=errors, pauli="Z", batch=[1, 1, 1, 2, 2, 2]
    ... )
    >>> batches = qecfit.analyze(data).experiments[0].decays["Z"].batches
    >>> [(one.batch, round(one.error_per_cycle.value, 3)) for one in batches]
    [(1, 0.003), (2, 0.006)]
    """

    batch: BatchName
    time: BatchName
    error_per_cycle: Estimate
    relative_error: float | None
    points: int = 1
    shot_error: float | None = None

    _json = JsonForm(optional=("batch", "time"))


@stored_as("Posterior")
@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws of the Bayesian fit. Arrays have the axes (chain, draw), then (setting,) where it applies.

    Attributes
    ----------
    rate, log_amplitude, scatter
        -ln(chi), ln(C_prep C_meas), and the relative scatter of the rate between runs.
    transient, transient_ratio
        r0 and mu. None unless the residual mode is transient. mu lies on a grid.
    effective_samples, r_hat, converged
        The rate's bulk effective sample size, the largest split R-hat, and whether both met their targets.
    sampler
        What made the draws: ``"tuned"`` for emcee's Metropolis-Hastings move with the solver's mixture as its
        proposal, ``"ensemble"`` for its ensemble moves. Files that do not record it give ``"unknown"``.
    asymptote
        The failure probability that the curve tends to. None unless it was fitted.

    Examples
    --------
    >>> import qecfit
    >>> posterior = qecfit.fit_decay([1, 10, 20, 40], 10_000, [105, 361, 634, 1129]).posterior
    >>> posterior.converged, posterior.sampler
    (True, 'tuned')
    """

    rate: Floats
    log_amplitude: Floats
    scatter: Floats
    transient: Floats | None
    transient_ratio: Floats | None
    effective_samples: float
    r_hat: float
    converged: bool
    sampler: str = "unknown"
    asymptote: Floats | None = None
