"""The sentences about figures made of many decays."""

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING

from qecfit.core.digits import format_estimate, format_number, format_share
from qecfit.core.estimate import Estimate, Notice
from qecfit.core.spelling import spell
from qecfit.data.experiments import Label, describe_labels
from qecfit.errors import did_you_mean

if TYPE_CHECKING:
    from qecfit.analysis.campaign.trend import Trend

_LOOK_AT_RUN = "Look for a lapse in calibration, and compare with a fit without it."
_NO_EXTRAPOLATION = "The factor is only an average, and is not extrapolated."

SAME_EXPERIMENT = "Both sides of the ratio hold the same experiment. Choose labels that part them."
BASES_DIFFER = Notice(
    "bases-differ", "The distances were not all measured in the same bases, which can bias the factor."
)
PARITIES_DIFFER = Notice(
    "parities-differ",
    "An even and an odd distance give no suppression factor, since d = 2n corrects no more errors than "
    "d = 2n - 1. Add a distance of either parity.",
)
SHARED_SHOTS = Notice(
    "shared-shots",
    "Several decoders seem to have read the same shots. Do not average their results, and expect the "
    "interval of their ratio to be wider than it need be.",
)


def no_common_pauli(pauli: str | None, shared: Sequence[str], sides: int) -> str:
    """Refuse a mean or a ratio that has no rate to work on."""
    figure, where, verb = ("mean", "", "have") if sides == 1 else ("ratio", " on both sides", "share")
    return (
        f"The {figure} needs {'a Pauli' if pauli is None else repr(pauli)} with a determined rate{where}; "
        f"they {verb} {', '.join(shared) or 'none'}. Choose other experiments or another Pauli."
    )


def cannot_sweep(label: str, values: Collection[Label] | None, usable: Sequence[str]) -> str:
    """Refuse a label for a sweep."""
    if label == "distance":
        reason = "Rates are shown against the distance without that option."
    elif values is None:
        reason = f"There is no such label.{did_you_mean(label, usable)}"
    else:
        reason = f"It takes {', '.join(sorted(map(repr, values))[:4]) or 'no value'}, not numbers alone."
    choice = (
        f"Choose {' or '.join(usable)}." if usable else "No label here can be swept; leave the option out."
    )
    return f"Cannot use {spell('sweep', label)}. {reason} {choice}"


def distances_left_out(distances: Sequence[float]) -> Notice:
    """Name the distances that the line does not use."""
    names = ", ".join(f"{distance:g}" for distance in distances)
    text = f"Distance {names} gave at most a limit, and is left out of the fit."
    return Notice("distance-left-out", text)


def scatter_beyond_method(*, included: bool) -> Notice:
    """Say what became of the scatter that a plain method leaves out of its fits."""
    effect = (
        "The interval includes it, but the fits give noisy runs too much weight."
        if included
        else "The interval may be too narrow."
    )
    return Notice(
        "excess-scatter", f"Decays scatter beyond shot noise. {effect} Use {spell('method', 'bayes')}."
    )


def doubtful_decays(codes: Sequence[str]) -> Notice:
    """Pass on the warnings of the decays."""
    return Notice("doubtful-decays", f"Some of the decays have warnings: {', '.join(codes)}.")


def decays_left_out(missing: int, total: int) -> Notice:
    """Count the decays that no mean uses."""
    text = f"{missing} of the {total} decays gave no rate and are missing from the means."
    return Notice("decays-left-out", text)


def steps_differ(steps: Sequence[tuple[float, float, float]]) -> Notice:
    """Say that the means leave the line, given the steps that differ most as (from, to, factor)."""
    figures = ", but ".join(f"{factor:.3g} from d = {small:g} to {large:g}" for small, large, factor in steps)
    return Notice("not-a-line", f"The suppression changes with the distance: {figures}. {_NO_EXTRAPOLATION}")


def line_contradicted(distances: Sequence[float]) -> Notice:
    """Say that what the line leaves out is far from it."""
    names = ", ".join(f"{distance:g}" for distance in distances)
    text = (
        f"Decays at distance {names} gave no rate or only a limit, but are far from the line of the others."
    )
    return Notice("not-a-line", f"{text} The factor leaves them out, and is not extrapolated.")


def nothing_matched(labels: Sequence[str]) -> str:
    """Refuse a ratio whose sides were not run alike."""
    names = " and ".join(labels)
    return f"The two sides have no rates at the same {names}. Choose a value of {names} for each side."


def unmatched(count: int, labels: Sequence[str]) -> Notice:
    """Count the decays that a ratio leaves out so as to compare like with like."""
    text = f"The ratio leaves out {count} of the decays, for want of a rate on both sides at the same"
    return Notice("decays-left-out", f"{text} {' and '.join(labels)}.")


def paulis_trend_apart(factors: Mapping[str, float]) -> Notice:
    """Say that the Paulis have different factors, the smaller first."""
    (least, small), (most, large) = factors.items()
    rises = f", so the {least} rate rises with the distance" if small < 1 else ""
    figures = f"{large:.3g} for {most} but {small:.3g} for {least}{rises}"
    return Notice(
        "not-a-line", f"The suppression factor is {figures}. That of their mean is not extrapolated."
    )


def no_common_setting(labels: Sequence[str]) -> Notice:
    """Say why several distances gave no factor."""
    names = " and ".join(labels)
    return Notice(
        "no-common-setting",
        f"No two distances have the same {names}, so there is no suppression factor. It needs one code "
        "and one setting at several distances.",
    )


def no_crossing(label: str, sweeps: Sequence[Mapping[str, Label]], total: int) -> Notice:
    """Say that sweeps do not enclose their threshold."""
    example = describe_labels(dict(sweeps[0]))
    which = f" in {len(sweeps)} of the {total} sweeps, such as {example}" if total > 1 else ""
    return Notice(
        "no-crossing",
        f"The suppression factor is not surely above 1 at one {label} and below 1 at another{which}, so no "
        f"threshold is given. Widen the range of {label} or take more shots. Where the failures saturate, "
        "take fewer cycles.",
    )


def crossing_not_sharp(by_pauli: bool) -> Notice:
    """Say that a crossing of the mean rates is not the threshold of large codes."""
    advice = "Go by the Pauli that crosses first, and compare" if by_pauli else "Compare"
    return Notice(
        "not-a-line",
        "Near the threshold the rates do not follow one line in the distance, so large codes may cross "
        f"elsewhere. {advice} with the largest distances alone.",
    )


def bad_run(cycles: int, excess: float, shown: int, total: int, device: Mapping[str, Label]) -> Notice:
    """Report the run at one cycle count that was bad for the whole device."""
    seen = _bad_for_device(f"with K = {cycles}", excess, shown, total, device)
    return Notice("outlier", f"{seen} Compare with a fit without it.")


def bad_night(name: str, excess: float, shown: int, total: int, device: Mapping[str, Label]) -> Notice:
    """Report the batch that was bad for the whole device."""
    return Notice("outlier", f"{_bad_for_device(name, excess, shown, total, device)} {_LOOK_AT_RUN}")


def change_of(trend: "Trend") -> str:
    """Say how a rate that is not steady changed."""

    def by(share: Estimate) -> str:
        rose = (share.value or 0) > 0
        size = share.map(lambda x: x if rose else -x, decreasing=not rose)
        return f"{'rose' if rose else 'fell'} by {format_share(size)}"

    batch = "batch " * (trend.variable == "batch")
    steps = [f"{by(one.factor.map(lambda x: x - 1))} at {batch}{one.at}" for one in trend.changes]
    return (
        ", then ".join(steps)
        or f"{by(trend.change)} from {batch}{trend.runs[0].name} to {trend.runs[-1].name}"
    )


def drift(trend: "Trend") -> Notice:
    """Report a drift or steps between the runs."""
    unplaced = trend.axis == "order" and not trend.changes
    return Notice(
        "drift",
        f"{trend.pauli}: Between runs, the error per cycle {change_of(trend)}, and is now "
        f"{format_estimate(trend.current)}. The fitted rate is the mean over all runs."
        + " The runs count as evenly spaced; if they are not, give dates as 2026-01-31."
        * unplaced,
    )


def outlying_runs(pauli: str, variable: str, excesses: Mapping[str, float]) -> Notice:
    """Report the batches that lie off the trend, by the share that each exceeds it."""
    runs = ", ".join(
        f"{name} ({format_number(1 + excess, 2)} times the others)" for name, excess in excesses.items()
    )
    return Notice("outlier", f"{pauli}: The rate stands out at {variable} {runs}. {_LOOK_AT_RUN}")


def latest_run_bad(prefix: str, name: str) -> Notice:
    """Raise the alarm that a nightly job wants, which an old outlier does not raise."""
    return Notice("latest-run-bad", f"{prefix}The latest run, {name}, is far worse than the others.")


def _bad_for_device(run: str, excess: float, shown: int, total: int, device: Mapping[str, Label]) -> str:
    where = f" ({describe_labels(dict(device))})" if device else ""
    return (
        f"The run {run} was bad for the whole device{where}: the rate was about {excess:.0%} higher, which "
        f"shows in {shown} of {total} decays."
    )
