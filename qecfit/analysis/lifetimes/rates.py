"""Decay rates per second as joint draws, from which lifetimes, gains and ratios follow."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qecfit.analysis.campaign.means import Mean, joint_means
from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.analysis.lifetimes.delay_fit import as_fitted, options_in_time
from qecfit.core.estimate import Estimate
from qecfit.inference.decay.fitting import fit_series
from qecfit.inference.decay.pooling import pool_settings
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.decay.series import Floats

DRAWS = 4000
BASES = ("X", "Y", "Z")


@dataclass(frozen=True, eq=False)
class DrawnRate:
    """Draws of a rate, each of which leaves it between `least` and `most`.

    The two are equal for a rate that was measured. An upper limit has 0 for `least`, a lower limit infinity
    for `most`, and a missing basis sets them apart. So limits and ranges pass through sums and ratios.

    Attributes
    ----------
    value
        The best value. None for a range.
    """

    value: float | None
    least: Floats
    most: Floats

    @classmethod
    def of(cls, mean: Mean) -> "DrawnRate":
        """Take the draws of a mean error per cycle."""
        least = np.zeros(len(mean.draws)) if mean.upper_limit else mean.draws
        most = np.full(len(mean.draws), np.inf) if mean.lower_limit else mean.draws
        return cls(mean.estimate.value, least, most)

    @classmethod
    def average(cls, rates: Sequence["DrawnRate"]) -> "DrawnRate":
        """Take the plain mean, draw by draw."""
        values = [rate.value for rate in rates if rate.value is not None]
        return cls(
            sum(values) / len(values) if len(values) == len(rates) else None,
            np.mean([rate.least for rate in rates], axis=0),
            np.mean([rate.most for rate in rates], axis=0),
        )

    def over(self, other: "DrawnRate") -> "DrawnRate":
        """Divide by another rate, draw by draw."""
        with np.errstate(all="ignore"):
            least = self.least / np.maximum(other.most, 1e-300)
            most = np.where(other.least > 0, self.most / other.least, np.inf)
        return DrawnRate(self.value / other.value if self.value and other.value else None, least, most)

    def estimate(self, confidence: float) -> Estimate:
        """Return the interval that reaches from the low tail of `least` to the high tail of `most`."""
        with np.errstate(invalid="ignore"):
            low = Estimate.from_draws(self.least, confidence).low
            high = Estimate.from_draws(self.most, confidence).high
        if not low and high is None:
            return Estimate()
        return Estimate(self.value if low and high else None, low, high)

    def lifetime(self, confidence: float) -> Estimate:
        """Return the estimate of 1 over the rate."""
        ones = np.ones(len(self.least))
        return DrawnRate(1.0, ones, ones).over(self).estimate(confidence)

    def p_value(self) -> float:
        """For a ratio, return twice the share of the draws that allow it to lie on the rarer side of 1."""
        rarer = min(np.count_nonzero(self.least <= 1), np.count_nonzero(self.most >= 1))
        return min(2 * max(int(rarer), 1) / len(self.least), 1.0)


def rates_per_second(result: ExperimentResult) -> dict[str, DrawnRate]:
    """Return the decay rate of each basis that has one. A block's is that of its mean qubit.

    The bases' draws belong together, place by place. Those of different experiments are independent.
    """
    groups: dict[str, dict[str, DecayFit]] = defaultdict(dict)
    for pauli, fit in result.decays.items():
        if (basis := pauli.replace("I", "")) in BASES:
            groups[basis][pauli] = as_fitted(fit)
    seconds = next((fit.cycle_time for fits in groups.values() for fit in fits.values()), None)
    if not seconds:
        return {}
    options = options_in_time(result.options, seconds) if result.in_time else result.options
    if options.method != "bayes" and states_decay_apart(result):
        # The plain fits give all settings one exponential, which only their mean follows here.
        for fits in groups.values():
            pooled = [pool_settings(fit.series)[0] for fit in fits.values()]
            fits.update(zip(list(fits), fit_series(pooled, options), strict=True))
    means, _ = joint_means([[fits] for fits in groups.values()], options, patches=len(groups))
    found = {basis: DrawnRate.of(mean) for basis, mean in zip(groups, means, strict=True) if mean}
    size = min((len(rate.least) for rate in found.values()), default=1)
    order = np.resize(options.random_generator(result.name, "lifetime").permutation(size), DRAWS)

    def per_second(error: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(-np.log1p(-2 * np.clip(error, 0, 0.5)) / seconds)

    return {
        basis: DrawnRate(
            None if rate.value is None else float(per_second(np.array(rate.value))),
            per_second(rate.least[order]),
            per_second(rate.most[order]),
        )
        for basis, rate in found.items()
    }


def states_decay_apart(result: ExperimentResult) -> bool:
    """Say whether a Pauli's preparations were found to decay differently, as under damping."""
    return any(notice.code in ("damping", "settings-differ") for notice in result.warnings)


def fidelity_rate(rates: Mapping[str, DrawnRate]) -> DrawnRate:
    """Return Gamma, the rate at which the average fidelity decays, from the rates of one or more bases.

    No channel decays faster in one basis than in the other two together. So a missing rate lies between the
    difference and the sum of the others, and two missing rates add up to at least the third.
    """
    if len(rates) == len(BASES):
        return DrawnRate.average(list(rates.values()))
    least = 2 / 3 * np.max([rate.least for rate in rates.values()], axis=0)
    return DrawnRate(None, least, fastest_rate(rates).most if len(rates) == 2 else least + math.inf)


def fastest_rate(two: Mapping[str, DrawnRate]) -> DrawnRate:
    """Return Gamma if the missing basis decays as fast as the other two together."""
    mean = DrawnRate.average(list(two.values()))
    return DrawnRate(mean.value and 4 / 3 * mean.value, 4 / 3 * mean.least, 4 / 3 * mean.most)
