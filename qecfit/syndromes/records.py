"""The circuits and syndrome statistics that the records of an experiment carry."""

from dataclasses import dataclass, replace

from qecfit.data.experiments import Records
from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.counts import SyndromeCounts


@dataclass(frozen=True, eq=False)
class CountedSetting:
    """The syndrome statistics of one basis, cycle count and circuit, summed over batches.

    Attributes
    ----------
    basis
        The letter in which each logical qubit was measured.
    circuit
        None for syndromes that were read in each cycle.
    """

    basis: str
    cycles: int
    circuit: Circuit | None
    counts: SyndromeCounts


def circuits_of(records: Records) -> list[Circuit | None]:
    """Return each record's circuit, or None where it has none. Observable j is logical qubit j."""
    known = {text: Circuit.from_text(text) for text in set(records.packed_circuit) if text}
    return [known.get(text) for text in records.packed_circuit]


def counted_settings(records: Records) -> list[CountedSetting]:
    """Sum the records' syndrome statistics, in order of basis and cycles. Each shot counts once."""
    runs: dict[tuple[str, str | int], list[int]] = {}
    for row, text in enumerate(records.packed_syndromes):
        if text:
            runs.setdefault((text, records.run[row] or row), []).append(row)
    circuits = circuits_of(records) if runs else []
    settings: list[CountedSetting] = []
    for (text, _), rows in runs.items():
        # The Paulis of one run, such as ZI, IZ and ZZ, make up its basis; I sorts before X, Y and Z.
        basis = "".join(map(max, zip(*records.pauli[rows], strict=True)))
        counts = SyndromeCounts.from_text(text)
        key = (basis, int(records.cycles[rows[0]]), None if counts.per_cycle else circuits[rows[0]])
        for at, other in enumerate(settings):
            if (other.basis, other.cycles, other.circuit) == key and other.counts.adds_to(counts):
                settings[at] = replace(other, counts=other.counts + counts)
                break
        else:
            settings.append(CountedSetting(*key, counts))
    usable = [setting for setting in settings if setting.counts.shots and setting.counts.grid.size]
    return sorted(usable, key=lambda setting: (setting.basis, setting.cycles))
