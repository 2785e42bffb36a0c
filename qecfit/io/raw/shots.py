"""The note that a reader leaves in a record: where its raw bits are, until they are decoded."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from qecfit.data.names import canonical
from qecfit.data.values import Column
from qecfit.errors import DataError
from qecfit.io.arrays.lazy import Array
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.source_table import SourceTable
from qecfit.io.sniffing import Source
from qecfit.syndromes.packing import Packed

if TYPE_CHECKING:
    from qecfit.io.arrays.groups import ArrayGroup

# The column that holds each record's `RawShots`.
RAW_COLUMN = "qecfit_raw_shots"
MASKS = ("keep", "discards")

Reopen = Callable[[], AbstractContextManager[Sequence["ArrayGroup"]]]


class Bits(ABC):
    """A row of bits for each shot, which can be read a block at a time.

    Attributes
    ----------
    name
        What messages call it.
    chunk
        The number of shots that are cheapest to read together.
    """

    name: str
    chunk: int = 1

    @abstractmethod
    def count_shots(self, width: int, expected: str) -> int | None:
        """Return the number of rows, or None if one row serves every shot.

        Rows of another width are refused. `expected` says why this one is, as in "a.stim has 9 detectors".
        """

    @abstractmethod
    def read(self, start: int, stop: int, width: int) -> tuple[Packed, Column | None]:
        """Return rows packed as stim packs them, and a mask of the shots taken, which is None if all were."""

    def doubts(self) -> list[str]:
        """Return the warnings that reading has raised so far."""
        return []

    def reopened(self, arrays: Mapping[str, Array]) -> "Bits":
        """Return the same bits in a file that has been opened again, whose arrays are given by path."""
        return self


@dataclass(frozen=True, eq=False)
class RawShots:
    """The raw bits of one setting.

    Attributes
    ----------
    bits
        By role: ``measurements``, ``sweep``, ``detections``, ``syndromes``, ``outcome``, ``prediction``,
        ``prepared``, ``keep`` or ``discards``.
    counted
        The reader has counted the failures, so only the statistics are wanted.
    optional
        Nobody asked for these statistics, so a fault in the bits is no reason to refuse the counts.
    appended
        The observables' flips follow the detection events in each row.
    shape
        The cycles and checks of ``syndromes``.
    circuit
        The source's own circuit: its file, or a name and its text.
    stated_shots
        The number of shots that the source claims.
    reopen
        Opens the file of the arrays again, if its reader has closed it.
    """

    source: str
    bits: dict[str, Bits]
    counted: bool = False
    optional: bool = False
    appended: bool = False
    shape: tuple[int, int] = (0, 0)
    circuit: Path | tuple[str, str] | None = None
    stated_shots: object = None
    reopen: Reopen | None = None


def stand_ins(
    notes: Column, dims: tuple[str, ...], options: ReadOptions, bits: Array | None = None
) -> dict[str, Array]:
    """Return arrays with which settings that are not yet decoded pass through a reader as counts would.

    Parameters
    ----------
    notes, dims
        The `RawShots` of each setting, and the names of their axes.
    bits
        The array that is replaced, whose attributes may hold settings, and whose path messages give.
    """
    arrays = {}
    if options.batches:
        notes, dims = np.repeat(notes[..., None], options.batches, axis=-1), (*dims, "batch")
        arrays["batch"] = Array.of("batch", np.arange(options.batches), dims=("batch",))
    arrays[RAW_COLUMN] = Array.of(RAW_COLUMN, notes, dims=dims, attrs={"role": "annotation"})
    attrs = {key: value for key, value in bits.attrs.items() if canonical(key)} if bits else {}
    path = f"{bits.path} (decoded)" if bits else next(iter(notes.flat)).source
    arrays["errors"] = Array.of("errors", np.zeros(notes.shape, dtype=int), dims=dims, attrs=attrs, path=path)
    if "shots" not in options.set:
        arrays["shots"] = Array.of("shots", np.ones(notes.shape, dtype=int), dims=dims)
    if options.decoder is not None:
        from qecfit.syndromes.decoding import Decoder

        for name, text in (("decoder", Decoder.of(options.decoder).name), ("decoding", "history")):
            if name not in options.set:
                arrays[name] = Array.of(name, text)
    return arrays


def decode_if_raw(tables: Sequence[SourceTable], options: ReadOptions) -> list[Source]:
    """Decode what the readers set aside and attach the circuits, in place. Return the circuits' files."""
    asked = options.raw or options.circuit is not None or options.decoder is not None
    if not asked and not any(RAW_COLUMN in table.columns for table in tables):
        return []
    from qecfit.io.raw.records import decode_records  # plain counts need neither stim nor SciPy

    try:
        return decode_records(tables, options)
    except OSError as error:
        raise DataError(
            f"Cannot read {error.filename or tables[0].source}: {error.strerror or error}. Check the path "
            "and its permissions."
        ) from error
