"""From counts of flip patterns to one record for each Pauli that their basis gives."""

import numpy as np

from qecfit.data.flips import MAX_FULL_QUBITS, FlipCounts
from qecfit.data.validate import as_paulis, read_flip_counts
from qecfit.data.values import as_counts, as_text, combine_codes, each, first_rows, objects, refuse, shown
from qecfit.errors import DataError
from qecfit.io.records.bases import is_rb
from qecfit.io.records.hints import set_hint
from qecfit.io.records.labels import find_annotations
from qecfit.io.records.source_table import SourceTable, check_size, constant


def basis_for(pauli: str, qubits: int, place: str) -> str:
    """Return the letter measured on each qubit. A single letter stands for all of them."""
    basis = pauli.strip().upper()
    basis = basis * qubits if len(basis) == 1 else basis
    if len(basis) != qubits or set(basis) - set("XYZ"):
        raise DataError(
            f"{place}: pauli is {shown(pauli)}, and there are outcomes of {qubits} logical qubits. "
            f"Give X, Y or Z for each, such as {'Z' * min(qubits, 20)}."
        )
    return basis


def write_patterns(table: SourceTable) -> None:
    """Write the flip patterns that counting found as ``flip_counts``, now that each row has its basis."""
    if table.patterns is None:
        return
    texts = table.columns.get("flip_counts", constant("", len(table))).astype(object)
    for row, counts in enumerate(table.patterns):
        if counts:
            basis = basis_for(as_text(table.columns["pauli"][row]), len(next(iter(counts))), table.place(row))
            texts[row] = FlipCounts(basis, counts).to_text()
    table.columns["flip_counts"], table.joint, table.patterns = texts, True, None


def gather_patterns(table: SourceTable) -> SourceTable:
    """Turn rows of basis, pattern and count into one row of ``flip_counts`` for each setting."""
    columns, place = table.columns, table.place
    counts = columns["count"] = as_counts("count", columns["count"], place)
    paulis = columns["pauli"] = as_paulis(columns["pauli"], place)
    patterns = each(
        columns["pattern"], lambda c: as_text(c).strip().translate(str.maketrans("E_", "10", " '"))
    )
    refuse(
        each(patterns, lambda pattern: not pattern or bool(pattern.strip("01")), bool),
        place,
        lambda row: f"pattern is {shown(patterns[row])}. Write 0 or 1 for each logical qubit, 1 for a flip.",
    )
    columns["pattern"] = patterns
    annotations = find_annotations(table)[0]
    keys = [c for name, c in columns.items() if name not in (*annotations, "pattern", "count", "shots")]
    group = combine_codes(keys, len(table))
    order = np.argsort(group, kind="stable")
    texts, padded = [], False
    for rows in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
        first = int(rows[0])
        qubits = max(len(paulis[first]), *map(len, patterns[rows]))
        tally: dict[str, int] = {}
        for pattern, count in zip(patterns[rows], counts[rows].tolist(), strict=True):
            padded |= len(pattern) < qubits
            tally[pattern.zfill(qubits)] = tally.get(pattern.zfill(qubits), 0) + count
        if "0" * qubits not in tally:
            if "shots" not in columns:
                raise DataError(
                    f"{place(first)}: this setting has no count of the pattern {'0' * qubits}, so its shots "
                    f"are unknown. Add that row, or pass {set_hint('shots', 'N')}."
                )
            kept = columns["shots"][first] - (columns["discards"][first] if "discards" in columns else 0)
            tally["0" * qubits] = max(int(np.nan_to_num(kept)) - sum(tally.values()), 0)
        texts.append(FlipCounts(basis_for(paulis[first], qubits, place(first)), tally).to_text())
    if padded:
        table.notices.append("Restored the leading zeros of short patterns, reading 1 as 01.")
    firsts = first_rows(group)
    varying = [n for n in annotations if combine_codes([group, columns[n]], len(table)).max() > group.max()]
    result = table.take(firsts)
    for name in (*varying, "pattern", "count"):
        del result.columns[name]
    result.columns["flip_counts"] = objects(texts)
    return result


def name_runs(table: SourceTable) -> SourceTable:
    """Give one run to the records of a setting that have the same ``flip_counts``, if they have none."""
    if "run" not in table.columns:
        keys = [column for name, column in table.columns.items() if name not in ("pauli", "errors")]
        runs = combine_codes([each(column, as_text) for column in keys], len(table))
        named = each(table.columns["flip_counts"], as_text) != ""
        table.columns["run"] = np.where(named, each(runs, lambda run: f"run-{run + 1}"), "")
    return table


def expand_flip_counts(table: SourceTable) -> SourceTable:
    """Replace each row that has ``flip_counts`` by the records of its Paulis, which share a ``run``."""
    size, columns = len(table), table.columns
    texts = each(columns["flip_counts"], as_text)
    benchmark = each(columns.get("protocol", constant("", size)), is_rb, bool)
    discards = as_counts("discards", columns.get("discards", np.zeros(size, dtype=int)), table.place)
    names = ("pauli", "shots", "errors", "run", "flip_counts")
    given = {name: columns.get(name, constant(None, size)) for name in names}
    rows: list[int] = []
    records: list[tuple[object, ...]] = []
    for row, text in enumerate(texts):
        if not text:
            made = [tuple(given[name][row] for name in names)]
        else:
            flips = read_flip_counts(text, table.place, row)
            shots = flips.shots + int(discards[row])
            if "shots" in columns and columns["shots"][row] != shots:
                raise DataError(
                    f"{table.place(row)}: shots is {shown(columns['shots'][row])}, but the flip patterns and "
                    f"discards add up to {shots}. Correct it; give repeats of a setting their own batch."
                )
            if benchmark[row] or len(flips.basis) == 1:
                failed = flips.shots - flips.counts.get("0" * len(flips.basis), 0)
                made = [(flips.basis, shots, failed, "", "")]
            else:
                run, text = f"{as_text(given['run'][row]) or 'run'}-{row + 1}", flips.to_text()
                repeat = len(flips.basis) <= MAX_FULL_QUBITS
                made = [
                    (pauli, shots, flips.errors(pauli), run, text if repeat or not at else "")
                    for at, pauli in enumerate(flips.paulis())
                ]
        rows += [row] * len(made)
        records += made
        check_size(table.source, len(rows), len(columns))
    result = table.take(np.array(rows, dtype=np.intp))
    for at, name in enumerate(names):
        result.columns[name] = objects([record[at] for record in records])
    for name in ("run", "flip_counts"):
        if not any(result.columns[name]):
            del result.columns[name]
    return result
