"""The option ``calibration``: noise for noiseless circuits, from a file or from the detection events."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from qecfit.core.digits import format_number
from qecfit.core.spelling import spell
from qecfit.data.values import as_text
from qecfit.errors import OptionError
from qecfit.io.raw.calibration_file import read_calibration
from qecfit.io.raw.wording import CIRCUIT_HINT
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.source_table import Reading, SourceTable
from qecfit.io.sniffing import Source, digest
from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.counts import SyndromeCounts
from qecfit.syndromes.noise.calibration import RoleStrengths
from qecfit.syndromes.noise.equations import DetectionEquations
from qecfit.syndromes.noise.factors import fit_factors
from qecfit.syndromes.records import CountedSetting

Decode = Callable[[Sequence[SourceTable], ReadOptions], Reading]


def decode_calibrated(decode: Decode, tables: Sequence[SourceTable], options: ReadOptions) -> Reading:
    """Call `decode` with the option turned into a `Calibration`. Its files join the reading."""
    given, files = options.calibration, list[Path]()
    if not isinstance(given, str | os.PathLike):
        raise OptionError(f"{spell('calibration')} is {given!r}. Give a TOML file, or 'learn'.")
    if not (tables := [table for table in tables if len(table)]):
        return decode(tables, options)
    if isinstance(given, str) and given.lower() == "learn":
        strengths, remarks = _learn(decode, tables, options)
        reading = decode(tables, replace(options, calibration=strengths))
    else:
        path = Path(given).expanduser()
        beside = Path(tables[0].source).parent / path
        device, files, remarks = read_calibration(beside if beside.is_file() and not path.exists() else path)
        reading = decode(tables, replace(options, calibration=device))
    if not any("packed_circuit" in table.columns for table in tables):
        raise OptionError(f"{spell('calibration')} puts noise into circuits. Add {CIRCUIT_HINT}.")
    tables[0].notices += remarks
    reading.files += map(str, files)
    reading.sources += [Source(file.name, digest(file)) for file in files]
    return reading


def _learn(
    decode: Decode, tables: Sequence[SourceTable], options: ReadOptions
) -> tuple[RoleStrengths, list[str]]:
    """Count the detection events without decoding them, and fit one strength for each role to them all."""
    start = RoleStrengths()
    copies = [replace(table, columns=dict(table.columns), notices=[]) for table in tables]
    decode(copies, replace(options, calibration=start, decoder=None))
    counted: dict[tuple[str, str], SyndromeCounts] = {}
    for columns in (table.columns for table in copies if "packed_syndromes" in table.columns):
        # Rows of the same shots have the same statistics, which count once.
        cells = zip(
            columns["pauli"], columns.get("packed_circuit", ()), columns["packed_syndromes"], strict=False
        )
        for (circuit, text), basis in {
            (circuit, text): as_text(pauli) for pauli, circuit, text in cells
        }.items():
            if circuit and text and (counts := SyndromeCounts.from_text(text)).shots:
                key = (basis, circuit)
                counted[key] = counted[key] + counts if key in counted else counts
    if not counted:
        raise OptionError(
            f"{spell('calibration', 'learn')} fits the noise to detection events, and there are none. Give "
            f"the raw bits with {CIRCUIT_HINT}, or give a calibration file."
        )
    equations = DetectionEquations(
        [
            CountedSetting(basis, len(counts.grid) - 1, Circuit.from_text(circuit), counts)
            for (basis, circuit), counts in counted.items()
        ]
    )
    factors = fit_factors(equations, equations.roles, by_element=False).posterior.mode
    # Rounding keeps the circuits, and so the simulations that they seed, the same on every processor.
    learnt = {
        role: float(f"{factor * start.probabilities[role]:.3g}")
        for role, factor in zip(equations.roles, factors, strict=True)
    }
    listed = ", ".join(f"{role} {format_number(probability, 2)}" for role, probability in learnt.items())
    remark = f"Learnt these error probabilities from the detection events: {listed}."
    return RoleStrengths({**start.probabilities, **learnt}), [remark]
