"""The raw bits of one setting as work to be done, and what has been found in them."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from qecfit.data.decoders import JointFailures
from qecfit.data.notices import Said
from qecfit.data.values import as_text, objects
from qecfit.errors import DataError, ModelError
from qecfit.io.arrays.bits import MASKS
from qecfit.io.arrays.tally import Tally
from qecfit.io.raw.jobs.blocks import DISCARDED, BlockResult, Task
from qecfit.io.raw.shots import RawShots
from qecfit.io.read_options import ReadOptions
from qecfit.io.text.numerals import typed_value
from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.conversion import require_convertible
from qecfit.syndromes.decoding import Decoder
from qecfit.syndromes.error_model import error_model_of
from qecfit.syndromes.lags import Integers
from qecfit.syndromes.layout import layout_of
from qecfit.syndromes.leakage.counts import LeakageCounts, Readings
from qecfit.syndromes.order.orders import Shapes, parse_order, places
from qecfit.syndromes.packing import Packed

# Once so many shots are sampled, a block's last shot with an event is sought among its last few first.
_SAMPLED_SHOTS, _END_SHOTS = 1 << 14, 256


@dataclass
class BlankShots:
    """The shots in which every bit is 0: `blank` among `sampled`, and the `tail` that ends the data."""

    sampled: int = 0
    blank: int = 0
    tail: int = 0

    def add(self, rows: Packed) -> None:
        """Take in the next shots."""
        if self.sampled >= _SAMPLED_SHOTS and len(last := np.flatnonzero(rows[-_END_SHOTS:])):
            self.tail = min(len(rows), _END_SHOTS) - 1 - int(last[-1]) // rows.shape[1]
        elif len(marked := np.flatnonzero(rows.any(axis=1))):
            before = self.tail + int(marked[-1]) + 1
            self.sampled, self.blank = self.sampled + before, self.blank + before - len(marked)
            self.tail = len(rows) - 1 - int(marked[-1])
        else:
            self.tail += len(rows)


@dataclass(eq=False)
class Job:
    """The shots of one setting, and what has been found in them.

    Attributes
    ----------
    prepared
        The bit that was prepared on each logical qubit, where the circuit does not prepare it.
    shots, cut
        The shots to go through, and the blank ones after them that were never taken.
    appended
        The observables' flips follow the detection events in each row.
    places
        Where each of the circuit's bits lies in a stored row, unless they are stored in its order.
    results, taken, leakage
        For each batch that has shots: their statistics, their number with the discards, and their 2s.
    pending
        The blocks that are under way, and 1 more until the last has been read.
    doubts, misfit
        The warnings that the file's reader raised about the bits, and what the circuit cannot explain.
    """

    raw: RawShots
    circuit: Circuit | None
    decoders: tuple[Decoder, ...] = ()
    prepared: str = ""
    widths: dict[str, int] = field(default_factory=dict)
    shots: int = 0
    cut: int = 0
    appended: bool = False
    places: Integers | None = None
    results: dict[int, BlockResult] = field(default_factory=dict)
    taken: dict[int, int] = field(default_factory=dict)
    leakage: dict[int, LeakageCounts] = field(default_factory=dict)
    pending: int = 1
    blanks: BlankShots = field(default_factory=BlankShots)
    doubts: list[Said] = field(default_factory=list)
    misfit: str = ""

    @property
    def role(self) -> str:
        """What the main bits are: ``measurements``, ``detections`` or ``syndromes``."""
        return next(iter(self.raw.bits))

    @property
    def name(self) -> str:
        """What messages call the bits."""
        return self.raw.bits[self.role].name

    @property
    def shapes(self) -> Shapes:
        """The shape of a shot in each stored array."""
        return self.raw.bits[self.role].shapes(self.widths[self.role]) or ()

    @property
    def finished(self) -> bool:
        """Whether the results hold every shot."""
        return not self.pending

    @property
    def discards_leaked(self) -> bool:
        """Whether a shot with a reading of 2 is left out."""
        return self.raw.bits[self.role].leaked == "discard"

    @property
    def lacks_flips(self) -> bool:
        """Whether nothing has said where the observables' flips are, which its decoders must predict."""
        given = self.raw.appended or "outcome" in self.raw.bits
        return self.role == "detections" and not self.raw.counted and not given

    @cached_property
    def readings(self) -> Readings:
        """The qubit that each bit reads."""
        if self.circuit:
            return Readings.of(self.circuit)
        return Readings(np.arange(self.raw.shape[1]), self.task().grid)

    def check(self, options: ReadOptions) -> None:
        """Refuse bits that do not fit the circuit or one another, before any time is spent on them."""
        order, main = parse_order(options.bit_order), self.raw.bits[self.role]
        for bits in self.raw.bits.values():
            bits.big_endian = "big-endian" in order
        main.leaked = None if self.role == "detections" else options.leaked
        if self.circuit and self.role == "measurements":
            require_convertible(self.circuit)
        if not (self.lacks_flips and self._fits(appended=True)):
            try:
                self._count_shots(appended=self.raw.appended)
            except DataError:
                if self.role != "detections" or not self._fits(appended=True):
                    raise
        if not self.shapes:  # the reader of packed bytes has seen to their order
            order = tuple(name for name in order if name != "big-endian")
        if order and self.circuit:
            self.places = places(order, self.circuit, self.role, self.shapes)

    def begin(self) -> None:
        """Forget what has been found, so as to go through the shots again."""
        self.results, self.taken, self.leakage, self.blanks, self.pending = {}, {}, {}, BlankShots(), 1

    def _fits(self, *, appended: bool) -> bool:
        with suppress(DataError):
            self._count_shots(appended=appended)
            return True
        return False

    def _count_shots(self, *, appended: bool) -> None:
        wanted = dict.fromkeys(MASKS, (1, "a mask has one"))
        wanted["syndromes"] = (math.prod(self.raw.shape), "")
        if self.circuit:
            parsed, name = self.circuit.parsed, self.circuit.name
            if not parsed.num_detectors:
                raise ModelError(f"{name} has no DETECTOR, so there is nothing to decode. Add them.")
            for roles, width, noun in (
                (["measurements"], parsed.num_measurements, "measurements"),
                (["sweep"], parsed.num_sweep_bits, "sweep bits"),
                (["detections"], parsed.num_detectors, "detectors"),
                (["outcome", "prediction", "prepared"], parsed.num_observables, "observables"),
            ):
                wanted |= dict.fromkeys(roles, (width, f"{name} has {width:,} {noun}"))
            if appended:
                width = parsed.num_detectors + parsed.num_observables
                wanted["detections"] = (width, f"{name} has {width:,} detectors and observables")
        self.widths = {role: wanted[role][0] for role in self.raw.bits}
        counts = {bits.name: bits.count_shots(*wanted[role]) for role, bits in self.raw.bits.items()}
        (first, shots), *others = counts.items()
        claims = [f"{name} has {count:,}" for name, count in others if count not in (None, shots)]
        if (
            self.raw.stated_shots is not None
            and typed_value(stated := as_text(self.raw.stated_shots)) != shots
        ):
            claims.append(f"shots is {stated}")
        if claims:
            width = self.widths[next(iter(self.raw.bits))]
            raise DataError(
                f"{first} has {shots or 0:,} shots of {width:,} bits, but {claims[0]}. Check that the "
                "circuit is the right one, and that nothing is cut short."
            )
        self.shots, self.appended = shots or 0, appended

    def task(self) -> Task:
        """Say what to do with each block."""
        pairs = np.zeros((0, 2), dtype=np.int64)
        if self.circuit is None:
            return Task(None, (), np.arange(self.widths["syndromes"]).reshape(self.raw.shape), pairs)
        pairs = error_model_of(self.circuit).edges()
        return Task(self.circuit, self.decoders, layout_of(self.circuit).grid, pairs)


@dataclass(frozen=True)
class Decoded:
    """One record of a job: a batch, and the place of its decoder among the job's."""

    job: Job
    batch: int
    decoder: int

    @property
    def joint(self) -> Counter[tuple[str, ...]]:
        """The batch's shots by what each decoder got wrong."""
        return self.job.results[self.batch].failures if self.batch in self.job.results else Counter()

    def joint_text(self) -> str:
        """Return the record's ``packed_decoders``. Decoders that discard different shots cannot be paired."""
        if len(self.job.decoders) < 2 or not self.joint or any(DISCARDED in key for key in self.joint):
            return ""
        return JointFailures(tuple(one.name for one in self.job.decoders), self.decoder, self.joint).to_text()


def tally_of(records: Sequence[Decoded]) -> Tally:
    """Return the counts of decoded records."""
    shots, kept, errors = np.zeros((3, len(records)), dtype=np.int64)
    patterns = objects([None] * len(records))
    for at, record in enumerate(records):
        failures: Counter[str] = Counter()
        for key, count in record.joint.items():
            failures[key[record.decoder]] += count
        del failures[DISCARDED]
        qubits = record.job.circuit.parsed.num_observables if record.job.circuit else 1
        shots[at], kept[at] = record.job.taken.get(record.batch, 0), failures.total()
        errors[at] = kept[at] - failures["0" * qubits]
        patterns[at] = failures if qubits > 1 and failures else None
    masked = any(one.job.raw.bits.keys() & set(MASKS) or one.job.discards_leaked for one in records)
    discards = shots - kept if masked or (shots > kept).any() else None
    return Tally(shots, errors, discards, patterns if any(patterns) else None)
