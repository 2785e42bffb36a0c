"""The mean error per cycle of chosen experiments, and the ratio of two such means."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from qecfit.analysis.campaign import wording
from qecfit.analysis.campaign.doubts import inherited_warnings, shared_shots_warning
from qecfit.analysis.campaign.grouping import labels_to_match, rest_of_device
from qecfit.analysis.campaign.means import Mean, counts_in_a_mean, joint_means
from qecfit.analysis.campaign.pairing import SameShots, paired_ratio
from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.analysis.lifetimes.rates import DrawnRate, rates_per_second
from qecfit.analysis.lifetimes.result import side_of_one
from qecfit.analysis.lifetimes.wording import MIXED_RATIO
from qecfit.analysis.selection import One, select
from qecfit.core.estimate import Estimate, Notice, at_confidence
from qecfit.core.options import Options
from qecfit.core.serialization import JsonForm, Serialized, stored_as
from qecfit.data.experiments import Experiment, Label
from qecfit.errors import OptionError
from qecfit.inference.decay.result import DecayFit
from qecfit.paulis import RB

_Side = dict[ExperimentResult, dict[str, DecayFit]]
# The labels of a ratio's numerator, and those of its denominator.
Sides = tuple[Mapping[str, Label], Mapping[str, Label]]


@stored_as("RateRatio")
@dataclass(frozen=True)
class RateRatio(Serialized):
    """One error per cycle over another. Scatter that the two sides share cancels.

    For experiments in time it is one decay rate per second over another.

    Attributes
    ----------
    ratio
        A limit where one side is an upper limit.
    paulis
        Those that each side was averaged over.
    warnings
        What makes the ratio doubtful.
    averaged_over
        The labels that vary within a side. Where both sides vary in one, they keep only its common values.
    numerator, denominator
        The labels that chose each side.
    p_value
        Two-sided: twice the share of the draws that lie on the rarer side of 1. They resolve about 0.001.
    paired
        Whether the sides are decoders of the same shots, so that the shots on which both fail cancel.

    Examples
    --------
    >>> import qecfit
    >>> analysis = qecfit.analyze(qecfit.load_example("willow"), method="log-linear")
    >>> found = analysis.ratio({"distance": 3}, {"distance": 5})
    >>> round(found.ratio.value, 2), found.paulis, found.verdict
    (2.04, ('X', 'Z'), 'higher')
    """

    ratio: Estimate
    paulis: tuple[str, ...]
    warnings: tuple[Notice, ...] = ()
    averaged_over: tuple[str, ...] = ()
    numerator: dict[str, Label] = field(default_factory=dict, compare=False)
    denominator: dict[str, Label] = field(default_factory=dict, compare=False)
    p_value: float | None = None
    paired: bool = False

    _json = JsonForm(add=("verdict",))

    @property
    def verdict(self) -> str:
        """``"higher"`` or ``"lower"`` if the numerator's rate is, at the confidence; else ``"undecided"``."""
        return {1: "higher", 0: "undecided", -1: "lower"}[side_of_one(self.ratio)]


@dataclass(frozen=True)
class RateMean(Serialized):
    """The mean error per cycle of some experiments. Its interval includes the scatter that they share.

    Attributes
    ----------
    error_per_cycle
        The mean, in which every decay counts equally.
    paulis, decays
        The Paulis that were averaged over, and the number of decays.
    warnings
        What makes the mean doubtful.

    Examples
    --------
    >>> import qecfit
    >>> analysis = qecfit.analyze(qecfit.load_example("willow"), method="log-linear")
    >>> found = mean_rate(analysis.select(distance=3), "Z", analysis.options)
    >>> found.decays
    9
    """

    error_per_cycle: Estimate
    paulis: tuple[str, ...]
    decays: int
    warnings: tuple[Notice, ...] = ()


def mean_rate(results: Sequence[ExperimentResult], pauli: str | None, options: Options) -> RateMean:
    """Average the error per cycle of some experiments, for one Pauli or over all."""
    (mean,), paulis, warnings, _ = _means([results], pauli, options)
    return at_confidence(RateMean(mean.estimate, paulis, len(mean.fits), warnings), options.confidence)


def rate_ratio(
    results: Sequence[ExperimentResult],
    sides: Sides,
    pauli: str | None,
    options: Options,
    same_shots: Sequence[SameShots] = (),
) -> RateRatio:
    """Divide the mean error per cycle of some experiments by that of others, over the Paulis they share."""
    both = _chosen(results, sides)
    if both[0][0].in_time:
        quotient, paulis = _ratio_in_time(both, pauli)
        found = _drawn(quotient, RateRatio(Estimate(), paulis, (), _varying(both)), options)
    else:
        found = _ratio_in_cycles(both, results, pauli, options, same_shots)
    found = replace(found, numerator=dict(sides[0]), denominator=dict(sides[1]))
    return at_confidence(found, options.confidence)


def check_ratios(experiments: Sequence[Experiment], asked: Sequence[Sides]) -> None:
    """Refuse a ratio that no fit could give."""
    if isinstance(asked, str | Mapping) or not all(
        isinstance(sides, Sequence) and len(sides) == 2 and all(isinstance(side, Mapping) for side in sides)
        for sides in asked
    ):
        raise OptionError(
            f"ratios is {asked!r}. Give pairs, such as [({{'distance': 3}}, {{'distance': 5}})]."
        )
    for sides in asked:
        chosen: Any = _chosen(experiments, sides)
        paulis = [{pauli for e in side for pauli in set(e.records.pauli)} for side in chosen]
        benchmarked = all(any(RB in e.records.protocol for e in side) for side in chosen)
        if not set.intersection(*paulis) and not benchmarked:
            raise OptionError(wording.no_common_pauli(None, [], 2))
        labels = labels_to_match(*chosen)
        if not set.intersection(*({tuple(map(e.labels.get, labels)) for e in side} for side in chosen)):
            raise OptionError(wording.nothing_matched(labels))


def rate_ratios(
    results: Sequence[ExperimentResult],
    asked: Sequence[Sides],
    options: Options,
    same_shots: Sequence[SameShots],
) -> tuple[RateRatio, ...]:
    """Return ratios that `check_ratios` has passed. One that the fits leave open does not cost the others."""
    found = []
    for top, bottom in asked:
        try:
            found.append(rate_ratio(results, (top, bottom), None, options, same_shots))
        except OptionError as error:
            warnings = (Notice("ratio-undetermined", str(error)),)
            found.append(RateRatio(Estimate(), (), warnings, (), dict(top), dict(bottom)))
    return tuple(found)


def _chosen(experiments: Sequence[One], sides: Sides) -> tuple[list[One], list[One]]:
    top, bottom = (select(experiments, labels) for labels in sides)
    if set(top) & set(bottom):
        raise OptionError(wording.SAME_EXPERIMENT)
    if len({one.in_time for one in (*top, *bottom)}) > 1:
        raise OptionError(MIXED_RATIO)
    return top, bottom


def _drawn(quotient: DrawnRate, ratio: RateRatio, options: Options) -> RateRatio:
    return replace(ratio, ratio=quotient.estimate(options.confidence), p_value=quotient.p_value())


def _ratio_in_cycles(
    sides: Sequence[Sequence[ExperimentResult]],
    results: Sequence[ExperimentResult],
    pauli: str | None,
    options: Options,
    same_shots: Sequence[SameShots],
) -> RateRatio:
    rest = rest_of_device([*sides[0], *sides[1]], results, options.sweep)
    (above, below), paulis, warnings, chosen = _means(sides, pauli, options, rest)
    found = RateRatio(above.over(below, options.confidence), paulis, warnings, _varying(chosen))
    if paired := paired_ratio(chosen[0], chosen[1], same_shots, options):
        # What the two sides share has cancelled, the scatter that the plain methods leave out included.
        warnings = tuple(one for one in warnings if one.code not in ("shared-shots", "excess-scatter"))
        return _drawn(paired, replace(found, warnings=warnings, paired=True), options)
    return replace(found, p_value=DrawnRate.of(above).over(DrawnRate.of(below)).p_value())


def _ratio_in_time(
    sides: Sequence[Sequence[ExperimentResult]], pauli: str | None
) -> tuple[DrawnRate, tuple[str, ...]]:
    """Divide the mean rates per second, over the bases and settings that have a rate on both sides."""
    labels = labels_to_match(*sides)
    rates = [
        [
            ((basis, *map(e.labels.get, labels)), rate)
            for e in side
            for basis, rate in rates_per_second(e).items()
        ]
        for side in sides
    ]
    common = set.intersection(*({key for key, _ in side} for side in rates))
    shared = sorted({str(key[0]) for key in common})
    if not (common := {key for key in common if pauli in (None, key[0])}):
        raise OptionError(wording.no_common_pauli(pauli, shared, len(sides)))
    above, below = (DrawnRate.average([rate for key, rate in side if key in common]) for side in rates)
    return above.over(below), (pauli,) if pauli else tuple(shared)


def _varying(sides: Sequence[Collection[ExperimentResult]]) -> tuple[str, ...]:
    """Name the labels that vary within a side."""
    names = next(iter(sides[0])).labels
    return tuple(name for name in names if any(len({e.labels[name] for e in side}) > 1 for side in sides))


def _means(
    sides: Sequence[Sequence[ExperimentResult]],
    pauli: str | None,
    options: Options,
    rest: Sequence[Sequence[ExperimentResult]] | None = None,
) -> tuple[list[Mean], tuple[str, ...], tuple[Notice, ...], list[_Side]]:
    """Average each side over the Paulis and settings that have a rate on all; return those decays too.

    Where the sides are patches of one device, the `rest` of it tells of their scatter and transients.
    """
    held = [{name for e in side for name, fit in e.fits.items() if fit.determined} for side in sides]
    shared = sorted(set.intersection(*held))
    if not shared or (pauli is not None and pauli not in shared):
        raise OptionError(wording.no_common_pauli(pauli, shared, len(sides)))
    paulis = [pauli] if pauli else [name for name in shared if name != RB] or shared
    chosen = [{e: {name: e.fits[name] for name in paulis if name in e.fits} for e in side} for side in sides]
    warnings = shared_shots_warning([e for side in sides for e in side])
    if len(sides) == 2 and (labels := labels_to_match(*sides)):
        chosen, left_out = _matched(chosen, labels, options)
        warnings += (wording.unmatched(left_out, labels),) if left_out else ()
    groups = [list(side.values()) for side in chosen]
    groups += [
        [{name: e.fits[name] for name in paulis if name in e.fits} for e in same] for same in rest or ()
    ]
    means, scatter = joint_means(
        groups, options, patches=0 if rest is None else len(sides), apart=rest is None
    )
    found = [mean for mean in means[: len(sides)] if mean]
    if len(found) < len(sides):
        raise OptionError(wording.nothing_matched(labels_to_match(*sides)))
    fits = [fit for side in chosen for decays in side.values() for fit in decays.values()]
    return (
        found,
        tuple(paulis),
        warnings + inherited_warnings(fits, found, scatter, options),
        chosen,
    )


def _matched(sides: list[_Side], labels: Sequence[str], options: Options) -> tuple[list[_Side], int]:
    """Keep the decays whose Pauli and `labels` have a rate on both sides, and count the others."""

    def key(result: ExperimentResult, pauli: str) -> tuple[object, ...]:
        return pauli, *(result.labels[name] for name in labels)

    common = set.intersection(
        *(
            {
                key(e, pauli)
                for e, fits in side.items()
                for pauli in fits
                if counts_in_a_mean(fits[pauli], options)
            }
            for side in sides
        )
    )
    kept = [
        {e: own for e, fits in side.items() if (own := {p: fits[p] for p in fits if key(e, p) in common})}
        for side in sides
    ]
    before, after = (sum(len(fits) for side in both for fits in side.values()) for both in (sides, kept))
    return kept, before - after
