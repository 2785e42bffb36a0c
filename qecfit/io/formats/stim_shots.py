"""Per-shot files in stim's ``.01`` and ``.b8`` formats."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from qecfit.data.values import Column, shown
from qecfit.errors import DataError
from qecfit.io.arrays.axes import stated_qubits
from qecfit.io.arrays.bundle import Bundle, tabulate
from qecfit.io.arrays.lazy import Array
from qecfit.io.arrays.tally import QUBIT, SHOT
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.source_table import NeedsOptions, Reading, Role, flag
from qecfit.io.sniffing import SHOT_SUFFIXES, check_exists, digest
from qecfit.io.text.encodings import read_text

_SMALL_FILE = 1 << 25
_ROLES = ("outcome", "prediction", "prepared", "keep", "discards")


def open_shots(path: Path, qubits: int) -> Array:
    """Open a file as booleans of shape (shots, qubits). Only ``.b8`` needs to be told the qubits."""
    check_exists(path)
    return _open_b8(path, qubits) if path.suffix.lower() == ".b8" else _open_01(path)


def decoder_name(path: Path) -> str:
    """Return what follows ``predicted_by_`` in a file's name, or else the whole name."""
    return path.stem.partition("predicted_by_")[2] or path.stem


def read_shot_files(paths: list[Path], reading: Reading, options: ReadOptions) -> None:
    """Read one file of outcomes, against any files of predictions, prepared values or masks."""
    reading.format = "stim shot data"
    given = list({path.resolve(): path for path in paths}.values())
    named = {role: _locate(name, given) for role, name in options.map.items() if role in _ROLES}
    rest = [path for path in given if not any(path.samefile(other) for other in named.values())]
    reading.contents = [f"{path}: {path.stat().st_size:,} bytes" for path in given]
    predictions = [path for path in rest if "predict" in path.name.lower()]
    actual = [named["outcome"]] if "outcome" in named else []
    actual += [path for path in rest if path not in predictions]
    predictions += [named["prediction"]] if "prediction" in named else []
    if len(actual) != 1:
        choices = [flag("map", f"prediction={actual[-1]}")] if actual else []
        raise NeedsOptions(
            f"{reading.name}: expected one file of outcomes and found {len(actual)}. "
            + (f"If one holds a decoder's predictions, say so, as in {choices[0]}. " if actual else "")
            + "Give the files of one setting at a time; `qecfit convert` saves each for a joint fit.",
            choices,
        )
    if not predictions and "prediction" not in options.set and "actual" in actual[0].name.lower():
        beside = [p for p in sorted(actual[0].parent.glob("*predict*")) if p.suffix.lower() in SHOT_SUFFIXES]
        choices = [flag("map", f"prediction={beside[0] if beside else 'FILE'}"), "--set prediction=0"]
        raise NeedsOptions(
            f"{actual[0]} holds flips before decoding, which are not yet logical errors. Pass {choices[0]}, "
            f"or {choices[1]} to count every flip as an error.",
            choices,
        )
    qubits = stated_qubits({}, options)
    shared = {"outcome": open_shots(actual[0], qubits)}
    for role in _ROLES[2:]:
        if role in named:
            shared[role] = open_shots(named[role], qubits if role == "prepared" else 1)
    reading.contents = [f"{shared['outcome'].path}: {shared['outcome'].shape[0]:,} shots"] + [
        line for line in reading.contents if not line.startswith(f"{actual[0]}:")
    ]
    bundles = [] if predictions else [Bundle(str(actual[0]), shared)]
    for path in predictions:
        arrays = shared | {"prediction": open_shots(path, qubits)}
        if "decoder" not in options.set and (len(predictions) > 1 or "predicted_by_" in path.name):
            arrays["decoder"] = Array.of("decoder", decoder_name(path))
        bundles.append(Bundle(str(actual[0]), arrays, {"decoder": Role.LABEL}))
    for bundle in bundles:
        bundle.chosen = {name: name for name in bundle.arrays}
    files = list(dict.fromkeys([*actual, *predictions, *named.values()]))
    reading.files = [str(path) for path in files]
    reading.sources = [f"{digest(path)}  {path}" for path in files]
    reading.tables = tabulate(str(actual[0]), bundles, options)
    for table in reading.tables:
        table.consumed |= {options.map[role] for role in named}
        table.contents = reading.contents


def _locate(name: str, given: list[Path]) -> Path:
    """Find a file that ``--map`` names: among those given, as a path, or beside the first."""
    for path in (*(p for p in given if name in (p.name, p.stem)), Path(name), given[0].parent / name):
        if path.is_file():
            return path
    raise DataError(
        f"{name} does not exist. With shot files, --map takes a path, such as prediction=guess.b8."
    )


def _shots_array(path: Path, shots: int, qubits: int, read_rows: Callable[[int, int], Column]) -> Array:
    single = qubits == 1

    def block(index: tuple[slice, ...]) -> Column:
        rows = read_rows(index[0].start, index[0].stop)
        return rows[:, 0] if single else rows

    return Array(
        name=path.name,
        path=str(path),
        shape=(shots,) if single else (shots, qubits),
        dims=(SHOT,) if single else (SHOT, QUBIT),
        dtype=np.dtype(bool),
        read=lambda: block((slice(0, shots),)),
        block=block,
        chunks=(1,) if single else (1, qubits),
    )


def _open_b8(path: Path, qubits: int) -> Array:
    stride, size = -(-qubits // 8), path.stat().st_size
    if size % stride:
        raise DataError(
            f"{path}: {size:,} bytes are no whole number of shots of {qubits} bits. It may be cut short."
        )

    def read_rows(start: int, stop: int) -> Column:
        packed = np.fromfile(path, np.uint8, (stop - start) * stride, offset=start * stride).reshape(
            -1, stride
        )
        # The format does not record the number of bits, but those that pad a shot are always zero.
        if packed[:, -1].max() >= (ceiling := 1 << (qubits - 1) % 8 + 1):
            row = int((packed[:, -1] >= ceiling).argmax())
            raise DataError(
                f"{path}, shot {start + row}: the byte {packed[row, -1]} has more bits than the {qubits} "
                "expected. Give a letter for each logical qubit, as in --set pauli=ZZ, or pass --set "
                "logical_qubits=N."
            )
        return (
            packed if qubits == 1 else np.unpackbits(packed, axis=1, count=qubits, bitorder="little")
        ).view(bool)

    return _shots_array(path, size // stride, qubits, read_rows)


def _open_01(path: Path) -> Array:
    size = path.stat().st_size
    with path.open("rb") as file:
        first = file.readline(1 << 16)
    qubits, stride = len(first.rstrip(b"\r\n")), len(first)
    ending = np.frombuffer(first[qubits:], np.uint8)
    shots = -(-size // stride)

    def read_rows(start: int, stop: int) -> Column:
        raw = np.fromfile(path, np.uint8, (stop - start) * stride, offset=start * stride)
        if len(raw) % stride:  # the last line has no line break, or is cut short
            raw = np.concatenate([raw, ending, np.zeros(stride, np.uint8)])[: (stop - start) * stride]
        lines = raw.reshape(-1, stride)
        bits = lines[:, :qubits] - np.uint8(ord("0"))
        if bits.max(initial=0) > 1 or not qubits or (lines[:, qubits:] != ending).any():
            row = int(((bits > 1).any(axis=1) | (lines[:, qubits:] != ending).any(axis=1)).argmax())
            raise _bad_line(
                path, start + row + 1, lines[row].tobytes().decode("latin-1").strip("\0\r\n"), qubits
            )
        return bits.view(bool)

    if size > _SMALL_FILE:
        return _shots_array(path, shots, qubits, read_rows)
    try:
        read_rows(0, shots)
    except DataError:
        rows = _read_edited_01(path)
        return _shots_array(path, len(rows), rows.shape[1], lambda start, stop: rows[start:stop])
    return _shots_array(path, shots, qubits, read_rows)


def _read_edited_01(path: Path) -> Column:
    """Read a file that an editor or a shell has saved again, in another encoding or with stray spaces."""
    lines = [line.strip() for line in read_text(path, []).splitlines()]
    qubits = len(next(filter(None, lines)))
    for number, line in enumerate(lines, start=1):
        if line and (len(line) != qubits or line.strip("01")):
            raise _bad_line(path, number, line, qubits)
    return np.asarray(np.frombuffer("".join(lines).encode(), np.uint8).reshape(-1, qubits) == ord("1"))


def _bad_line(path: Path, number: int, line: str, qubits: int) -> DataError:
    like = f", {qubits} as on the first line" if number > 1 else ""
    return DataError(
        f"{path}, line {number}: {shown(line)} is not a shot. Each line must hold only the digits 0 and "
        f"1{like}. The file may be cut short."
    )
