"""Tables with a column for each basis or for each flip pattern."""

import re

import numpy as np

from qecfit.data.names import FAILURE_MEASURES, canonical, words
from qecfit.data.values import objects
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.source_table import SourceTable, check_size

_PATTERN = re.compile(r"(?:n|counts?)?[ _]?([01]{2,})", re.IGNORECASE)


def melt(table: SourceTable, options: ReadOptions) -> SourceTable:
    """Give each basis or pattern a row of its own. Any other table is returned as it is."""
    known = {*map(canonical, table.columns), *options.map, *options.set}
    if table.exact or table.undecoded or known & {*FAILURE_MEASURES, "pattern", "outcome", "flip_counts"}:
        return table
    key = "pattern"
    wide = {match[1]: {"count": name} for name in table.columns if (match := _PATTERN.fullmatch(name))}
    if len(wide) < 2 and "pauli" not in known:
        key, wide = "pauli", _by_basis(table)
    kinds = {frozenset(names) for names in wide.values()}
    if len(wide) < 2 or len(kinds) > 1 or not (targets := kinds.pop()) & {*FAILURE_MEASURES, "count"}:
        return table
    check_size(table.source, len(table) * len(wide), len(table.columns))
    result = table.take(np.repeat(np.arange(len(table)), len(wide)))
    result.columns[key] = np.tile(objects(list(wide)), len(table))
    used = [name for names in wide.values() for name in names.values()]
    for name in used:
        del result.columns[name]
    for target in sorted(targets):
        parts = [table.columns[names[target]].astype(object) for names in wide.values()]
        result.columns[target] = np.stack(parts, axis=1).ravel()
    result.notices = [*table.notices, f"Read {', '.join(used[:8])} as a column for each {key}."]
    return result


def _by_basis(table: SourceTable) -> dict[str, dict[str, str]]:
    wide: dict[str, dict[str, str]] = {}
    for name in table.columns:
        parts = re.findall(r"[^\W_]+|%", name.lower()) if words(name) else []
        letters = [part for part in parts if part in ("x", "y", "z")]
        target = canonical("_".join(part for part in parts if part not in (*letters, "basis")))
        if len(letters) == 1 and "%" not in parts and target in (*FAILURE_MEASURES, "shots", "discards"):
            wide.setdefault(letters[0].upper(), {})[target] = name
    return wide
