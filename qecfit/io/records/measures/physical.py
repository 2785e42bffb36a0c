"""Telling a physical error rate from the logical one, where its name could be either."""

from collections.abc import Mapping

import numpy as np

from qecfit.data.names import FAILURE_MEASURES, canonical
from qecfit.data.values import Column
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.measures.error_bars import error_bars
from qecfit.io.records.measures.growth import FLAT, growth_with_cycles, numbers_in
from qecfit.io.records.missing import looks_like, may_be_failures, readings_of, recurs, yields_to_logical


def maybe_physical(columns: Mapping[str, Column], options: ReadOptions) -> list[str]:
    """List the columns with a name such as ``error_probability``, beside which another may be the failures.

    A column is cleared if it grows with the cycle count, or if each rival follows from it.
    """
    unclear = [name for name in columns if name not in options.map.values() and _is_unclear(name, columns)]
    if not unclear:
        return []
    if options.map.keys() & {*FAILURE_MEASURES, "outcome"}:
        return [name for name in unclear if not _is_counts(columns[name])]
    ignored = {
        *error_bars(columns, columns),
        *options.label,
        *options.note,
        *options.pool,
        *options.map.values(),
    }
    rivals = [
        name
        for name in columns
        if name not in ignored
        and (
            canonical(name) in (*FAILURE_MEASURES, "outcome")
            or (may_be_failures(name) and readings_of(name, columns))
        )
    ]
    return [
        name
        for name in unclear
        if not _is_counts(columns[name])
        and (growth_with_cycles(name, columns) or 0) <= FLAT
        and any(_competes(rival, name, columns) for rival in rivals if rival != name)
    ]


def _is_unclear(name: str, columns: Mapping[str, Column]) -> bool:
    """A name such as ``failure_prob`` mostly means the logical rate, so its values must look set as well."""
    if looks_like("either rate", name):
        return True
    if canonical(name) != "probability" or looks_like("logical", name):
        return False
    return recurs(columns[name]) or (
        yields_to_logical(name, columns)
        and all(float(f"{value:.2g}") == value for value in numbers_in(columns[name]))
    )


def _is_counts(column: Column) -> bool:
    return not np.any(numbers_in(column) % 1 > 0)


def _competes(rival: str, name: str, columns: Mapping[str, Column]) -> bool:
    """Say whether a column is neither a setting, which has fewer values, nor a function of the other."""
    if canonical(rival) == "outcome":
        return True
    theirs, own = numbers_in(columns[rival]), numbers_in(columns[name])
    if 2 * len(np.unique(theirs)) <= len(np.unique(own)):
        return False
    known = {
        canonical(other): numbers_in(columns[other])
        for other in columns
        if canonical(other) in ("cycles", "shots")
    }
    cycles = known.get("cycles", np.nan)
    with np.errstate(all="ignore"):
        per_cycle = (1 - np.abs(1 - 2 * own) ** (1 / cycles)) / 2
        derived = (
            own,
            100 * own,
            1 - own,
            1 - 2 * own,
            own / cycles,
            per_cycle,
            own * known.get("shots", np.nan),
        )
        taken = np.isfinite(own * theirs) & (cycles != 0)
        return not any(
            np.allclose(np.abs(theirs[taken]), np.abs(one[taken]), rtol=0.02, atol=1e-9) for one in derived
        )
