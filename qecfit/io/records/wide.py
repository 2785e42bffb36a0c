"""Tables with a column for each basis or for each flip pattern."""

import re
from collections.abc import Iterable

import numpy as np

from qecfit.data.names import FAILURE_MEASURES, canonical, fold, words
from qecfit.data.values import objects
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.source_table import SourceTable, check_size

_PATTERN = re.compile(r"(?:n|counts?)?[ _]?([01]{2,})", re.IGNORECASE)


def melt(table: SourceTable, options: ReadOptions) -> SourceTable:
    """Give each basis or pattern a row of its own. Any other table is returned as it is."""
    if table.exact or table.undecoded:
        return table
    # A map may name the part that the columns of all bases share.
    mapped = [target for target, name in options.map.items() if name not in stems_of(table.columns)]
    known = {*map(canonical, table.columns), *mapped, *options.set}
    if known & {*FAILURE_MEASURES, "pattern", "outcome", "flip_counts"}:
        return table
    key = "pattern"
    wide = {match[1]: {"count": name} for name in table.columns if (match := _PATTERN.fullmatch(name))}
    if len(wide) < 2:
        key, wide = "pauli", {} if "pauli" in known else by_basis(table.columns, options)
    if not wide:
        return table
    check_size(table.source, len(table) * len(wide), len(table.columns))
    result = table.take(np.repeat(np.arange(len(table)), len(wide)))
    result.columns[key] = np.tile(objects(list(wide)), len(table))
    used = [name for names in wide.values() for name in names.values()]
    for name in used:
        del result.columns[name]
    for target in sorted(next(iter(wide.values()))):
        parts = [table.columns[names[target]].astype(object) for names in wide.values()]
        result.columns[target] = np.stack(parts, axis=1).ravel()
    result.notices = [*table.notices, f"Read {', '.join(used[:8])} as a column for each {key}."]
    return result


def by_basis(names: Iterable[str], options: ReadOptions) -> dict[str, dict[str, str]]:
    """Give each basis its columns of counts, under the name that they share. Each must have the failures."""
    mapped = {fold(name): target for target, name in options.map.items()}
    wide: dict[str, dict[str, str]] = {}
    targets = set()
    for stem, columns in stems_of(names).items():
        if (target := mapped.get(fold(stem)) or canonical(stem)) in (
            *FAILURE_MEASURES,
            "shots",
            "discards",
            "stderr",
        ):
            targets.add(target)
            for basis, name in columns.items():
                wide.setdefault(basis, {})[stem if fold(stem) in mapped else str(target)] = name
    alike = len({frozenset(columns) for columns in wide.values()}) == 1
    return wide if alike and targets & set(FAILURE_MEASURES) else {}


def stems_of(names: Iterable[str]) -> dict[str, dict[str, str]]:
    """Find the names that differ only in a basis, and give each basis's name under what they share.

    >>> stems_of(["rounds", "ler_X", "ler_Z", "x"])
    {'ler': {'X': 'ler_X', 'Z': 'ler_Z'}}
    """
    found: dict[str, dict[str, str]] = {}
    names = list(names)
    for name in names:
        parts = re.findall(r"[^\W_]+|%", name.lower()) if words(name) else []
        letters = [part for part in parts if part in ("x", "y", "z")]
        stem = "_".join(part for part in parts if part not in (*letters, "basis"))
        if len(letters) == 1 and "%" not in parts and stem:
            found.setdefault(canonical(stem) or stem, {})[letters[0].upper()] = name
    return {
        stem: columns
        for stem, columns in found.items()
        if len(columns) > 1 and fold(stem) not in map(fold, names)
    }
