"""Averaging settings that were measured at the same cycle counts.

A fixed average of decays that share chi is again such a decay. Fitting the average is right whether the
settings at one cycle count drifted together or apart, while fitting them as independent runs would make the
interval too narrow in the first case.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from qecfit.core.estimate import Estimate
from qecfit.inference.decay.prep_meas import eigenstate_signs
from qecfit.inference.decay.result import DecayFit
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


def pooled_fit(fit: DecayFit) -> DecayFit:
    """Return a Bayesian fit as that of its pools, which is how it was made.

    Under damping no single eigenstate follows an exponential, so the settings' own curves mean little.
    """
    series, pools = pool_settings(fit.series)
    if (posterior := fit.posterior) is None or series is fit.series:
        return fit

    def average(values: Floats) -> Floats:
        return np.stack([values[..., pool.members] @ pool.weights for pool in pools], axis=-1)

    amplitudes = average(np.exp(posterior.log_amplitude))
    settings = tuple(
        replace(fit.settings[pool.members[0]], amplitude=Estimate.from_draws(draws, fit.confidence))
        for pool, draws in zip(pools, np.moveaxis(amplitudes, -1, 0), strict=True)
    )
    transient = None if posterior.transient is None else average(posterior.transient)
    posterior = replace(posterior, log_amplitude=np.log(amplitudes), transient=transient)
    return replace(fit, series=series, settings=settings, posterior=posterior)


def mean_series(many: Sequence[Series]) -> Series:
    """Return the plain mean of several decays, as the counts of one. It suits those that are barely resolved.

    Decays with the same cycle counts are averaged, which for equal shots is the sum of their counts. The
    others keep an amplitude of their own.
    """
    pooled = [pool_settings(series)[0] for series in many]
    first = np.cumsum([0, *(len(series.settings) for series in pooled)])
    joined = Series(
        cycles=np.concatenate([one.cycles for one in pooled]),
        shots=np.concatenate([one.shots for one in pooled]),
        errors=np.concatenate([one.errors for one in pooled]),
        setting=np.concatenate([one.setting + at for one, at in zip(pooled, first, strict=False)]),
        known_scatter=np.concatenate([one.known_scatter for one in pooled]),
        settings=tuple((f"decay {at}", "") for at in range(first[-1])),
        outcome=many[0].outcome,
        distance=many[0].distance,
        decoding=many[0].decoding,
        # Decays of the same nights drift together, so their mean is no steadier than they are.
        spread=replace(max((one.spread for one in many), key=lambda one: one.error_of_mean), rate=0.0),
        exposure_ratio=np.concatenate([one.exposure / np.maximum(one.cycles, 1) for one in pooled]),
    )
    return pool_settings(joined)[0]
