"""Naming the levels of nested JSON, and the axis along which its lists run."""

import re
from dataclasses import replace

import numpy as np

from qecfit.core.spelling import spell
from qecfit.data.names import FAILURE_MEASURES, canonical
from qecfit.data.values import Column, as_text, combine_codes, distinct, each, objects
from qecfit.errors import DataError
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.bases import bases_in, basis_of_state
from qecfit.io.records.completion import name_columns
from qecfit.io.records.hints import Hint, NeedsOptions, either, set_hint
from qecfit.io.records.implied import names_cycles
from qecfit.io.records.measures.durations import delay_column
from qecfit.io.records.measures.growth import numbers_in, slope_within
from qecfit.io.records.missing import counts_failures, looks_like, may_be_failures
from qecfit.io.records.source_table import Role, SourceTable, preview

# A number with a word for the cycles, as in "r5", "rounds=10" or "25 cycles".
_CYCLES_KEY = re.compile(r"(?:([a-z][a-z_]*?)[ _=:]*)?(\d+)(?:[ _]*([a-z]+))?", re.IGNORECASE)


def name_levels(table: SourceTable, levels: int, position: Column, options: ReadOptions) -> None:
    """Give the levels the names in ``axes``, and each list the values that ``set`` has for its items.

    Parameters
    ----------
    position
        Each row's index in its list, or -1 if it stands in none.
    """
    if _lists_are_explained(table, position, options):
        position = np.full(len(table), -1)
    _fill_lists(table, position, options)
    names = [f"level_{at + 1}" for at in range(levels)]
    varying = [name for name in names if len(distinct(table.columns[name])[1]) > 1]
    axes = list(options.axes)
    # The lists are the last axis. It needs no name, as its values have one.
    spare = position.max() >= 0 and len(axes) != levels
    if axes and (axes[-1] in table.consumed or (spare and canonical(axes[-1]) == "cycles")):
        axes.pop()
    given = {*map(canonical, _named(table)), *options.map, *options.set}
    if axes:
        if len(axes) not in (levels, len(varying)):
            raise NeedsOptions(
                f"{table.source} has {levels} levels of keys, and {spell('axes')} names {len(axes)}. Name "
                "each once, or each that has several keys.",
                contents=table.describe(),
            )
        _rename(table, dict(zip(names if len(axes) == levels else varying, axes, strict=True)))
        given |= set(map(canonical, axes))
    in_time = "duration" in options.map or delay_column(table, options)
    if "cycles" not in given and not in_time and (levels or position.max() > 0):
        # A level with one key needs no name, unless it may be the one cycle count or the one basis.
        needed = position.max() <= 0 or any(
            _guess(table, [n], None) == ["pauli"] for n in set(names) - set(varying)
        )
        _ask(table, [] if axes else names if needed else varying, position, options)


def _named(table: SourceTable) -> list[str]:
    """List the columns, without a ``k`` that counts failures and so is not the cycles."""
    return [name for name in table.columns if name != "k" or not counts_failures(name, table.columns)]


def _lists_are_explained(table: SourceTable, position: Column, options: ReadOptions) -> bool:
    """Say whether the lists run over shots, or over a setting that they give."""
    mapped = {name: target for target, name in options.map.items()}
    for name, column in table.columns.items():
        target = mapped.get(name) or canonical(name)
        is_setting = target in ("pattern", "distance", "pauli", "prep", "batch")
        if target == "outcome" or (is_setting and np.any((column[1:] != column[:-1]) & (position[1:] > 0))):
            return True
    return False


def _fill_lists(table: SourceTable, position: Column, options: ReadOptions) -> None:
    for name, value in options.set.items():
        items = value.split(",") if isinstance(value, str) else np.ravel(value).tolist()
        is_axis = name == "cycles" or name in options.axes or not isinstance(value, str)
        if is_axis and len(items) > 1 and position.max() > 0 and name not in map(canonical, table.columns):
            ends = np.append(position[1:] <= 0, True)
            if (wrong := ends & (position + 1 != len(items))).any():
                row = int(wrong.argmax())
                raise DataError(
                    f"{table.place(row)}: the list has {max(position[row] + 1, 1)} items, and {spell('set')} "
                    f"gives {len(items)} values of {name}. Give one for each item."
                )
            table.columns[name] = objects(items)[position]
            table.roles[name] = Role.SETTING
            table.consumed.add(name)


def _rename(table: SourceTable, names: dict[str, str]) -> None:
    table.columns = {names.get(name, name): column for name, column in table.columns.items()}
    table.roles = table.roles | dict.fromkeys(names.values(), Role.SETTING)
    for name in names.values():
        if canonical(name) == "cycles":
            table.columns[name] = each(table.columns[name], lambda key: _cycles_in(key) or key)


def _cycles_in(key: object) -> str | None:
    match = _CYCLES_KEY.fullmatch(as_text(key).strip())
    if match and all(canonical(word) == "cycles" for word in (match[1], match[3]) if word):
        return match[2]
    return None


def _ask(table: SourceTable, levels: list[str], position: Column, options: ReadOptions) -> None:
    """Ask where the cycle counts are, together with all else that the records lack."""
    source, listed = table.source, int(position.max()) + 1
    named = [
        name for name in _named(table) if looks_like("cycles", name) and not looks_like("not cycles", name)
    ]
    if any(len(distinct(table.columns[name])[1]) > 1 for name in named):
        return  # a key of the records may hold them, and the hints for any table say so
    guesses = [
        _guess(table, levels, cycles) for cycles in ([] if listed > 1 else _cycle_levels(table, levels))
    ]
    if not guesses and listed <= 1:
        return
    lines, hints = [], []
    trial = replace(table, columns=dict(table.columns), notices=[])
    if listed > 1:
        hints.append(set_hint("cycles", ",".join(f"K{at + 1}" for at in range(min(listed, 12)))))
        counted = set_hint("cycles", ",".join(map(str, range(1, listed + 1))))
        lines.append(
            f"{source} does not say over which cycle counts its lists of {listed} run. Pass {hints[0]}"
            + (f", which is {counted} if they count from 1." if listed <= 12 else " and so on.")
        )
        trial.columns["cycles"] = position + 1
        guesses = [_guess(table, levels, None)] if levels else []
    if guesses:
        choices = [Hint("axes", ",".join(guess)) for guess in guesses]
        keys = "".join(
            f"\n  {guess if len(guesses) == 1 else level}: {preview(table.columns[level])}"
            for level, guess in zip(levels, guesses[0], strict=True)
        )
        lines.insert(
            0,
            f"{source} is nested, and its levels of keys have no names. Name them from the "
            f"outside in, as in {either(choices)}. A level may be cycles, pauli, prep, batch, distance or "
            f"any label.{keys}",
        )
        hints[:0] = choices
        _rename(trial, dict(zip(levels, guesses[0], strict=True)))
    try:
        name_columns(trial, options)
    except NeedsOptions as more:
        lines.append(more.problem)
        hints += more.hints
    raise NeedsOptions("\n".join(lines), hints, table.describe())


def _cycle_levels(table: SourceTable, levels: list[str]) -> list[str]:
    """List the levels that may count the cycles: whole numbers, with which the failures rise."""
    keys = {level: distinct(table.columns[level])[1] for level in levels}
    whole = [level for level in reversed(levels) if all(map(_cycles_in, keys[level]))]
    if compound := [level for level in levels if level not in whole and names_cycles(table.columns[level])]:
        return compound
    if spelled := [level for level in whole if not any(key.isdigit() for key in keys[level])]:
        return spelled
    rise = {level: _rise(table, level, levels) for level in whole}
    clearest = max(rise.values(), default=0)
    if clearest > 3:
        return sorted((level for level in whole if rise[level] > max(3, clearest / 4)), key=rise.__getitem__)[
            ::-1
        ]
    possible = [level for level in whole if rise[level] > -3]
    return [level for level in possible if len(keys[level]) > 1] or possible


def _rise(table: SourceTable, level: str, levels: list[str]) -> float:
    """Return by how many standard errors the failures rise with a level's keys, the other levels held."""
    columns = table.columns
    known = (name for name in columns if canonical(name) in FAILURE_MEASURES)
    if not (measure := next(known, None) or next(filter(may_be_failures, columns), None)):
        return 0.0
    y = numbers_in(columns[measure])
    shots = next((numbers_in(columns[name]) for name in columns if canonical(name) == "shots"), None)
    if shots is not None and not np.any(y % 1 > 0):
        y = y / np.maximum(shots, 1)
    rank = np.unique(numbers_in(each(columns[level], _cycles_in)), return_inverse=True)[1]
    groups = combine_codes([columns[other][: len(y)] for other in levels if other != level], len(y))
    usable = np.isfinite(y)
    if not usable.any() or not (found := slope_within(groups[usable], rank[usable] * 1.0, y[usable])):
        return 0.0
    falling = looks_like("success", measure) or looks_like("expectation", measure)
    return (-1 if falling else 1) * found[0] / max(found[1], abs(found[0]) / 20, 1e-300)


def _guess(table: SourceTable, levels: list[str], cycles: str | None) -> list[str]:
    """Name the levels whose keys leave no doubt. Any other is a label, which merges nothing."""
    names: list[str] = []
    has = set(map(canonical, _named(table)))
    has_basis = "pauli" in has or any(set(table.columns[level]) <= set("XYZxyz") for level in levels)
    # Numbered repeats of a survival are random sequences. Other numbers from 0 may be qubits.
    is_benchmark = any(looks_like("success", name) for name in table.columns)
    for level in levels:
        column = table.columns[level]
        keys = set(map(as_text, distinct(column)[1]))
        is_index = len(keys) > 1 and keys == set(map(str, range(len(keys))))
        if level == cycles:
            name = "cycles"
        elif (
            all(map(basis_of_state, keys))
            and not is_index
            and (has_basis or len(bases_in(level, column)) < 2)
        ):
            name = "prep"
        elif keys <= set("XYZxyz") or (len(bases := bases_in(level, column)) > 1 and "" not in bases):
            name = "pauli"
        elif is_index and "cycles" in names and is_benchmark and level == levels[-1]:
            name = "batch"
        else:
            name = ""
        if not name or name in (*names, *has):
            name = f"label{len(names) + 1}"
        names.append(name)
    return names
