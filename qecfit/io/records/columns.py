"""Deciding which of a source's names is which of qecfit's."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from qecfit.core.spelling import spell
from qecfit.data.experiments import RESERVED
from qecfit.data.names import FAILURE_MEASURES, PER_SHOT, TARGETS, canonical, fold
from qecfit.data.values import as_text, combine_codes, distinct, each, is_blank
from qecfit.errors import OptionError, did_you_mean
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.hints import Hint, NeedsOptions, either, map_hint, set_hint
from qecfit.io.records.missing import looks_like
from qecfit.io.records.source_table import SOURCE_FILE, Role, SourceTable, constant, preview
from qecfit.io.text.numerals import typed_value

Names = Mapping[str, Sequence[str]]

# What the user declares about an experiment may be declared anew; what was measured may not.
_DECLARED = ("protocol", "decoding", "logical_qubits")


def find(wanted: str, names: Names) -> str | None:
    """Find the column that the user means, by any of its names: exactly, or else in any letter case."""
    if wanted in names:
        return wanted
    found = [name for name, more in names.items() if fold(wanted) in map(fold, (name, *more))]
    if len(found) > 1:
        raise OptionError(f"{wanted!r} could mean {' or '.join(map(repr, found))}. Give one of these.")
    return found[0] if found else None


def names_of(table: SourceTable) -> dict[str, tuple[str, ...]]:
    """Return each column's name with its other names."""
    return {name: table.other_names.get(name, ()) for name in table.columns}


def resolve(source: str, names: Names, options: ReadOptions) -> dict[str, str]:
    """Return the source's name for each of qecfit's names that it has. Ambiguity raises `NeedsOptions`."""
    chosen = {t: name for t, wanted in options.map.items() if (name := find(wanted, names)) is not None}
    spoken_for = {*chosen.values(), *(find(name, names) for name in options.label + options.note)}
    candidates: dict[str, list[str]] = {}
    for name, more in names.items():
        target = next(filter(None, map(canonical, (name, *more))), None)
        # Naming one of qecfit's own columns a label or a note cannot undo what it is.
        free = name not in spoken_for or (name == target and name not in chosen.values())
        if target and free and target not in chosen:
            candidates.setdefault(target, []).append(name)
    measures = (*FAILURE_MEASURES, "outcome")
    # Of the measures that were mapped, or else of those found by name, the first is used.
    measure = next((t for t in measures if t in chosen), None) or next(
        (t for t in measures if t in candidates), None
    )
    no_shots = "shots" not in {*chosen, *candidates, *options.set}
    for target, found in candidates.items():
        if (
            target in measures
            and target != measure
            and (target, measure, no_shots) != ("successes", "errors", True)
        ):
            continue
        best = [name for name in found if fold(name) == fold(target)]
        best = best or [name for name in found if len(name) > 1] or [n for n in found if n != "k"] or found
        if best == ["k"]:  # cycles, logical qubits or failures: it is asked about if the cycles are lacking
            continue
        if len(best) > 1:
            choices = [
                map_hint(target, name) for name in sorted(best, key=partial(looks_like, "either rate"))
            ]
            raise NeedsOptions(
                f"{source}: {' and '.join(map(repr, best))} could each be {target}. Pass {either(choices)}.",
                choices,
            )
        chosen[target] = best[0]
    return chosen


def rename(table: SourceTable, options: ReadOptions, settings: Collection[str] = ()) -> SourceTable:
    """Give a table's columns qecfit's names, say what was mapped, and add the values of ``--set``.

    `settings` are columns that are named like the failures, but may tell experiments apart instead.
    """
    names = names_of(table)
    if table.exact:
        chosen = {name: name for name in names if name in RESERVED}
        chosen |= {t: name for t, wanted in options.map.items() if (name := find(wanted, names))}
    else:
        declared = [name for name, role in table.roles.items() if role in (Role.LABEL, Role.ANNOTATION)]
        declared += settings
        free = {n: more for n, more in names.items() if n not in declared or n in options.map.values()}
        chosen = resolve(table.source, free, options)
        _pair_with_count(table, chosen)
        # These names mean something only in company; alone they are ordinary columns.
        for targets, needs in ((("pattern", "count"), {"pattern", "count"}), (PER_SHOT, {"outcome"})):
            if not needs <= chosen.keys():
                chosen = {t: name for t, name in chosen.items() if t not in targets or t in options.map}
    if "cycles" in chosen and "cycles" in options.set and len(chosen["cycles"]) == 1:
        del chosen["cycles"]
    pairs = list(chosen.items())
    roles = dict.fromkeys(settings, Role.CONTEXT) | table.roles
    filled_by_file = next((target for target, name in pairs if name == SOURCE_FILE), None)
    for name in names:
        if name not in chosen.values():
            clash = name in chosen or name == "record" or (name in TARGETS - {"distance"} and not table.exact)
            # A coordinate such as quantify's x1 is known to the user by its long name.
            new = names[name][0] if re.fullmatch(r"[xy]\d+", name) and names[name] else name
            new = f"{name}_in_file" if clash else name if new in (*names, *TARGETS) else new
            pairs.append((new, name))
            if name not in roles and (
                name in ("record", filled_by_file) or canonical(name) in FAILURE_MEASURES
            ):
                roles[name] = Role.ANNOTATION
    order = {name: at for at, name in enumerate(names)}
    pairs.sort(key=lambda pair: order[pair[1]])
    result = replace(
        table,
        columns={new: table.columns[old] for new, old in pairs},
        roles={new: roles[old] for new, old in pairs if old in roles}
        | {new: Role.LABEL for new in chosen if new in options.map and new not in (*TARGETS, "stderr")},
        literal={new for new, old in pairs if old in table.literal},
        other_names={new: (old, *names[old]) for new, old in pairs},
        notices=list(table.notices),
    )
    if mapped := [f"{old} as {new}" for new, old in chosen.items() if new != old.lower()]:
        result.notices.append(f"Read {', '.join(mapped)}.")
    for name, value in options.set.items():
        # A Pauli that is both mapped and set fills only the rows that name none.
        if name not in table.consumed and not (name in options.map and name in chosen):
            _set(result, name, value)
    return result


def _pair_with_count(table: SourceTable, chosen: dict[str, str]) -> None:
    """Outcomes beside counts are a histogram, and must not be read as a row for each shot."""
    weight = chosen.get("count") or chosen.get("shots")
    if "outcome" in chosen and "count" in chosen and "flip" in chosen["outcome"].lower():
        chosen.setdefault("pattern", chosen.pop("outcome"))
    elif weight and (
        "outcome" in chosen or ("pattern" in chosen and not chosen.keys() & {"count", *FAILURE_MEASURES})
    ):
        patterns = chosen.get("outcome") or chosen["pattern"]
        wanted = {"pattern": patterns, "count": weight}
        # In a histogram, no row is there twice.
        rows = combine_codes([each(c[:1000], as_text) for c in table.columns.values()], min(len(table), 1000))
        one_each = len(set(rows)) < len(rows) or (
            len(rows) > 4 and len(distinct(table.columns[weight])[1]) == 1
        )
        raise NeedsOptions(
            f"{table.source} has {patterns} beside {weight}. If {patterns} has 1 where a logical qubit "
            f"differs from its prepared value, and {weight} says how often that was seen, pass "
            f"{Hint('map', wanted)}. If each row is one shot, pass {map_hint('total', weight)}.",
            [map_hint("total", weight)] if one_each else [map_hint(*pair) for pair in wanted.items()],
        )


def check_map(options: ReadOptions, names: Names, source: str, contents: Sequence[str]) -> None:
    """Refuse a ``--map`` that names something the data does not have."""
    for target, wanted in options.map.items():
        if wanted != SOURCE_FILE and find(wanted, names) is None:
            hint = did_you_mean(wanted, names)
            if canonical(wanted) and find(target, names):
                hint = f" qecfit's name comes first: {map_hint(wanted, target)}."
            raise NeedsOptions(
                f"{source} has no {wanted!r}, which {map_hint(target, wanted)} asks for.{hint}",
                contents=contents,
            )


def find_column(table: SourceTable, wanted: str) -> str | None:
    """Find the column that an option means, by the source's name or by qecfit's."""
    if wanted in table.columns:
        return wanted
    name = find(wanted, names_of(table)) or canonical(wanted)
    return name if name in table.columns else None


def unknown_column(option: str, wanted: str, names: list[str], source: str) -> OptionError:
    """Say that an option names a column that is not there."""
    hint = did_you_mean(wanted, names) or f" It has {', '.join(dict.fromkeys(names)) or 'no labels'}."
    return OptionError(f"{source} has no {wanted!r}, which {spell(option)} asks for.{hint}")


def _set(table: SourceTable, name: str, value: Any) -> None:
    if np.ndim(value) or isinstance(value, Mapping):
        raise OptionError(
            f"{spell('set')} has several values for {name}, but {table.source} has no axis for them. "
            "Give one."
        )
    name = next((column for column in table.columns if fold(column) == fold(name)), name)
    filled = constant(value, len(table))
    if name not in table.columns:
        table.roles[name] = Role.LABEL
        if name in ("shots", "cycles", "discards") and isinstance(value, str):
            filled = constant(typed_value(value), len(table))
    elif name in _DECLARED:
        if any(as_text(old) not in ("", as_text(value)) for old in distinct(table.columns[name])[1]):
            table.notices.append(f"Replaced {name} ({preview(table.columns[name])}) by {value}.")
    else:
        column, wanted = table.columns[name], fold(str(typed_value(value)))
        blank = each(column, is_blank, bool)
        if not blank.any() and any(fold(str(typed_value(old))) != wanted for old in distinct(column)[1]):
            raise OptionError(
                f"{table.source} has its own {name} ({preview(column)}), which "
                f"{set_hint(name, value)} would replace. Leave that out; to select records, pass "
                f"{spell('where', {name: value})}."
            )
        filled = np.where(blank, filled, column.astype(object))
    table.columns[name] = filled
