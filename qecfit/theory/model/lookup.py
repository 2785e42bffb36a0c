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
from qecfit.theory.model.schedule import Schedule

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


def clean_lookup(
    code: StabilizerCode, lookup: Any, schedule: Schedule, unlisted: str | None
) -> dict[str, str]:
    """Return a lookup table whose keys are plain binary digits, or refuse it."""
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
    listed: dict[tuple[int, ...], str] = {}
    for key, correction in lookup.items():
        digits = "".join(str(key).replace("_", " ").split())
        if (readings := _readings(schedule, digits, key)) in listed or not isinstance(correction, str):
            raise ModelError(f"The lookup table must give one Pauli string for {digits}. Keep one.")
        (pauli,) = clean_paulis(f"The lookup table's entry {digits}", correction, code.data_qubits)
        table[digits] = listed[readings] = pauli
    if unlisted is None and (missing := _first_missing(schedule, listed)):
        total = "" if schedule.stop else f" of 2^{len(schedule.digits(missing))}"
        raise ModelError(
            f"The lookup table has {len(table)} entries{total}, and none for {schedule.digits(missing)}. "
            'List them all, or say what the others get: unlisted = "identity", "min-weight" or "css".'
        )
    return table


def by_readings(lookup: Mapping[str, str], schedule: Schedule) -> dict[tuple[int, ...], str]:
    """Key a clean table by each round's reading. With `stop`, a single reading is that of the last round."""
    return {_readings(schedule, digits, digits): pauli for digits, pauli in lookup.items()}


def _readings(schedule: Schedule, digits: str, key: object) -> tuple[int, ...]:
    edges = list(itertools.accumulate(map(len, schedule.made), initial=0))
    # By a key's length, the rounds that it can stand for.
    spans = {edges[-1]: range(schedule.rounds)}
    if schedule.stop:
        spans = {edges[count]: range(count) for count in range(2, len(edges))}
        last = {len(made): range(done, done + 1) for done, made in enumerate(schedule.made)}
        if len(digits) in spans.keys() & last.keys():
            raise ModelError(
                f"The lookup table's key {key!r:.80} could be one round with flags, or several without. Give "
                "each round its flags; MPAD 0 is one that is never raised."
            )
        spans |= last
    if len(digits) not in spans or set(digits) - {"0", "1"}:
        raise ModelError(
            f"The lookup table has the key {key!r:.80}, but a cycle makes "
            f"{' or '.join(map(str, sorted(spans)))} readings. Write 0 or 1 for each measurement of "
            + ("the last round, or of every round that ran." if schedule.stop else "each round, in order.")
        )
    rounds = spans[len(digits)]
    start = edges[rounds[0]]
    return tuple(schedule.reading(at, digits[edges[at] - start : edges[at + 1] - start]) for at in rounds)


def _entry(schedule: Schedule, listed: Mapping[tuple[int, ...], str], cycle: tuple[int, ...]) -> str | None:
    return listed.get(cycle) or (listed.get(cycle[-1:]) if schedule.stop else None)


def _first_missing(schedule: Schedule, listed: Mapping[tuple[int, ...], str]) -> tuple[int, ...] | None:
    if schedule.stop:
        # Where every last reading is listed, the cycles need not be: there may be very many.
        last = schedule.made[-1:] if schedule.stop == "trivial" else set(schedule.made[1:] or schedule.made)
        if all(one in listed for made in last for one in Schedule(schedule.width, (made,)).cycles()):
            return None
    return next((cycle for cycle in schedule.cycles() if not _entry(schedule, listed, cycle)), None)


def final_corrections(
    code: StabilizerCode,
    lookup: Mapping[str, str],
    schedule: Schedule,
    noiseless: Integers,
    fallback: Bits | None,
) -> Bits:
    """Return the correction of each syndrome: the entry for a cycle that reads `noiseless` in every round."""
    listed, cycles = by_readings(lookup, schedule), list(map(schedule.repeated, noiseless.tolist()))
    entries = [_entry(schedule, listed, cycle) for cycle in cycles]
    table = np.zeros((len(cycles), 2 * code.data_qubits), dtype=bool) if fallback is None else fallback.copy()
    if given := {syndrome: entry for syndrome, entry in enumerate(entries) if entry}:
        table[list(given)] = to_bits(list(given.values()))
    found = effects(code, table)
    for syndrome in np.flatnonzero(found % len(cycles) != np.arange(len(cycles)))[:1]:
        entry, key = entries[syndrome], schedule.digits(cycles[syndrome])
        raise ModelError(
            f"The lookup table gives {entry or 'no correction'} for {key}, the noiseless readings "
            f"of the syndrome {syndrome:0{code.checks}b}. That entry is also the perfect final correction, "
            "so give a Pauli with this syndrome."
        )
    if found[0]:
        raise ModelError(
            f"The lookup table gives {entries[0]}, a logical operator, where nothing was read. Use "
            f"{'I' * code.data_qubits}."
        )
    return table
