"""Recovering each setting's amplitude from the fit of their pools."""

import numpy as np

from qecfit.inference.decay.bayes.density import JointDensity, Parameters
from qecfit.inference.decay.curve import whole_power
from qecfit.inference.decay.pooling import Pool
from qecfit.inference.decay.series import Floats, Series


def unpool(
    series: Series, pools: list[Pool], density: JointDensity, at: Parameters, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Draw each setting's ln(amplitude) and r0, as (draw, setting), given the pools' draws.

    At a fixed chi and mu, a setting's departure from its pool is linear in both, so this is least squares.
    """
    pooled_amplitude, pooled_transient = -(density.offset(at) * density.stretch(at)).T, density.residual(at).T
    log_amplitude, transient = np.empty((2, len(at.case), len(series.settings)))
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
