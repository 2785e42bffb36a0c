"""How often f1's 95% interval holds the truth in simulated experiments, and how long an estimate takes.

Run ``python -m benchmarks.fidelity``. The tests reuse the simulation.
"""

import argparse
import itertools
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from qecfit.core.options import Options
from qecfit.data.experiments import Experiment, Records
from qecfit.data.flips import FlipCounts
from qecfit.inference.channel.estimation import estimate_single_cycle
from qecfit.inference.decay.fitting import fit_series
from qecfit.inference.decay.selection import series_by_pauli
from qecfit.inference.markovian.theorem import check_theorem
from qecfit.paulis import (
    anticommute,
    eigenvalues_from_probabilities,
    pauli_strings,
    probabilities_from_eigenvalues,
)

MEMORY_CYCLES = (1, 2, 4, 8, 16, 32)
_TEXT = {"pauli": "", "protocol": "single-cycle", "prep": "", "meas": "", "run": "", "flip_counts": ""}
_NUMBERS = {"cycles": 1, "shots": 0, "errors": 0, "discards": 0}


def experiment_from_rows(rows, *, logical_qubits=None, decoding="unknown"):
    """Build an experiment from one dict per record. Records are single-cycle unless they say otherwise."""
    columns = {
        name: np.array([row.get(name, default) for row in rows], dtype=dtype)
        for defaults, dtype in ((_TEXT, object), (_NUMBERS, np.int64))
        for name, default in defaults.items()
    }
    return Experiment({}, Records(**columns), decoding, logical_qubits or max(map(len, columns["pauli"])))


def fit_decays(experiment, options):
    """Fit the experiment's memory records, by Pauli."""
    series = series_by_pauli(experiment.records, experiment.logical_qubits)
    return dict(zip(series, fit_series(list(series.values()), options), strict=True))


def channel(errors):
    """Return all probabilities, in the order of `pauli_strings`, from those of the errors."""
    paulis = pauli_strings(len(next(iter(errors))))[1:]
    return np.array([1 - sum(errors.values()), *(errors.get(pauli, 0.0) for pauli in paulis)])


@cache
def _pattern_of_each_error(basis):
    return [
        int("".join(str(int(anticommute(*pair))) for pair in zip(error, basis, strict=True)), 2)
        for error in pauli_strings(len(basis))
    ]


@dataclass(frozen=True)
class Design:
    """A simulated experiment on a Pauli channel.

    Attributes
    ----------
    bases
        By default all 3^k.
    readout
        The probability that preparation or readout flips each qubit. Single-cycle data then gets references.
    joint
        Whether the first record of each run carries the flip counts.
    lacking
        Pairs of a Pauli and a basis whose runs have no record of it.
    """

    name: str
    errors: dict[str, float]
    shots: int
    bases: Sequence[str] = ()
    protocol: str = "single-cycle"
    method: str = "ml"
    readout: float = 0.0
    joint: bool = True
    lacking: Sequence[tuple[str, str]] = ()
    memory_cycles: Sequence[int] = MEMORY_CYCLES

    @property
    def qubits(self):
        return len(next(iter(self.errors)))

    @property
    def f1(self):
        return 1 - sum(self.errors.values())

    def rows(self, rng):
        """Draw the records. Without a generator, the counts are the expected ones, rounded."""
        bases = self.bases or ["".join(letters) for letters in itertools.product("XYZ", repeat=self.qubits)]
        cycle_counts = self.memory_cycles if self.protocol == "memory" else (0, 1) if self.readout else (1,)
        readout = (1 - 2 * self.readout) ** np.array(
            [self.qubits - p.count("I") for p in pauli_strings(self.qubits)]
        )
        eigenvalues = eigenvalues_from_probabilities(channel(self.errors))
        rows = []
        for basis, cycles in itertools.product(bases, cycle_counts):
            errors = np.maximum(probabilities_from_eigenvalues(readout * eigenvalues**cycles), 0)
            patterns = np.bincount(_pattern_of_each_error(basis), errors / errors.sum())
            counts = rng.multinomial(self.shots, patterns) if rng else np.rint(self.shots * patterns)
            flips = FlipCounts(basis, {f"{at:0{self.qubits}b}": int(n) for at, n in enumerate(counts)})
            shared = {"cycles": cycles, "shots": flips.shots, "protocol": self.protocol}
            shared |= {"run": f"{basis} {cycles}"} if self.qubits > 1 else {}
            run = [
                shared | {"pauli": pauli, "errors": flips.errors(pauli)}
                for pauli in flips.paulis()
                if (pauli, basis) not in self.lacking
            ]
            run[0] |= {"flip_counts": flips.to_text()} if self.joint and self.qubits > 1 else {}
            rows += run
        return rows

    def estimate(self, rng):
        """Simulate the experiment and estimate its channel."""
        experiment, options = experiment_from_rows(self.rows(rng)), Options(method=self.method)
        decays = fit_decays(experiment, options) if self.protocol == "memory" else {}
        return estimate_single_cycle(experiment, decays, options)


def measure(design, trials, seed=0):
    """Return f1's coverage, its median width over 3.92 standard deviations, and the share with warnings."""
    rng = np.random.default_rng([seed, design.shots, *design.name.encode()])
    results = [design.estimate(rng) for _ in range(trials)]
    coverage = np.mean([result.f1.holds(design.f1) for result in results])
    values = [result.f1.value for result in results if result.f1.value is not None]
    needed = 3.92 * np.std(values) if len(values) > trials / 2 else 0
    width = np.median([result.f1.high - result.f1.low for result in results])
    warned = [any(notice.code != "reference-missing" for notice in result.warnings) for result in results]
    return coverage, width / needed if needed > 1e-14 else None, np.mean(warned)


ONE = {"X": 0.002, "Y": 0.001, "Z": 0.004}
TWO = {pauli: 0.001 if "I" in pauli else 0.0001 for pauli in pauli_strings(2)[1:]}
SPARSE = {"XI": 0.004, "IZ": 0.002, "ZZ": 0.003}
THREE = {"XII": 0.003, "IYI": 0.001, "IIZ": 0.002, "ZZZ": 0.002}
LACKING = (("XI", "XY"), ("IY", "ZY"), ("ZI", "ZZ"))
_ALL_SHOTS = (100, 1000, 10**4, 10**5, 10**7)
_SOME_SHOTS = (100, 10**4, 10**7)
_MEMORY = {"protocol": "memory", "readout": 0.01}

DESIGNS = [
    Design(name, errors, shots, **settings)
    for name, errors, shot_counts, settings in (
        ("1 qubit", ONE, _ALL_SHOTS, {}),
        ("1 qubit, pY = 0", {"X": 0.002, "Z": 0.004}, _ALL_SHOTS, {}),
        ("1 qubit, Z errors only", {"Z": 0.02}, _SOME_SHOTS, {}),
        ("1 qubit, f1 = 0.55", {"X": 0.15, "Y": 0.1, "Z": 0.2}, _SOME_SHOTS, {}),
        ("1 qubit, X and Z, Y errors only", {"Y": 0.02}, _SOME_SHOTS, {"bases": "XZ"}),
        ("1 qubit, X and Z, pY = 0", {"X": 0.002, "Z": 0.004}, _SOME_SHOTS, {"bases": "XZ"}),
        ("2 qubits", TWO, _ALL_SHOTS, {}),
        ("2 qubits, 12 errors at 0", SPARSE, _ALL_SHOTS, {}),
        ("2 qubits, no flip counts", SPARSE, _SOME_SHOTS, {"joint": False}),
        ("2 qubits, runs lack Paulis", SPARSE, _SOME_SHOTS, {"joint": False, "lacking": LACKING}),
        ("2 qubits, XX and ZZ", SPARSE, _SOME_SHOTS, {"bases": ("XX", "ZZ")}),
        ("3 qubits, 59 errors at 0", THREE, _SOME_SHOTS, {}),
        ("memory, 1 qubit, ml", ONE, _SOME_SHOTS, _MEMORY),
        ("memory, 1 qubit, bayes", ONE, _SOME_SHOTS, _MEMORY | {"method": "bayes"}),
        ("memory, 1 qubit, bayes, Z errors only", {"Z": 0.001}, (100,), _MEMORY | {"method": "bayes"}),
        ("memory, 2 qubits, ml", SPARSE, _SOME_SHOTS, _MEMORY),
        ("memory, 2 qubits, ml, one error of 1e-6", {"ZZ": 1e-6}, (100,), _MEMORY),
    )
    for shots in shot_counts
]  # fmt: skip


def milliseconds(bases, repeats=100):
    """Return the CPU time of the channel and the theorem's check, for one qubit's fitted decays."""
    design, options = Design("", ONE, 10**4, bases, "memory"), Options(method="ml")
    experiment = experiment_from_rows(design.rows(np.random.default_rng(0)))
    decays = fit_decays(experiment, options)
    start = time.process_time()
    for _ in range(repeats):
        check_theorem(experiment, estimate_single_cycle(experiment, decays, options), decays, options)
    return (time.process_time() - start) / repeats * 1000


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000, help="a row with decay fits takes 40%% of these")
    parser.add_argument("--only", default="", help="run the rows whose name contains this")
    arguments = parser.parse_args()
    print("| design | shots | trials | coverage | width | warnings |\n|---|---|---|---|---|---|")
    for design in (design for design in DESIGNS if arguments.only in design.name):
        trials = arguments.trials * 2 // 5 if design.protocol == "memory" else arguments.trials
        coverage, width, warned = measure(design, trials)
        cells = [design.name, f"{design.shots:,}", trials, f"{coverage:.1%}", f"{width:.2f}" if width else ""]
        print("|", " | ".join(map(str, cells)), f"| {warned:.1%} |", flush=True)
    print("\n| bases | CPU ms per experiment |\n|---|---|")
    for bases in ("Z", "XZ", "XYZ"):
        print(f"| {', '.join(bases)} | {min(milliseconds(bases) for _ in range(20)):.2f} |")


if __name__ == "__main__":
    main()
