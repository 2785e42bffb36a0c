"""What a cycle's measurements read, and tables from those readings to corrections."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qecfit.errors import ModelError, did_you_mean
from qecfit.theory.model.code import (
    Bits,
    Integers,
    StabilizerCode,
    anticommutation,
    clean_paulis,
    effects,
    row_reduce,
    to_bits,
)

MAX_READINGS = 62
UNLISTED = ("identity", "min-weight", "css")


def clean_measures(code: StabilizerCode, measures: Any) -> tuple[str, ...]:
    """Return the Paulis of one round's measurements, or refuse those that do not encode the syndrome."""
    paulis = clean_paulis("measures", measures, code.data_qubits)
    every = [*code.stabilizers, *code.logical_x, *code.logical_z]
    for at, other in np.argwhere(anticommutation(to_bits(paulis), to_bits(every)))[:1]:
        raise ModelError(
            f"measures[{at}], {paulis[at]}, is no product of stabilizers: it anticommutes with "
            f"{every[other]}. Correct it; a flag is {'I' * code.data_qubits}."
        )
    if (rank := len(row_reduce(to_bits(paulis)))) < code.checks:
        missing = next(s for s in code.stabilizers if len(row_reduce(to_bits([*paulis, s]))) > rank)
        raise ModelError(f"measures does not determine the stabilizer {missing}. Add a measurement of it.")
    return paulis


def noiseless_readings(code: StabilizerCode, measures: Sequence[str]) -> Integers:
    """Return the paper's E: for each syndrome the readings of one round, the first as the highest bit."""
    stabilizers = to_bits(code.stabilizers)
    # Reducing (stabilizers | identity) records which stabilizers make up each row.
    rows, factors = np.split(
        row_reduce(np.hstack([stabilizers, np.eye(code.checks, dtype=bool)])), [stabilizers.shape[1]], axis=1
    )
    encoding = to_bits(measures)[:, rows.argmax(axis=1)].astype(np.int64) @ factors % 2
    readings = np.zeros(1, dtype=np.int64)
    for column in encoding.T[::-1]:
        readings = np.concatenate([readings, readings ^ int("".join(map(str, column)), 2)])
    return readings


def clean_lookup(code: StabilizerCode, lookup: Any, width: int, unlisted: str | None) -> dict[str, str]:
    """Return a lookup table whose keys are `width` binary digits, or refuse it."""
    if not isinstance(lookup, Mapping):
        raise ModelError(f'The lookup table is {lookup!r:.60}. Map readings to corrections: "101" = "XII".')
    if unlisted not in (None, *UNLISTED):
        raise ModelError(
            f"unlisted is {unlisted!r}. Choose one of {', '.join(UNLISTED)}."
            + did_you_mean(str(unlisted), UNLISTED)
        )
    if code.checks + 2 * code.logical_qubits > MAX_READINGS:
        raise ModelError(f"A lookup table takes codes with n + k up to {MAX_READINGS}. Use another decoder.")
    table: dict[str, str] = {}
    for key, correction in lookup.items():
        digits = "".join(str(key).replace("_", " ").split())
        if len(digits) != width or set(digits) - {"0", "1"}:
            raise ModelError(
                f"The lookup table has the key {key!r:.80}, but a cycle makes {width} readings. Write 0 or 1 "
                "for each measurement of each round, in order."
            )
        if digits in table or not isinstance(correction, str):
            raise ModelError(f"The lookup table must give one Pauli string for {digits}. Keep one.")
        table[digits] = clean_paulis(f"The lookup table's entry {digits}", correction, code.data_qubits)[0]
    if unlisted is None and len(table) < 2**width:
        missing = next(key for number in itertools.count() if (key := f"{number:0{width}b}") not in table)
        raise ModelError(
            f"The lookup table has {len(table)} entries of 2^{width}, and none for {missing}. List them all, "
            'or say what the others get: unlisted = "identity", "min-weight" or "css".'
        )
    return table


def final_corrections(
    code: StabilizerCode, lookup: Mapping[str, str], keys: Sequence[str], fallback: Bits | None
) -> Bits:
    """Return the correction of each syndrome: the entry under `keys`, its noiseless readings."""
    table = np.zeros((len(keys), 2 * code.data_qubits), dtype=bool) if fallback is None else fallback.copy()
    if listed := [syndrome for syndrome, key in enumerate(keys) if key in lookup]:
        table[listed] = to_bits([lookup[keys[syndrome]] for syndrome in listed])
    found = effects(code, table)
    for syndrome in np.flatnonzero(found % len(keys) != np.arange(len(keys)))[:1]:
        entry = lookup.get(keys[syndrome])
        raise ModelError(
            f"The lookup table gives {entry or 'no correction'} for {keys[syndrome]}, the noiseless readings "
            f"of the syndrome {syndrome:0{code.checks}b}. That entry is also the perfect final correction, "
            "so give a Pauli with this syndrome."
        )
    if found[0]:
        raise ModelError(
            f"The lookup table gives {lookup[keys[0]]}, a logical operator, where nothing was read. Use "
            f"{'I' * code.data_qubits}."
        )
    return table
