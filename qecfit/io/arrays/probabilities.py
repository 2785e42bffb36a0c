"""What an array of failure probabilities, with those beside it, says about its shots and its qubits."""

import math
import re
from collections.abc import Iterable
from fractions import Fraction
from pathlib import PurePath

import numpy as np

from qecfit.core.spelling import spell
from qecfit.data.names import fold
from qecfit.data.notices import Doubt, Remark
from qecfit.data.validate import MAX_LOGICAL_QUBITS
from qecfit.data.values import Column
from qecfit.errors import DataError
from qecfit.io.arrays.layout import Layout
from qecfit.io.arrays.lazy import Array
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.hints import Hint, map_hint, set_hint
from qecfit.io.records.source_table import SourceTable

AUTO = "auto"
# An arbitrary float64 is this close to a fraction with such a denominator once in a thousand times.
_MOST_SHOTS, _ROUNDING = 2_000_000, 4e-16
_PER_QUBIT = re.compile("(per|each)(logical)?qubit")


def common_denominator(values: Iterable[float]) -> int | None:
    """Return the least number of shots of which all values are exact fractions, if they show one.

    Decimals do not, since they may have been rounded.

    >>> common_denominator([5 / 84, 9 / 84]), common_denominator([0.0123, 0.25])
    (84, None)
    >>> common_denominator([2**-0.5]) is None
    True
    """
    shots = 1
    for value in values:
        fraction = Fraction(value).limit_denominator(_MOST_SHOTS)
        shots = math.lcm(shots, fraction.denominator)
        if abs(fraction - Fraction(value)) > _ROUNDING or shots > _MOST_SHOTS:
            return None
    return shots if 10**21 % shots else None


def take_shots_from(table: SourceTable, name: str, fractions: list[Column]) -> None:
    """Give a table the shots that the `fractions` in its column `name` show, or refuse."""
    if (shots := _denominator_of(fractions)) is None:
        raise DataError(
            f"{table.source}: {name} does not hold exact fractions of one number of shots, so "
            f"{set_hint('shots', AUTO)} cannot find it. Give the number."
        )
    table.columns["shots"] = np.full(len(table), shots)
    table.consumed.add("shots")
    text = f"Took {shots:,} shots, the least number of which the probabilities are exact fractions."
    table.notices.append(Remark(text, kind="shots-from-fractions"))


def _denominator_of(fractions: list[Column]) -> int | None:
    values = np.concatenate([np.zeros(0), *(column[:1000] for column in fractions)])
    return common_denominator(values[np.isfinite(values)].tolist())


def supply_shots(table: SourceTable, layout: Layout, options: ReadOptions) -> None:
    """Recover the shots from the fractions if that is asked for, or offer to if they are lacking."""
    bundle, asked = layout.bundle, str(options.set.get("shots")).lower() == AUTO
    if "shots" in bundle.chosen or not (
        asked or {"shots", "stderr"}.isdisjoint({*options.set, *options.map})
    ):
        return
    fractions = []
    if bundle.measure in ("probability", "survival") and "discards" not in bundle.chosen:
        fractions = [a.read().ravel() for a in (layout.value, *_same_shots(layout)) if a.dtype.kind == "f"]
    if asked:
        take_shots_from(table, layout.value.name, fractions)
    elif shots := _denominator_of(fractions):
        given, found = set_hint("shots", "N"), set_hint("shots", AUTO)
        line = (
            f"the number of shots: pass {map_hint('shots')} or {given}, or {found} to take it from each "
            f"file's fractions (here all are multiples of 1/{shots})"
        )
        # Files of one point each need a number each.
        table.advice["shots"] = line, [found if len(table) == 1 else given]


def ask_about_qubits(table: SourceTable, layout: Layout, options: ReadOptions) -> None:
    """See that the failures of a block, stored beside those of each qubit, do not pass for one qubit's."""
    bundle, value = layout.bundle, layout.value
    each = [a for a in _same_shots(layout) if _PER_QUBIT.search(fold(a.name)) and a.size > value.size > 0]
    if not each or "logical_qubits" in {*bundle.chosen, *options.set}:
        return
    if not 1 < (qubits := each[0].size // value.size) <= MAX_LOGICAL_QUBITS:
        return
    block, meaning = set_hint("logical_qubits", qubits), f"if {value.name} is that of any of {qubits} qubits"
    table.notices.append(
        Doubt(f"{each[0].name} stands beside {value.name}. Pass {block} {meaning}.", kind="block-failures")
    )
    if "pauli" not in bundle.chosen:
        basis = (re.findall(r"(?<![^\W_])[XYZ](?![^\W_])", PurePath(table.source).stem) or ["Z"])[-1]
        line = f"the Pauli measured: pass {set_hint('pauli', basis)} or another, with {block} {meaning}"
        if value.size == 1:
            paulis = ",".join("I" * at + basis + "I" * (qubits - at - 1) for at in range(min(qubits, 12)))
            apart = (map_hint(str(bundle.measure), each[0].name), Hint("axes", "pauli"))
            line += f"; for a rate for each qubit, pass {apart[0]}, {apart[1]} and "
            line += spell("set", {"pauli": paulis + ",..." * (qubits > 12)})
        table.advice["pauli"] = line, [set_hint("pauli", basis), block]


def _same_shots(layout: Layout) -> list[Array]:
    """List the arrays that are named as the failures are, but for the words "per qubit"."""
    name = _PER_QUBIT.sub("", fold(layout.value.name))
    return [
        array
        for array in layout.bundle.arrays.values()
        if _PER_QUBIT.sub("", fold(array.name)) == name and array.name != layout.value.name
    ]
