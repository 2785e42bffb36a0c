"""Preparations and measurements: which eigenstate each is, and the factors C_prep and C_meas."""

import re
from dataclasses import replace

import numpy as np
from scipy import special

from qecfit.core.estimate import Estimate
from qecfit.core.options import Options
from qecfit.inference.decay import wording
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.decay.series import Floats, Series

_DRAWS = 4000
_SIGNIFICANT = 0.005
_PLUS = re.compile(r"[xyz]?(0+|\+|\+1|\+?i|r|plus|zero|g|up)[xyz]?l?")
_MINUS = re.compile(r"[xyz]?(1|-|-1|-i|l|minus|one|e|down)[xyz]?l?")


def eigenstate_signs(series: Series) -> Floats:
    """Return each setting's eigenvalue, 1 or -1, from its preparation's name. All are 0 if one is unknown.

    >>> eigenstate_signs(Series.from_counts([1, 1], 10, 0, prep=["|0>", "Z1"])).tolist()
    [-1.0, 1.0]
    """
    names = [
        re.sub(r"[|>⟩_ ]|\.0$", "", prep.lower()).replace("\N{MINUS SIGN}", "-")
        for prep, _ in series.settings
    ]
    if "-1" in names:
        names = ["+1" if name == "1" else name for name in names]
    signs = np.array(
        [bool(_PLUS.fullmatch(name)) - bool(_MINUS.fullmatch(name)) for name in names], dtype=float
    )
    return signs if signs.all() and series.outcome.kind != "rb" else np.zeros(len(signs))


def with_factors(fit: DecayFit, options: Options) -> DecayFit:
    """Add C_prep and C_meas to a determined fit.

    Only their products are measured. The gauge is C_meas = 1 for the first measurement, or for the first of
    each group where the settings fall into groups that share no preparation or measurement.
    """
    used = [at for at, setting in enumerate(fit.settings) if setting.amplitude.value]
    pairs = [fit.series.settings[at] for at in used]
    preps, measurements = (sorted(set(names)) for names in zip(*pairs, strict=True))
    design = np.array(
        [[p == prep for p in preps] + [m == meas for m in measurements] for prep, meas in pairs], float
    )
    # Going backwards, a measurement is left free only while the data can tell it from those already free.
    free = list(range(len(preps)))
    for column in reversed(range(len(preps), design.shape[1])):
        if np.linalg.matrix_rank(design[:, [*free, column]]) > len(free):
            free.append(column)

    draws = fit.sample(options.random_generator(fit.series.errors, "factors"), _DRAWS)[1][:, used]
    best = np.log([fit.settings[at].amplitude.value or 1 for at in used])
    covariance = np.atleast_2d(np.cov(draws.T))
    # The floor keeps the weights finite where a pool of settings ties their amplitudes together.
    whiten = np.linalg.inv(np.linalg.cholesky(covariance + np.diag(1e-9 * covariance.diagonal() + 1e-30)))
    solve = np.zeros(design.T.shape)
    solve[free] = np.linalg.pinv(whiten @ design[:, free]) @ whiten
    factors = [
        replace(Estimate.from_draws(np.exp(draws @ row), options.confidence), value=np.exp(best @ row))
        for row in solve
    ]

    warnings = fit.warnings
    misfit = np.square(whiten @ (best - design @ solve @ best)).sum()
    if (freedom := len(pairs) - len(free)) and special.chdtrc(freedom, misfit) < _SIGNIFICANT:
        warnings += (wording.amplitudes_do_not_factor(),)
    return replace(
        fit,
        c_prep=dict(zip(preps, factors, strict=False)),
        c_meas=dict(zip(measurements, factors[len(preps) :], strict=True)),
        warnings=warnings,
    )
