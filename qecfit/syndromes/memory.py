"""The test of syndrome memory: does a check correlate with itself at lags at which it should not?

Shots that differ in their noise correlate all lags alike, and a memory fades. So the covariance at lag l is
fitted as ``size * exp(-(l - first_lag) / lifetime)`` plus a level of its own for each setting, by weighted
least squares. The error of the size comes from the scatter between groups of shots (a sandwich estimate).
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from qecfit.core.estimate import Estimate
from qecfit.core.serialization import Serialized, stored_as
from qecfit.syndromes.counts import SyndromeCounts
from qecfit.syndromes.lags import Floats, LagSums

# The chance of a false alarm in one experiment. The other checks of a Markovian memory need their share too.
FALSE_ALARMS = 0.01
_TESTED_LIFETIMES = np.array([0.2, 1.5, 6.0])
_LEAST_FREEDOM = 4
# Drift moves the first and last cycles' detectors by another amount than the rest, within this share.
_BOUNDARY_DOUBT = 0.5


@stored_as("SyndromeMemory")
@dataclass(frozen=True)
class SyndromeMemory(Serialized):
    """Whether syndromes depend on those of earlier cycles more than a Markovian memory allows.

    Attributes
    ----------
    verdict
        ``"memory"``: a correlation that fades with the lag. ``"drift"``: one that is not seen to fade, as
        when the noise differs between shots or a memory is weak or outlasts the run.
        ``"none"``: neither.
    p_value
        The chance of so much fading correlation without memory. None if only one lag could be tested.
    first_lag
        The shortest lag at which nothing may correlate.
    size
        The fading correlation at that lag. With only one lag, all of its correlation.
    lifetime
        The cycles in which the memory falls by a factor e. Empty without memory.
    drift
        The correlation that all lags share.
    per_cycle
        True for syndromes that were corrected in each cycle, where this tests the syndrome marginal
        independence of Theorem 1. False for detection events, which are held against their circuit.

    Examples
    --------
    >>> from qecfit.syndromes.counts import count_syndromes
    >>> bits = np.random.default_rng(0).random((5000, 12, 2)) < 0.1
    >>> check_memory([count_syndromes(bits)], first_lag=2).verdict
    'none'
    >>> check_memory([count_syndromes(bits[:, 2:] | bits[:, :-2])], first_lag=2).verdict
    'memory'
    """

    verdict: str
    p_value: float | None
    first_lag: int
    size: Estimate
    per_cycle: bool
    lifetime: Estimate = field(default_factory=Estimate)
    drift: Estimate = field(default_factory=Estimate)


class _Profile:
    """One setting's covariances at the tested lags. All vectors have an entry for each lag."""

    def __init__(self, sums: LagSums, first_lag: int) -> None:
        variances = sums.independent_noise()
        use = (sums.lags >= first_lag) & (variances > 0)
        self.steps, self.variances = sums.lags[use] - first_lag, variances[use]
        self.within, self.total = sums.covariance_within()[use], sums.covariance()[use]
        self.scale, self.freedom = sums.scale()[use], sums.groups - 1
        # A single group has no scatter. The checks of real codes raise the variance by less than 2.
        self.noise = sums.noise()[np.ix_(use, use)] if self.freedom else 2 * np.diag(self.variances)
        # A change of the noise moves each fraction p about as p(1 - p).
        response = sums.fractions * (1 - sums.fractions)
        self.level = sums.over_pairs(response)[use]
        response[[0, -1]] = 0
        self.boundary = self.level - sums.over_pairs(response)[use]
        self.level_weights = self.level / self.variances

    def shapes(self, lifetimes: Floats) -> Floats:
        """Return the covariances of a memory of size 1, in shape (lifetimes, lags)."""
        return np.asarray(self.scale * np.exp(-self.steps / lifetimes[:, None]))

    def height(self, values: Floats) -> Floats:
        """Return the multiple of `level` that fits the last axis best."""
        return np.asarray(values @ self.level_weights / (self.level @ self.level_weights))

    def without_level(self, values: Floats) -> Floats:
        """Return what is left of the last axis once that multiple is taken away."""
        return values - self.height(values)[..., None] * self.level

    def variances_of(self, weights: Floats) -> Floats:
        """Return the variance of ``weights @ within``: measured, and as it is for independent bits."""
        return np.array([((weights @ self.noise) * weights).sum(axis=-1), weights**2 @ self.variances])


@dataclass(frozen=True)
class _Fit:
    """The least-squares size of the memory, with an entry for each trial lifetime."""

    size: Floats
    information: Floats
    error: Floats
    residual: Floats  # the reduced chi-square


def check_memory(
    counts: Sequence[SyndromeCounts], *, first_lag: int, confidence: float = 0.95, tests: int = 1
) -> SyndromeMemory | None:
    """Test the settings of one basis together. Return None if they have too few cycles or shots.

    Parameters
    ----------
    first_lag
        The shortest lag at which nothing may correlate.
    tests
        The number of such tests in the experiment, which share `FALSE_ALARMS`.
    """
    per_cycle = all(one.per_cycle for one in counts)
    series = [[one.same_check for one in counts]]
    if per_cycle:
        series.append([one.any_check for one in counts if one.any_check])
    results = []
    for sums in series:
        profiles = [profile for one in sums if len((profile := _Profile(one, first_lag)).steps)]
        if sum(profile.freedom for profile in profiles) >= _LEAST_FREEDOM:
            results.append(
                _judge(profiles, first_lag, per_cycle, confidence, len(series), FALSE_ALARMS / tests)
            )
    rank = ("memory", "drift", "none").index
    return min(
        results, key=lambda one: (rank(one.verdict), one.verdict == "memory" and one.p_value), default=None
    )


def _judge(
    profiles: list[_Profile], first_lag: int, per_cycle: bool, confidence: float, series: int, level: float
) -> SyndromeMemory:
    freedom = sum(profile.freedom for profile in profiles)
    width = float(special.stdtrit(freedom, (1 + confidence) / 2))
    # Leakage and the like only add events. A decoder's corrections can correlate syndromes either way.
    sides = 2 if per_cycle else 1

    def chance(scores: Floats) -> float:
        largest = np.abs(scores).max() if per_cycle else scores.max()
        return min(float(special.stdtr(freedom, -largest)) * sides * series * scores.size, 1.0)

    def interval(value: float, error: float) -> Estimate:
        return Estimate(value, value - width * error, value + width * error)

    shared, shared_error = _shared_correlation(profiles, 0, 0, 1.0)
    verdict = "drift" if chance(np.array([shared / shared_error])) < level else "none"
    drift = interval(shared, shared_error)
    if not (several := [profile for profile in profiles if len(profile.steps) > 1]):
        return SyndromeMemory(verdict, None, first_lag, drift, per_cycle, drift=drift)
    fit = _fit(several, _TESTED_LIFETIMES)
    if (p_value := chance(fit.size / fit.error)) >= level:
        size = interval(fit.size[1], fit.error[1])
        return SyndromeMemory(verdict, p_value, first_lag, size, per_cycle, drift=drift)
    size, lifetime, best, error = _measure(several, width)
    drift = interval(*_shared_correlation(profiles, size.value or 0, error, best))
    return SyndromeMemory("memory", p_value, first_lag, size, per_cycle, lifetime, drift)


def _fit(profiles: list[_Profile], lifetimes: Floats) -> _Fit:
    score, information, boundary = np.zeros((3, len(lifetimes)))
    variances, squares, points = np.zeros((2, len(lifetimes))), 0.0, 0
    for profile in profiles:
        shapes = profile.without_level(profile.shapes(lifetimes))
        weights = shapes / profile.variances  # (lifetimes, lags)
        score += weights @ profile.within
        information += (weights * shapes).sum(axis=1)
        variances += profile.variances_of(weights)
        boundary += _BOUNDARY_DOUBT * profile.height(profile.within) * (weights @ profile.boundary)
        squares += float(profile.without_level(profile.within) ** 2 @ (1 / profile.variances))
        points += len(profile.steps) - 1
    # Rare events can leave no scatter at all, so the variance is at least that of independent bits.
    error = np.sqrt(variances.max(axis=0) + boundary**2) / information
    residual = (squares - score**2 / information) / max(points - 2, 1)
    return _Fit(score / information, information, error, residual)


def _measure(profiles: list[_Profile], width: float) -> tuple[Estimate, Estimate, float, float]:
    """Return the size and lifetime with profile intervals, the best lifetime, and the size's error there."""
    longest = max(int(profile.steps[-1]) for profile in profiles)
    lifetimes = np.geomspace(0.1, 2.0 * longest, 300)
    fit = _fit(profiles, lifetimes)
    explained = fit.size**2 * fit.information
    best = int(explained.argmax())
    # The intervals widen where the noise is larger than the weights assume, or one exponential fits badly.
    inflation = max(fit.error[best] ** 2 * fit.information[best], fit.residual[best])
    room = width**2 * inflation - (explained[best] - explained)
    inside = np.flatnonzero(room >= 0)
    reach = np.sqrt(room[inside] / fit.information[inside])
    size = Estimate(fit.size[best], (fit.size[inside] - reach).min(), (fit.size[inside] + reach).max())
    low = lifetimes[inside[0] - 1] if inside[0] else 0.0
    high = lifetimes[inside[-1] + 1] if inside[-1] + 1 < len(lifetimes) else None
    determined = high is not None and low > 0
    lifetime = Estimate(lifetimes[best] if determined else None, low, high)
    return (
        size,
        lifetime,
        float(lifetimes[best]),
        float(np.ptp([size.low or 0, size.high or 0])) / (2 * width),
    )


def _shared_correlation(
    profiles: list[_Profile], size: float, size_error: float, lifetime: float
) -> tuple[float, float]:
    """Return the mean correlation over all shots that a memory of this size leaves, and its error."""
    total = memory = scale = 0.0
    variances = np.zeros(2)
    for profile in profiles:
        weights = profile.level_weights
        total += float(weights @ profile.total)
        memory += float(weights @ profile.shapes(np.array([lifetime]))[0])
        scale += float(weights @ profile.scale)
        variances += profile.variances_of(weights)
    return (total - size * memory) / scale, float(
        np.hypot(variances.max() ** 0.5, size_error * memory)
    ) / scale
