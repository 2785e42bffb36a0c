"""The warnings of the decay fits."""

import math

import numpy as np

from qecfit.core.digits import format_estimate, format_number
from qecfit.core.estimate import Notice
from qecfit.core.options import Options
from qecfit.core.spelling import spell
from qecfit.core.tuning import SETTLED_DISTANCES
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.decay.series import Floats, Series

_TOO_FEW = "Too few cycle counts show a decay to determine the error per cycle."
_REASONS_FOR_WIDTH = {
    "transient": ("so short a sweep cannot rule out a transient", "Add cycle counts such as {}."),
    "scatter": ("the runs may scatter by more than shot noise", "Add cycle counts, or repeat the sweep."),
    "batches": ("the batches' rates differ", "Take more batches, or quote the current rate."),
    "asymptote": ("the sweep ends before it shows the asymptote", "Add lengths such as {}, or give {}."),
    "eigenstates": ("preparations with few shots count as much as the others", "Give them more shots."),
}


def no_data(options: Options) -> Notice:
    """Say that no point is left to fit."""
    if options.min_cycles is None and options.max_cycles is None:
        return Notice("no-data", "No shots with one cycle or more were kept, so there is nothing to fit.")
    widen = f"Widen {spell('min_cycles')} or {spell('max_cycles')}."
    return Notice("no-data", f"No kept shots lie in the fit window. {widen}")


def one_cycle_count(series: Series) -> Notice:
    """Say that one cycle count gives no rate, and how to get one."""
    each = " for each preparation and measurement" if len(series) > 1 else ""
    return Notice(
        "one-cycle-count",
        f"There is only one cycle count{each}, so the error per cycle cannot be told from preparation and "
        "readout error. Measure at three or more, or assume that there is none with "
        f"{spell('amplitude', 1)}.",
    )


def mostly_failures(asymptote: float, cycles: float) -> Notice:
    """Say that a point lies far above the asymptote."""
    return Notice(
        "not-a-decay",
        f"Far more than {asymptote:.0%} of the shots fail at K = {cycles:.0f}, which is not a decay. Check "
        "that the counts are errors and not successes, and that the prepared value and any flips applied on "
        "purpose are accounted for.",
    )


def saturated(asymptote: float) -> Notice:
    """Say that no point has any signal."""
    return Notice(
        "saturated",
        f"Every point is within shot noise of {asymptote:.0%} failures, so no decay is left to fit. Measure "
        "at fewer cycles, or with more shots.",
    )


def errors_fall() -> Notice:
    """Say that failures become rarer with cycles."""
    return Notice(
        "not-a-decay",
        "Errors fall as cycles are added, so this is not a decay and has no error per cycle. Check that it "
        "is a memory experiment (a stability experiment behaves like this) and that the counts are errors, "
        "not successes.",
    )


def line_rises() -> Notice:
    """Say that the log-linear fit's whole interval is negative."""
    return Notice("not-a-decay", "The fitted line rises: errors fall as cycles are added.")


def dropped_points(dropped: Series) -> Notice:
    """Name the points that the log-linear method left out."""
    cycles = ", ".join(f"{k:.0f}" for k in np.unique(dropped.cycles))
    return Notice(
        "dropped-points",
        f"The log-linear method cannot use points with no failures or with {dropped.outcome.asymptote:.0%} "
        f"or more, and dropped K = {cycles}. That biases the rate; the other methods use every point.",
    )


def too_few_points_left() -> Notice:
    """Say that the log-linear method dropped too many points."""
    return Notice("rate-not-determined", f"Too few cycle counts are left. Use {spell('method', 'bayes')}.")


def only_a_lower_limit() -> Notice:
    """Say that the likelihood sets no upper limit."""
    advice = "Only a lower limit follows. Add cycle counts before the signal is gone."
    return Notice("rate-not-determined", f"{_TOO_FEW} {advice}")


def prior_dependent(options: Options, *, only_a_range: bool) -> Notice:
    """Say that the amplitude's prior shapes the rate, or leaves only a range of it."""
    cure = "Add cycle counts from 2 on at which the failure probability is still well below its limit"
    if options.residual != "none":
        cure += f", or take the first cycle counts at face value with {spell('residual', 'none')}"
    if only_a_range:
        return Notice("rate-not-determined", f"{_TOO_FEW} The range given rests on the prior. {cure}.")
    return Notice(
        "prior-dependent", f"The data hardly fixes the amplitude, so its prior shapes the rate. {cure}."
    )


def no_start() -> Notice:
    """Say that the sampler found nowhere to start."""
    return Notice(
        "not-converged",
        "The sampler found no parameters that both the data and the priors allow, so there is no estimate. "
        f"Check the priors, and compare with {spell('method', 'ml')}.",
    )


def not_converged(effective_samples: float, r_hat: float, options: Options) -> Notice:
    """Say that the chains fell short."""
    return Notice(
        "not-converged",
        f"Sampling did not converge (effective sample size {effective_samples:.0f} of "
        f"{options.effective_samples}, R-hat {r_hat:.2f}), so do not rely on this interval. Compare with "
        f"{spell('method', 'ml')}.",
    )


def excess_scatter(scatter: float) -> Notice:
    """Give the scatter that the Bayesian fit found."""
    size = f"{100 * scatter:.2g}%" if scatter < 0.995 else "100% or more"
    verdict = "That is too much for one rate to describe these runs; look at the residuals."
    return Notice(
        "excess-scatter",
        f"The points scatter more than shot noise explains, as if the rate varied by {size} from run to run. "
        + ("The interval includes it." if scatter < 0.4 else verdict),
    )


def plain_misfit(p_value: float) -> Notice:
    """Say that a plain fit's interval is too narrow."""
    return Notice(
        "excess-scatter",
        f"The points miss the fit by more than shot noise (p = {max(p_value, 1e-300):.1g}), so this interval "
        f"is too narrow. {spell('method', 'bayes')} allows for scatter and a transient.",
    )


def batches_summed() -> Notice:
    """Say that a plain fit ignores the differences between batches."""
    return Notice(
        "excess-scatter",
        "The batches differ by more than shot noise and this method sums them, so its interval is too "
        f"narrow. {spell('method', 'bayes')} models them.",
    )


def repeats_disagree(series: Series, point: int, errors: Floats, shots: Floats) -> Notice:
    """Name the point whose repeats differ most, with its best and its worst run."""
    best, worst = (f"{failed:.0f} of {taken:.0f}" for failed, taken in zip(errors, shots, strict=True))
    return Notice(
        "repeats-disagree",
        f"Repeats disagree by more than shot noise: at K = {series.cycles[point]:.0f}, one run has {best} "
        f"failures and another {worst}. The default fit's interval allows for that. If they differ in a "
        "setting, add it as a column; if in their time, add a batch or time column.",
    )


def poor_fit(p_value: float) -> Notice:
    """Say that not even scatter explains the counts."""
    return Notice(
        "poor-fit",
        f"The model does not describe these counts even with scatter (p = {p_value:.1g}), so the interval "
        "may be too narrow. Look at the residuals.",
    )


def upper_limit(series: Series) -> Notice:
    """Say that the interval reaches zero."""
    cause = "Errors do not clearly grow with cycles" if series.errors.any() else "No shot failed"
    return Notice("upper-limit", f"{cause}, so the data gives only an upper limit on the error per cycle.")


def outside_theorem() -> Notice:
    """Say that the rate is beyond Theorem 1's condition."""
    return Notice(
        "outside-theorem",
        "The error per cycle is above 1/64, so this fit is outside Theorem 1. It stands as an empirical fit.",
    )


def few_cycle_counts() -> Notice:
    """Say that two points test nothing."""
    return Notice(
        "few-cycle-counts",
        "Two cycle counts cannot show a transient, scatter or any other departure from one exponential. "
        "Measure at more cycle counts.",
    )


def independent_qubits(qubits: int) -> Notice:
    """Say how block counts became a rate per qubit."""
    return Notice(
        "independent-qubits-assumed",
        f"The counts say only that one or more of {qubits} logical qubits failed. The error per cycle is per "
        "qubit, assuming that they fail independently and alike.",
    )


def amplitudes_do_not_factor() -> Notice:
    """Say that C_prep and C_meas do not describe the amplitudes."""
    return Notice(
        "amplitudes-do-not-factor",
        "The amplitudes are not a product of one factor per preparation and one per measurement, so rely on "
        "each setting's own amplitude, not on C_prep and C_meas. The rate is not affected.",
    )


def amplitude_assumed(amplitude: float) -> Notice:
    """Say what a rate at a fixed amplitude includes."""
    return Notice(
        "amplitude-assumed",
        f"The amplitude is assumed to be {amplitude:g}, so the error per cycle includes boundary effects: "
        "those of preparation, readout and the first and last cycles. Three or more cycle counts can "
        "separate them.",
    )


def amplitude_too_low(amplitude: float, least: float) -> Notice:
    """Say that fewer shots fail than the assumed amplitude alone would cause."""
    return Notice(
        "rate-not-determined",
        f"The data contradicts {spell('amplitude', amplitude)}, which alone would make {100 * least:.2g}% of "
        "the shots fail. Give a larger amplitude, or measure at more cycle counts and give none.",
    )


def amplitude_doubted(amplitude: float) -> Notice:
    """Name the assumed amplitude as a cause of a misfit."""
    return Notice(
        "poor-fit",
        f"The counts do not follow one exponential with {spell('amplitude', amplitude)}, so the rate may be "
        "wrong. Fit without that option.",
    )


def one_eigenstate(name: str) -> Notice:
    """Say that the rate is not the twirled one."""
    return Notice(
        "one-eigenstate",
        f"Only the state {name} was prepared, so the rate is for that state. Prepare the other eigenstate "
        "too.",
    )


def slow_transient(fit: DecayFit, length: float) -> Notice:
    """Say that the rate took longer to settle than Theorem 1 allows."""
    series = fit.series
    cause = "leakage"
    if series.decoding != "per-cycle" and series.outcome.kind != "rb":
        cause = "leakage or the decoder's time boundary"
    return Notice(
        "slow-transient",
        f"The error per cycle takes about {format_number(length, 2 if length >= 10 else 1)} cycles to "
        f"settle, as {cause} would cause. The rate given is the settled one.",
    )


def short_sweep(fit: DecayFit) -> Notice:
    """Say that the time boundary may last as long as the sweep, and which cycle counts would outlast it."""
    distance, last = fit.series.distance or 0, fit.series.cycles.max()
    wanted = [
        math.ceil(times * distance) for times in range(2, SETTLED_DISTANCES + 2) if times * distance > last
    ]
    effect = "widens the interval" if fit.transient_found else "this fit ignores, so the rate may be too low"
    return Notice(
        "short-sweep",
        f"The sweep ends at {last:.0f} cycles, within reach of the decoder's time boundary at distance "
        f"{distance:g}, which {effect}. Add cycle counts such as {', '.join(map(str, wanted))}.",
    )


def wide_interval(fit: DecayFit, reason: str, longer: list[int]) -> Notice:
    """Give the reason for a wide interval, and the plain fit beside it."""
    cause, cure = _REASONS_FOR_WIDTH[reason]
    cure = cure.format(" and ".join(map(str, longer)), spell("asymptote", fit.series.outcome.ideal_asymptote))
    return Notice(
        "wide-interval",
        f"The interval is wide because {cause}; a plain fit, which ignores that, gives "
        f"{format_estimate(fit.plain_error_per_cycle)} per cycle. {cure}",
    )
