"""How often the comparison gives each verdict: ``python -m benchmarks.comparison [TRIALS] [WORD...]``.

Counts are drawn from the exact curves of the true model, and held against the nominal one. Words pick the
rows whose names hold one of them.
"""

import sys
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from qecfit.analysis.comparison.compare import compare
from qecfit.analysis.comparison.reference import Reference, prepare_reference
from qecfit.analysis.comparison.result import Comparison
from qecfit.core.options import Options
from qecfit.data.experiments import Experiment, Records
from qecfit.data.flips import FlipCounts
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.decay.selection import series_of
from qecfit.io import example_path
from qecfit.theory import NoiseModel, TheoryResult, derive, load_model

OPTIONS = Options(method="ml")
CYCLES = (0, 1, 2, 3, 5, 10, 20, 50)
LONG = (1, 2, 3, 5, 8, 12, 16, 20, 30, 40, 50, 75, 100)
# These rows get four times the trials.
CLOSELY = (
    "five-qubit, 8% shared scatter",
    "the same, 13 cycle counts",
    "Steane with flags, 8% shared scatter",
)
FIVE = load_model(example_path("five-qubit.toml"))
FOUR = load_model(example_path("four-two-two.toml"))
STEANE = load_model(example_path("steane-flag.toml"))
REPETITION = NoiseModel(code="repetition", data_noise=(0.01, 0, 0), measurement_noise=0.05)


def scaled(model: NoiseModel, factor: float, *names: str) -> NoiseModel:
    """Scale the named noise strengths, or all."""
    names = names or ("data_noise", "measurement_noise", "prep_noise", "readout_noise")
    return replace(model, **{name: np.multiply(getattr(model, name), factor).tolist() for name in names})


def draw(
    theory, rng, *, cycles=CYCLES, shots=100_000, bases="XYZ", rate=1.0, scatter=0.0, shared=0.0, leakage=0.0
) -> Experiment:
    """Draw a memory experiment whose logical rates are `rate` times the model's.

    Each run has its own log-normal `scatter`, and the runs at one cycle count a `shared` one. With `leakage`,
    cycle k has 1 - leakage exp(-k/5) of the settled error.
    """

    def log_normal(size):
        return np.exp(size * rng.standard_normal() - size**2 / 2)

    rows, common = [], [rate * log_normal(shared) if shared else rate for _ in cycles]
    for basis in bases:
        paulis = FlipCounts(basis, {}).paulis()
        rates = np.array([-np.log(theory.paulis[pauli].chi) for pauli in paulis])
        curves = np.array([theory.expectation(pauli, cycles) for pauli in paulis])
        masks = np.arange(len(paulis) + 1)
        flipped = np.bitwise_count(masks[1:, None] & masks) % 2
        for count, factor, curve in zip(cycles, common, curves.T, strict=True):
            exposure = count + leakage * np.expm1(-count / 5) / np.expm1(1 / 5)
            values = curve * np.exp((count - factor * log_normal(scatter) * exposure) * rates)
            patterns = np.maximum(1 + values @ (1 - 2.0 * flipped), 0)
            errors = flipped @ rng.multinomial(shots, patterns / patterns.sum())
            rows += [(count, pauli, y, f"{basis}{count}") for pauli, y in zip(paulis, errors, strict=True)]
    count, pauli, errors, run = zip(*rows, strict=True)
    empty = np.full(len(rows), "", dtype=object)
    records = Records(
        cycles=np.array(count),
        pauli=np.array(pauli, dtype=object),
        shots=np.full(len(rows), shots),
        errors=np.array(errors),
        discards=np.zeros(len(rows), dtype=int),
        protocol=np.full(len(rows), "memory", dtype=object),
        prep=empty,
        meas=empty,
        run=np.array(run, dtype=object),
        flip_counts=empty,
    )
    return Experiment({}, records, "per-cycle", theory.logical_qubits)


def verdict(experiment: Experiment, reference: Reference) -> Comparison:
    """Compare without fitting the decays, which the verdict does not use."""
    series = series_of(experiment)
    fits = {pauli: DecayFit(series=one, method="ml") for pauli, one in series.items()}
    return compare(experiment, fits, None, None, reference, OPTIONS)


@dataclass
class Row:
    """A nominal model, the design, and how the truth or the reference departs from the exact model."""

    name: str
    model: NoiseModel
    design: dict
    truth: NoiseModel | None = None
    simulated: dict | None = None

    def run(self, trials: int, seed: int = 0) -> tuple[Counter, float]:
        """Return the count of each cause, and the share of the rate ratios' intervals that hold the truth."""
        rng, nominal = np.random.default_rng(seed), derive(self.model)
        truth: TheoryResult = derive(self.truth) if self.truth else nominal
        reference, causes, held = prepare_reference(nominal, OPTIONS), Counter(), []
        for _ in range(trials):
            if self.simulated is not None:
                reference = Reference("counts", experiments=(draw(nominal, rng, **self.simulated),))
            result = verdict(draw(truth, rng, **self.design), reference)
            causes[result.cause] += 1
            for pauli, one in result.paulis.items():
                if nominal.paulis[pauli].error_per_cycle:
                    ratio = np.log(truth.paulis[pauli].chi) / np.log(nominal.paulis[pauli].chi)
                    held.append(one.rate_ratio.holds(ratio * self.design.get("rate", 1)))
        return causes, float(np.mean(held))


def rows() -> list[Row]:
    two = {"bases": ("XX", "YY", "ZZ")}
    short, sparse = {"cycles": CYCLES[:6]}, {"cycles": (1, 4, 8, 15, 30, 60)}
    settings = [
        ("five-qubit", FIVE, {}, None),
        ("five-qubit, up to 10 cycles", FIVE, short, None),
        ("repetition, Z only", REPETITION, {"bases": "Z"}, None),
        ("[[4,2,2]], Paulis from the same shots", FOUR, two, None),
        ("five-qubit against counts, same cycles", FIVE, {}, {}),
        ("five-qubit against counts, other cycles", FIVE, {}, sparse),
    ]
    return [
        *(Row(name, model, design, simulated=counts) for name, model, design, counts in settings),
        Row("five-qubit, cycles 0, 1, 5", FIVE, {"cycles": (0, 1, 5)}),
        Row("five-qubit, noise/10, 1,000 shots", scaled(FIVE, 0.1), {"shots": 1000}),
        Row(
            "five-qubit, noise/10, 1,000 shots, against counts",
            scaled(FIVE, 0.1),
            {"shots": 1000},
            None,
            {"shots": 1000},
        ),
        Row("five-qubit, 8% scatter", FIVE, {"scatter": 0.08}),
        Row("repetition, Z only, 8% scatter", REPETITION, {"bases": "Z", "scatter": 0.08}),
        Row("five-qubit, 8% shared scatter", FIVE, {"shared": 0.08}),
        Row("the same, 13 cycle counts", FIVE, {"shared": 0.08, "cycles": LONG, "shots": 50_000}),
        Row("the same, 4 cycle counts", FIVE, {"shared": 0.08, "cycles": (2, 10, 25, 50)}),
        Row("the same, against counts", FIVE, {"shared": 0.08}, simulated={}),
        Row("five-qubit, 3% shared scatter", FIVE, {"shared": 0.03}),
        Row("five-qubit, 6% shared and 6% own scatter", FIVE, {"shared": 0.06, "scatter": 0.06}),
        Row("five-qubit, 3 cycle counts, 8% shared scatter", FIVE, {"shared": 0.08, "cycles": (5, 20, 50)}),
        Row("[[4,2,2]], 8% shared scatter", FOUR, two | {"shared": 0.08}),
        Row(
            "Steane with flags, 8% shared scatter",
            STEANE,
            {"shared": 0.08, "cycles": (1, 3, 6, 10, 15, 25, 40, 60), "shots": 20_000},
        ),
        Row(
            "leakage in data and counts, other cycles",
            FIVE,
            {"leakage": 0.5},
            None,
            sparse | {"leakage": 0.5},
        ),
        Row("rates +30%: five-qubit, 8% shared scatter", FIVE, {"shared": 0.08, "rate": 1.3}),
        Row("leakage that the model lacks", FIVE, {"leakage": 0.5, "rate": 1.0}),
        *(
            Row(f"rates +10%: {name}", model, design | {"rate": 1.1}, simulated=counts)
            for name, model, design, counts in settings
        ),
        Row("cycle noise doubled: repetition", REPETITION, {"bases": "Z"}, scaled(REPETITION, 2)),
        Row("cycle noise halved: five-qubit", FIVE, {}, scaled(FIVE, 0.5, "data_noise", "measurement_noise")),
        Row("preparation noise +50%: five-qubit", FIVE, {}, scaled(FIVE, 1.5, "prep_noise")),
        Row(
            "readout noise added: repetition",
            REPETITION,
            {"bases": "Z"},
            replace(REPETITION, readout_noise=(0.03, 0, 0)),
        ),
    ]


def main() -> None:
    least = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    print("| data | trials | inconsistent | as rate | as preparation or readout | ratio held |")
    print("|---|---|---|---|---|---|")
    for row in rows():
        if any(word in row.name for word in sys.argv[2:] or [""]):
            trials = least * (4 if row.name in CLOSELY else 1)
            causes, held = row.run(trials, seed=1)
            counts = trials - causes[None], causes["rate"], causes["preparation-or-readout"]
            shares = " | ".join(f"{count / trials:.1%}" for count in counts)
            print(f"| {row.name} | {trials} | {shares} | {held:.1%} |", flush=True)


if __name__ == "__main__":
    main()
