"""The mean error per cycle of chosen experiments, and the ratio of two such means."""

from collections.abc import Sequence
from dataclasses import dataclass

from qecfit.analysis.campaign import wording
from qecfit.analysis.campaign.doubts import inherited_warnings, shared_shots_warning
from qecfit.analysis.campaign.means import Mean, joint_means
from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.core.estimate import Estimate, Notice
from qecfit.core.options import Options
from qecfit.core.serialization import Serialized
from qecfit.errors import OptionError
from qecfit.paulis import RB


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
    (mean,), paulis, warnings = _means([results], pauli, options)
    return RateMean(mean.estimate, paulis, len(mean.fits), warnings)


def rate_ratio(
    top: Sequence[ExperimentResult], bottom: Sequence[ExperimentResult], pauli: str | None, options: Options
) -> RateRatio:
    """Divide the mean error per cycle of some experiments by that of others, over the Paulis they share."""
    if set(top) & set(bottom):
        raise OptionError(wording.SAME_EXPERIMENT)
    (above, below), paulis, warnings = _means([top, bottom], pauli, options)
    return RateRatio(above.over(below, options.confidence), paulis, warnings)


def _means(
    sides: Sequence[Sequence[ExperimentResult]], pauli: str | None, options: Options
) -> tuple[list[Mean], tuple[str, ...], tuple[Notice, ...]]:
    """Average each side over the Paulis that have a rate on all sides."""
    held = [{name for e in side for name, fit in e.fits.items() if fit.determined} for side in sides]
    shared = sorted(set.intersection(*held))
    if not shared or (pauli is not None and pauli not in shared):
        raise OptionError(wording.no_common_pauli(pauli, shared, len(sides)))
    paulis = [pauli] if pauli else [name for name in shared if name != RB] or shared
    chosen = [[{name: e.fits[name] for name in paulis if name in e.fits} for e in side] for side in sides]
    means, scatter = joint_means(chosen, options)
    fits = [fit for side in chosen for decays in side for fit in decays.values()]
    warnings = shared_shots_warning([e for side in sides for e in side])
    found = [mean for mean in means if mean]
    return found, tuple(paulis), warnings + inherited_warnings(fits, found, scatter, options)
