"""Where a record's raw bits are, from the time that its reader finds them until they are decoded."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from qecfit.core.spelling import spell
from qecfit.data.notices import Said
from qecfit.data.values import Column
from qecfit.errors import DataError, OptionError
from qecfit.io.arrays.lazy import Array
from qecfit.io.raw.pairing import Predicted
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.hints import Hint, NeedsOptions
from qecfit.io.records.source_table import Reading, SourceTable
from qecfit.syndromes.packing import Packed

if TYPE_CHECKING:
    from qecfit.io.arrays.groups import ArrayGroup

Reopen = Callable[[], AbstractContextManager[Sequence["ArrayGroup"]]]
# Makes the dataset of completed tables, given the reading of their circuits.
Finish = Callable[[list[SourceTable], Reading], xr.Dataset]

# Each byte with its bits in the other order.
_MIRRORED = np.packbits(np.unpackbits(np.arange(256, dtype=np.uint8)), bitorder="little")


class Rows(NamedTuple):
    """Some shots, packed as stim packs them.

    `present` marks the shots that were taken, and is None if all were. `leaked` marks the readings of 2, and
    is None unless those are allowed.
    """

    packed: Packed
    present: Column | None = None
    leaked: Packed | None = None


class Bits(ABC):
    """A row of bits for each shot, which can be read a block at a time.

    Attributes
    ----------
    name
        What messages call it.
    chunk
        The number of shots that are cheapest to read together.
    big_endian
        Packed bytes have their first bit in the highest place.
    leaked
        What a reading of 2 counts as, as in the option of that name; or None to ask.
    """

    name: str
    chunk: int = 1
    big_endian: bool = False
    leaked: str | None = None

    @abstractmethod
    def count_shots(self, width: int, expected: str) -> int | None:
        """Return the number of rows, or None if one row serves every shot.

        Rows of another width are refused. `expected` says why this one is, as in "a.stim has 9 detectors".
        """

    @abstractmethod
    def read(self, start: int, stop: int, width: int) -> Rows:
        """Return some shots."""

    def shapes(self, width: int) -> list[tuple[int, ...]] | None:
        """Return the shape of a shot in each stored array, or None if the bits are stored packed."""
        return [(width,)]

    def as_stim_packs(self, packed: Packed, width: int) -> Packed | None:
        """Return stored bytes in stim's order of bits, or None if the bits that pad a shot are not all 0."""
        padding = 0xFF << width % 8 & 0xFF if width % 8 else 0
        used = int(np.bitwise_or.reduce(packed[:, -1])) if padding else 0
        mirrored_fits = not _MIRRORED[used] & padding
        if self.big_endian and mirrored_fits:
            return np.asarray(_MIRRORED[packed])
        if not used & padding:
            return packed
        if mirrored_fits and width > 1:
            hint = Hint("bit_order", "big-endian")
            raise NeedsOptions(
                f"{self.name} is not packed as stim packs {width:,} bits. It fits with the first bit of each "
                f"byte in its highest place, as numpy.packbits writes by default. If so, pass {hint}.",
                [hint],
            )
        return np.asarray(_MIRRORED[packed]) if mirrored_fits else None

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
        The user has said that the observables' flips follow the detection events in each row.
    shape
        The cycles and checks of ``syndromes``.
    circuit
        The source's own circuit: its file, or a name and its text.
    noted_shots
        The number of shots that the file notes beside the bits, which they need not bear out.
    stated_shots
        The number of shots that the source claims.
    reopen
        Opens the file of the arrays again, if its reader has closed it.
    predicted
        Where the source has several decoders' predictions for these shots: those, and this record's decoder.
    """

    source: str
    bits: dict[str, Bits]
    counted: bool = False
    optional: bool = False
    appended: bool = False
    shape: tuple[int, int] = (0, 0)
    circuit: Path | tuple[str, str] | None = None
    stated_shots: object = None
    noted_shots: object = None
    reopen: Reopen | None = None
    predicted: tuple[Predicted, str] | None = None

    def as_array(self) -> Array:
        """Return this one setting as the `raw` of a bundle."""
        return Array.of("raw bits", np.array(self, dtype=object), dims=(), path=self.source)


def is_undecoded(raw: Array | None) -> bool:
    """Say whether an array of `RawShots` is all that there is to tell the failures."""
    return raw is not None and not any(shots.counted for shots in raw.read().flat[:1])


def paired_notes(
    note: RawShots | None, shared: Mapping[str, Array], predictions: Mapping[str, Array]
) -> dict[str, Array | None]:
    """Return the `raw` of the bundle of each decoder whose predictions a source holds for the same shots."""
    lengths = {array.shape[:1] for array in (*shared.values(), *predictions.values())}
    if len(predictions) < 2 or len(lengths) > 1 or len({one.shape for one in predictions.values()}) > 1:
        return dict.fromkeys(predictions, note.as_array() if note else None)
    predicted = Predicted(shared, predictions)
    note = note or RawShots(shared["outcome"].path, {}, counted=True, optional=True)
    return {name: replace(note, predicted=(predicted, name)).as_array() for name in predictions}


def decoder_labels(options: ReadOptions) -> dict[str, Array]:
    """Return the settings that the option ``decoder`` gives to the records that it decodes."""
    if options.decoder is None:
        return {}
    from qecfit.syndromes.decoding import Decoder

    labels = {"decoder": Decoder.several(options.decoder)[0].name, "decoding": "history"}
    return {name: Array.of(name, text) for name, text in labels.items() if name not in options.set}


def decode_if_raw(tables: list[SourceTable], options: ReadOptions, finish: Finish) -> xr.Dataset:
    """Decode what the readers set aside and attach the circuits, in place. Then finish the dataset.

    If decoding is stopped or fails, the exception gets the dataset of the whole records as ``finished``.
    """
    asked = options.raw or options.circuit is not None or options.decoder is not None or options.calibration
    if not any(shots and shots.bits for table in tables if table.raw is not None for shots in table.raw):
        for name in ("leaked", "bit_order"):
            if getattr(options, name):
                raise OptionError(f"{tables[0].source} has no raw bits for {spell(name)}. Leave that out.")
    if not asked and all(table.raw is None for table in tables):
        return finish(tables, Reading("circuits"))
    from qecfit.io.raw.records import decode_records  # plain counts need neither stim nor SciPy

    try:
        if options.calibration is None:
            circuits = decode_records(tables, options, finish)
        else:
            from qecfit.io.raw.calibrating import decode_calibrated

            circuits = decode_calibrated(partial(decode_records, finish=finish), tables, options)
    except OSError as error:
        refusal = DataError(
            f"Cannot read {error.filename or tables[0].source}: {error.strerror or error}. Check the path "
            "and its permissions."
        )
        vars(refusal).update(finished=getattr(error, "finished", None))
        raise refusal from error
    return finish(tables, circuits)
