"""The sentences about leakage."""

from collections.abc import Iterable

import numpy as np

from qecfit.analysis.leakage.result import Leakage
from qecfit.core.digits import format_estimate, format_number
from qecfit.core.estimate import Notice

# Warnings of which leakage is the usual cause.
_CAUSED_BY_LEAKAGE = ("slow-transient", "growing-rate", "syndrome-memory")


def grows(leakage: Leakage) -> bool:
    """Say whether the leaked share clearly ends higher than it starts."""
    read = np.flatnonzero(~np.isnan(leakage.share))
    return bool(leakage.low[read[-1]] > leakage.high[read[0]])


def describe_leakage(leakage: Leakage) -> str:
    """Say in a sentence how much leaks and for how long."""
    read = np.flatnonzero(~np.isnan(leakage.share))
    if grows(leakage):
        first, last = (f"{percent(leakage.share[at])} in cycle {leakage.cycles[at]}" for at in read[[0, -1]])
        share = f"grows from {first} to {last}"
    else:
        share = f"is about {percent(leakage.share[read].mean())}"
        share += ", and is not seen to grow" if len(read) > 1 else ""
    life = leakage.lifetime
    if life.value is not None:
        return f"The leaked share {share}, with a lifetime of {format_estimate(life)} cycles."
    over = f", with a lifetime above {format_number(life.low, 2)} cycles" if life.low else ""
    return f"The leaked share {share}{over}."


def with_leakage(warnings: Iterable[Notice], leakage: Leakage | None) -> list[Notice]:
    """Add what the readings of 2 show to the first warning that leakage may explain."""
    warnings = list(warnings)
    causes = [at for code in _CAUSED_BY_LEAKAGE for at, notice in enumerate(warnings) if notice.code == code]
    if leakage is not None and causes:
        code, message = warnings[causes[0]].code, warnings[causes[0]].message
        lasting = grows(leakage) or (code == "syndrome-memory" and leakage.lifetime.low)
        verdict = "The readings of 2 point to leakage." if lasting else "The readings of 2 do not explain it."
        warnings[causes[0]] = Notice(code, f"{message} {verdict} {describe_leakage(leakage)}")
    return warnings


def percent(share: float) -> str:
    """Write a share with two digits.

    >>> percent(0.01094), percent(0.0002)
    ('1.1%', '0.02%')
    """
    return f"{np.format_float_positional(100 * share, 2, fractional=False, trim='-')}%"
