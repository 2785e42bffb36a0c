"""Files in stim's shot formats, as outcomes or as raw bits."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from qecfit.data.values import Column, shown
from qecfit.errors import DataError
from qecfit.io.arrays.bits import QUBIT, SHOT
from qecfit.io.arrays.lazy import Array
from qecfit.io.raw.array_bits import ArrayBits, Part
from qecfit.io.raw.shots import Bits, Rows
from qecfit.io.records.hints import map_hint, set_hint
from qecfit.io.sniffing import check_exists
from qecfit.io.text.encodings import read_text

_SMALL_FILE = 1 << 25
# stim reads .hits, .dets, .r8 and .ptb64 only whole.
_MAX_WHOLE_BYTES = 1 << 27


def open_shots(path: Path, qubits: int) -> Array:
    """Open a file of outcomes as booleans of shape (shots, qubits). Only ``.01`` says the qubits itself."""
    check_exists(path)
    if path.suffix.lower() == ".01":
        return _open_01(path)
    bits = open_bits(path, "")
    expected = (
        "It was read as logical outcomes. If it holds raw bits, pass "
        f"{map_hint('detections', path.name)} or {map_hint('measurements', path.name)}, with their circuit. "
        f"For several logical qubits give a letter for each, as in {set_hint('pauli', 'ZZ')}"
    )

    def read_rows(start: int, stop: int) -> Column:
        packed = bits.read(start, stop, qubits)[0]
        rows = packed if qubits == 1 else np.unpackbits(packed, axis=1, count=qubits, bitorder="little")
        return rows.view(bool)

    return _shots_array(path, bits.count_shots(qubits, expected) or 0, qubits, read_rows)


def open_bits(path: Path, role: str) -> Bits:
    """Open a file whose width the circuit will say. `role` picks the part of a ``.dets`` file.

    It is empty for outcomes that have no circuit.
    """
    check_exists(path)
    suffix = path.suffix.lower()
    if suffix == ".01":
        bits = ArrayBits(str(path), (Part(_open_01(path)),))
        bits.name = str(path)
        return bits
    if suffix not in (".b8", ".hits", ".dets", ".r8", ".ptb64"):
        raise DataError(
            f"Cannot tell the format of {path} from its name. End it in .01, .b8, .hits, .dets, .r8 or "
            ".ptb64."
        )
    return _B8File(path, raw=bool(role)) if suffix == ".b8" else _WholeFile(path, role)


class _B8File(Bits):
    def __init__(self, path: Path, *, raw: bool) -> None:
        """Only `raw` bits have a circuit to vouch for their width, and so may be in another order."""
        self.path, self.name, self.expected, self.raw = path, str(path), "", raw

    def count_shots(self, width: int, expected: str) -> int:
        stride, size, self.expected = -(-width // 8), self.path.stat().st_size, expected
        if not stride or size % stride:
            raise DataError(
                f"{self.path}: {size:,} bytes are no whole number of shots of {width:,} bits. It may be cut "
                f"short. {expected}."
            )
        self.read(0, min(size // stride, 1000), width)
        return size // stride

    def read(self, start: int, stop: int, width: int) -> Rows:
        stride = -(-width // 8)
        packed = np.fromfile(self.path, np.uint8, (stop - start) * stride, offset=start * stride)
        packed = packed.reshape(-1, stride)
        # The format does not record the number of bits, but those that pad a shot are always zero.
        rows = self.as_stim_packs(packed, width) if self.raw else packed
        if rows is None or rows[:, -1].max(initial=0) >> (width - 1) % 8 > 1:
            row = int((packed[:, -1] >> (width - 1) % 8 > 1).argmax())
            raise DataError(
                f"{self.path}, shot {start + row}: the byte {packed[row, -1]} has more bits than the "
                f"{width:,} expected. {self.expected}."
            )
        return Rows(rows)

    def shapes(self, width: int) -> None:
        return None


class _WholeFile(Bits):
    def __init__(self, path: Path, role: str) -> None:
        self.path, self.name, self.role = path, str(path), role
        self.rows = np.zeros((0, 0), dtype=np.uint8)

    def count_shots(self, width: int, expected: str) -> int:
        import stim

        form = self.path.suffix.lower()[1:]
        text = self._within_limit(form, width)
        sizes, wanted = {"num_measurements": width}, 0
        if form == "dets" and self.role != "measurements":
            # The file holds detectors and observables, and stim must be told of both.
            wanted = int(self.role != "detections")
            other = re.findall(rb"D(\d{1,6})" if wanted else rb"L(\d{1,3})", text)
            rest = max(map(int, other), default=0) + 1
            sizes = {"num_detectors": rest if wanted else width, "num_observables": width if wanted else rest}
        try:
            self.rows = stim.read_shot_data_file(
                path=str(self.path), format=form, bit_packed=True, separate_observables=True, **sizes
            )[wanted]
        except (ValueError, RuntimeError, IndexError) as error:
            raise DataError(
                f"{self.path} is not in stim's {form} format with {width:,} bits for each shot "
                f"({' '.join(str(error).split())[:150]}). {expected}."
            ) from None
        return len(self.rows)

    def read(self, start: int, stop: int, width: int) -> Rows:
        return Rows(self.rows[start:stop])

    def _within_limit(self, form: str, width: int) -> bytes:
        """Return the file's bytes, unless its shots would fill too much memory."""
        if (size := self.path.stat().st_size) <= _MAX_WHOLE_BYTES:
            text = self.path.read_bytes()
            if form == "r8":  # each byte is a run of zeros
                size += int(np.frombuffer(text, np.uint8).sum(dtype=np.int64)) // 8
            elif form != "ptb64":
                size = text.count(b"\n") * -(-width // 8)
            if size <= _MAX_WHOLE_BYTES:
                return text
        raise DataError(
            f"{self.path} is beyond the limit of {_MAX_WHOLE_BYTES:,} bytes of shots for a format that is "
            "read whole. Turn it into b8 with `stim convert`."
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


def _open_01(path: Path) -> Array:
    size = path.stat().st_size
    with path.open("rb") as file:
        first = file.readline(1 << 22)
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
