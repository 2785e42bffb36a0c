"""Averaging settings that were measured at the same cycle counts, and recovering each one's amplitude.

A fixed average of decays that share chi is again such a decay. Fitting the average is right whether the
settings at one cycle count drifted together or apart, while fitting them as independent runs would make the
interval too narrow in the first case.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from qecfit.inference.decay.bayes.density import JointDensity, Parameters
from qecfit.inference.decay.curve import whole_power
from qecfit.inference.decay.prep_meas import eigenstate_signs
from qecfit.inference.decay.series import Floats, Series


@dataclass(frozen=True)
class Pool:
    """Settings that are averaged: their indices, weights, and points as (setting, cycle count).

    `sign` is 1 or -1 where the pool lacks one of two eigenstates that were measured, and else 0.
    """

    members: NDArray[np.int64]
    weights: Floats
    points: NDArray[np.int64]
    sign: float


def pool_settings(series: Series) -> tuple[Series, list[Pool]]:
    """Return a series with one setting for each pool, and the pools."""
    groups: dict[bytes, list[NDArray[np.int64]]] = {}
    for points in np.split(np.arange(len(series)), series.starts[1:]):
        groups.setdefault(series.cycles[points].tobytes(), []).append(points)
    signs = eigenstate_signs(series)
    # Each eigenstate counts equally, whatever its shots. Where names do not tell them, each preparation does.
    state = np.unique(signs if signs.any() else [prep for prep, _ in series.settings], return_inverse=True)[1]
    pools, columns = [], []
    for index, group in enumerate(groups.values()):
        points = np.array(group)
        members = series.setting[points[:, 0]]
        # The harmonic mean keeps a setting with one thin point from spoiling the average there.
        typical = 1 / (1 / series.shots[points]).mean(axis=1)
        weights = typical / np.bincount(state[members], typical)[state[members]]
        weights /= weights.sum()
        pools.append(Pool(members, weights, points, round(weights @ signs[members]) * bool(state.any())))
        shots = 1 / (weights**2 @ (1 / series.shots[points]))
        fraction = np.minimum(weights @ (series.errors / series.shots)[points], 1)
        cycles, scatter = series.cycles[points[0]], weights @ series.known_scatter[points]
        ratio = weights @ series.exposure[points] / np.maximum(cycles, 1)
        columns.append((cycles, shots, fraction * shots, np.full(len(shots), index), scatter, ratio))
    if len(pools) == len(series.settings):
        return series, pools
    cycles, shots, errors, setting, scatter, ratio = map(np.concatenate, zip(*columns, strict=True))
    pooled = replace(
        series,
        cycles=cycles,
        shots=shots,
        errors=errors,
        setting=setting,
        known_scatter=scatter,
        settings=tuple(series.settings[pool.members[0]] for pool in pools),
        batch_counts=None,
        exposure_ratio=None if series.exposure_ratio is None else ratio,
    )
    return pooled, pools


def unpool(
    series: Series, pools: list[Pool], density: JointDensity, at: Parameters, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Draw each setting's ln(amplitude) and r0, as (draw, setting), given the pools' draws.

    At a fixed chi and mu, a setting's departure from its pool is linear in both, so this is least squares.
    """
    pooled_amplitude, pooled_transient = -density.offset(at).T, density.residual(at).T
    log_amplitude, transient = np.empty((2, len(at.rate), len(series.settings)))
    for index, pool in enumerate(pools):
        log_amplitude[:, pool.members] = pooled_amplitude[:, index, None]
        transient[:, pool.members] = pooled_transient[:, index, None]
        if len(pool.members) == 1 or density.known_offset is not None:
            continue
        own = density.series.setting == index
        curve, cycles = density.curve(at), series.cycles[pool.points[0]]
        # Axes: draw, setting, cycle count. Under a slow transient the settings differ in amplitude alone.
        expectation = curve.expectation[own].T[:, None, :]
        limit = density.transient_limit[index] / np.sqrt(3) * at.fast[:, None]
        early = (whole_power(at.ratio[:, None], cycles - cycles[0]) * limit)[:, None, :]
        drift = (density.scatter(at) * curve.decayed)[own].T[:, None, :] * expectation
        variance = (
            series.shot_noise[pool.points] ** 2
            + drift**2 / (pool.weights @ pool.weights)
            + density.point_limit[own] ** 2 / 3
        )
        departure = pool.weights @ series.deficit[pool.points] - series.deficit[pool.points]
        relative, scaled = _draw_two_coefficients(expectation, early, departure, variance, rng)
        relative, scaled = (values - (values @ pool.weights)[:, None] for values in (relative, scaled))
        log_amplitude[:, pool.members] += np.log1p(np.maximum(relative, -0.999))
        transient[:, pool.members] = transient[:, pool.members] * (1 + relative) + scaled * limit
    return log_amplitude, transient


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
