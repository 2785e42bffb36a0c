"""Joint flip counts of logical qubits that were read in the same shots."""

from collections.abc import Mapping
from dataclasses import dataclass

from qecfit.errors import DataError

# Up to this many logical qubits a basis gives a record for each of its 2^k - 1 Paulis; above, one per qubit.
MAX_FULL_QUBITS = 3


@dataclass(frozen=True)
class FlipCounts:
    """How often each pattern of logical flips was seen in one measurement basis.

    Attributes
    ----------
    basis
        The letter in which each logical qubit was measured, such as ``"ZX"``.
    counts
        Kept shots by pattern. ``"01"`` means that only the second qubit differed from its prepared value.

    Examples
    --------
    >>> flips = FlipCounts.from_text("ZX 00:90 01:7 11:3")
    >>> {pauli: flips.errors(pauli) for pauli in flips.paulis()}
    {'IX': 10, 'ZI': 3, 'ZX': 7}
    """

    basis: str
    counts: Mapping[str, int]

    @classmethod
    def from_text(cls, text: str) -> "FlipCounts":
        """Read the form in which the dataset's ``flip_counts`` variable holds the counts."""
        basis, *items = text.split() or [""]
        counts: dict[str, int] = {}
        valid = bool(basis) and not set(basis) - set("XYZ")
        for item in items:
            pattern, _, count = item.partition(":")
            valid = valid and len(pattern) == len(basis) and not set(pattern) - set("01")
            valid = valid and count.isascii() and count.isdigit() and len(count) < 19
            if valid:
                counts[pattern] = counts.get(pattern, 0) + int(count)
        if not valid:
            raise DataError(
                f"flip_counts is {text[:60]!r}. Write the basis and then pattern:count pairs, "
                "such as 'ZZ 00:980 01:12 10:8'."
            )
        return cls(basis, counts)

    def to_text(self) -> str:
        """Write the form that `from_text` reads."""
        return " ".join([self.basis, *(f"{key}:{n}" for key, n in sorted(self.counts.items()) if n)])

    @property
    def shots(self) -> int:
        """The number of kept shots."""
        return sum(self.counts.values())

    def paulis(self) -> list[str]:
        """List the Paulis that get a record each."""
        size = len(self.basis)
        masks = range(1, 2**size) if size <= MAX_FULL_QUBITS else [1 << bit for bit in range(size)]
        return [
            "".join(letter if mask >> (size - 1 - at) & 1 else "I" for at, letter in enumerate(self.basis))
            for mask in masks
        ]

    def errors(self, pauli: str) -> int:
        """Count the shots in which `pauli`, a product of this basis's letters, flipped."""
        support = [at for at, letter in enumerate(pauli) if letter != "I"]
        return sum(n for key, n in self.counts.items() if sum(key[at] == "1" for at in support) % 2)
