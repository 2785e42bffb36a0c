"""Averaging settings that were measured at the same cycle counts, and recovering each one's amplitude.

A fixed average of decays that share chi is again such a decay. Fitting the average is right whether the
settings at one cycle count drifted together or apart, while fitting them as independent runs would make the
interval too narrow in the first case.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qecfit.inference.decay.bayes.density import DecayPosterior, Parameters
from qecfit.inference.decay.curve import whole_power
from qecfit.inference.decay.series import Floats, Series


@dataclass(frozen=True)
class Pool:
    """Settings that are averaged: their indices, weights, and points as (setting, cycle count)."""

    members: NDArray[np.int64]
    weights: Floats
    points: NDArray[np.int64]


def pool_settings(series: Series) -> tuple[Series, list[Pool]]:
    """Return a series with one setting for each pool, and the pools."""
    groups: dict[bytes, list[NDArray[np.int64]]] = {}
    for points in np.split(np.arange(len(series)), series.starts[1:]):
        groups.setdefault(series.cycles[points].tobytes(), []).append(points)
    pools, columns = [], []
    for index, group in enumerate(groups.values()):
        points = np.array(group)
        # The harmonic mean keeps a setting with one thin point from spoiling the average there.
        typical = 1 / (1 / series.shots[points]).mean(axis=1)
        weights = typical / typical.sum()
        pools.append(Pool(series.setting[points[:, 0]], weights, points))
        shots = 1 / (weights**2 @ (1 / series.shots[points]))
        fraction = np.minimum(weights @ (series.errors / series.shots)[points], 1)
        scatter = weights @ series.known_scatter[points]
        columns.append(
            (series.cycles[points[0]], shots, fraction * shots, np.full(len(shots), index), scatter)
        )
    if len(pools) == len(series.settings):
        return series, pools
    cycles, shots, errors, setting, scatter = map(np.concatenate, zip(*columns, strict=True))
    names = tuple(series.settings[pool.members[0]] for pool in pools)
    return Series(cycles, shots, errors, setting, scatter, names, series.outcome), pools


def unpool(
    series: Series,
    pools: list[Pool],
    posterior: DecayPosterior,
    pooled: Parameters,
    scatter: Floats,
    rng: np.random.Generator,
) -> Parameters:
    """Draw each setting's amplitude and transient, given the pools' draws.

    At a fixed chi and mu, a setting's departure from its pool is linear in both, so this is least squares.
    """
    shape = (len(scatter), len(series.settings))
    log_amplitude, transient = np.empty(shape), np.empty(shape)
    for index, pool in enumerate(pools):
        log_amplitude[:, pool.members] = pooled.log_amplitude[:, index, None]
        transient[:, pool.members] = pooled.transient[:, index, None]
        if len(pool.members) == 1:
            continue
        cycles = series.cycles[pool.points[0]]
        # Axes: draw, setting, cycle count.
        exponential = np.exp(pooled.log_amplitude[:, index, None] - pooled.rate[:, None] * cycles)[:, None, :]
        early = whole_power(pooled.transient_ratio[:, None], cycles - cycles[0])[:, None, :]
        early = early * posterior.transient_limit[index] / np.sqrt(3)
        drift = (scatter * pooled.rate)[:, None, None] * cycles * exponential
        variance = (
            series.shot_noise[pool.points] ** 2
            + drift**2 / (pool.weights @ pool.weights)
            + posterior.point_limit[posterior.series.setting == index] ** 2 / 3
        )
        departure = pool.weights @ series.deficit[pool.points] - series.deficit[pool.points]
        relative, scaled = _draw_two_coefficients(exponential, early, departure, variance, rng)
        relative, scaled = (values - (values @ pool.weights)[:, None] for values in (relative, scaled))
        log_amplitude[:, pool.members] += np.log1p(np.maximum(relative, -0.999))
        limit = posterior.transient_limit[index]
        transient[:, pool.members] = (transient[:, pool.members] + scaled * limit / np.sqrt(3)).clip(
            -limit, limit
        )
    return Parameters(pooled.rate, pooled.transient_ratio, log_amplitude, transient)


def _draw_two_coefficients(
    first: Floats, second: Floats, target: Floats, variance: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Draw a and b in target = a first + b second, each with a standard normal prior."""

    def inner(left: Floats, right: Floats) -> Floats:
        return np.asarray((left * right / variance).sum(axis=-1, keepdims=True))

    second_precision = inner(second, second) + 1
    overlap, second_alone = inner(first, second) / second_precision, inner(second, target) / second_precision
    # Taking the overlap out point by point keeps its digits where one point outweighs all the rest.
    apart, left_over = first - overlap * second, target - second_alone * second
    first_precision = inner(apart, apart) + overlap**2 + 1
    best = (inner(apart, left_over) + overlap * second_alone) / first_precision
    # Settings may scatter against each other by more than their average does.
    misfit = inner(left_over - best * apart, left_over - best * apart).sum(axis=1, keepdims=True)
    freedom = (target.shape[0] - 1) * max(target.shape[1] - 2, 1)
    noise = np.sqrt(np.maximum(misfit / freedom, 1)) * rng.standard_normal((2, *best.shape))
    a = best + noise[0] / np.sqrt(first_precision)
    return a[..., 0], (second_alone - overlap * a + noise[1] / np.sqrt(second_precision))[..., 0]
