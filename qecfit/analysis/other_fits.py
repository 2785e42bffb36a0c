"""Fitting each decay again under other assumptions, to show how much its rate hangs on them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qecfit.analysis.experiment_result import ExperimentResult, OtherFits
from qecfit.core.estimate import Estimate
from qecfit.core.options import Options
from qecfit.inference.decay.fitting import fit_series
from qecfit.inference.decay.result import DecayFit

_MOST_WINDOWS = 12


def add_other_fits(experiments: Sequence[ExperimentResult]) -> list[dict[str, OtherFits]]:
    """Return the other fits of each experiment's decays."""
    return [{name: _other_fits(fit, e.options) for name, fit in e.fits.items()} for e in experiments]


def _other_fits(fit: DecayFit, options: Options) -> OtherFits:
    series = fit.series
    if not series.errors.any():
        # Without a failure there is no curve whose assumptions could matter.
        return OtherFits(dict.fromkeys(("transient", "worst-case", "plain"), Estimate()), (), ())
    by_assumption = {}
    for residual in ("transient", "worst-case"):
        wanted = replace(options, method="bayes", residual=residual)
        by_assumption[residual] = (
            fit if wanted == options else fit_series([series], wanted)[0]
        ).error_per_cycle
    firsts = np.unique(series.cycles)[:-2][:_MOST_WINDOWS]
    windows = [series.select(series.cycles >= first) for first in firsts]
    plain, *later = fit_series([series, *windows], replace(options, method="ml"))
    return OtherFits(
        by_assumption | {"plain": plain.error_per_cycle},
        tuple(int(first) for first in firsts),
        tuple(one.error_per_cycle for one in later),
    )
