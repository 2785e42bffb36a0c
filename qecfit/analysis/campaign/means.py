"""Means of the error per cycle over patches and bases, drawn jointly so that they can be divided."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from qecfit.core.estimate import Estimate
from qecfit.core.options import Options
from qecfit.core.priors import tabulated
from qecfit.errors import OptionError
from qecfit.inference.decay.fitting import fit_series
from qecfit.inference.decay.pooling import mean_series
from qecfit.inference.decay.result import DecayFit, error_from_rate
from qecfit.inference.decay.series import Floats
from qecfit.inference.model.joint import JointRates, is_resolved, joint_rates

# A decay without a rate of its own still counts in a joint fit if 1 - lambda stays below this.
_RARE = 0.2
# One without a rate decayed too fast if 1 - lambda is above this throughout.
_SATURATED = 0.7

# For each experiment, its decays by Pauli.
Decays = Sequence[Mapping[str, DecayFit]]


@dataclass(frozen=True, eq=False)
class Mean:
    """A mean error per cycle. Draws of the means of one call belong together, place by place.

    Attributes
    ----------
    fits, paulis
        The decays that were averaged, and the Paulis among them.
    by_pauli
        The same for each Pauli alone, unless they had to be fitted together.
    """

    estimate: Estimate
    draws: Floats
    fits: tuple[DecayFit, ...]
    paulis: frozenset[str]
    by_pauli: dict[str, "Mean"] = field(default_factory=dict)

    @property
    def value(self) -> float:
        """The best value."""
        return self.estimate.value or 0.0

    @property
    def upper_limit(self) -> bool:
        """Whether the interval reaches 0."""
        return not self.estimate.low or self.estimate.value == 0

    @property
    def lower_limit(self) -> bool:
        """Whether it has no upper end."""
        return self.estimate.high is None

    @property
    def resolved(self) -> bool:
        """Whether the data gives more than a limit."""
        return not self.upper_limit and not self.lower_limit

    def over(self, other: "Mean", confidence: float) -> Estimate:
        """Divide by another mean of the same call. A limit on either side gives a limit."""
        ratio = Estimate.from_draws(self.draws / np.maximum(other.draws, 1e-300), confidence)
        return Estimate(
            self.value / other.value if self.resolved and other.resolved else None,
            0.0 if self.upper_limit or other.lower_limit else ratio.low,
            None if other.upper_limit or self.lower_limit else ratio.high,
        )


@dataclass(frozen=True, eq=False)
class _Part:
    """One fit that stands for one or more decays of a mean. `experiment` numbers that of the first."""

    fit: DecayFit
    members: tuple[DecayFit, ...]
    paulis: frozenset[str]
    experiment: int


def joint_means(
    groups: Sequence[Decays], options: Options, *, patches: int = 0, apart: bool = False
) -> tuple[list[Mean | None], JointRates | None]:
    """Return the plain mean of each group, or None where it has no rate, and the draws behind them.

    The first `patches` groups are patches or bases of one code in one device. With `apart`, each group may
    be a run of its own, as the two sides of a ratio may.
    """
    # A results file holds a user's priors as tables, and must give the same means.
    options = replace(options, priors=tabulated(options.priors))
    parts = [_parts(group, options) for group in groups]
    every = [part for group in parts for part in group]
    if not every:
        return [None] * len(groups), None
    joint = joint_rates(
        [part.fit for part in every],
        options,
        averaged=[len(part.members) for part in every],
        families=[number for number, group in enumerate(parts) for _ in group],
        bases=[bases_of(part.paulis) for part in every],
        apart=[apart] * len(every),
        patches=[number < patches for number, group in enumerate(parts) for _ in group],
    )
    draws = dict(zip(every, -np.expm1(-joint.draws) / 2, strict=True))
    modelled = {part for part, inside in zip(every, joint.modelled, strict=True) if inside}
    means: list[Mean | None] = []
    for decays, group in zip(groups, parts, strict=True):
        paulis = sorted({pauli for part in group for pauli in part.paulis})
        alone = {pauli: [part for part in group if pauli in part.paulis] for pauli in paulis}
        by_pauli = {
            pauli: _average(own, draws, modelled, options, {})
            for pauli, own in alone.items()
            if all(len(part.paulis) == 1 for part in own)
        }
        # Only now: for comparing the Paulis, full correlation would be the opposite of cautious.
        _tie_qubits(group, draws)
        mean = _average(group, draws, modelled, options, by_pauli) if group else None
        means.append(mean and _allow_for_saturation(mean, decays, options.amplitude))
    return means, joint


def bases_of(paulis: frozenset[str]) -> frozenset[str]:
    """Return the bases in which some one-qubit Paulis are read, whichever qubit they act on."""
    return frozenset(pauli.replace("I", "") for pauli in paulis)


def _average(
    parts: Sequence[_Part],
    draws: Mapping[_Part, Floats],
    modelled: set[_Part],
    options: Options,
    by_pauli: dict[str, Mean],
) -> Mean:
    weights = np.array([len(part.members) for part in parts]) / sum(len(part.members) for part in parts)
    total = weights @ np.array([draws[part] for part in parts])
    alone = len(parts) == 1 and parts[0] not in modelled
    interval = parts[0].fit.error_per_cycle if alone else Estimate.from_draws(total, options.confidence)
    value = interval.value
    if options.method != "bayes":
        value = weights @ [part.fit.error_per_cycle.value or 0.0 for part in parts]
    limit = all(part.fit.error_per_cycle.low == 0 for part in parts)
    return Mean(
        Estimate(value, 0.0 if limit else interval.low, interval.high),
        total,
        tuple(fit for part in parts for fit in part.members),
        frozenset(pauli for part in parts for pauli in part.paulis),
        by_pauli,
    )


def _allow_for_saturation(mean: Mean, decays: Decays, amplitude: float | None) -> Mean:
    """Make the mean a lower limit if a whole Pauli decayed too fast to be measured, and so is missing."""
    lost = [
        fit.series
        for fits in decays
        for pauli, fit in fits.items()
        if pauli not in mean.paulis and len(fit.series) > 0 and fit.series.deficit.min() > _SATURATED
    ]
    if not lost:
        return mean
    # Only with a known amplitude does the loss of the signal prove a least rate.
    decayed = max(math.log((amplitude or 1e-300) / (1 - _SATURATED)), 0)
    least = sum(error_from_rate(decayed / max(series.cycles.min(), 1)) for series in lost)

    def with_lost(error: Floats | float) -> Floats:
        return np.asarray((len(mean.fits) * error + least) / (len(mean.fits) + len(lost)))

    low = float(with_lost(mean.estimate.low or 0))
    return replace(mean, estimate=Estimate(None, low, None), draws=with_lost(mean.draws))


def _tie_qubits(parts: Sequence[_Part], draws: dict[_Part, Floats]) -> None:
    """Correlate fully the qubits of one block, which is the cautious choice: they share their shots."""
    orders = {}
    for part in parts:
        if len(min(part.paulis)) > 1:
            if part.experiment not in orders:
                orders[part.experiment] = np.argsort(draws[part])
            draws[part][orders[part.experiment]] = np.sort(draws[part])


def _parts(group: Decays, options: Options) -> list[_Part]:
    """Fit together the patches of a Pauli if some are barely resolved, and then whatever still is.

    A mean of such fits would keep each one's pull toward its prior, while its interval shrank.
    """
    alike: dict[Hashable, list[_Part]] = defaultdict(list)
    for number, fits in enumerate(group):
        for pauli, fit in fits.items():
            if counts_in_a_mean(fit, options):
                key = pauli, fit.series.outcome.ideal_asymptote, np.unique(fit.series.cycles).tobytes()
                alike[key].append(_Part(fit, (fit,), frozenset([pauli]), number))
    parts: list[_Part] = []
    weak: dict[Hashable, list[_Part]] = defaultdict(list)
    for patches in alike.values():
        together = not all(is_resolved(part.fit) for part in patches)
        for part in _fit_together(patches, options) if together else patches:
            if is_resolved(part.fit):
                parts.append(part)
            else:
                # The qubits of a block are not independent, so their counts cannot be added.
                qubit = pauli if len(pauli := min(part.paulis)) > 1 else ""
                weak[qubit, part.fit.series.outcome.ideal_asymptote].append(part)
    for rest in weak.values():
        parts += _fit_together(rest, options) if _have_a_mean_curve([part.fit for part in rest]) else rest
    return [part for part in parts if part.fit.determined]


def _have_a_mean_curve(fits: Sequence[DecayFit]) -> bool:
    """Say whether decays have the same cycle counts, or else rates that the data cannot tell apart."""
    rates = [fit.error_per_cycle for fit in fits]
    overlap = max(rate.low or 0 for rate in rates) <= min(rate.high or 1 for rate in rates)
    return overlap or len({np.unique(fit.series.cycles).tobytes() for fit in fits}) == 1


def _fit_together(parts: list[_Part], options: Options) -> list[_Part]:
    """Return one part for the mean curve, or the parts as they are if that gives no sound fit."""
    if len(parts) > 1:
        members = tuple(fit for part in parts for fit in part.members)
        # Results of an early format have lost any custom prior, and cannot be fitted again.
        with contextlib.suppress(OptionError):
            (fit,) = fit_series([mean_series([fit.series for fit in members])], options)
            if fit.determined and (fit.posterior is None or fit.posterior.converged):
                paulis = frozenset(pauli for part in parts for pauli in part.paulis)
                return [_Part(fit, members, paulis, parts[0].experiment)]
    return parts


def counts_in_a_mean(fit: DecayFit, options: Options) -> bool:
    """Say whether a decay has a rate, or lacks it only for want of failures: leaving that out would bias."""
    series = fit.series
    sweeps = len(series) > (len(series.settings) if options.amplitude is None else 0)
    rare = sweeps and series.deficit.max() < _RARE
    return fit.determined or (rare and all(one.code != "not-a-decay" for one in fit.warnings))
