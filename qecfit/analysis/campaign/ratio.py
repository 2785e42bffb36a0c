"""The ratio of two errors per cycle."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qecfit.analysis.campaign.doubts import inherited_warnings, shared_shots_warning
from qecfit.analysis.campaign.means import Mean
from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.core.estimate import Estimate, Notice
from qecfit.core.options import Options
from qecfit.core.serialization import Serialized
from qecfit.errors import OptionError


@dataclass(frozen=True)
class RateRatio(Serialized):
    """One error per cycle over another."""

    ratio: Estimate
    paulis: tuple[str, ...]
    warnings: tuple[Notice, ...] = ()


def rate_ratio(
    top: Sequence[ExperimentResult], bottom: Sequence[ExperimentResult], pauli: str | None, options: Options
) -> RateRatio:
    """Divide the mean error per cycle of some experiments by that of others, over the Paulis they share."""
    if set(top) & set(bottom):
        raise OptionError("Both sides of the ratio hold the same experiment. Choose labels that part them.")
    sides = [{name for e in side for name, fit in e.fits.items() if fit.determined} for side in (top, bottom)]
    shared = sorted(sides[0] & sides[1])
    if not shared or (pauli is not None and pauli not in shared):
        raise OptionError(
            f"The ratio needs {'a Pauli' if pauli is None else repr(pauli)} with a determined rate on both "
            f"sides; they share {', '.join(shared) or 'none'}. Choose other experiments or another Pauli."
        )
    paulis = [pauli] if pauli else [name for name in shared if name != "rb"] or shared
    chosen = [
        [{name: e.fits[name] for name in paulis if name in e.fits} for e in side] for side in (top, bottom)
    ]
    above, below = (Mean(fits, options, side) for side, fits in enumerate(chosen))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = Estimate.from_draws(above.draws / np.maximum(below.draws, 1e-300), options.confidence)
    ratio = Estimate(
        None if above.upper_limit or below.upper_limit else above.value / below.value,
        0.0 if above.upper_limit else ratio.low,
        None if below.upper_limit else ratio.high,
    )
    warnings = inherited_warnings([fit for side in chosen for fits in side for fit in fits.values()], options)
    return RateRatio(ratio, tuple(paulis), shared_shots_warning([*top, *bottom]) + warnings)
