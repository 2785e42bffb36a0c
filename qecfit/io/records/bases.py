"""Finding the Pauli measured where no column is called that: in the prepared state, or inside a name."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from qecfit.core.spelling import spell
from qecfit.data.experiments import RESERVED
from qecfit.data.names import words
from qecfit.data.notices import Doubt, Remark
from qecfit.data.states import AXES, eigenstate
from qecfit.data.values import Column, as_text, distinct, each, refuse, shown
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.hints import map_hint, set_hint
from qecfit.io.records.source_table import Role, SourceTable, constant

_STATE_COLUMN = re.compile(r"((initial|init|input|logical|prepared|prep|eigen)_?)*(state|ket)s?")
# A letter that stands alone, as in memory_x, or directly after a word for the basis, as in bX or MemoryZ.
_LETTER = re.compile(r"(?<![^\W_])(?:(?i:memory|mem|basis)|b(?=[XYZ]))?([XYZxyz])(?![^\W_])")
_SAYS_BASIS = re.compile(r"mem|basis|code", re.IGNORECASE)
# These name an axis of something other than the measurement.
_OTHER_AXIS = re.compile(
    r"noise|bias|error|decod|deph|stabili[sz]er|check|note|comment|\bdd\b", re.IGNORECASE
)


def basis_of_state(cell: object) -> str:
    """Return the Pauli of which a state is an eigenstate, or nothing if the cell names no such state.

    >>> [basis_of_state(state) for state in (0, "|+>", "|-i⟩_L", "X1", "north")]
    ['Z', 'X', 'Y', 'X', '']
    """
    state = eigenstate(as_text(cell), circular=False)
    return state.pauli if state else ""


def split_name(cell: object) -> tuple[str, str]:
    """Return the one basis inside a name and the rest of the name, or no basis and the whole name.

    >>> split_name("rotated_memory_x"), split_name("xzzx_code")
    (('X', 'rotated_memory'), ('', 'xzzx_code'))
    """
    name = as_text(cell).strip()
    found = list(_LETTER.finditer(name[:200]))
    if len(found) != 1:
        return "", name
    start, end = found[0].span(1)
    before = name[:start].rstrip("_-:= ")
    return found[0][1].upper(), before + name[end:] if before else name[end:].lstrip("_-:= ")


def bases_in(name: str, column: Column) -> set[str]:
    """Return the Paulis that the first rows of a column name, with an empty one if some row names none."""
    cells = distinct(column[:10_000])[1]
    of_states = set(map(basis_of_state, cells))
    if _is_state(name) or (len(of_states) > 1 and "" not in of_states):
        return of_states
    if column.dtype.kind not in "OSU" or _OTHER_AXIS.search(" ".join(words(name))):
        return {""}
    return {as_text(cell).upper() if _is_pauli(cell) else split_name(cell)[0] for cell in cells}


def basis_columns(columns: Mapping[str, Column]) -> list[str]:
    """List the columns that may hold the Pauli, first those that do so in every row."""
    found = {name: bases_in(name, column) for name, column in columns.items()}
    return sorted((name for name in found if found[name] != {""}), key=lambda name: "" in found[name])


def find_basis(table: SourceTable, options: ReadOptions) -> None:
    """Give a table its `pauli` from a state or a name, and say what else bears on the basis."""
    columns = table.columns
    declared = {*options.label, *options.note, *options.pool}
    free = {
        name: column
        for name, column in columns.items()
        if (name not in RESERVED or name == "prep") and name not in declared
    }
    if (table.exact and "pauli" not in options.map) or ("flip_counts" in columns and "pauli" not in columns):
        return
    if "protocol" in columns and each(columns["protocol"], is_rb, bool).all():
        columns.setdefault("pauli", constant("Z", len(table)))
    elif "pauli" not in columns:
        states = [name for name in free if _is_state(name) and _holds_states(free[name])]
        names = [name for name in free if _names_basis(name, free[name])]
        if names and _agree(each(free[name], lambda cell: split_name(cell)[0]) for name in names):
            _read_names(table, names)
        elif len(states) == 1 and not names:
            _read_states(table, states[0])
    elif "pauli" in options.set and "pauli" not in options.map:
        _doubt_given_basis(table, free, as_text(options.set["pauli"]).upper())
    elif not all(_is_pauli(cell) or not as_text(cell) for cell in distinct(columns["pauli"])[1]):
        _read_own_column(table, options)
    elif "pauli" in options.set:
        blank = each(columns["pauli"], as_text) == ""
        columns["pauli"] = np.where(blank, options.set["pauli"], columns["pauli"].astype(object))
    if "pauli" in columns and "prep" not in columns:
        _read_cross_terms(table, [name for name in free if name in columns and _is_state(name)])
    if "pauli" in columns and "prep" not in columns and "prepared" not in options.map:
        # One column holds the state. Others, such as a group's name, can only restate it.
        found = state_columns({name: columns[name] for name in free if name in columns})
        for name in sorted(found, key=lambda name: not _is_state(name))[:1]:
            table.notices.append(
                f"If {name} is the prepared state, pass {map_hint('prep', name)}, so that its values share "
                "one decay."
            )


def _read_cross_terms(table: SourceTable, names: list[str]) -> None:
    """Take a state column as `prep` if one basis measures the states of two axes, as no eigenvalue can."""
    columns = table.columns
    if len(names) != 1 or not _holds_states(states := columns[names[0]]):
        return
    axes, bases = each(states, basis_of_state), each(columns["pauli"], lambda cell: as_text(cell).upper())
    measured = {basis: set(axes[bases == basis]) - {""} for basis in AXES}
    if any(len(found) > 1 for found in measured.values()):
        columns["prep"], table.other_names["prep"] = columns.pop(names[0]), (names[0],)
        table.notices.append(f"Read {names[0]} as prep. A state measured in another basis is a cross term.")
    elif len(_filled(states)) == 1 and any(found - {basis, "Z"} for basis, found in measured.items()):
        table.notices.append(
            f"If {names[0]} is the one state that every basis measures, pass {map_hint('prep', names[0])}, "
            "so that the other bases count as cross terms."
        )


def state_columns(columns: Mapping[str, Column]) -> list[str]:
    """List the columns that seem to hold several prepared states, by their name or by their values."""
    found = []
    for name, column in columns.items():
        if _is_state(name) or (column.dtype.kind in "OU" and len(column) and _names_state(column[0])):
            cells = set(map(as_text, distinct(column)[1]))
            named = all(map(_names_state, cells)) and not cells <= {"0", "1"}
            if len(cells) > 1 and (_is_state(name) or named):
                found.append(name)
    return found


def _names_state(cell: object) -> bool:
    return bool(
        basis_of_state(re.sub(r"(?i)^(init(ial)?|prep|logical)?[_ ]?(state)?[_= ]?", "", as_text(cell)))
    )


def is_rb(protocol: object) -> bool:
    """Say whether a cell names randomized benchmarking, which needs no basis."""
    return as_text(protocol).strip().lower() == "rb"


def _is_state(name: str) -> bool:
    return name == "prep" or bool(_STATE_COLUMN.fullmatch("_".join(words(name))))


def _filled(column: Column) -> list[object]:
    return [cell for cell in distinct(column)[1] if as_text(cell)]


def _holds_states(column: Column) -> bool:
    return bool(cells := _filled(column)) and all(map(basis_of_state, cells))


def _is_pauli(cell: object) -> bool:
    text = as_text(cell).strip().upper()
    return bool(text.strip("I_")) and not set(text) - set("IXYZ_")


def _names_basis(name: str, column: Column) -> bool:
    """Say whether every cell has a basis, and a word that shows the letter to be one."""
    if _is_state(name) or bases_in(name, column) == {""}:
        return False
    return all(split_name(cell)[0] and _SAYS_BASIS.search(as_text(cell)) for cell in _filled(column))


def _agree(columns: Iterable[Column]) -> bool:
    first, *others = columns
    return all((other == first).all() for other in others)


def _read_names(table: SourceTable, names: list[str]) -> None:
    """Take the basis out of names. What is left of them still tells codes apart."""
    example = next(cell for cell in distinct(table.columns[names[0]])[1] if split_name(cell)[0])
    read = f"Read pauli from {names[0]}, as {split_name(example)[0]} from {shown(example)}."
    table.notices.append(Remark(read, kind="basis"))
    table.columns["pauli"] = each(table.columns[names[0]], lambda cell: split_name(cell)[0])
    for name in names:
        table.columns[name] = each(table.columns[name], lambda cell: split_name(cell)[1])


def _read_states(table: SourceTable, name: str) -> None:
    columns = table.columns
    columns["pauli"] = each(columns[name], basis_of_state)
    if "prep" not in columns:
        columns["prep"] = columns.pop(name)
        table.other_names["prep"] = (name,)
    table.notices.append(f"Read {name} as prep, with each state measured in its own basis.")


def _read_own_column(table: SourceTable, options: ReadOptions) -> None:
    """Read a column that was taken as `pauli` and holds states or names."""
    column, cells = table.columns["pauli"], distinct(table.columns["pauli"])[1]
    name = table.other_names.get("pauli", ("pauli",))[0]
    # As a basis, 0 and 1 are a code for X and Z, and Z0 and Z1 may be the Paulis of two qubits.
    code = r"\d" if "pauli" in options.map else r"[XYZxyz]?\d"
    coded = not _is_state(name) and all(re.fullmatch(code, as_text(cell)) for cell in cells)
    if _is_state(name) or (_holds_states(column) and not coded):
        name = "prep" if "prep" not in table.columns else f"{name}_in_file"
        table.columns[name] = column
        _read_states(table, name)
    elif any(split_name(cell)[0] and not _is_pauli(cell) for cell in cells):
        name = f"{name}_in_file" if name in table.columns else name
        table.columns[name], table.roles[name] = column, table.roles.get("pauli", Role.SETTING)
        _read_names(table, [name])
        if not any(distinct(table.columns[name])[1]):
            del table.columns[name]
    else:
        return
    table.columns["pauli"][table.columns["pauli"] == ""] = as_text(options.set.get("pauli"))
    refuse(
        (table.columns["pauli"] == "") & (each(column, as_text) != ""),
        table.place,
        lambda row: (
            f"{shown(column[row])} names no basis. Give such records one, as with "
            f"{set_hint('pauli', 'Z')}, or leave them out with {spell('where')}."
        ),
    )


def _doubt_given_basis(table: SourceTable, free: Mapping[str, Column], given: str) -> None:
    for name in basis_columns(free)[:1]:
        bases = bases_in(name, free[name]) - {""}
        # States 0 and 1 may be the eigenstates of any one basis.
        if bases - set(given) and not (_is_state(name) and bases == {"Z"}):
            table.notices.append(
                Doubt(
                    f"every record is taken as {given}, but {name} names {', '.join(sorted(bases))}. If that "
                    f"gives the basis, pass {map_hint('pauli', name)} in place of "
                    f"{set_hint('pauli', given)}.",
                    kind="basis",
                )
            )
