"""The one validation that every reader ends in."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from qecfit.core.spelling import spell
from qecfit.data.delays import SECONDS, as_seconds
from qecfit.data.experiments import PACKED, label_names
from qecfit.data.flips import FlipCounts
from qecfit.data.grid import is_grid, restack
from qecfit.data.notices import notice_attrs, notices_of
from qecfit.data.values import (
    Column,
    Place,
    as_counts,
    as_label,
    as_text,
    combine_codes,
    distinct,
    each,
    first_rows,
    objects,
    refuse,
    shown,
)
from qecfit.errors import DataError, did_you_mean

REQUIRED = ("cycles", "pauli", "shots", "errors")
COUNTS = ("cycles", "shots", "errors", "discards", "logical_qubits")
TEXT = ("pauli", "protocol", "decoding", "prep", "meas", "run", "flip_counts", *PACKED)
# The first choice is the default.
CHOICES = {"protocol": ("memory", "single-cycle", "rb"), "decoding": ("unknown", "per-cycle", "history")}
MAX_RECORDS = 10_000_000
MAX_LOGICAL_QUBITS = 1000


def validate(dataset: xr.Dataset) -> xr.Dataset:
    """Check a dataset and return it in canonical form. The argument is left as it was.

    Counts become int64, text becomes ``str`` objects and Paulis upper case. Records with no shots are
    left out, and ``attrs["notices"]`` says so. Validating twice changes nothing more. A grid that
    `qecfit.unstack` made becomes records again.

    Raises
    ------
    DataError
        With the record, the value and the cure.
    """
    return validate_records(restack(dataset) if is_grid(dataset) else dataset, "record {}".format)


def validate_records(dataset: xr.Dataset, place: Place) -> xr.Dataset:
    """Do as `validate` does. `place` names a record in the terms of its source."""
    if not isinstance(dataset, xr.Dataset):
        raise DataError(
            f"Expected an xarray.Dataset and got {type(dataset).__name__}. Pass it through qecfit.load first."
        )
    columns, variable_attrs = {}, {}
    size = dataset.sizes.get("record", 0)
    for name, variable in dataset.variables.items():
        if variable.dims not in (("record",), ()) or "record" not in dataset.sizes:
            raise DataError(
                f"{name} has the dimensions {variable.dims}, and a dataset has only 'record'. "
                "Pass it through qecfit.load, which flattens arrays."
            )
        if name != "record":
            columns[str(name)] = variable.values if variable.dims else np.repeat(variable.values, size)
            variable_attrs[str(name)] = dict(variable.attrs)
    columns = validate_columns(columns, place)
    attrs = dict(dataset.attrs)
    taken = columns["shots"] > 0
    if not taken.any():
        raise DataError("The dataset holds no record with any shots. Check the selection that made it.")
    if not taken.all():
        columns = {name: column[taken] for name, column in columns.items()}
        attrs |= notice_attrs([*notices_of(attrs), f"Left out {(~taken).sum():,} records with no shots."])
    result = xr.Dataset(
        {name: ("record", column, variable_attrs.get(name)) for name, column in columns.items()}, attrs=attrs
    )
    result.encoding = dict(dataset.encoding)
    _check_pauli_lengths(result, lambda row: place(int(np.flatnonzero(taken)[row])))
    return result


def validate_columns(raw: Mapping[str, Column], place: Place) -> dict[str, Column]:
    """Check and convert each record by itself. `place` names a row in the terms of its source."""
    columns = dict(raw)
    for name in ("protocol", "decoding"):
        if name in columns:
            columns[name] = _choices(name, columns[name], place)
    if "protocol" in columns and (rb := columns["protocol"] == "rb").any():
        pauli = each(columns["pauli"], as_text) if "pauli" in columns else np.full(len(rb), "", dtype=object)
        columns["pauli"] = np.where(rb & (pauli == ""), "Z", pauli)
    if missing := [name for name in REQUIRED if name not in columns]:
        raise DataError(
            f"The dataset lacks {', '.join(missing)}; it has {', '.join(columns) or 'no variables'}. "
            "Pass it through qecfit.load, which knows other spellings and takes map= and set=."
        )
    if len(columns["shots"]) > MAX_RECORDS:
        raise DataError(
            f"There are more than {MAX_RECORDS:,} records. Sum repeats, or read a part at a time."
        )
    for name, column in columns.items():
        if name in COUNTS:
            columns[name] = as_counts(name, column, place)
        elif name == "pauli":
            columns[name] = as_paulis(column, place)
        elif name == SECONDS:
            columns[name] = as_seconds(column, as_counts("cycles", columns["cycles"], place), place)
        elif name not in CHOICES:
            columns[name] = each(column, as_text) if name in TEXT else as_label(column)
    _check_counts(columns, place)
    if "flip_counts" in columns:
        _check_flip_counts(columns, place)
    return {name: columns[name] for name in (*REQUIRED, *columns)}


def as_paulis(column: Column, place: Place) -> Column:
    """Return upper-case Pauli strings, with stim's underscore read as the identity."""
    codes, values = distinct(column)
    paulis = [as_text(value).strip().upper().replace("_", "I") for value in values]
    bad = [bool(set(p) - set("IXYZ")) or not p.strip("I") or len(p) > MAX_LOGICAL_QUBITS for p in paulis]
    refuse(
        np.array(bad, dtype=bool)[codes],
        place,
        lambda row: (
            f"pauli is {shown(column[row])}. Write X, Y or Z, or one letter for each logical qubit, such as "
            "ZI."
        ),
    )
    return objects(paulis)[codes]


def _choices(name: str, column: Column, place: Place) -> Column:
    choices = CHOICES[name]
    codes, values = distinct(column)
    words = ["-".join(as_text(v).lower().replace("_", " ").split()) or choices[0] for v in values]
    refuse(
        np.array([word not in choices for word in words], dtype=bool)[codes],
        place,
        lambda row: (
            f"{name} is {shown(column[row])}. It must be one of {', '.join(choices)}."
            + (
                did_you_mean(words[codes[row]], choices)
                or f" To replace it, pass {spell('set', {name: choices[0]})}."
            )
        ),
    )
    return objects(words)[codes]


def _check_counts(columns: Mapping[str, Column], place: Place) -> None:
    shots, errors = columns["shots"], columns["errors"]
    refuse(
        errors > shots,
        place,
        lambda row: (
            f"errors is {errors[row]}, more than the {shots[row]} shots. "
            f"Correct the record, or name the right columns with {spell('map')}."
        ),
    )
    if (discards := columns.get("discards")) is not None:
        refuse(
            errors + discards > shots,
            place,
            lambda row: (
                f"{errors[row]} errors and {discards[row]} discards are more than the {shots[row]} shots. "
                "shots must count every shot taken, discards included."
            ),
        )
    if shots.sum(dtype=float) > 9e18:
        raise DataError(
            f"{place(int(shots.argmax()))}: the shots add up to more than 9e18. Check the column."
        )
    if (qubits := columns.get("logical_qubits")) is not None:
        letters = each(columns["pauli"], len, int)
        refuse(
            (qubits < 1) | (qubits > MAX_LOGICAL_QUBITS) | ((letters > 1) & (letters != qubits)),
            place,
            lambda row: (
                f"logical_qubits is {qubits[row]} and pauli is {shown(columns['pauli'][row])}. It must be 1 "
                f"to {MAX_LOGICAL_QUBITS}, and the length of any Pauli string of several letters."
            ),
        )


def _check_flip_counts(columns: Mapping[str, Column], place: Place) -> None:
    text, flips = "", FlipCounts("", {})
    kept = columns["shots"] - columns.get("discards", 0)
    rows = columns["flip_counts"] != ""
    if "protocol" in columns:
        rows &= columns["protocol"] != "rb"
    for row in np.flatnonzero(rows).tolist():
        if columns["flip_counts"][row] != text:
            text = columns["flip_counts"][row]
            flips = read_flip_counts(text, place, row)
        pauli, errors = columns["pauli"][row], columns["errors"][row]
        fits = len(pauli) == len(flips.basis) and all(
            letter in ("I", measured) for letter, measured in zip(pauli, flips.basis, strict=True)
        )
        if not fits or flips.shots != kept[row] or flips.errors(pauli) != errors:
            raise DataError(
                f"{place(row)}: flip_counts is {shown(text)}, which does not give this record's {errors} "
                f"errors of {pauli} in {kept[row]} kept shots. Correct it, or remove flip_counts."
            )


def read_flip_counts(text: str, place: Place, row: int) -> FlipCounts:
    """Parse one cell of ``flip_counts``, naming its place if that fails."""
    try:
        return FlipCounts.from_text(text)
    except DataError as error:
        raise DataError(f"{place(row)}: {error}") from None


def _check_pauli_lengths(dataset: xr.Dataset, place: Place) -> None:
    pauli = dataset["pauli"].values
    lengths = each(pauli, len, int)
    if lengths.min() == lengths.max():
        return
    names: list[Any] = label_names(dataset) + [n for n in ("decoding", "logical_qubits") if n in dataset]
    group = combine_codes([dataset[name].values for name in names], len(pauli))
    first = first_rows(group)[group]
    refuse(
        lengths != lengths[first],
        place,
        lambda row: (
            f"pauli is {pauli[row]!r}, but the same experiment also has {pauli[first[row]]!r}. Write one "
            "letter for each logical qubit, such as ZI, or add a label that tells the experiments apart."
        ),
    )
