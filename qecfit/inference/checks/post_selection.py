"""The check for a share of discarded shots that changes with the cycle count."""

import math

import numpy as np
from scipy.special import ndtri

from qecfit.core.estimate import Estimate
from qecfit.core.options import Options
from qecfit.data.experiments import Records
from qecfit.inference.checks import wording
from qecfit.inference.checks.check import UnadjustedCheck, best_of
from qecfit.inference.checks.noise import binomial_variance, largest_scatter
from qecfit.inference.checks.regression import Regression, scatter_candidates
from qecfit.inference.checks.runs import number_settings
from qecfit.inference.decay.selection import in_window
from qecfit.inference.decay.series import Floats


def check_post_selection(records: Records, options: Options) -> list[UnadjustedCheck]:
    """Test for a trend in -ln(kept share), which is a straight line if each cycle loses the same share.

    A line in ln(1 + K) is tried too, for a loss that levels off. Each setting has its own level, which may
    scatter from run to run as the rate does.
    """
    taken = records.shots + records.discards
    used = (taken > 0) & in_window(records.cycles, options)
    if not records.discards[used].any():
        return []
    keys, point = np.unique((number_settings(records)[0] + 1j * records.cycles)[used], return_inverse=True)
    shots, discards = (np.bincount(point, c[used]).astype(float) for c in (taken, records.discards))
    cycles = keys.imag
    _, starts, setting = np.unique(keys.real, return_index=True, return_inverse=True)
    share = (np.add.reduceat(discards, starts) / (np.add.reduceat(shots, starts) + 0.5))[setting]
    loss, level = -np.log1p(-discards / (shots + 0.5)), -np.log1p(-share)
    variance = binomial_variance(share, shots) / (1 - share) ** 2

    def fit(scatter: Floats, log_prior: Floats) -> Regression:
        regression = Regression.of(loss, variance + (scatter * level) ** 2, log_prior, starts, setting)
        return regression.fit(np.ones(1), grouped=True)

    freedom = len(cycles) - len(starts) - 1
    steady = fit(*scatter_candidates(variance, level, freedom, largest_scatter(options), fit))
    effects = (steady.fit(shape).last_effect() for shape in (cycles, np.log1p(cycles)))
    if not (p_values := [effect.p_value() for effect in effects if effect is not None]):
        return []
    first, last = cycles.min(), cycles.max()
    early, late = ((discards[cycles == end].sum(), shots[cycles == end].sum()) for end in (first, last))
    words = wording.post_selection(first, last, early[0] / early[1], late[0] / late[1])
    size = _difference(late, early, options.confidence)
    return best_of([UnadjustedCheck("post-selection", p_value, size, words) for p_value in p_values])


def _difference(late: tuple[float, float], early: tuple[float, float], confidence: float) -> Estimate:
    """Return the difference of two shares with Agresti and Caffo's interval."""
    (after, after_variance), (before, before_variance) = (
        (share := (count + 1) / (shots + 2), share * (1 - share) / (shots + 2))
        for count, shots in (late, early)
    )
    margin = float(ndtri((1 + confidence) / 2)) * math.sqrt(after_variance + before_variance)
    return Estimate(late[0] / late[1] - early[0] / early[1], after - before - margin, after - before + margin)
