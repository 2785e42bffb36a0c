"""The error budget against central differences: ``python -m benchmarks.budget [SYCAMORE_FOLDER]``.

The differences come from a bare stim and PyMatching loop, with each source's strength times exp(+-STEP) and
the decoder left as it is. ``python -m benchmarks.budget suppression`` prints the figures that
``budget_deltakit.py`` finds its own way, and ``coverage`` counts how often the intervals hold.
"""

import sys
import time
from pathlib import Path

import numpy as np
import pymatching
import stim

import qecfit
from qecfit.analysis.circuits.simulate import simulate_circuits
from qecfit.data.experiments import split_experiments
from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.noise.sources import SourcedCircuit
from tests.analysis.budget.majority import error_per_cycle, majority
from tests.analysis.circuits.labs import surface_code

STEP = 0.2
ONE_SIGMA = 0.6827


def by_scores(circuits, shots, *, seed=0, confidence=ONE_SIGMA):
    """Return qecfit's budget of circuits by cycle count, and its CPU time with all preparation."""
    data = qecfit.from_arrays(cycles=list(circuits), shots=1, errors=0, pauli="X")
    data["packed_circuit"] = (
        "record",
        [Circuit("", str(c), "pymatching").to_text() for c in circuits.values()],
    )
    options = qecfit.Options(simulated_shots=shots, confidence=confidence, seed=seed)
    start = time.process_time()
    (prediction,) = simulate_circuits(split_experiments(data), options, budget=True)
    return prediction.budget, time.process_time() - start


def log_error(circuits, decoders, shots, rng):
    """Return ln(error per cycle) between two cycle counts, and its variance."""
    exponents, variance = [], 0
    for circuit, decoder in zip(circuits.values(), decoders, strict=True):
        sampler, failures = circuit.compile_detector_sampler(seed=int(rng.integers(2**63))), 0
        for _ in range(shots // 20_000):
            events, flips = sampler.sample(20_000, separate_observables=True, bit_packed=True)
            predicted = decoder.decode_batch(events, bit_packed_shots=True, bit_packed_predictions=True)
            failures += np.count_nonzero(predicted != flips)
        p = failures / shots
        exponents.append(-np.log1p(-2 * p))
        variance += 4 * p * (1 - p) / shots / (1 - 2 * p) ** 2
    span = max(circuits) - min(circuits)
    rate = (exponents[1] - exponents[0]) / span
    return np.log(-np.expm1(-rate) / 2), variance / (span * np.expm1(rate)) ** 2


def compare(name, circuits, shots):
    budget, seconds = by_scores(circuits, shots)
    sourced, rng = {k: SourcedCircuit(c) for k, c in circuits.items()}, np.random.default_rng(0)
    models = [circuit.detector_error_model(decompose_errors=True) for circuit in circuits.values()]
    decoders, spent, rows = [pymatching.Matching(model) for model in models], 0, []
    for entry in budget:
        ends = [{k: c.scaled({entry.source: np.exp(s)}) for k, c in sourced.items()} for s in (-STEP, STEP)]
        start = time.process_time()
        (less, first), (more, second) = (log_error(end, decoders, shots, rng) for end in ends)
        spent += time.process_time() - start
        own = entry.sensitivity
        rows.append(
            (
                own.value,
                own.high - own.value,
                (more - less) / (2 * STEP),
                np.sqrt(first + second) / (2 * STEP),
            )
        )
    print(f"{name}, cycles {list(circuits)}, {shots:,} shots a circuit")
    for entry, row in zip(budget, rows, strict=True):
        print("  {:18} scores {:.3f} ({:.3f})  differences {:.3f} ({:.3f})".format(entry.source, *row))
    scores, errors, differences, their_errors = np.transpose(rows)
    chi2 = np.sum((scores - differences) ** 2 / (errors**2 + their_errors**2))
    # Equal precision: the scores' worst source is as well known as the differences' best.
    saving = spent * their_errors.min() ** 2 / (seconds * errors.max() ** 2)
    print(
        f"  chi2 {chi2:.1f} on {len(rows)}; CPU {seconds:.1f} s and {spent:.0f} s; saving {saving:.0f}",
        flush=True,
    )


def generated(distance):
    return {k: surface_code(k, distance=distance, pauli="X") for k in (distance, 3 * distance)}


def suppression():
    """Print d(1/Lambda)/d ln(strength) between d = 3 and 5, with the gates as one source."""
    (small, first), (large, second) = (by_scores(generated(distance), 1_000_000) for distance in (3, 5))
    rates = [budget.totals["X"].error_per_cycle for budget in (small, large)]
    inverse, relative = rates[1].value / rates[0].value, np.hypot(*(r.high / r.value - 1 for r in rates))
    for name in ("gate", "idle", "readout", "reset"):
        parts = [[one.sensitivity for one in budget if name in one.source] for budget in (small, large)]
        change = sum(one.value for one in parts[1]) - sum(one.value for one in parts[0])
        error = np.linalg.norm([one.high - one.value for own in parts for one in own] + [change * relative])
        print(f"{name:8} {inverse * change:.4f} ({inverse * error:.4f})")
    print(f"CPU {first + second:.0f} s")


def coverage():
    """Count the 95% intervals that hold a closed form."""
    circuits = {cycles: majority(cycles) for cycles in (2, 5, 12)}
    for shots, trials in ((2_000, 200), (20_000, 800)):
        held = []
        for seed in range(trials):
            for entry in by_scores(circuits, shots, seed=seed, confidence=0.95)[0]:
                slope = (error_per_cycle(**{entry.source: 1.0001}) / error_per_cycle() - 1) / 1e-4
                total = (error_per_cycle(a=1.0001, b=1.0001) / error_per_cycle() - 1) / 1e-4
                gain = 1 - error_per_cycle(**{entry.source: 0.5}) / error_per_cycle()
                if entry.share.value is not None:
                    held.append(
                        [
                            entry.sensitivity.holds(slope),
                            entry.share.holds(slope / total),
                            entry.halving_gain.holds(gain),
                        ]
                    )
        print(
            f"{shots} shots, {len(held)} intervals: sensitivity, share, gain", np.mean(held, axis=0).round(3)
        )


if __name__ == "__main__":
    argument = sys.argv[1] if len(sys.argv) > 1 else None
    if argument in ("suppression", "coverage"):
        {"suppression": suppression, "coverage": coverage}[argument]()
    elif argument:
        for d, count in ((3, 500_000), (5, 200_000)):
            paths = {k: next(Path(argument).glob(f"*bX_d{d}_r{k:02}*/circuit_noisy.stim")) for k in (5, 11)}
            compare(f"Sycamore, d = {d}", {k: stim.Circuit.from_file(p) for k, p in paths.items()}, count)
    else:
        for d, count in ((3, 1_000_000), (5, 600_000)):
            compare(f"Generated, d = {d}", generated(d), count)
