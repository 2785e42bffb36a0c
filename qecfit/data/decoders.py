"""The failures of several decoders on the same shots, from which their comparison is paired."""

import json
from collections import Counter, defaultdict, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qecfit.data.experiments import Records
from qecfit.errors import DataError


@dataclass(frozen=True)
class JointFailures:
    """How often each combination of decoders failed. A cell of the dataset's ``packed_decoders``.

    Attributes
    ----------
    decoders, own
        The decoders' names, and the place among them of the record that holds this.
    counts
        Kept shots by what each decoder got wrong. ``("00", "01")`` means that the first was right, and the
        second wrong about the second logical qubit.

    Examples
    --------
    >>> counts = {("0", "0"): 90, ("1", "0"): 4, ("0", "1"): 1, ("1", "1"): 5}
    >>> joint = JointFailures.from_text(JointFailures(("plain", "better"), 0, counts).to_text())
    >>> joint.table(1, "Z").tolist()
    [[90, 1], [4, 5]]
    """

    decoders: tuple[str, ...]
    own: int
    counts: Mapping[tuple[str, ...], int]

    @classmethod
    def from_text(cls, text: str) -> "JointFailures":
        """Read the form that `to_text` writes."""
        try:
            content = json.loads(text)
            decoders, own = tuple(map(str, content["decoders"])), int(content["own"])
            counts = {tuple(key.split()): int(count) for key, count in content["counts"].items()}
            if 0 <= own < len(decoders) and all(
                len(k) == len(decoders) and n >= 0 for k, n in counts.items()
            ):
                return cls(decoders, own, counts)
        except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
            pass
        raise DataError("A record's packed_decoders is damaged. Convert the raw data again.")

    def to_text(self) -> str:
        """Write one line of JSON."""
        counts = {" ".join(key): int(count) for key, count in sorted(self.counts.items()) if count}
        return json.dumps({"decoders": self.decoders, "own": self.own, "counts": counts})

    def table(self, other: int, pauli: str) -> NDArray[np.int64]:
        """Return the shots in which this decoder (rows) and another (columns) got a Pauli right or wrong.

        A Pauli of one letter fails where any logical qubit does.
        """

        def failed(pattern: str) -> int:
            if len(pauli) != len(pattern):
                return int("1" in pattern)
            return sum(bit == "1" and letter != "I" for bit, letter in zip(pattern, pauli, strict=True)) % 2

        table = np.zeros((2, 2), dtype=np.int64)
        for patterns, count in self.counts.items():
            table[failed(patterns[self.own]), failed(patterns[other])] += count
        return table


def count_jointly(wrong: Sequence[NDArray[np.uint8]], observables: int) -> Counter[tuple[str, ...]]:
    """Count shots by what each decoder got wrong, given for each a bit-packed row for every shot.

    >>> count_jointly([np.array([[0], [1], [1]], np.uint8), np.array([[0], [0], [1]], np.uint8)], 1)
    Counter({('0', '0'): 1, ('1', '0'): 1, ('1', '1'): 1})
    """
    shots, width = wrong[0].shape
    if len(wrong) == observables == 1:
        errors = int(np.count_nonzero(wrong[0]))
        return Counter({("0",): shots - errors, ("1",): errors})
    joined = np.hstack(wrong)
    failed = joined[joined.any(axis=1)]
    distinct, counts = np.unique(failed.view(f"V{joined.shape[1]}"), return_counts=True)
    rows = distinct.view(np.uint8).reshape(-1, len(wrong), width)
    digits = np.unpackbits(rows, axis=2, count=observables, bitorder="little") + ord("0")
    joint = Counter({("0" * observables,) * len(wrong): shots - len(failed)})
    for row, count in zip(digits, counts.tolist(), strict=True):
        joint[tuple(one.tobytes().decode() for one in row)] = count
    return joint


def paired_tables(first: Records, second: Records) -> list[tuple[int, int, NDArray[np.int64]]]:
    """Find the records that two decoders made of the same shots.

    Returns
    -------
    list
        For each pair: its row in `first`, its row in `second`, and `JointFailures.table`. A record whose
        counts were changed after decoding has no partner.
    """
    waiting: dict[Any, deque[tuple[int, int]]] = defaultdict(deque)
    for row, joint, shots in _joint_rows(second):
        waiting[shots].append((row, joint.own))
    pairs = []
    for row, joint, shots in _joint_rows(first):
        partner = next((one for one in waiting[shots] if one[1] != joint.own), None)
        if partner is None:
            continue
        waiting[shots].remove(partner)
        table = joint.table(partner[1], first.pauli[row])
        stated = (first.shots[row], first.errors[row], second.errors[partner[0]])
        if stated == (table.sum(), table[1].sum(), table[:, 1].sum()):
            pairs.append((row, partner[0], table))
    return pairs


def _joint_rows(records: Records) -> list[tuple[int, JointFailures, tuple[Any, ...]]]:
    """List the rows that have joint failures, each with a key that all records of its shots share."""
    rows = []
    for row, text in enumerate(records.packed_decoders):
        if text:
            joint = JointFailures.from_text(text)
            setting = (records.cycles[row], records.pauli[row], records.prep[row])
            rows.append((row, joint, (*setting, joint.decoders, frozenset(joint.counts.items()))))
    return rows
