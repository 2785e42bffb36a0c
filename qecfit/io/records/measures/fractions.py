"""From a fraction of the shots, or an error per cycle, to whole counts."""

import re
from collections.abc import Container
from dataclasses import replace

import numpy as np

from qecfit.core.spelling import spell
from qecfit.data.delays import SECONDS
from qecfit.data.names import canonical, words
from qecfit.data.notices import Doubt, Remark
from qecfit.data.values import MAX_COUNT, Column, as_counts, as_text, each, refuse, shown
from qecfit.errors import DataError
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.bases import is_rb
from qecfit.io.records.hints import map_hint, set_hint
from qecfit.io.records.measures.counts import SCALES, read_numbers
from qecfit.io.records.measures.growth import FLAT, PROPORTIONAL, growth_with_cycles
from qecfit.io.records.measures.signs import SIGNED, as_measured
from qecfit.io.records.missing import looks_like
from qecfit.io.records.source_table import SourceTable, constant

_RATE = re.compile(r"(logical_)?(error|failure|fail)_(rate|fraction)|ler|p_?l|p_logical")


def count_from_fraction(table: SourceTable) -> None:
    """Replace a probability, a percentage, an expectation value or an error per cycle by `errors`."""
    columns = table.columns
    if (name := next((name for name in SCALES if name in columns), None)) is None:
        return
    before = dict(columns)
    values, (none, every) = columns.pop(name), SCALES[name]
    original = table.other_names.get(name, (name,))[0]
    precision = float(np.finfo(values.dtype if values.dtype.kind == "f" else float).eps)
    fraction = (values.astype(float) - none) / (every - none)
    cure = {
        "probability": f" If it is in percent, pass {map_hint('percent', original)}.",
        "survival": f" If it counts shots, pass {map_hint('successes', original)}.",
    }.get(name, "")
    refuse(
        ~((fraction >= -2 * precision) & (fraction <= 1 + 2 * precision)),
        table.place,
        lambda row: (
            f"{name} is {shown(values[row])}. It must lie between {min(none, every)} and "
            f"{max(none, every)}.{cure}"
        ),
    )
    if (signs := as_measured(table, name, values)) is not None:
        fraction, name = np.where(signs < 0, 1 - fraction, fraction), SIGNED
    fraction, slope = np.clip(fraction, 0, 1), np.full(len(table), 1 / abs(every - none))
    if name == "per_cycle":
        fraction, slope = _per_shot(table, fraction)
    discards = as_counts("discards", columns["discards"], table.place) if "discards" in columns else 0
    if "shots" not in columns:
        columns["shots"] = _effective_shots(table, fraction, slope) + discards
        kept = columns["shots"] - discards
    else:
        kept = np.maximum(as_counts("shots", columns["shots"], table.place) - discards, 0)
        if name == "per_cycle":
            _doubt_few_digits(table, original, values, fraction * (1 - fraction) / np.maximum(kept, 1), slope)
        elif not (whole := _whole_products(fraction, kept, precision)).all():
            row = int(whole.argmin())
            message = (
                f"probability times shots is not a whole number in {(~whole).sum():,} of {len(whole):,} "
                f"records, such as {fraction[row] * kept[row]:.3f} at {table.place(row)}. The counts were "
                f"rounded. If {original} was not measured on these shots, the error bars will be wrong."
            )
            table.notices.append(Doubt(message, kind="not-whole"))
    negative = fraction > 0.5 + 2.5 / np.sqrt(np.maximum(kept, 1))
    # A coherent error takes a decay through zero, but a sign that is wrong is so from the start.
    if name == "expectation" and (negative & ((fraction > 0.75) | _are_shortest(table))).any():
        table.notices.append(
            Doubt(
                f"{original} is clearly negative in some records. An expectation value is read with the "
                f"prepared value as +1, so if these are as measured, pass {map_hint(SIGNED, original)}."
            )
        )
    # A name such as probability is believed as long as it gives whole counts.
    if name == "per_cycle" or not canonical(original) or not _whole_products(fraction, kept, precision).all():
        _doubt_kind_of_rate(table, name, before)
    columns["errors"] = np.rint(fraction * kept)


def adopt_rate(table: SourceTable, options: ReadOptions, physical: Container[str]) -> None:
    """Take an error rate for the probability per shot if the counts prove it, as it might be per cycle."""
    rates = [
        name for name in table.columns if _RATE.fullmatch("_".join(words(name))) and name not in physical
    ]
    if len(rates) != 1 or rates[0] in options.label + options.note or looks_like("per cycle", rates[0]):
        return
    columns = {"probability": table.columns[rates[0]]}
    columns |= {name: table.columns[name] for name in ("shots", "discards") if name in table.columns}
    names = {"probability": tuple(rates)}
    try:
        trial = read_numbers(replace(table, columns=columns, notices=[], other_names=names), options).columns
    except DataError:
        return
    kept, rate = trial["shots"] - trial.get("discards", 0), trial["probability"].astype(float)
    # With round numbers of shots, any rate printed to few digits gives whole counts and proves nothing.
    digits = _digits(rate)
    known = (rate > 0) & np.isfinite(rate) & (kept > 0) & (kept <= MAX_COUNT)
    chance = np.prod(np.maximum(np.gcd(kept[known].astype(np.int64), 10**digits) / 10**digits, 0.01))
    if chance < 1e-3 and _whole_products(rate[known], kept[known], float(np.finfo(float).eps)).all():
        table.columns["probability"] = table.columns.pop(rates[0])
        table.other_names |= names
        table.notices.append(
            f"Read {rates[0]} as the probability per shot, since times shots it is always whole."
        )


def _are_shortest(table: SourceTable) -> Column:
    length = table.columns["cycles"] + np.nan_to_num(table.columns.get(SECONDS, 0))
    return np.asarray(length <= np.nanmin(length.astype(float), initial=np.inf))


def _whole_products(values: Column, shots: Column, precision: float) -> Column:
    """Say where a fraction times its shots is a whole number, up to floating-point error."""
    product = values * shots
    return np.asarray(np.abs(product - np.rint(product)) <= 1e-3 + 2 * precision * shots)


def _per_shot(table: SourceTable, per_cycle: Column) -> tuple[Column, Column]:
    """Undo sinter's conversion to an error per cycle. Return the probability per shot and its derivative.

    Each logical qubit flips independently, with 1 - 2p = (1 - 2 epsilon)^K, and a shot fails if any does.
    Benchmarking of k qubits has 1 / (1 - 2^-k) in place of the 2.
    """
    columns, place = table.columns, table.place
    cycles = as_counts("cycles", columns["cycles"], place)
    refuse(
        cycles == 0,
        place,
        lambda row: f"0 cycles have no error per cycle. Pass {spell('where', {'cycles': '>0'})}.",
    )
    letters = each(columns["pauli"], lambda cell: len(as_text(cell).strip()), int)
    size = np.maximum(columns.get("logical_qubits", 1), letters)
    benchmark = each(columns.get("protocol", constant("", len(table))), is_rb, bool)
    qubits, limit = np.where(benchmark | (letters > 1), 1, size), np.where(benchmark, 1 - 0.5**size, 0.5)
    with np.errstate(divide="ignore"):
        each_qubit = -np.expm1(np.log1p(-per_cycle) / qubits)
        refuse(
            each_qubit > limit,
            place,
            lambda row: f"per_cycle is {shown(per_cycle[row])}, more than a random outcome gives. Check it.",
        )
        flipped = -np.expm1(cycles * np.log1p(-each_qubit / limit)) * limit
    slope = cycles * (1 - each_qubit / limit) ** (cycles - 1)
    slope *= ((1 - flipped) / (1 - each_qubit)) ** (qubits - 1)
    table.notices.append("Turned the error per cycle into counts, as sinter does, with an amplitude of 1.")
    return -np.expm1(qubits * np.log1p(-flipped)), slope


def _effective_shots(table: SourceTable, fraction: Column, slope: Column) -> Column:
    """Return the shots n whose binomial error, sqrt(p (1 - p) / n), is the given standard error."""
    given = table.columns.pop("stderr").astype(float)
    edge = (fraction == 0) | (fraction == 1)
    with np.errstate(all="ignore"):
        shots = fraction * (1 - fraction) / (given * slope) ** 2
    # Where the outcome is random, a rate's error says nothing of the shots.
    saturated = (
        ~((given > 0) & (shots <= MAX_COUNT)) & ((np.abs(fraction - 0.5) < 1e-3) | (slope < 1e-6)) & ~edge
    )
    known = ~edge & ~saturated
    cure = f"Correct it, or give the shots, as with {set_hint('shots', 'N')}."
    refuse(
        (known & ~((given > 0) & (shots >= 0.5) & (shots <= MAX_COUNT))) | ~known.any(),
        table.place,
        lambda row: f"stderr is {shown(given[row])}, which no number of shots gives at this rate. {cure}",
    )
    # Whole failures first, and then the shots that keep the fraction, which rounding would otherwise move.
    shots[known] = np.maximum(np.rint((shots * fraction)[known]), 1) / fraction[known]
    shots[~known] = usual = np.median(shots[known])
    table.notices.append("Took the shots to be those that give stderr as one binomial standard error.")
    if saturated.any():
        message = (
            f"Took {saturated.sum():,} of {len(shots):,} records as saturated, such as "
            f"{table.place(int(saturated.argmax()))}. They get the median of the others' shots."
        )
        table.notices.append(Remark(message, kind="saturated"))
    if edge.any():
        message = (
            f"at a rate of 0 or 1, as at {table.place(int(edge.argmax()))}, stderr does not give the shots. "
            f"The median of the other records was taken, {usual:,.0f}; give the shots if you can."
        )
        table.notices.append(Doubt(message, kind="no-stderr"))
    return np.asarray(np.rint(shots), dtype=np.int64)


def _digits(values: Column) -> int:
    """Count the decimals to which values were printed."""
    return next((d for d in range(16) if np.allclose(values, values.round(d), rtol=0, atol=1e-16)), 16)


def _doubt_few_digits(table: SourceTable, name: str, values: Column, variance: Column, slope: Column) -> None:
    rounding = (10.0 ** -_digits(values.astype(float)) * slope) ** 2 / 12
    if np.mean((rounding > variance) & (variance > 0)) > 0.5:
        message = (
            f"{name} has so few digits that its rounding exceeds the shot noise. Give counts if you can."
        )
        table.notices.append(Doubt(message))


def _doubt_kind_of_rate(table: SourceTable, name: str, columns: dict[str, Column]) -> None:
    """Doubt a probability per shot that does not grow with the cycles, and an error per cycle that does."""
    original = table.other_names.get(name, (name,))[0]
    if name not in ("probability", "percent", "per_cycle"):
        return
    growth = growth_with_cycles(name, columns)
    if name == "per_cycle" and growth is not None and growth > PROPORTIONAL:
        seen, other = "grows with the cycle count, as a probability per shot does", "probability"
    elif name != "per_cycle" and growth is not None and abs(growth) < FLAT:
        seen, other = "hardly changes with the cycle count, like an error per cycle", "per_cycle"
    else:
        return
    table.notices.append(Doubt(f"{original} {seen}. If it is that, pass {map_hint(other, original)}."))
