"""Giving named records their circuits, and the failures and statistics of their raw bits."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qecfit.core.spelling import spell
from qecfit.data.flips import FlipCounts
from qecfit.data.notices import Doubt
from qecfit.data.values import Column, as_text, each, objects
from qecfit.errors import DataError, OptionError, QecfitError
from qecfit.io.raw import wording
from qecfit.io.raw.circuit_checks import check_circuits
from qecfit.io.raw.circuit_files import CircuitFinder
from qecfit.io.raw.doubts import find_doubts
from qecfit.io.raw.jobs import Job, run_jobs
from qecfit.io.raw.shots import MASKS, RAW_COLUMN, RawShots
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.patterns import basis_for
from qecfit.io.records.source_table import SourceTable, constant
from qecfit.io.sniffing import Source
from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.counts import SyndromeCounts
from qecfit.syndromes.decoding import DECODERS, Decoder
from qecfit.syndromes.error_model import error_model_of


def decode_records(tables: Sequence[SourceTable], options: ReadOptions) -> list[Source]:
    """Complete tables whose columns have qecfit's names. Return the circuit files that were read."""
    decoder = None if options.decoder is None else Decoder.of(options.decoder)
    tables = [table for table in tables if len(table)]
    if not tables:
        return []
    _check_options(tables, options)
    finder, notices = CircuitFinder(options.circuit), tables[0].notices
    known: dict[tuple[RawShots, str], Job] = {}
    planned = []
    for table in tables:
        notes = table.columns.pop(RAW_COLUMN, constant(None, len(table)))
        circuits = _circuits(table, notes, finder, decoder)
        rows = {}
        for row in np.flatnonzero(each(notes, lambda note: isinstance(note, RawShots), bool)).tolist():
            if job := _job(table, row, notes[row], circuits[row], decoder, options):
                rows[row] = known.setdefault((job.raw, job.circuit.text if job.circuit else ""), job)
        planned.append((table, circuits, rows))
    if options.circuit is not None or any(not job.raw.optional for job in known.values()):
        used = [(table, circuits) for table, circuits, _ in planned]
        notices += check_circuits(used, by_option=options.circuit is not None)
    wanted = [job for job in known.values() if not job.raw.optional]
    for job in wanted:
        job.check()
    if lost := run_jobs(wanted, options):
        notices.append(f"Workers failed ({lost[0]}), so their share was decoded in this process.")
    notices += _run_optional([job for job in known.values() if job.raw.optional], options)
    notices += find_doubts(list(known.values()))
    for table, circuits, rows in planned:
        _fill(table, rows, options)
        if any(circuits):
            table.columns["packed_circuit"] = each(circuits, lambda one: one.to_text() if one else "")
    if decoder and (decoded := [job for job in wanted if job.decoder]):
        notices.append(
            f"Decoded {sum(sum(job.taken.values()) for job in decoded):,} shots with {decoder.name}."
        )
    elif decoder:
        notices.append(
            f"There are no raw bits to decode, so the counts stay as they are, and {decoder.name} serves "
            "only to simulate the circuits."
        )
    return finder.sources()


def _check_options(tables: Sequence[SourceTable], options: ReadOptions) -> None:
    source = tables[0].source
    if any(RAW_COLUMN in table.columns for table in tables):
        return
    if options.raw:
        role, name = next(iter(options.raw.items()))
        raise OptionError(
            f"{source} has no array of raw bits for {spell('map', {role: name})}. They are read from HDF5, "
            "NumPy and MATLAB files, stim's shot files and arrays in memory."
        )
    if (
        options.decoder
        and options.circuit is None
        and not any("packed_circuit" in table.columns for table in tables)
    ):
        raise OptionError(
            f"{source} has neither raw bits nor circuits for {spell('decoder')}. Leave that out, or to "
            f"simulate circuits with it add {wording.CIRCUIT_HINT}."
        )


def _circuits(table: SourceTable, notes: Column, finder: CircuitFinder, decoder: Decoder | None) -> Column:
    """Return each row's circuit with the name of its decoder, or None."""
    blank = constant("", len(table))
    stored = each(table.columns.get("packed_circuit", blank), lambda text: text and Circuit.from_text(text))
    if finder.given is not None:
        circuits = finder.for_rows(table)
        _check_stored_counts(table, circuits)
    else:
        circuits = objects(
            [_own_circuit(note, finder, table) or old for note, old in zip(notes, stored, strict=True)]
        )
    named: dict[Circuit, Circuit] = {}
    replaced = ""
    result = np.full(len(table), None, dtype=object)
    for row, (circuit, old, label) in enumerate(
        zip(circuits, stored, table.columns.get("decoder", blank), strict=True)
    ):
        if circuit:
            name, custom = (old.decoder, old.custom_decoder) if old else (as_text(label), False)
            if decoder and name in DECODERS and name != decoder.name:
                replaced = name
            if decoder:
                name, custom = decoder.name, decoder.custom is not None
            circuit = replace(circuit, decoder=name, custom_decoder=custom)
            result[row] = named.setdefault(circuit, circuit)
    if replaced and decoder:
        table.notices.append(
            Doubt(
                f"{table.source} was decoded with {replaced}, and has no raw bits to decode again. A "
                f"simulation with {decoder.name} will not be comparable; give the raw data, or leave out "
                f"{spell('decoder')}."
            )
        )
    return result


def _own_circuit(note: object, finder: CircuitFinder, table: SourceTable) -> Circuit | None:
    if not isinstance(note, RawShots) or note.circuit is None:
        return None
    if isinstance(note.circuit, tuple):
        return Circuit(*note.circuit)
    try:
        return finder.read(note.circuit)
    except QecfitError as error:
        if not note.optional:
            raise
        table.notices.append(f"Left out a circuit: {error}")
        return None


def _check_stored_counts(table: SourceTable, circuits: Column) -> None:
    for row, text in enumerate(table.columns.get("packed_syndromes", ())):
        if not text or (counts := SyndromeCounts.from_text(text)).per_cycle:
            continue
        if len(counts.fired) != (detectors := error_model_of(circuits[row]).flips.shape[1]):
            raise DataError(
                f"{table.place(row)} has the statistics of {len(counts.fired):,} detectors, but "
                f"{circuits[row].name} has {detectors:,}. Give the circuit that ran."
            )


def _job(
    table: SourceTable,
    row: int,
    raw: RawShots,
    circuit: Circuit | None,
    decoder: Decoder | None,
    options: ReadOptions,
) -> Job | None:
    if "syndromes" in raw.bits:
        if "decoding" in table.columns and as_text(table.columns["decoding"][row]).lower() == "history":
            raise DataError(
                f"{table.place(row)}: decoding is history, and syndromes are for experiments that correct "
                f"every cycle. Give these bits as {spell('map', {'measurements': 'NAME'})}, with their "
                "circuit."
            )
        return Job(raw, None, None) if all(raw.shape) else None
    if not raw.bits or (circuit is None and raw.optional):
        return None
    if circuit is None:
        raise wording.needs_circuit(raw.source, [], decoder=decoder is None and not raw.counted)
    prepared = ""
    if not raw.counted and "prepared" in table.columns and "prepared" in {*options.set, *options.map}:
        prepared = as_text(table.columns["prepared"][row]).strip().replace("+", "0").replace("-", "1")
        if prepared.strip("01") or len(prepared) != circuit.parsed.num_observables:
            raise DataError(
                f"{table.place(row)}: prepared is {prepared!r}. Write 0 or 1 for each observable."
            )
    return Job(raw, Circuit(circuit.name, circuit.text), None if raw.counted else decoder, prepared)


def _run_optional(jobs: Sequence[Job], options: ReadOptions) -> list[Doubt]:
    """Count the statistics that nobody asked for, and go on without those that cannot be had."""
    faults = []
    for job in jobs:
        try:
            job.check()
            run_jobs([job], replace(options, jobs=1, executor=None))
        except QecfitError as error:
            job.results.clear()
            faults.append(error)
    return (
        [Doubt(f"left out the detection statistics of {len(faults)} settings. {faults[0]}")] if faults else []
    )


def _fill(table: SourceTable, rows: dict[int, Job], options: ReadOptions) -> None:
    """Write the results of each row's job into the table."""
    columns, size = table.columns, len(table)

    def put(name: str, row: int, value: object, default: object) -> None:
        if name not in writable:
            writable.add(name)
            columns[name] = columns.get(name, constant(default, size)).astype(object)
        columns[name][row] = value

    writable: set[str] = set()
    for row, job in rows.items():
        batch = int(columns["batch"][row]) if options.batches and "batch" in columns else 0
        result = job.results.get(batch)
        if result:
            put("packed_syndromes", row, result.counts.to_text(), "")
        if job.raw.counted or job.circuit is None:
            continue
        qubits, kept = job.circuit.parsed.num_observables, result.counts.shots if result else 0
        failures = result.failures if result else {}
        put("shots", row, job.taken.get(batch, 0), 0)
        put("errors", row, kept - failures.get("0" * qubits, 0), 0)
        if job.raw.bits.keys() & set(MASKS):
            put("discards", row, job.taken.get(batch, 0) - kept, 0)
        if qubits > 1:
            basis = basis_for(as_text(columns["pauli"][row]), qubits, table.place(row))
            put("flip_counts", row, FlipCounts(basis, failures).to_text(), "")
            table.joint = True
        elif len(as_text(columns["pauli"][row]).strip()) > 1:
            basis_for(as_text(columns["pauli"][row]), qubits, table.place(row))  # refuses it
