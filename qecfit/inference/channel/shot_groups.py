"""From single-cycle records to flip probabilities, keeping track of which were read from the same shots."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from qecfit.data.experiments import Records
from qecfit.data.flips import MAX_FULL_QUBITS, FlipCounts
from qecfit.inference.channel.sums import ANY, CountedProbabilities
from qecfit.inference.decay.series import Floats
from qecfit.paulis import LETTERS

Pattern = tuple[int, ...]
Setting = tuple[str, str]


@dataclass
class ShotGroup:
    """Shots of one setting in which the same things were read, counted by the pattern of flips."""

    names: tuple[str, ...]
    setting: Setting
    joint: bool
    shots: Floats
    cells: Counter[Pattern] = field(default_factory=Counter)


def observable(pauli: str, qubits: int) -> str:
    """Name what a record counts: its Pauli, or for one letter on several qubits a flip of any of them."""
    return pauli if len(pauli) == qubits else ANY + pauli * qubits


def group_shots(records: Records, qubits: int) -> list[ShotGroup]:
    """Sort records of one cycle count into independent groups of shots."""
    merged: dict[object, ShotGroup] = {}
    for setting, totals, texts in _runs(records, qubits):
        names, shots, cells, joint = _patterns(totals, texts, qubits)
        group = merged.setdefault(
            (names, setting, joint), ShotGroup(names, setting, joint, np.zeros(len(names)))
        )
        group.shots += shots
        group.cells.update(cells)
    return list(merged.values())


def count_flips(groups: list[ShotGroup]) -> CountedProbabilities:
    """Estimate the flip probabilities of groups that ran the same number of cycles."""
    names = tuple(sorted({name for group in groups for name in group.names}))
    column = {name: at for at, name in enumerate(names)}
    shots = np.zeros((len(groups), len(names)))
    tables = []
    for row, group in enumerate(groups):
        columns = [column[name] for name in group.names]
        shots[row, columns] = group.shots
        tables.append(np.zeros((len(group.cells), len(names))))
        tables[-1][:, columns] = np.array(list(group.cells))
    sizes = [len(table) for table in tables]
    counts = np.array([count for group in groups for count in group.cells.values()], dtype=float)
    response = np.concatenate(tables) / shots.sum(axis=0)
    return CountedProbabilities(
        names=names,
        value=counts @ response,
        overlap=np.asarray((shots > 0).T @ (shots > 0), dtype=float),
        response=response,
        counts=counts,
        joint=np.repeat([group.joint for group in groups], sizes),
        starts=np.cumsum([0, *sizes[:-1]]),
        shots=np.array([group.shots.max() for group in groups]),
    )


def shared_shots(records: Records, paulis: list[str]) -> Floats:
    """Bound the correlation between the Paulis' fitted rates by the share of shots that they have in common.

    A fit weighs the cycle counts in a way of its own, so the largest share at any cycle count is taken.
    """
    overlap = np.eye(len(paulis))
    if len(paulis) < 2 or not (any(records.run) or any(records.flip_counts)):
        return overlap
    pairs = {pair for pair in zip(_run_keys(records), records.pauli, strict=True) if pair[0]}
    if len(pairs) == len({run for run, _ in pairs}):
        return overlap
    records = records.select(records.protocol == "memory")
    column = {pauli: at for at, pauli in enumerate(paulis)}
    by_cycles: dict[int, dict[object, Floats]] = defaultdict(
        lambda: defaultdict(lambda: np.zeros(len(paulis)))
    )
    rows = zip(
        records.cycles.tolist(), _run_keys(records), records.pauli, records.shots.tolist(), strict=True
    )
    for cycles, run, pauli, shots in rows:
        if pauli in column:
            by_cycles[cycles][run or (pauli,)][column[pauli]] += shots
    for runs in by_cycles.values():
        roots = np.sqrt(np.array(list(runs.values())))
        roots /= np.maximum(np.linalg.norm(roots, axis=0), 1)
        overlap = np.maximum(overlap, roots.T @ roots)
    return overlap


def _run_keys(records: Records) -> list[str]:
    """Name each record's run. Equal flip counts mark the same shots where the records name no run."""
    return [run or text for run, text in zip(records.run, records.flip_counts, strict=True)]


def _runs(records: Records, qubits: int) -> Iterator[tuple[Setting, dict[str, list[int]], set[str]]]:
    """Yield each run's setting, its [shots, errors] by name and its flip counts. Lone records are pooled."""
    runs: dict[object, tuple[Setting, dict[str, list[int]], set[str]]] = {}
    columns = records.pauli, records.prep, records.meas, records.shots.tolist(), records.errors.tolist()
    for run, text, pauli, prep, meas, shots, errors in zip(
        _run_keys(records), records.flip_counts, *columns, strict=True
    ):
        _, totals, texts = runs.setdefault(run or (pauli, prep, meas), ((prep, meas), {}, set()))
        total = totals.setdefault(observable(pauli, qubits), [0, 0])
        total[0] += shots
        total[1] += errors
        texts.update([text] if text else [])
    yield from runs.values()


def _patterns(
    totals: dict[str, list[int]], texts: set[str], qubits: int
) -> tuple[tuple[str, ...], list[int], dict[Pattern, int], bool]:
    """Return a run's names, the shots of each, its counts by pattern, and whether those are the true ones."""
    if len(texts) == 1 and len((flips := FlipCounts.from_text(*texts)).basis) == qubits:
        names, cells = _from_flip_counts(flips, list(totals))
        errors = np.array(list(cells.values())) @ np.array(list(cells))
        found = {name: [flips.shots, count] for name, count in zip(names, errors.tolist(), strict=True)}
        if all(found.get(name) == total for name, total in totals.items()):
            return names, [flips.shots] * len(names), cells, True
    names = tuple(sorted(totals))
    shots, errors = ([totals[name][at] for name in names] for at in (0, 1))
    if len(set(shots)) == 1 and (solved := _from_closed_set(names, errors)):
        return names, shots, solved, True
    # The variance of a sum is greatest when each shot that flips a rarer Pauli flips all commoner ones too.
    nested = {(1,) * len(names): 0}
    levels = sorted({0, *errors})
    for below, level in pairwise(levels):
        nested[tuple(int(count >= level) for count in errors)] = level - below
    return names, shots, nested, False


def _from_flip_counts(flips: FlipCounts, recorded: list[str]) -> tuple[tuple[str, ...], dict[Pattern, int]]:
    """Derive every Pauli that the basis gives. Patterns that were not seen stay, with a count of zero."""
    size = len(flips.basis)
    extra = [name for name in recorded if len(name) == size and in_basis(name, flips.basis)]
    paulis = sorted({*flips.paulis(), *extra})
    if size <= MAX_FULL_QUBITS:
        possible = [format(mask, f"0{size}b") for mask in range(2**size)]
    else:
        possible = ["1" * size]
    counts = dict.fromkeys(possible, 0) | dict(flips.counts)
    bits = np.frombuffer("".join(counts).encode(), dtype=np.uint8).reshape(-1, size) - float(ord("0"))
    table = bits @ np.array([[letter != "I" for letter in pauli] for pauli in paulis]).T % 2
    if size > MAX_FULL_QUBITS or ANY + flips.basis in recorded:
        paulis, table = [*paulis, ANY + flips.basis], np.column_stack([table, bits.any(axis=1)])
    return tuple(paulis), dict(zip(map(tuple, table.astype(int).tolist()), counts.values(), strict=True))


def in_basis(pauli: str, basis: str) -> bool:
    """Say whether measuring each qubit in the letters of `basis` gives `pauli`."""
    return all(letter in ("I", measured) for letter, measured in zip(pauli, basis, strict=True))


def _from_closed_set(names: tuple[str, ...], errors: list[int]) -> dict[Pattern, int] | None:
    """Recover the joint counts of Paulis that are closed under multiplication, like a whole basis's."""
    if len(names) == 1:
        return {(1,): errors[0]}
    if any(name.startswith(ANY) for name in names):
        return None
    # With I, X, Y, Z as 0 to 3, the product of two Paulis is the XOR of their codes, up to a phase.
    codes = [int("".join(str(LETTERS.index(letter)) for letter in name), 4) for name in names]
    span = [0]
    for code in codes:
        if code not in span:
            span += [code ^ other for other in span]
        if len(span) > len(names) + 1:
            return None
    if len(span) != len(names) + 1:
        return None
    cells = {}
    for mask in range(1, len(span)):
        pattern = tuple((mask & span.index(code)).bit_count() % 2 for code in codes)
        signed = sum(count if flipped else -count for flipped, count in zip(pattern, errors, strict=True))
        cells[pattern], rest = divmod(2 * signed, len(span))
        if rest or signed < 0:
            return None
    return cells
