"""Counting decoded outcomes, from arrays or from a table's rows, with the guard against a stopped run."""

import math
from collections.abc import Mapping

from qecfit.data.names import canonical
from qecfit.data.notices import Remark
from qecfit.data.values import Column, shown
from qecfit.io.arrays.bits import FLIPS, QUBIT
from qecfit.io.arrays.lazy import Array
from qecfit.io.arrays.stopped import without_zero_tails
from qecfit.io.arrays.tally import Tally, count_shots, shot_sizes
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.hints import either, map_hint, set_hint
from qecfit.io.records.source_table import SourceTable
from qecfit.io.text.numerals import typed_value


def count_outcomes(
    table: SourceTable,
    parts: dict[str, Array],
    signs: set[str],
    options: ReadOptions,
    ordered: Mapping[str, Column],
) -> Tally:
    """Count the shots that were taken, and tell `table` of the others.

    `parts` is as in `count_shots`, `signs` names those that are +1 and -1, and `ordered` is as in
    `without_zero_tails`.
    """
    source = table.source
    for role in FLIPS[:2]:
        if role in parts and role not in signs and "shots" not in options.set:
            parts[role] = without_zero_tails(source, parts[role], ordered)
    tally = count_shots(source, parts, signs, options.batches)
    held = math.prod(size for dim, size in shot_sizes(source, parts).items() if dim != QUBIT)
    if lacking := held - int(tally.shots.sum()):
        left_out = f"Left out {lacking:,} shots of {parts['outcome'].path} as not taken."
        table.notices.append(Remark(left_out, kind="not-taken"))
    table.notices += [doubt for array in parts.values() for doubt in array.doubts]
    return tally


def misstated_shots(stated: object, taken: int, length: int, what: str) -> str:
    """Say how a stated number of shots is neither those `taken` nor the array's `length`, or nothing."""
    if not taken or typed_value(stated) in (taken, length):
        return ""
    return f"there are {taken} {what}, but shots is {shown(stated)}."


def how_counted(parts: Mapping[str, Array], signs: set[str]) -> str:
    """Say which shots were taken as failed, and which as discarded."""
    names = [
        role if "/" in parts[role].name or "." in parts[role].name else parts[role].name
        for role in FLIPS
        if role in parts
    ]
    flip = "-1" if "outcome" in signs else "1"
    text = f"Counted a shot as failed where {' XOR '.join(names)} is {flip}"
    if len(names) > 1 and signs:
        text = f"Counted a shot as failed where {' XOR '.join(names)} is 1, reading +1 as 0 and -1 as 1"
    for role, value in (("keep", 0), ("discards", 1)):
        if role in parts:
            text += f", and as discarded where {parts[role].name} is {value}"
    if len(names) == 1 and canonical(names[0]) != "errors":
        hints = either([map_hint("prediction"), set_hint("prepared", "VALUE")])
        text += f". If the outcomes are not yet decoded, add {hints}"
    return text + "."
