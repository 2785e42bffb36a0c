"""The Markovian verdict on simulated memories, and how optimistic an f1 from decays is in exact models.

Run ``python -m benchmarks.markovian [verdicts] [--trials N] [--method NAME] [--only TEXT]``.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

import qecfit
from qecfit.core.options import METHODS


def steady(cycles):
    """Return how many settled cycles' worth of error has built up after `cycles`, as do the next three."""
    return cycles


def settling(shortfall, length):
    """Cycle k has 1 - shortfall exp(-k/length) of the settled error."""
    return lambda cycles: cycles - shortfall * -np.expm1(-cycles / length) / np.expm1(1 / length)


def rising(change):
    """The rate rises steadily over the sweep, by `change` times its mean."""
    return lambda cycles: cycles * (1 + change * (cycles - cycles[0] - cycles[-1]) / (2 * np.ptp(cycles)))


def matched(code, distance, noise):
    """A stim memory circuit decoded by PyMatching. Its simulation adds about 1% of noise to the shape."""

    @cache
    def exponent(cycles):
        import pymatching
        import stim

        kinds = "after_clifford_depolarization", "before_round_data_depolarization"
        kinds += "before_measure_flip_probability", "after_reset_flip_probability"
        circuit = stim.Circuit.generated(
            code, distance=distance, rounds=cycles, **dict.fromkeys(kinds, noise)
        )
        matching = pymatching.Matching.from_detector_error_model(
            circuit.detector_error_model(decompose_errors=True)
        )
        shots = 600_000 // cycles
        events, flips = circuit.compile_detector_sampler(seed=cycles).sample(shots, separate_observables=True)
        return -np.log1p(-2 * np.mean(matching.decode_batch(events) != flips))

    def worth(cycles):
        exponents = np.array([exponent(int(count)) for count in cycles])
        return exponents / np.polyfit(cycles[len(cycles) // 2 :], exponents[len(cycles) // 2 :], 1)[0]

    return worth


@dataclass(frozen=True)
class Memory:
    """A simulated memory experiment.

    Attributes
    ----------
    errors
        The settled error per cycle in X, Z and Y, or in as many of them as there are entries.
    worth
        The shape of the decay, such as `steady`.
    own, shared
        The relative scatter of each run's rate: each basis's own, and that which the bases share.
    """

    cycles: tuple[int, ...]
    shots: int = 80_000
    errors: tuple[float, ...] = (0.003, 0.002, 0.004)
    worth: Callable = steady
    own: float = 0.0
    shared: float = 0.0
    distance: int | None = None
    decoding: str = "unknown"
    amplitude: float = 0.99

    def dataset(self, trials, seed=0):
        """Simulate independent experiments, told apart by the label ``trial``."""
        rng, cycles = np.random.default_rng(seed), np.array(self.cycles, dtype=float)
        shape = trials, len(self.errors), len(cycles)
        runs = self.own * rng.standard_normal(shape) + self.shared * rng.standard_normal(
            (trials, 1, shape[2])
        )
        exponent = -np.log1p(-2 * np.array(self.errors))[:, None] * self.worth(cycles)
        exponent = exponent * np.exp(runs - (self.own**2 + self.shared**2) / 2)
        trial, basis, point = (index.ravel() for index in np.indices(shape))
        return qecfit.from_arrays(
            cycles=cycles[point],
            pauli=np.array(list("XZY"))[basis],
            shots=self.shots,
            errors=rng.binomial(self.shots, (1 - self.amplitude * np.exp(-exponent)) / 2).ravel(),
            decoding=self.decoding,
            trial=trial,
            **({"distance": self.distance} if self.distance else {}),
        )

    def results(self, trials, method="ml", seed=0):
        """Simulate and analyse."""
        return qecfit.analyze(self.dataset(trials, seed), method=method, jobs=1).experiments


LONG, ODD, DENSE = tuple(range(10, 251, 20)), tuple(range(1, 26, 2)), tuple(range(13))
SPREAD = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 25, 32)
LEAKY = (1, 2, 4, 6, 8, 12, 16, 24, 32, 48)
BOUNDARY = Memory(SPREAD, worth=settling(1.1, 3.5), distance=11, amplitude=1)
REPETITION = Memory(SPREAD, worth=matched("repetition_code:memory", 7, 0.03), distance=7, amplitude=1)
SURFACE = Memory(ODD, worth=matched("surface_code:rotated_memory_z", 3, 0.005), distance=3, amplitude=1)

MARKOVIAN = {
    "10 to 250": Memory(LONG),
    "10 to 250, 8% own scatter": Memory(LONG, own=0.08),
    "10 to 250, 8% shared scatter": Memory(LONG, shared=0.08),
    "1 to 25, 6% own and 6% shared": Memory(ODD, own=0.06, shared=0.06),
    "0 to 12, fast transient": Memory(DENSE, worth=lambda k: k - 1.2 * (-0.1) ** k, decoding="per-cycle"),
    "boundary, d = 11": BOUNDARY,
    "boundary, d = 11, 8% own": replace(BOUNDARY, own=0.08),
    "boundary, d = 11, 1 to 25, 8% shared": replace(BOUNDARY, cycles=ODD, shared=0.08),
    "boundary, history, no distance": replace(BOUNDARY, distance=None, decoding="history"),
    "PyMatching, repetition d = 7, 5% own": replace(REPETITION, own=0.05),
    "PyMatching, surface d = 3, 5% shared": replace(SURFACE, shared=0.05),
    "10 to 250, 15% shared scatter": Memory(LONG, shared=0.15),
    "Z is an upper limit, 8% shared": Memory(LONG, 2000, (2e-4, 1e-7, 2e-4), shared=0.08),
    "all are upper limits": Memory(LONG, 2000, (3e-6, 2e-6, 4e-6)),
    "one basis, 3 counts, 12% scatter": Memory((10, 20, 30), 10**8, (0.001,), own=0.12, amplitude=1),
    "one basis, rare failures": Memory((1, 5, 10, 20, 40, 60, 80, 100), 2000, (1.5e-5,), amplitude=0.9999),
}
NOT_MARKOVIAN = {
    "leakage, one basis": Memory(LEAKY, 100_000, (0.003,), settling(0.5, 5)),
    "mild leakage, one basis": Memory(ODD, 50_000, (0.003,), settling(0.3, 5)),
    "mild leakage, three bases": Memory(ODD, 50_000, worth=settling(0.3, 5)),
    "leakage, d = 3": Memory(LEAKY, 100_000, worth=settling(0.5, 5), distance=3),
    "rate rises by 40%, 8% own, one basis": Memory(LONG, errors=(0.003,), worth=rising(0.4), own=0.08),
    "rate rises by 40%, 8% own, three bases": Memory(LONG, worth=rising(0.4), own=0.08),
    "errors grow as K^2 over 10, 20, 30": Memory((10, 20, 30), 10**8, (1e-5,), np.square, amplitude=1),
    "errors grow as K^3 over 1, 2, 3": Memory((1, 2, 3), 10**8, (1e-5,), lambda k: k**3, amplitude=1),
}


def f1_figures(memory, results):
    """Return how often f1's interval holds the truth, and its median width over 3.92 times the rms error."""
    truth = 1 - sum(memory.errors) / 2
    needed = 3.92 * np.sqrt(np.nanmean([((one.f1.value or np.nan) - truth) ** 2 for one in results]))
    width = np.median([one.f1.high - one.f1.low for one in results])
    return np.mean([one.f1.holds(truth) for one in results]), width / needed


def verdicts(arguments):
    columns = "violated", "consistent", "untested", "no bound", "a check flagged", "f1 covered", "f1 width"
    print(f"| data | {' | '.join(columns)} | CPU ms |\n" + "|---" * (len(columns) + 2) + "|")
    for name, memory in (MARKOVIAN | NOT_MARKOVIAN).items():
        if not any(text in name for text in arguments.only.split("|")):
            continue
        memory.dataset(1)
        start = time.process_time()
        results = memory.results(arguments.trials, arguments.method, [arguments.seed, *name.encode()])
        spent = (time.process_time() - start) / len(results) * 1000
        rows = [
            [one.markovian.verdict == verdict for verdict in columns[:3]]
            + [one.theorem.obstacle is not None, any(check.flagged for check in one.checks)]
            for one in results
        ]
        cells = [f"{share:.1%}" for share in np.mean(rows, axis=0)] + ["", "", f"{spent:.0f}"]
        if name in MARKOVIAN and len(memory.errors) == 3:
            coverage, width = f1_figures(memory, results)
            cells[-3:-1] = f"{coverage:.1%}", f"{width:.2f}"
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main():
    studies = {"verdicts": verdicts}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(studies)}; all by default")
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--method", choices=METHODS, default="bayes")
    parser.add_argument(
        "--only", default="", help="run the rows whose name contains one of these, split by |"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(studies):
        parser.error(f"unknown study: {', '.join(sorted(unknown))}")
    for name in arguments.studies or studies:
        studies[name](arguments)


if __name__ == "__main__":
    main()
