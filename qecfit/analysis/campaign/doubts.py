"""What makes a figure of several decays doubtful."""

from collections.abc import Sequence
from typing import Any

from qecfit.analysis.campaign import wording
from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.core.estimate import Notice
from qecfit.core.options import Options
from qecfit.inference.decay.result import DecayFit

_DOUBTFUL = {"not-converged", "poor-fit", "prior-dependent", "dropped-points"}


def shared_shots_warning(results: Sequence[ExperimentResult]) -> tuple[Notice, ...]:
    """Warn where experiments differ only in their decoder and have the same numbers of shots."""
    decoders = [name for name in results[0].labels if "decod" in name.casefold()]
    seen: dict[Any, ExperimentResult] = {}
    for result in results if decoders else ():
        rest = tuple(value for name, value in result.labels.items() if name not in decoders)
        for pauli, fit in result.fits.items():
            for point in zip(fit.series.cycles, fit.series.shots, strict=True):
                if seen.setdefault((rest, pauli, point), result) is not result:
                    return (wording.SHARED_SHOTS,)
    return ()


def inherited_warnings(fits: Sequence[DecayFit], options: Options) -> tuple[Notice, ...]:
    """Return the warnings that a figure takes over from the decays it is built on."""
    codes = {notice.code for fit in fits for notice in fit.warnings}
    warnings = []
    if options.method != "bayes" and "excess-scatter" in codes:
        warnings.append(wording.scatter_ignored())
    if doubts := sorted(codes & _DOUBTFUL):
        warnings.append(wording.doubtful_decays(doubts))
    if missing := sum(not fit.determined for fit in fits):
        warnings.append(wording.decays_left_out(missing, len(fits)))
    return tuple(warnings)
