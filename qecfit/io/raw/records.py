"""Giving named records their circuits, and the failures and statistics of their raw bits."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from qecfit.core.spelling import spell
from qecfit.data.experiments import PACKED
from qecfit.data.notices import Doubt
from qecfit.data.values import Column, as_text, each, objects, shown
from qecfit.errors import DataError, OptionError, QecfitError
from qecfit.io.arrays.bits import prepared_digits
from qecfit.io.raw import wording
from qecfit.io.raw.circuit_checks import check_circuits
from qecfit.io.raw.circuit_files import CircuitFinder
from qecfit.io.raw.jobs.doubts import check_appended, find_doubts
from qecfit.io.raw.jobs.job import Decoded, Job, tally_of
from qecfit.io.raw.jobs.order import check_order, note_misfit
from qecfit.io.raw.jobs.stopped import cut_zero_tails
from qecfit.io.raw.jobs.stream import run_jobs
from qecfit.io.raw.jobs.unfinished import PROGRESS, progress_of, restore
from qecfit.io.raw.shots import Finish, RawShots
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.patterns import basis_for
from qecfit.io.records.source_table import Reading, SourceTable, constant
from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.counts import SyndromeCounts
from qecfit.syndromes.decoding import DECODERS, Decoder
from qecfit.syndromes.error_model import error_model_of
from qecfit.syndromes.noise.calibration import add_noise


@dataclass(frozen=True, eq=False)
class _Planned:
    """A table with each row's circuit, and the job and the decoder of the rows that have raw bits."""

    table: SourceTable
    circuits: Column
    rows: dict[int, tuple[Job, Decoder | None]]


def decode_records(tables: Sequence[SourceTable], options: ReadOptions, finish: Finish) -> Reading:
    """Complete tables whose columns have qecfit's names. Return the reading of the circuits."""
    decoders = Decoder.several(options.decoder)
    tables = [table for table in tables if len(table)]
    if not tables:
        return Reading("circuits")
    _check_options(tables, options)
    finder, notices = CircuitFinder(options.circuit), tables[0].notices
    known: dict[tuple[object, str], Job] = {}
    plans = [_plan(table, finder, decoders, known, options) for table in tables]
    _share_decays(tables, options)
    wanted = [job for job in known.values() if not job.raw.optional]
    if options.circuit is not None or wanted:
        used = [(plan.table, plan.circuits) for plan in plans]
        notices += check_circuits(used, by_option=options.circuit is not None)
    for job in wanted:
        job.check(options)
    notices += cut_zero_tails(wanted)
    notices += check_appended(wanted)
    notices += check_order(wanted, options)
    notices += restore(wanted, options)
    try:
        if lost := run_jobs([job for job in wanted if not job.finished], options, note_misfit):
            notices.append(f"Workers failed ({lost[0]}), so their share was decoded in this process.")
    except BaseException as error:
        with suppress(QecfitError, OSError):
            vars(error)["finished"] = _finished(
                plans, wanted, options, lambda some: finish(some, finder.reading())
            )
        raise
    notices += _run_optional([job for job in known.values() if job.raw.optional], options)
    notices += find_doubts(list(known.values()))
    for plan in plans:
        _fill(plan, options)
    if decoded := [job for job in wanted if job.decoders]:
        names = " and ".join(dict.fromkeys(one.name for job in decoded for one in job.decoders))
        notices.append(f"Decoded {sum(sum(job.taken.values()) for job in decoded):,} shots with {names}.")
    elif decoders:
        notices.append(
            "There are no raw bits to decode, so the counts stay as they are, and "
            f"{','.join(one.name for one in decoders)} serves only to simulate the circuits."
        )
    return finder.reading()


def _plan(
    table: SourceTable,
    finder: CircuitFinder,
    decoders: Sequence[Decoder],
    known: dict[tuple[object, str], Job],
    options: ReadOptions,
) -> _Planned:
    """Find the rows' circuits and jobs. Rows of the same shots share one job, which is added to `known`."""
    notes = constant(None, len(table)) if table.raw is None else table.raw
    by_name = {one.name: one for one in decoders}
    labels = table.columns.get("decoder", constant("", len(table)))
    chosen = each(labels, lambda label: by_name.get(as_text(label), decoders[0] if decoders else None))
    circuits, rows = _circuits(table, notes, finder, chosen), {}
    if options.calibration is not None:
        noisy = {one: add_noise(one, options.calibration) for one in dict.fromkeys(circuits) if one}
        circuits = objects([noisy.get(one) for one in circuits])
    for row in np.flatnonzero(each(notes, lambda note: isinstance(note, RawShots), bool)).tolist():
        if job := _job(table, row, notes[row], circuits[row], options):
            # The records of a release's decoders differ in their notes, but not in their bits.
            same = job.raw.predicted[0] if job.raw.predicted else job.raw
            job = known.setdefault((same, job.circuit.text if job.circuit else ""), job)
            decoder = None if job.raw.counted else chosen[row]
            if decoder and decoder not in job.decoders:
                job.decoders += (decoder,)
            rows[row] = (job, decoder)
    return _Planned(table, circuits, rows)


def _share_decays(tables: Sequence[SourceTable], options: ReadOptions) -> None:
    """Let runs that differ in their prepared value be preparations of one experiment, as outcomes are."""
    own = [table for table in tables if table.undecoded and "prepared" in table.columns]
    values = {as_text(value) for table in own for value in table.columns["prepared"]}
    asked = "prepared" in (*options.label, *options.note, *options.pool)
    if len(values) > 1 and "prepared" in options.map and not asked:
        for table in own:
            table.columns.setdefault("prep", table.columns.pop("prepared"))


def _finished(
    plans: Sequence[_Planned],
    jobs: Sequence[Job],
    options: ReadOptions,
    finish: Callable[[list[SourceTable]], xr.Dataset],
) -> xr.Dataset | None:
    """Return the dataset of the records that are whole, from which the option ``resume`` goes on."""
    # A pass that only counts detection events, to learn the noise from, has no failures to keep.
    judged = [job for job in jobs if job.decoders or job.raw.counted or "prediction" in job.raw.bits]
    if not (done := [job for job in judged if job.finished]):
        return None
    tables = []
    for plan in plans:
        whole = [row for row in range(len(plan.table)) if row not in plan.rows or plan.rows[row][0].finished]
        if whole:
            rows = {at: plan.rows[row] for at, row in enumerate(whole) if row in plan.rows}
            tables.append(plan.table.take(np.array(whole)))
            _fill(_Planned(tables[-1], plan.circuits[whole], rows), options)
    stopped = Doubt(f"decoding was stopped, and only {len(done):,} of {len(jobs):,} settings are here.")
    tables[0].notices = [*plans[0].table.notices, *find_doubts(done), stopped]
    return finish(tables).assign_attrs({PROGRESS: progress_of(done, options)})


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


def _circuits(table: SourceTable, notes: Column, finder: CircuitFinder, decoders: Column) -> Column:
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
    replaced: tuple[str, str] | None = None
    result = np.full(len(table), None, dtype=object)
    for row, (circuit, old, label, decoder) in enumerate(
        zip(circuits, stored, table.columns.get("decoder", blank), decoders, strict=True)
    ):
        if circuit:
            name, custom = (old.decoder, old.custom_decoder) if old else (as_text(label), False)
            if decoder and name in DECODERS and name != decoder.name:
                replaced = name, decoder.name
            if decoder:
                name, custom = decoder.name, not decoder.is_built_in
            circuit = replace(circuit, decoder=name, custom_decoder=custom)
            result[row] = named.setdefault(circuit, circuit)
    if replaced:
        table.notices.append(
            Doubt(
                f"{table.source} was decoded with {replaced[0]}, and has no raw bits to decode again. A "
                f"simulation with {replaced[1]} will not be comparable; give the raw data, or leave out "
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
    options: ReadOptions,
) -> Job | None:
    if "syndromes" in raw.bits:
        if "decoding" in table.columns and as_text(table.columns["decoding"][row]).lower() == "history":
            raise DataError(
                f"{table.place(row)}: decoding is history, and syndromes are for experiments that correct "
                f"every cycle. Give these bits as {spell('map', {'measurements': 'NAME'})}, with their "
                "circuit."
            )
        return Job(raw, None) if all(raw.shape) else None
    if not raw.bits or (circuit is None and raw.optional):
        return None
    if circuit is None:
        raise wording.needs_circuit(raw.source, [], decoder=options.decoder is None and not raw.counted)
    prepared = ""
    if not raw.counted and "prepared" in table.columns and "prepared" in {*options.set, *options.map}:
        prepared = prepared_digits(value := table.columns["prepared"][row])
        if len(prepared) != circuit.parsed.num_observables:
            raise DataError(
                f"{table.place(row)}: prepared is {shown(value)}. Write 0 or 1 for each observable."
            )
    return Job(raw, Circuit(circuit.name, circuit.text), prepared=prepared)


def _run_optional(jobs: Sequence[Job], options: ReadOptions) -> list[Doubt]:
    """Count the statistics that nobody asked for, and go on without those that cannot be had."""
    faults = []
    for job in jobs:
        try:
            job.check(options)
            run_jobs([job], replace(options, jobs=1, executor=None))
        except QecfitError as error:
            job.results.clear()
            faults.append(error)
    return (
        [Doubt(f"left out the detection statistics of {len(faults)} settings. {faults[0]}")] if faults else []
    )


def _fill(plan: _Planned, options: ReadOptions) -> None:
    """Write each row's circuit, and the results of its job, into the table."""
    table, columns = plan.table, plan.table.columns
    notes, table.raw = table.raw, None
    batches = columns["batch"] if options.batches and "batch" in columns else np.zeros(len(table))
    decoded = {}
    packed = {name: columns.get(name, constant("", len(table))).astype(object) for name in PACKED}
    if any(plan.circuits):
        packed["packed_circuit"] = each(plan.circuits, lambda one: one.to_text() if one else "")
    for row, note in enumerate(() if notes is None else notes):
        if note and note.predicted:
            predicted, name = note.predicted
            packed["packed_decoders"][row] = predicted.cell(name, int(batches[row]), options.batches)
    for row, (job, decoder) in plan.rows.items():
        if result := job.results.get(batch := int(batches[row])):
            packed["packed_syndromes"][row] = result.counts.to_text()
        if batch in job.leakage:
            packed["packed_leakage"][row] = job.leakage[batch].to_text()
        if job.circuit and not job.raw.counted:
            if len(pauli := as_text(columns["pauli"][row]).strip()) > 1:
                basis_for(pauli, job.circuit.parsed.num_observables, table.place(row))
            decoded[row] = Decoded(job, batch, job.decoders.index(decoder) if decoder else 0)
            packed["packed_decoders"][row] = decoded[row].joint_text()
    columns |= {name: cells for name, cells in packed.items() if any(cells)}
    if decoded:
        tally_of(list(decoded.values())).write(table, np.array(list(decoded)))
