"""Settings that a table gives without a column of their own."""

import numpy as np

from qecfit.data.code_names import code_families
from qecfit.data.experiments import RESERVED
from qecfit.data.names import canonical, settings_in, without_settings, words
from qecfit.data.values import Column, as_text, distinct, each
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.hints import either, map_hint
from qecfit.io.records.source_table import Role, SourceTable
from qecfit.io.text.numerals import parse_number


def names_cycles(column: Column) -> bool:
    """Say whether every cell of a column is a name with a cycle count in it, such as ``d3_X_r10``."""
    cells = distinct(column[:10_000])[1] if column.dtype.kind in "OU" else []
    return bool(cells) and all(_settings(cell).get("cycles", "").isdecimal() for cell in cells)


def split_cycles(table: SourceTable, options: ReadOptions) -> None:
    """Where the cycle counts are names, read their settings as those of an HDF5 group's name are read."""
    columns = table.columns
    if "cycles" not in columns or table.exact or not names_cycles(names := columns["cycles"]):
        return
    settings = each(names, _settings)
    for name in dict.fromkeys(name for cell in distinct(names)[1] for name in _settings(cell)):
        if name == "cycles" or name not in {*columns, *options.set}:
            columns[name] = np.array([one.get(name, "") for one in settings], dtype=object)
            table.literal.discard(name)
    rest = each(names, lambda cell: without_settings(as_text(cell)))
    if len(distinct(rest)[1]) > 1 and "key" not in columns:
        columns["key"], table.roles["key"] = rest, Role.POSITION


def find_distance(table: SourceTable) -> None:
    """Take the distance from its X and Z parts, if it varies and they agree. If they do not, say so."""
    parts = {_basis_of_distance(name): name for name in table.columns}
    if "distance" in table.columns or table.exact or not parts.keys() >= {"x", "z"}:
        return
    x, z = (each(table.columns[parts[basis]], _number, float) for basis in "xz")
    sizes = np.array([x, z])[:, np.isfinite(x + z)]
    if not sizes.size or np.any(sizes % 1) or not np.ptp(sizes, axis=1).any():
        return
    if np.array_equal(x, z, equal_nan=True):
        table.columns["distance"] = table.columns[parts["x"]]
        table.notices.append(f"Took distance from {parts['x']} and {parts['z']}, which are equal.")
    else:
        hints = either(map_hint("distance", parts[basis]) for basis in "xz")
        table.notices.append(
            f"A suppression factor or a threshold needs one distance. For those, pass {hints}."
        )


def find_code(table: SourceTable, notes: list[str]) -> list[str]:
    """Add the label ``code`` where only a note, such as a file's name, tells codes apart, and say so."""
    found = {}
    for name, column in table.columns.items():
        if name not in RESERVED and column.dtype == object and code_families(column[0]):
            found[name] = each(column, lambda cell: " ".join(code_families(cell)))
    found = {name: codes for name, codes in found.items() if all(codes) and len(distinct(codes)[1]) > 1}
    if table.exact or "code" in table.columns or not found or found.keys() - set(notes):
        return []
    name, table.columns["code"] = next(iter(found.items()))
    return [f"Took the label code from {name}, which names different codes."]


def _number(cell: object) -> float:
    return parse_number(as_text(cell), ".") or np.nan


def _settings(cell: object) -> dict[str, str]:
    found = settings_in(text) if len(text := as_text(cell)) <= 200 else {}
    return {canonical(name) or name: value for name, value in found.items()}


def _basis_of_distance(name: str) -> str:
    spelled = "".join(words(name)).replace("code", "")
    return next((spelled.replace(word, "", 1) for word in ("distance", "dist", "d") if word in spelled), "")
