"""Several decays of one device as the points of the model, and the terms that they have."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qecfit.core import tuning
from qecfit.core.options import Options
from qecfit.core.priors import normal_priors
from qecfit.inference.decay.curve import Curve
from qecfit.inference.decay.pooling import pooled_fit
from qecfit.inference.decay.result import DecayFit, fitted_exponent, rate_from_error
from qecfit.inference.decay.series import Floats, Series
from qecfit.inference.model.form import Term
from qecfit.inference.model.points import NO_SIGNAL, Indices, Points, linearise
from qecfit.inference.model.spreads import Spreads
from qecfit.inference.model.terms import Asymptote, Regressor, Scatter, SharedScatter, asymptote_prior
from qecfit.inference.model.transients import (
    FAST,
    FastTransient,
    SlowTransient,
    bound_at_rate,
    transient_prior,
)

# With more cycle counts than this, neighbours are averaged, since each run is a column of the model.
_MOST_RUNS = 32
# Groups whose residuals differ by less than this factor have one size of scatter.
_UNLIKE = 3.0


@dataclass(frozen=True, eq=False, kw_only=True)
class DecayPoints:
    """One decay, with a point for each cycle count. Its settings are averaged.

    Attributes
    ----------
    layout
        A series with the cycle counts, the exposure and the code. Its counts are of no account.
    value, variance
        y = -ln(lambda), and its variance from shot noise and from all else that is the point's own.
    residual
        y less the fitted curve.
    rate
        A rough -ln(chi). The scatter and the transients are in proportion to it.
    bend, by_bend
        The mean of the asymptote's prior about the level that y was taken at, and the change of y with it.
    averaged
        Of how many decays this is the mean, which thins its own scatter.
    family, basis
        Decays of one family have the same slow transient. Those of one basis may share more scatter.
    patch
        Whether its family is a patch or a basis of one code in one device, whose transients are most alike.
    apart
        Whether its family may have been run apart from the others, and so share scatter within itself.
    """

    layout: Series
    value: Floats
    variance: Floats
    residual: Floats
    rate: float
    bend: float = 0.0
    by_bend: Floats | None = None
    averaged: int = 1
    family: Hashable = 0
    basis: Hashable = 0
    patch: bool = False
    apart: bool = False

    @classmethod
    def of(cls, fit: DecayFit) -> "DecayPoints":
        """Expand a determined fit about its curve."""
        fit = pooled_fit(fit)
        series, rate = fit.series, rate_from_error(fit.error_per_cycle.value or 0)
        exponent = fitted_exponent(fit).clip(0, NO_SIGNAL)
        decayed = rate * series.exposure
        curve = Curve(series.outcome, series.exposure, rate, exponent - decayed)
        residual, variance = linearise(curve, series.shots, series.errors, scatter=tuning.TYPICAL_SCATTER)
        offset = -np.log([one.amplitude.value or 1 for one in fit.settings])
        transient = exponent - np.minimum(decayed + offset[series.setting], NO_SIGNAL)
        if fit.residual == "worst-case":
            variance += np.minimum(bound_at_rate(rate).at(series.cycles), 1) ** 2 / 3 * np.exp(2 * exponent)
        elif fit.transient_found and fit.transient_found.kind == FAST:
            variance += transient**2
        cycles, level, count = np.unique(series.cycles, return_inverse=True, return_counts=True)

        def average(values: Floats) -> Floats:
            return np.asarray(np.bincount(level, values) / count)

        ratio = None if series.exposure_ratio is None else average(series.exposure_ratio)
        known = average(series.run_error(rate))
        return cls(
            layout=_layout(series, cycles, ratio),
            value=average(decayed + transient + residual) + offset.mean(),
            variance=average(variance) / count + known**2,
            residual=average(residual),
            rate=rate,
            bend=series.outcome.asymptote / series.outcome.ideal_asymptote - 1,
            by_bend=average(Asymptote.column(curve))
            if fit.posterior and fit.asymptote and fit.asymptote.low != fit.asymptote.high
            else None,
        )


class Decays:
    """Some decays as the groups of one model. Points with the same cycle count are of one run.

    Attributes
    ----------
    run, cycles
        For each point, the number of its run; and each run's cycle count.
    response
        The change of each point's y per relative change of the rate in its run.
    """

    def __init__(self, decays: Sequence[DecayPoints], options: Options, *, transients: bool) -> None:
        self.options, self.transients = options, transients
        every = np.unique(np.concatenate([one.layout.cycles for one in decays]))
        # The first cycle counts stay apart, since the transients lie there.
        self.cycles = every
        if len(every) > _MOST_RUNS:
            edges = np.linspace(0, 1, _MOST_RUNS, endpoint=False) ** 1.5 * (len(every) - _MOST_RUNS)
            self.cycles = every[edges.astype(int) + np.arange(_MOST_RUNS)]
        self.decays, runs, counts = zip(*(_by_run(one, self.cycles) for one in decays), strict=True)
        self.group: Indices = np.repeat(np.arange(len(decays)), [len(one) for one in runs])
        self.run: Indices = np.concatenate(runs)
        self.exposure: Floats = np.concatenate([one.layout.exposure for one in self.decays])
        self.response = self._each("rate") * self.exposure / np.sqrt(np.concatenate(counts))
        self.residual: Floats = np.concatenate([one.residual for one in self.decays])
        self.family, self.basis = (
            _number([getattr(one, name) for one in decays])[self.group] for name in ("family", "basis")
        )
        self.priors = [transient_prior(one.layout, one.rate) for one in self.decays if transients]

    @cached_property
    def points(self) -> Points:
        """The points, less what a known amplitude and the asymptote's prior mean add."""
        value, variance = (
            np.concatenate([getattr(d, x) for d in self.decays]) for x in ("value", "variance")
        )
        if self.options.amplitude is not None:
            value += math.log(self.options.amplitude)
        return Points(value - self._by_bend * self._each("bend"), variance, self.group)

    def terms(self, *, alike: bool = False) -> list[Term]:
        """Return the model. With `alike`, it has no terms by which the bases and the families differ."""
        priors, ones = self.options.priors, np.ones(len(self.group))
        offset, rate = normal_priors(priors, max(one.rate for one in self.decays))
        spreads, (patterns, weights) = Spreads.of_runs(priors), self._growths()
        if all(one.layout.spread.drift for one in self.decays):
            spreads = spreads.with_none(tuning.NONE_REPEATED)
        own = [pattern / np.sqrt(self._each("averaged")) for pattern in patterns]
        own_weights = list(weights)
        if (gains := self._gains_of_families()) is not None:
            own.append(own[0] * gains)
            own_weights.append(tuning.OWN_SIZE_OF_SCATTER ** int(self.family.max()))
        terms: list[Term] = [
            Regressor("rate", self.exposure, *rate, own=True),
            Scatter("own scatter", np.array(own), spreads, tuple(own_weights)),
        ]
        if self.options.amplitude is None:
            terms.insert(0, Regressor("amplitude", ones, *offset, own=True))
        members = np.arange(self.family.max() + 1)[:, None] == self.family
        if free := next((one for one in self.decays if one.by_bend is not None), None):
            terms.append(
                Asymptote(members * self._by_bend, asymptote_prior(self.options, free.layout.outcome))
            )
        layouts = [one.layout for one in self.decays]
        slow = SlowTransient.of(self.priors, layouts) if self.transients else None
        terms += [FastTransient.of(self.priors, layouts), slow] if slow else []
        if len(self.decays) > 1:
            shared = spreads.with_none(tuning.NONE_SHARED)
            terms.append(SharedScatter("shared scatter", np.array(patterns), shared, weights, run=self.run))
        if not alike and 0 < self.basis.max() < len(self.decays) - 1:
            within, run = (
                spreads.with_none(tuning.NONE_WITHIN_BASIS),
                self.run + len(self.cycles) * self.basis,
            )
            terms.append(SharedScatter("scatter of a basis", self.response, within, run=run))
        if not alike and self.decays[0].apart and 1 < len(members) < len(self.decays):
            within, run = spreads.with_none(tuning.NONE_SHARED), self.run + len(self.cycles) * self.family
            terms.append(SharedScatter("scatter of a family", self.response, within, run=run))
        if slow and not alike and len(members) > 1:
            for at, member in enumerate(members):
                patch = self.decays[self.group[member.argmax()]].patch
                weight = tuning.OWN_TRANSIENT_OF_A_PATCH if patch else tuning.OWN_TRANSIENT
                terms.append(
                    slow.of_family(f"transient {at}", member, weight, tuning.ALIKE_TRANSIENT, adds=True)
                )
        return terms

    @cached_property
    def _by_bend(self) -> Floats:
        return np.concatenate([0 * one.value if one.by_bend is None else one.by_bend for one in self.decays])

    def _each(self, name: str) -> Floats:
        return np.array([getattr(one, name) for one in self.decays], dtype=float)[self.group]

    def _growths(self) -> tuple[list[Floats], tuple[float, ...]]:
        """Return the response, and that of scatter which grows with the distance, with their weights."""
        sizes = np.array([(one.layout.distance or 0) + 1 for one in self.decays])
        if not 1 < sizes.min() < sizes.max():
            return [self.response], (1.0,)
        grown = self.response * (sizes / np.median(sizes))[self.group]
        return [self.response, grown], (1 - tuning.GROWS_WITH_DISTANCE, tuning.GROWS_WITH_DISTANCE)

    def _gains_of_families(self) -> Floats | None:
        """Return each point's family's scatter over the largest, by Fisher scoring, if those differ much."""
        if not self.family.any():
            return None
        variance, square = self.points.variance, self.response**2
        size = np.full(self.family.max() + 1, tuning.TYPICAL_SCATTER**2)
        for _ in range(4):
            weight = square / (variance + size[self.family] * square) ** 2
            information = np.bincount(self.family, weight * square) + 1e-300
            size = np.maximum(
                np.bincount(self.family, weight * (self.residual**2 - variance)) / information, 0
            )
        # Scatter below its own error cannot be told from none.
        size = np.sqrt(size + np.minimum(information**-0.5, size.max()))
        return size[self.family] / size.max() if size.max() > _UNLIKE * size.min() else None


def _layout(like: Series, cycles: Floats, ratio: Floats | None) -> Series:
    ones = np.ones(len(cycles))
    return Series(
        cycles,
        ones,
        0 * ones,
        np.zeros(len(cycles), dtype=np.int64),
        0 * ones,
        outcome=like.outcome,
        distance=like.distance,
        decoding=like.decoding,
        spread=like.spread,
        exposure_ratio=ratio,
    )


def _by_run(decay: DecayPoints, firsts: Floats) -> tuple[DecayPoints, Indices, Indices]:
    """Average a decay's points within each run. Return it with their runs, and how many each holds."""
    place = np.searchsorted(firsts, decay.layout.cycles, side="right") - 1
    runs, index, count = np.unique(place, return_inverse=True, return_counts=True)
    if len(runs) == len(place):
        return decay, runs, count
    total = np.bincount(index, 1 / decay.variance)

    def average(values: Floats) -> Floats:
        return np.asarray(np.bincount(index, values / decay.variance) / total)

    cycles = np.rint(average(decay.layout.cycles))
    merged = replace(
        decay,
        layout=_layout(decay.layout, cycles, average(decay.layout.exposure) / np.maximum(cycles, 1)),
        value=average(decay.value),
        variance=1 / total,
        residual=average(decay.residual),
        by_bend=None if decay.by_bend is None else average(decay.by_bend),
    )
    return merged, runs, count


def _number(values: Sequence[Hashable]) -> Indices:
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(value, len(numbers)) for value in values])
