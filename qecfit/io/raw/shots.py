"""Where a record's raw bits are, from the time that its reader finds them until they are decoded."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from qecfit.data.notices import Said
from qecfit.data.values import Column
from qecfit.errors import DataError
from qecfit.io.arrays.lazy import Array
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.source_table import Reading, SourceTable
from qecfit.syndromes.packing import Packed

if TYPE_CHECKING:
    from qecfit.io.arrays.groups import ArrayGroup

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

    def doubts(self) -> list[Said]:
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

    def as_array(self) -> Array:
        """Return this one setting as the `raw` of a bundle."""
        return Array.of("raw bits", np.array(self, dtype=object), dims=(), path=self.source)


def is_undecoded(raw: Array | None) -> bool:
    """Say whether an array of `RawShots` is all that there is to tell the failures."""
    return raw is not None and not any(shots.counted for shots in raw.read().flat[:1])


def decoder_labels(options: ReadOptions) -> dict[str, Array]:
    """Return the settings that the option ``decoder`` gives to the records that it decodes."""
    if options.decoder is None:
        return {}
    from qecfit.syndromes.decoding import Decoder

    labels = {"decoder": Decoder.of(options.decoder).name, "decoding": "history"}
    return {name: Array.of(name, text) for name, text in labels.items() if name not in options.set}


def decode_if_raw(tables: Sequence[SourceTable], options: ReadOptions) -> Reading:
    """Decode what the readers set aside and attach the circuits, in place. Return the reading of those."""
    asked = options.raw or options.circuit is not None or options.decoder is not None or options.calibration
    if not asked and all(table.raw is None for table in tables):
        return Reading("circuits")
    from qecfit.io.raw.records import decode_records  # plain counts need neither stim nor SciPy

    try:
        if options.calibration is not None:
            from qecfit.io.raw.calibrating import decode_calibrated

            return decode_calibrated(decode_records, tables, options)
        return decode_records(tables, options)
    except OSError as error:
        raise DataError(
            f"Cannot read {error.filename or tables[0].source}: {error.strerror or error}. Check the path "
            "and its permissions."
        ) from error
