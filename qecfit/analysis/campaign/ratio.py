"""The mean error per cycle of chosen experiments, and the ratio of two such means."""

from collections.abc import Sequence
from dataclasses import dataclass

from qecfit.analysis.campaign import wording
from qecfit.analysis.campaign.doubts import inherited_warnings, shared_shots_warning
from qecfit.analysis.campaign.grouping import labels_to_match
from qecfit.analysis.campaign.means import Mean, counts_in_a_mean, joint_means
from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.core.estimate import Estimate, Notice
from qecfit.core.options import Options
from qecfit.core.serialization import Serialized
from qecfit.errors import OptionError
from qecfit.inference.decay.result import DecayFit
from qecfit.paulis import RB

_Side = dict[ExperimentResult, dict[str, DecayFit]]


@dataclass(frozen=True)
class RateRatio(Serialized):
    """One error per cycle over another. Scatter that the two sides share cancels.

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

    Examples
    --------
    >>> import qecfit
    >>> analysis = qecfit.analyze(qecfit.load_example("willow"), method="log-linear")
    >>> found = analysis.ratio({"distance": 3}, {"distance": 5})
    >>> round(found.ratio.value, 2), found.paulis
    (2.04, ('X', 'Z'))
    """

    ratio: Estimate
    paulis: tuple[str, ...]
    warnings: tuple[Notice, ...] = ()
    averaged_over: tuple[str, ...] = ()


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
    return RateMean(mean.estimate, paulis, len(mean.fits), warnings)


def rate_ratio(
    top: Sequence[ExperimentResult], bottom: Sequence[ExperimentResult], pauli: str | None, options: Options
) -> RateRatio:
    """Divide the mean error per cycle of some experiments by that of others, over the Paulis they share."""
    if set(top) & set(bottom):
        raise OptionError(wording.SAME_EXPERIMENT)
    (above, below), paulis, warnings, varying = _means([top, bottom], pauli, options)
    return RateRatio(above.over(below, options.confidence), paulis, warnings, varying)


def _means(
    sides: Sequence[Sequence[ExperimentResult]], pauli: str | None, options: Options
) -> tuple[list[Mean], tuple[str, ...], tuple[Notice, ...], tuple[str, ...]]:
    """Average each side over the Paulis and settings that have a rate on all; name the labels that vary."""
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
    means, scatter = joint_means([list(side.values()) for side in chosen], options)
    found = [mean for mean in means if mean]
    if len(found) < len(sides):
        raise OptionError(wording.nothing_matched(labels_to_match(*sides)))
    fits = [fit for side in chosen for decays in side.values() for fit in decays.values()]
    varying = tuple(
        name for name in sides[0][0].labels if any(len({e.labels[name] for e in side}) > 1 for side in chosen)
    )
    return found, tuple(paulis), warnings + inherited_warnings(fits, found, scatter, options), varying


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
