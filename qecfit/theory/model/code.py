"""Stabilizer codes: their checks, their logical operators, and what a Pauli error does to both."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qecfit.errors import ModelError, did_you_mean

Bits = NDArray[np.bool_]
Integers = NDArray[np.int64]

MAX_DATA_QUBITS = 1000

_NAMED = {
    "five-qubit": ("XZZXI IXZZX XIXZZ ZXIXZ", "XXXXX", "ZZZZZ"),
    "steane": ("IIIXXXX IXXIIXX XIXIXIX IIIZZZZ IZZIIZZ ZIZIZIZ", "XXXXXXX", "ZZZZZZZ"),
    "surface": (
        "IXXIIIIII XXIXXIIII IIIIXXIXX IIIIIIXXI ZIIZIIIII IZZIZZIII IIIZZIZZI IIIIIZIIZ",
        "XIIXIIXII",
        "ZZZIIIIII",
    ),
    "four-two-two": ("XXXX ZZZZ", "XXII XIXI", "ZIZI ZZII"),
}
_ALIASES = {"[[4,2,2]]": "four-two-two", "[[5,1,3]]": "five-qubit", "surface17": "surface"}


@dataclass(frozen=True)
class StabilizerCode:
    """An [[n, k]] stabilizer code, given as Pauli strings.

    A leading sign is dropped: it changes which state is prepared, but not which errors flip it.

    Parameters
    ----------
    stabilizers
        n - k independent checks.
    logical_x, logical_z
        One of each for every logical qubit.

    Examples
    --------
    >>> code = StabilizerCode(["ZZI", "IZZ"], logical_x=["XXX"], logical_z=["-ZII"])
    >>> code == StabilizerCode.from_name("repetition", distance=3)
    True
    """

    stabilizers: Sequence[str]
    logical_x: Sequence[str]
    logical_z: Sequence[str]

    def __post_init__(self) -> None:
        size = None
        for name in ("stabilizers", "logical_x", "logical_z"):
            paulis = clean_paulis(name, getattr(self, name), size)
            object.__setattr__(self, name, paulis)
            size = len(paulis[0])
        if self.data_qubits > MAX_DATA_QUBITS or self.checks + len(self.logical_x) > 2 * MAX_DATA_QUBITS:
            raise ModelError(
                f"The code has {self.data_qubits} qubits and {self.checks} stabilizers, above the limit of "
                f"{MAX_DATA_QUBITS} qubits. Simulate it elsewhere and give the counts as the model."
            )
        if len(self.logical_x) != len(self.logical_z):
            raise ModelError(
                f"logical_x has {len(self.logical_x)} operators and logical_z has {len(self.logical_z)}. "
                "Give one of each for every logical qubit."
            )
        self._check_independence()
        self._check_commutation()
        if self.checks + self.logical_qubits != self.data_qubits:
            raise ModelError(
                f"The code has {self.data_qubits} qubits but {self.checks} stabilizers and "
                f"{self.logical_qubits} logical qubits, which must add up to that. Add the missing "
                "stabilizers or logical operators."
            )

    @classmethod
    def from_name(cls, name: str, *, distance: int | None = None) -> "StabilizerCode":
        """Return a well-known code.

        Parameters
        ----------
        name
            ``"repetition"``, ``"five-qubit"``, ``"steane"``, ``"surface"`` or ``"four-two-two"``.
        distance
            That of the repetition code, by default 3. The others have one distance only.

        Returns
        -------
        StabilizerCode

        Examples
        --------
        >>> StabilizerCode.from_name("repetition", distance=3).stabilizers
        ('ZZI', 'IZZ')
        """
        key = str(name).strip().lower().replace("_", "-").replace(" ", "")
        key = _ALIASES.get(key, key)
        if key == "repetition":
            size = 3 if distance is None else distance
            if not isinstance(size, int | np.integer) or not 2 <= size <= MAX_DATA_QUBITS:
                raise ModelError(
                    f"distance is {distance!r}. Give a whole number from 2 to {MAX_DATA_QUBITS}."
                )
            checks = ["I" * at + "ZZ" + "I" * (size - at - 2) for at in range(size - 1)]
            return cls(checks, ["X" * size], ["Z" + "I" * (size - 1)])
        if key not in _NAMED:
            names = ["repetition", *_NAMED]
            raise ModelError(
                f"No code is named {name!r}. Choose one of {', '.join(names)}, or give its stabilizers."
                + did_you_mean(key, names)
            )
        own_distance = 2 if key == "four-two-two" else 3
        if distance not in (None, own_distance):
            raise ModelError(
                f"distance is {distance!r}, but the named code {key!r} has distance {own_distance}. "
                "Leave distance out, or give the stabilizers of the code that you mean."
            )
        return cls(*(part.split() for part in _NAMED[key]))

    @property
    def data_qubits(self) -> int:
        """The number of data qubits, n."""
        return len(self.stabilizers[0])

    @property
    def checks(self) -> int:
        """The number of stabilizers, n - k."""
        return len(self.stabilizers)

    @property
    def logical_qubits(self) -> int:
        """The number of logical qubits, k."""
        return len(self.logical_x)

    def _check_independence(self) -> None:
        reduced: dict[int, tuple[int, int]] = {}
        for index, row in enumerate(to_bits(self.stabilizers)):
            vector, sources = int.from_bytes(np.packbits(row).tobytes()), 0
            while (lead := vector.bit_length()) in reduced:
                vector, sources = vector ^ reduced[lead][0], sources ^ reduced[lead][1]
            if not vector:
                factors = [pauli for at, pauli in enumerate(self.stabilizers) if sources >> at & 1]
                raise ModelError(
                    f"stabilizers[{index}], {self.stabilizers[index]}, is dependent: it equals "
                    f"{' times '.join(factors) or 'the identity'}. Remove it."
                )
            reduced[lead] = vector, sources | 1 << index

    def _check_commutation(self) -> None:
        groups = {"stabilizers": self.stabilizers, "logical_x": self.logical_x, "logical_z": self.logical_z}
        names = [f"{name}[{at}], {pauli}," for name, ops in groups.items() for at, pauli in enumerate(ops)]
        bits = to_bits([pauli for ops in groups.values() for pauli in ops])
        wanted = np.zeros((len(bits), len(bits)), dtype=bool)
        pairs = self.checks + np.arange(self.logical_qubits)
        wanted[pairs, pairs + self.logical_qubits] = True
        for first, second in np.argwhere(np.triu(anticommutation(bits, bits)) != wanted)[:1]:
            relation = "anticommute" if wanted[first, second] else "commute"
            raise ModelError(
                f"{names[first]} and {names[second]} do not {relation}. Correct one of them: only the "
                "logical X and Z of one logical qubit anticommute."
            )


def effects(code: StabilizerCode, errors: Bits) -> Integers:
    """Number each row of `errors` as ``logical << checks | syndrome``, so that products become XORs.

    The logical part indexes `qecfit.paulis.pauli_strings`. Stabilizer 0 is the syndrome's highest bit.
    """
    x, z = (anticommutation(to_bits(ops), errors) for ops in (code.logical_z, code.logical_x))
    # The two bits (z, x ^ z) count I, X, Y, Z as 0 to 3.
    logical = np.stack([z, x ^ z], axis=1).reshape(2 * code.logical_qubits, len(errors))
    return pack(np.vstack([logical, anticommutation(to_bits(code.stabilizers), errors)]))


def clean_paulis(name: str, paulis: Any, size: int | None) -> tuple[str, ...]:
    """Return unsigned upper-case Pauli strings of one length, or refuse the first that is not one."""
    alone = isinstance(paulis, str)
    paulis = [paulis] if alone else paulis
    if not isinstance(paulis, Sequence | np.ndarray) or not len(paulis):
        raise ModelError(f"{name} is {paulis!r}. Give a list of one or more Pauli strings, such as ['ZZI'].")
    cleaned = []
    for index, pauli in enumerate(paulis):
        text, place = "".join(str(pauli).split()), name if alone else f"{name}[{index}]"
        signed = text.startswith(("+", "-", "−"))
        # In stim's notation a lower-case i before capitals is a phase, and the operator is not Hermitian.
        imaginary = text[signed:].startswith("i") and not text.islower()
        letters = text[signed:].upper().replace("_", "I")
        if imaginary or not letters or set(letters) - set("IXYZ"):
            raise ModelError(
                f"{place} is {pauli!r}. Write one of I, X, Y, Z for each qubit, with at most a "
                "+ or - in front."
            )
        size = size or len(letters)
        if len(letters) != size:
            raise ModelError(
                f"{place}, {letters}, has {len(letters)} letters, but the code has {size} qubits. "
                "Write one letter for each qubit."
            )
        cleaned.append(letters)
    return tuple(cleaned)


def to_bits(paulis: Sequence[str]) -> Bits:
    """Return one row for each Pauli string: its X part, then its Z part."""
    letters = np.array([list(pauli) for pauli in paulis])
    return np.hstack([np.isin(letters, ["X", "Y"]), np.isin(letters, ["Y", "Z"])])


def to_paulis(bits: Bits) -> list[str]:
    """Invert `to_bits`."""
    x, z = np.split(bits, 2, axis=1)
    return ["".join(row) for row in np.array(list("IXZY"))[x + 2 * z]]


def anticommutation(first: Bits, second: Bits) -> Bits:
    """Say for each row of `first` and each row of `second` whether they anticommute."""
    swapped = np.roll(first, first.shape[1] // 2, axis=1)
    return np.asarray((swapped.astype(np.float32) @ second.T.astype(np.float32)).astype(np.int32) & 1 == 1)


def row_reduce(rows: Bits) -> Bits:
    """Return the reduced row echelon form over GF(2), without its rows of zeros."""
    rows, rank = rows.copy(), 0
    for column in rows.T:
        if len(below := np.flatnonzero(column[rank:])):
            rows[[rank, rank + below[0]]] = rows[[rank + below[0], rank]]
            rows[column & (np.arange(len(rows)) != rank)] ^= rows[rank]
            rank += 1
    return rows[:rank]


def pack(bits: NDArray[Any]) -> Integers:
    """Read the first axis as binary digits, the highest first."""
    number = np.zeros(bits.shape[1:], dtype=np.int64)
    for digit in bits:
        number <<= 1
        number |= digit
    return number


def unpack(numbers: Integers, digits: int) -> Bits:
    """Invert `pack`."""
    return np.array([numbers >> shift & 1 for shift in reversed(range(digits))], dtype=bool)
