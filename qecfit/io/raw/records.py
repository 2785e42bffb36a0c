"""Giving named records their circuits, and the failures and statistics of their raw bits."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qecfit.core.spelling import spell
from qecfit.data.notices import Doubt
from qecfit.data.values import Column, as_text, each, objects, shown
from qecfit.errors import DataError, OptionError, QecfitError
from qecfit.io.arrays.bits import prepared_digits
from qecfit.io.raw import wording
from qecfit.io.raw.circuit_checks import check_circuits
from qecfit.io.raw.circuit_files import CircuitFinder
from qecfit.io.raw.doubts import find_doubts
from qecfit.io.raw.jobs import Job, run_jobs, tally_of
from qecfit.io.raw.shots import RawShots
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.patterns import basis_for
from qecfit.io.records.source_table import Reading, SourceTable, constant
from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.counts import SyndromeCounts
from qecfit.syndromes.decoding import DECODERS, Decoder
from qecfit.syndromes.error_model import error_model_of
from qecfit.syndromes.noise.calibration import add_noise


def decode_records(tables: Sequence[SourceTable], options: ReadOptions) -> Reading:
    """Complete tables whose columns have qecfit's names. Return the reading of the circuits."""
    decoder = None if options.decoder is None else Decoder.of(options.decoder)
    tables = [table for table in tables if len(table)]
    if not tables:
        return Reading("circuits")
    _check_options(tables, options)
    finder, notices = CircuitFinder(options.circuit), tables[0].notices
    known: dict[tuple[RawShots, str], Job] = {}
    planned = []
    for table in tables:
        notes = constant(None, len(table)) if table.raw is None else table.raw
        circuits = _circuits(table, notes, finder, decoder)
        if options.calibration is not None:
            circuits = each(circuits, lambda one: one and add_noise(one, options.calibration))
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
    return finder.reading()


def _check_options(tables: Sequence[SourceTable], options: ReadOptions) -> None:
    source = tables[0].source
    if any(table.raw is not None for table in tables):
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
        prepared = prepared_digits(value := table.columns["prepared"][row])
        if len(prepared) != circuit.parsed.num_observables:
            raise DataError(
                f"{table.place(row)}: prepared is {shown(value)}. Write 0 or 1 for each observable."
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
    columns, table.raw = table.columns, None
    batches = columns["batch"] if options.batches and "batch" in columns else np.zeros(len(table))
    decoded = {}
    packed = columns.get("packed_syndromes", constant("", len(table))).astype(object)
    for row, job in rows.items():
        if result := job.results.get(batch := int(batches[row])):
            packed[row] = result.counts.to_text()
        if job.circuit and not job.raw.counted:
            if len(pauli := as_text(columns["pauli"][row]).strip()) > 1:
                basis_for(pauli, job.circuit.parsed.num_observables, table.place(row))
            decoded[row] = (job, batch)
    if any(packed):
        columns["packed_syndromes"] = packed
    if decoded:
        tally_of(list(decoded.values())).write(table, np.array(list(decoded)))
