"""Qiskit's raw bits: counts, memory and ``Result`` as JSON, and the results of Runtime's sampler.

Qiskit writes a shot with its last register first, and each register's last bit first. Here they are put in
the order in which they were declared.
"""

import base64
import io
import math
import re
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qecfit.core.spelling import spell
from qecfit.data.names import canonical
from qecfit.data.notices import Doubt
from qecfit.data.values import Column, as_text, shown
from qecfit.errors import DataError, OptionError
from qecfit.io import limits
from qecfit.io.arrays.groups import ArrayGroup, read_groups
from qecfit.io.arrays.lazy import Array
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.source_table import Reading

_SHOT = re.compile(r"[01]+(?: [01]+)*|0x[0-9a-fA-F]+")
# Without a decoder, keys of up to so many bits are taken for patterns of logical flips.
_MOST_FLIPS = 12
_MARKS = re.compile(rf'"(?:num_bits"|memory_slots"|[01]+ [01]|[01]{{{_MOST_FLIPS + 1}}})')
_MAX_COUNTED_SHOTS = 100_000_000
# Keys that only wrap the data, and name no part of the experiment.
_WRAPPERS = ("pub_results", "results", "result", "data", "counts", "memory", "__value__")

Settings = dict[str, Any]


@dataclass(frozen=True)
class _Run:
    """One circuit's shots.

    Attributes
    ----------
    steps, settings
        The keys that lead to it, and the single values beside those.
    registers
        Each register's bits, as (shot, bit). With `counts`, only of the distinct shots.
    """

    steps: tuple[str, ...]
    settings: Settings
    registers: dict[str, Column]
    counts: Column | None = None


def may_hold_shots(text: str, options: ReadOptions) -> bool:
    """Say whether JSON is worth searching, which for ordinary records would slow the reading."""
    return _asks_for_bits(options) or bool(_MARKS.search(text))


def read_qiskit(document: Any, reading: Reading, options: ReadOptions) -> bool:
    """Read the raw bits in a parsed JSON document. Return False, having done nothing, if it has none."""
    if "pattern" in (*options.map, *map(canonical, options.axes)):
        return False
    finder = _Finder(reading.name, options)
    try:
        runs = list(finder.runs(document, (), {}, 0))
    except DataError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, EOFError, zlib.error) as error:
        raise DataError(
            f"{reading.name} is not laid out as Qiskit writes its results ({error!r:.100}). Save them again."
        ) from None
    if not runs:
        return False
    reading.format = "Qiskit's results"
    if options.batches and any(run.counts is not None for run in runs):
        raise OptionError(
            f"{reading.name} has counts, which lose the order of the shots. Leave out {spell('batches')}."
        )
    # The option may give each circuit its own value, since Qiskit's results seldom hold the cycles.
    listed = {
        name: values for name, given in options.set.items() if len(values := _several(given)) == len(runs) > 1
    }
    root = ArrayGroup("/", None, {})
    groups = [root]
    for at, run in enumerate(runs):
        settings = run.settings | dict(zip(options.axes, run.steps, strict=False))
        settings = {key: value for key, value in settings.items() if (canonical(key) or key) not in listed}
        path = "/" + "/".join(step.replace("/", "_") for step in run.steps or ("0",))
        settings |= {name: values[at] for name, values in listed.items()}
        groups.append(ArrayGroup(path, root, settings, _arrays(run, path, options)))
    kept = {name: value for name, value in options.set.items() if name not in listed}
    raw = options.raw or {"measurements": "measurements"}
    read_groups(groups, reading, replace(options, raw=raw, axes=(), set=kept))
    for table in reading.tables:
        table.consumed |= set(listed)
    if finder.skipped:
        entries = ", ".join(finder.skipped[:10])
        reading.tables[0].notices.append(
            Doubt(f"not read, for want of shots: {reading.name}, entry {entries}.")
        )
    return True


def _arrays(run: _Run, path: str, options: ReadOptions) -> dict[str, Array]:
    """Give the registers that the options name their own arrays, and join the rest as ``measurements``."""
    named = {name for names in (*options.raw.values(), *options.map.values()) for name in names.split(",")}
    bits = {name: values for name, values in run.registers.items() if name in named}
    if rest := [values for name, values in run.registers.items() if name not in named]:
        bits.setdefault("measurements", np.hstack(rest))
    if run.counts is None:
        return {name: Array.of(name, values, path=f"{path}/{name}") for name, values in bits.items()}
    # Statistics are taken within groups of consecutive shots, so equal shots must not stand together.
    shots = np.repeat(np.arange(len(run.counts), dtype=np.int32), run.counts)
    np.random.default_rng(len(shots)).shuffle(shots)

    def expanded(name: str, distinct: Column) -> Array:
        def block(at: tuple[slice, ...]) -> Column:
            return np.asarray(distinct[shots[at[0]]][:, at[1]])

        array = Array.of(name, distinct, path=f"{path}/{name}")
        return replace(
            array, shape=(len(shots), distinct.shape[1]), read=lambda: distinct[shots], block=block
        )

    return {name: expanded(name, values) for name, values in bits.items()}


def _asks_for_bits(options: ReadOptions) -> bool:
    return options.decoder is not None or "measurements" in options.raw


def _several(given: Any) -> list[Any]:
    return [part.strip() for part in given.split(",")] if isinstance(given, str) else list(np.ravel(given))


class _Finder:
    """Walks a document for runs, and keeps count of the memory that they take."""

    def __init__(self, source: str, options: ReadOptions) -> None:
        self.source, self.room, self.shots = source, limits.MAX_ARRAY_BYTES, _MAX_COUNTED_SHOTS
        self.skipped: list[str] = []
        self.asked = _asks_for_bits(options)

    def runs(self, node: Any, steps: tuple[str, ...], settings: Settings, depth: int) -> Iterator[_Run]:
        if depth > limits.MAX_NESTING or not isinstance(node, dict | list) or not node:
            return
        if isinstance(node, list):
            yield from self._listed(node, steps, settings, depth)
        elif node.keys() >= {"field_names", "fields"}:  # a DataBin
            fields = {name: node["fields"][name] for name in node["field_names"]}
            yield from self._sampled(fields, steps, settings)
        elif all(isinstance(one, dict) and one.keys() >= {"samples", "num_bits"} for one in node.values()):
            yield from self._sampled(node, steps, settings)
        elif self._are_counts(node):
            yield self._counted(node, steps, settings, None)
        else:
            yield from self._within(node, steps, settings, depth)

    def _listed(self, items: list[Any], steps: tuple[str, ...], settings: Settings, depth: int) -> list[_Run]:
        runs, empty = list[_Run](), []
        for at, item in enumerate(items if isinstance(items[0], dict | list) else ()):
            runs += (found := list(self.runs(item, (*steps, str(at)), settings, depth + 1)))
            if not runs and not self.asked:
                break  # a long list of ordinary records is not searched to its end
            empty += [] if found else ["/".join((*steps, str(at)))]
        self.skipped += empty if runs else []
        return runs

    def _within(
        self, node: dict[str, Any], steps: tuple[str, ...], above: Settings, depth: int
    ) -> Iterator[_Run]:
        header = node["header"] if isinstance(node.get("header"), dict) else {}
        data = node["data"] if "memory_slots" in header and isinstance(node.get("data"), dict) else node
        settings = above | _settings_of(node, header)
        steps += (header["name"],) if isinstance(header.get("name"), str) else ()
        memory, counts = data.get("memory"), data.get("counts")
        if isinstance(memory, list) and self._are_shots(memory, header):
            yield _Run(steps, settings, self._registers(memory, header))
            return
        if isinstance(counts, dict) and self._are_shots(counts, header):
            yield self._counted(counts, steps, settings, header)
            return
        for key, child in node.items():
            inner = steps if key in _WRAPPERS else (*steps, str(key))
            if key in ("counts", "memory") and isinstance(child, list):
                beside = {k: v for k, v in node.items() if isinstance(v, list) and v and _is_single(v[0])}
                # get_counts() lists the circuits, and their settings stand in lists of the same length.
                for at, item in enumerate(child if isinstance(next(iter(child), None), dict | list) else ()):
                    own = {name: values[at] for name, values in beside.items() if len(values) == len(child)}
                    yield from self.runs({key: item}, (*inner, str(at)), settings | own, depth + 1)
            elif isinstance(child, dict | list) and key not in ("metadata", "header"):
                yield from self.runs(child, inner, settings, depth + 1)

    def _are_counts(self, node: Settings) -> bool:
        """Say whether a dict that is not called counts holds some. Its keys could be cycles, such as 100."""
        if not self._are_shots(node) or isinstance(next(iter(node.values())), dict | list):
            return False
        return " " in next(iter(node)) or all(_SHOT.fullmatch(str(key)) for key in node)

    def _are_shots(self, listed: Mapping[str, Any] | list[Any], header: Settings | None = None) -> bool:
        first = next(iter(listed), None)
        if not isinstance(first, str) or not _SHOT.fullmatch(first):
            return False
        if first.startswith("0x"):
            return self.asked or bool(header)
        return " " in first or len(first) > (2 if self.asked else _MOST_FLIPS)

    def _counted(
        self, counts: Settings, steps: tuple[str, ...], settings: Settings, header: Settings | None
    ) -> _Run:
        counts = {key: int(n) if isinstance(n, str) and n.isdecimal() else n for key, n in counts.items()}
        keys, where = sorted(counts), "/".join((self.source, *steps))
        for key in keys:
            if (
                isinstance(count := counts[key], bool)
                or not isinstance(count, int | float)
                or not 0 <= count == count // 1
            ):
                raise DataError(
                    f"{where}: {shown(key)} has the count {shown(count)}. Give the numbers of shots, not "
                    "probabilities or mitigated counts."
                )
        self.shots -= (total := sum(counts.values()))
        if self.shots < 0:
            raise DataError(
                f"{self.source} is beyond the limit of {_MAX_COUNTED_SHOTS:,} shots in counts. Split it."
            )
        for name, stated in settings.items():
            if canonical(name) == "shots" and as_text(stated) != as_text(total):
                raise DataError(
                    f"{where}: {name} is {shown(stated)}, but the counts add up to {total:,}. Correct one."
                )
        numbers = np.array([counts[key] for key in keys], dtype=np.int64)
        return _Run(steps, settings, self._registers(keys, header or {}), numbers)

    def _registers(self, shots: list[str], header: Settings) -> dict[str, Column]:
        """Split shots that are written as text. Hexadecimal ones take their registers from the header."""
        sizes = {str(name): int(size) for name, size in header.get("creg_sizes") or ()}
        if shots[0].startswith("0x"):
            if not (
                sizes := sizes or ({"c": int(header["memory_slots"])} if "memory_slots" in header else {})
            ):
                raise DataError(
                    f"{self.source} has shots such as {shown(shots[0])}, which do not say how many bits they "
                    "have. Save Result.get_counts(), or the whole of Result.to_dict()."
                )
            bits = self._from_hexadecimal(shots, sum(sizes.values()))
        else:
            lengths = [len(part) for part in shots[0].split()]
            for shot in shots:
                if not _SHOT.fullmatch(shot) or shot[1:2] == "x" or list(map(len, shot.split())) != lengths:
                    raise DataError(
                        f"{self.source}: the shot {shown(shot)} is not like {shown(shots[0])}. Correct it."
                    )
            sizes = sizes or {f"register_{at}": size for at, size in enumerate(reversed(lengths))}
            digits = np.frombuffer("".join(shots).replace(" ", "").encode(), np.uint8)
            bits = (digits == ord("1")).reshape(len(shots), -1)[:, ::-1]
        return dict(zip(sizes, np.split(bits, np.cumsum(list(sizes.values()))[:-1], axis=1), strict=True))

    def _sampled(self, fields: Settings, steps: tuple[str, ...], settings: Settings) -> Iterator[_Run]:
        """Yield a sampler's runs: one for each set of parameters, whose axes come before the shots."""
        registers = {
            name: self._from_hexadecimal(field["samples"], int(field["num_bits"]))
            if "samples" in field
            else self._from_bit_array(field["__value__"])
            for name, field in fields.items()
            if "samples" in field or "num_bits" in field["__value__"]
        }
        shapes = {values.shape[:-1] for values in registers.values()}
        if len(shapes) != 1:
            raise DataError(
                f"{self.source} has no registers with the same shots. Save the results of a sampler."
            )
        for index in np.ndindex(shapes.pop()[:-1]):
            own = {name: values[index] for name, values in registers.items()}
            yield _Run((*steps, *map(str, index)), settings, own)

    def _from_hexadecimal(self, shots: list[str], width: int) -> Column:
        self._take(len(shots) * width)
        size = -(-width // 8)
        packed = np.frombuffer(b"".join(int(shot, 16).to_bytes(size, "big") for shot in shots), np.uint8)
        return _unpacked(packed.reshape(len(shots), size), width)

    def _from_bit_array(self, content: Settings) -> Column:
        """Read a ``BitArray``, whose bytes are a compressed ``.npy`` file in Base64."""
        inflating = zlib.decompressobj()
        stream = io.BytesIO(
            inflating.decompress(base64.b64decode(content["array"]["__value__"]), self.room // 8)
        )
        self._take(8 * stream.getbuffer().nbytes + len(inflating.unconsumed_tail) * 8)
        version = np.lib.format.read_magic(stream)
        read_header = (
            np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
        )
        shape, fortran, dtype = read_header(stream)
        packed = np.frombuffer(stream.read(), np.uint8)
        if dtype != np.uint8 or len(shape) < 2 or math.prod(shape) != len(packed) or not inflating.eof:
            raise ValueError("a register's bytes do not fit its shape")
        return _unpacked(packed.reshape(shape, order="F" if fortran else "C"), int(content["num_bits"]))

    def _take(self, size: int) -> None:
        self.room -= size
        if self.room < 8:
            raise DataError(
                f"{self.source} is beyond the limit of {limits.MAX_ARRAY_BYTES:,} raw bits. Split it."
            )


def _unpacked(packed: Column, width: int) -> Column:
    """Unpack shots that are big-endian numbers, whose lowest bit is the register's first."""
    bits = np.unpackbits(packed[..., ::-1], axis=-1, bitorder="little").view(bool)
    if not 0 < width <= bits.shape[-1] < width + 8 or bits[..., width:].any():
        raise ValueError(f"a register does not have the {width} bits that it declares")
    return bits[..., :width]


def _settings_of(node: Settings, header: Settings) -> Settings:
    """Return the values that the user has put beside the data or into the circuit's metadata."""
    metadata = node["metadata"] if isinstance(node.get("metadata"), dict) else {}
    is_qiskits = bool(header) or "backend_name" in node or "__type__" in node
    own = header.get("metadata") or metadata.get("circuit_metadata") or {}
    beside = {} if is_qiskits or "data" in node or "pub_results" in node or "results" in node else metadata
    given = ({} if is_qiskits else node) | beside | (own if isinstance(own, dict) else {})
    return {str(key): value for key, value in given.items() if _is_single(value)}


def _is_single(value: object) -> bool:
    return isinstance(value, str | int | float)
