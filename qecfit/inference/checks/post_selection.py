"""Post-selection: the share of shots that one more cycle keeps, and whether that share is steady.

If each cycle keeps a fixed share, -ln(kept share) is a straight line in K, with a level for each setting.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from qecfit.core.digits import format_estimate, normal_score
from qecfit.core.estimate import Estimate
from qecfit.core.options import Options
from qecfit.data.experiments import Records
from qecfit.inference.checks.check import UnadjustedCheck, best_of
from qecfit.inference.checks.wording import Words
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.decay.selection import in_window, records_of_decay
from qecfit.inference.decay.series import Floats
from qecfit.paulis import RB

# Residuals count as scatter between runs where shot noise leaves them this rarely.
_SCATTER_SHOWS = 0.2
# The loss per cycle is unsteady if it changes by this share of its mean, beyond errors at that level.
_UNSTEADY_CHANGE, _UNSTEADY_LEVEL = 0.25, 0.002


class _Coefficient(NamedTuple):
    """A regression coefficient, whose error follows Student's t with `freedom`."""

    value: float
    error: float
    freedom: float

    def p_value(self) -> float:
        return float(2 * special.stdtr(self.freedom, -abs(self.value) / self.error))

    def margin(self, confidence: float) -> float:
        return float(special.stdtrit(self.freedom, (1 + confidence) / 2)) * self.error


@dataclass(frozen=True)
class _Losses:
    """The shots taken and discarded, for each setting and cycle count."""

    setting: Floats
    cycles: Floats
    taken: Floats
    discards: Floats

    @classmethod
    def of(cls, records: Records, options: Options, first: int = 0) -> "_Losses | None":
        taken = records.shots + records.discards
        used = (taken > 0) & in_window(records.cycles, options) & (records.cycles >= first)
        if not records.discards[used].any():
            return None
        setting = pd.factorize(records.prep[used] + "\0" + records.meas[used])[0]
        keys, point = np.unique(setting + 1j * records.cycles[used], return_inverse=True)
        shots, discards = (np.bincount(point, c[used]).astype(float) for c in (taken, records.discards))
        return cls(np.unique(keys.real, return_inverse=True)[1].astype(float), keys.imag, shots, discards)

    def regress(self, shapes: Sequence[Floats]) -> list[_Coefficient] | None:
        """Fit the shapes by weighted least squares, or return None if the points cannot tell them apart."""
        setting = self.setting.astype(int)
        loss = -np.log1p(-self.discards / (self.taken + 0.5))
        # A point that kept nothing says only that the loss is large.
        fitted, informative = loss, self.discards < self.taken
        for _ in range(2):  # the second pass takes the variances from the fitted line
            variance = (np.expm1(np.clip(fitted, 0, 50)) + 1 / self.taken) / self.taken
            weight = informative / variance
            total = np.maximum(np.bincount(setting, weight), 1e-300)
            y, *columns = (x - (np.bincount(setting, weight * x) / total)[setting] for x in (loss, *shapes))
            design = np.column_stack(columns) * np.sqrt(weight)[:, None]
            freedom = informative.sum() - len(np.unique(setting[informative])) - len(shapes)
            if freedom < 0 or np.linalg.matrix_rank(design) < len(shapes):
                return None
            solve = np.linalg.pinv(design)
            values = solve @ (y * np.sqrt(weight))
            residual = y - np.column_stack(columns) @ values
            fitted = loss - residual
        errors, misfit = np.linalg.norm(solve, axis=1), float(weight @ residual**2)
        if freedom and special.chdtrc(freedom, misfit) < _SCATTER_SHOWS:
            errors = errors * math.sqrt(misfit / freedom)
        else:
            freedom = math.inf
        return [_Coefficient(value, error, freedom) for value, error in zip(values, errors, strict=True)]


def with_acceptance(fits: Mapping[str, DecayFit], records: Records, options: Options) -> dict[str, DecayFit]:
    """Give each fit of post-selected records its acceptance per cycle."""
    own = _post_selected(fits, records)
    return {
        name: replace(fit, acceptance_per_cycle=_acceptance(own[name], options)) if name in own else fit
        for name, fit in fits.items()
    }


def unsteady_acceptance(fits: Mapping[str, DecayFit], records: Records, options: Options) -> list[str]:
    """List the decays whose loss per cycle clearly changes after two cycles, unlike a Markovian loss."""
    return [name for name, own in _post_selected(fits, records).items() if _is_unsteady(own, options)]


def _post_selected(fits: Mapping[str, DecayFit], records: Records) -> dict[str, Records]:
    names = fits if records.discards.any() else ()
    own = {name: records_of_decay(records, "rb" if name == RB else "memory", name) for name in names}
    return {name: one for name, one in own.items() if one.discards.any()}


def _acceptance(records: Records, options: Options) -> Estimate:
    # The first cycle also catches what the preparation left, so it counts only if nothing else does.
    for first in (1, 0):
        if (losses := _Losses.of(records, options, first)) and (found := losses.regress([losses.cycles])):
            loss, margin = found[0].value, found[0].margin(options.confidence)
            ends = Estimate(max(loss, 0), max(loss - margin, 0), max(loss, 0) + margin)
            return ends.map(lambda rate: math.exp(-rate), decreasing=True)
    return Estimate()


def _is_unsteady(records: Records, options: Options) -> bool:
    losses = _Losses.of(records, options, first=2)
    if losses is None or not (span := np.ptp(losses.cycles)):
        return False
    place = (losses.cycles - losses.cycles.min()) / span - 0.5
    if not (found := losses.regress([place, place**2])) or found[0].p_value() > _UNSTEADY_LEVEL:
        return False
    mean, bend = found
    return 2 * (abs(bend.value) - bend.margin(1 - _UNSTEADY_LEVEL)) > _UNSTEADY_CHANGE * abs(mean.value)


def check_post_selection(records: Records, options: Options) -> list[UnadjustedCheck]:
    """Test whether the discarded share depends on K: in a line, or in ln(1 + K) if it levels off."""
    if (losses := _Losses.of(records, options)) is None:
        return []
    cycles = losses.cycles
    fits = [found[0] for shape in (cycles, np.log1p(cycles)) if (found := losses.regress([shape]))]
    if not fits:
        return []
    first, last = cycles.min(), cycles.max()
    early, late = (
        (losses.discards[cycles == end].sum(), losses.taken[cycles == end].sum()) for end in (first, last)
    )
    kept = format_estimate(_acceptance(records, options), at_most_one=True)
    words = Words(
        f"discarded share at cycle {last:.0f} minus that at cycle {first:.0f}",
        f"Post-selection keeps {kept} of the shots per cycle, and {100 * (1 - late[0] / late[1]):.3g}% at "
        f"cycles={last:.0f}. The rate is that of the kept shots: quote the acceptance beside it.",
    )
    size = _difference(late, early, options.confidence)
    return best_of([UnadjustedCheck("post-selection", fit.p_value(), size, words) for fit in fits])


def _difference(late: tuple[float, float], early: tuple[float, float], confidence: float) -> Estimate:
    """Return the difference of two shares with Agresti and Caffo's interval."""
    (after, after_variance), (before, before_variance) = (
        (share := (count + 1) / (shots + 2), share * (1 - share) / (shots + 2))
        for count, shots in (late, early)
    )
    margin = normal_score(confidence) * math.sqrt(after_variance + before_variance)
    return Estimate(late[0] / late[1] - early[0] / early[1], after - before - margin, after - before + margin)
