"""Several decoders on the same shots: a record for each, which also holds their joint failures."""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from qecfit.core.spelling import spell
from qecfit.data.decoders import JointFailures, count_jointly
from qecfit.data.values import Column, objects
from qecfit.errors import OptionError
from qecfit.io.arrays.bits import MASKS
from qecfit.io.arrays.lazy import Array
from qecfit.io.arrays.tally import batch_edges
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.source_table import Role, SourceTable

_BLOCK_SHOTS = 1 << 20


def for_each_decoder(table: SourceTable, options: ReadOptions) -> SourceTable:
    """Repeat each record that is still to be decoded for each of several decoders."""
    if options.decoder is None or table.raw is None or not table.undecoded:
        return table
    from qecfit.syndromes.decoding import Decoder  # plain counts need neither stim nor SciPy

    names = [decoder.name for decoder in Decoder.several(options.decoder)]
    if len(names) == 1:
        return table
    if "decoder" in options.set or "decoder" in options.map:
        raise OptionError(
            f"With several decoders, {spell('decoder')} gives the label decoder. Leave it out of "
            f"{spell('set')} and {spell('map')}."
        )
    undecoded = np.array([shots is not None and not shots.counted for shots in table.raw])
    rows = np.repeat(np.arange(len(table)), np.where(undecoded, len(names), 1))
    table = table.take(rows)
    labels = table.columns["decoder"].astype(object)
    labels[undecoded[rows]] = objects(names * int(undecoded.sum()))
    table.columns["decoder"], table.roles = labels, table.roles | {"decoder": Role.LABEL}
    return table


@dataclass(frozen=True, eq=False)
class Predicted:
    """Files of the true flips, and of what each of several decoders predicted for the same shots.

    Attributes
    ----------
    shared
        By role: ``outcome``, and any of ``prepared``, ``keep`` and ``discards``. Each is of booleans.
    """

    shared: Mapping[str, Array]
    predictions: Mapping[str, Array]
    _counted: dict[int | None, list[Counter[tuple[str, ...]]]] = field(default_factory=dict)

    def cell(self, decoder: str, batch: int, batches: int | None) -> str:
        """Return the ``packed_decoders`` of one decoder's record."""
        if batches not in self._counted:
            edges = batch_edges(self.shared["outcome"].shape[0], batches)
            self._counted[batches] = [self._count(*ends) for ends in itertools.pairwise(edges)]
        names, counted = tuple(self.predictions), self._counted[batches]
        return JointFailures(names, names.index(decoder), counted[batch]).to_text() if counted[batch:] else ""

    def _count(self, first: int, last: int) -> Counter[tuple[str, ...]]:
        joint: Counter[tuple[str, ...]] = Counter()
        for start in range(first, last, _BLOCK_SHOTS):
            shots = slice(start, min(start + _BLOCK_SHOTS, last))
            flips = _rows(self.shared["outcome"], shots)
            if "prepared" in self.shared:
                flips = flips ^ _rows(self.shared["prepared"], shots)
            wrong: Sequence[Column] = [flips ^ _rows(one, shots) for one in self.predictions.values()]
            kept = np.ones(len(flips), dtype=bool)
            for role in self.shared.keys() & set(MASKS):
                kept &= _rows(self.shared[role], shots)[:, 0] == (role == "keep")
            packed = [np.packbits(one[kept], axis=1, bitorder="little") for one in wrong]
            joint += count_jointly(packed, flips.shape[1])
        return joint


def _rows(array: Array, shots: slice) -> Column:
    rows = array.block((shots, *(slice(0, length) for length in array.shape[1:])))
    return np.asarray(rows).reshape(len(rows), -1)
