"""What makes a figure of several decays doubtful."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from qecfit.analysis.campaign import wording
from qecfit.analysis.campaign.means import Mean
from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.core.estimate import Notice
from qecfit.core.options import Options
from qecfit.inference.decay.curve import Curve
from qecfit.inference.decay.result import DecayFit, rate_from_error
from qecfit.inference.model.joint import JointRates

# Beyond what patches and bases differ by: a factor below the line, and a rise of 1 - lambda above it.
_FAR_BELOW, _FAR_ABOVE = 5.0, 0.4
_DOUBTFUL = {"not-converged", "poor-fit", "prior-dependent", "dropped-points", "short-sweep"}


def shared_shots_warning(results: Sequence[ExperimentResult]) -> tuple[Notice, ...]:
    """Warn where experiments differ only in their decoder and have the same numbers of shots."""
    decoders = [name for name in results[0].labels if "decod" in name.casefold()]
    points: dict[Any, list[float]] = defaultdict(list)
    for result in results if decoders else ():
        rest = tuple(value for name, value in result.labels.items() if name not in decoders)
        for pauli, fit in result.fits.items():
            series = fit.series
            for setting, cycles, shots in zip(series.setting, series.cycles, series.shots, strict=True):
                points[rest, pauli, setting, cycles].append(shots)
    # Separate simulations agree in their shots too where they reach a limit on them, but not everywhere.
    same = [len(set(shots)) < len(shots) for shots in points.values() if len(shots) > 1]
    return (wording.SHARED_SHOTS,) if same and sum(same) > 0.8 * len(same) else ()


def inherited_warnings(
    fits: Sequence[DecayFit], means: Sequence[Mean], scatter: JointRates | None, options: Options
) -> tuple[Notice, ...]:
    """Return the warnings that some means take over from the decays that were offered to them."""
    codes = {notice.code for fit in fits for notice in fit.warnings}
    warnings = []
    if options.method != "bayes" and "excess-scatter" in codes:
        warnings.append(wording.scatter_beyond_method(included=scatter is not None and scatter.evident))
    if doubts := sorted(codes & _DOUBTFUL):
        warnings.append(wording.doubtful_decays(doubts))
    if missing := len(fits) - sum(len(mean.fits) for mean in means):
        warnings.append(wording.decays_left_out(missing, len(fits)))
    return tuple(warnings)


def contradicts_line(fit: DecayFit, on_line: float) -> bool:
    """Say whether a decay with no rate, or only an upper limit, rules out the line's error per cycle."""
    rate, series = fit.error_per_cycle, fit.series
    if fit.determined:
        return rate.low == 0 and (rate.high or 1) < on_line / _FAR_BELOW
    expected = Curve(series.outcome, series.cycles, rate_from_error(min(on_line, 0.49))).deficit
    return bool(np.any(series.deficit - 3 * series.shot_noise > expected + _FAR_ABOVE))
