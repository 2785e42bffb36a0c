"""False alarms and power of the test of syndrome memory, and false alarms of detectors that stand out.

python -m benchmarks.syndrome_memory circuits [SYCAMORE_FOLDER] | leakage | models
"""

import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import numpy as np
import stim

import qecfit
from benchmarks.decoding import surface_code
from qecfit.analysis.detection.result import DetectionStatistics
from qecfit.analysis.detection.statistics import detection_statistics
from qecfit.data.experiments import split_experiments
from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.counts import count_detections
from qecfit.syndromes.error_model import error_model_of
from qecfit.syndromes.layout import layout_of
from qecfit.theory import derive

# A circuit, a number of shots and a seed give bit-packed detection events.
Device = Callable[[Circuit, int, int], np.ndarray]


def statistics(dataset: object) -> list[DetectionStatistics]:
    (experiment,) = split_experiments(dataset)
    return list(detection_statistics(experiment.records, qecfit.Options()).values())


def trials(circuits: dict[int, Circuit], device: Device, shots: int, count: int) -> list[DetectionStatistics]:
    """Count a device's events against the circuits, as reading does. No decoder is needed for that."""
    dataset = qecfit.from_arrays(cycles=list(circuits), shots=shots, errors=0, pauli="Z")
    dataset["packed_circuit"] = ("record", [circuit.to_text() for circuit in circuits.values()])
    found = []
    for trial in range(count):
        counts = [
            count_detections(
                device(c, shots, 1000 * trial + k), layout_of(c).grid, error_model_of(c).edges()[:0]
            )
            for k, c in circuits.items()
        ]
        found += statistics(dataset.assign(packed_syndromes=("record", [one.to_text() for one in counts])))
    return found


def show(name: str, found: Iterable[DetectionStatistics]) -> None:
    found = list(found)
    verdicts = Counter(one.memory.verdict if one.memory else "untested" for one in found)
    below = sum(
        bool(one.memory and one.memory.p_value is not None and one.memory.p_value < 0.05) for one in found
    )
    outliers = sum(bool(one.outliers) for one in found)
    print(
        f"{name}: {len(found)} trials, {dict(verdicts)}, p < 0.05 in {below}, outliers in {outliers}",
        flush=True,
    )


def sampled(circuit: Circuit | stim.Circuit, shots: int, seed: int) -> np.ndarray:
    parsed = circuit.parsed if isinstance(circuit, Circuit) else circuit
    return parsed.compile_detector_sampler(seed=seed).sample(shots, bit_packed=True)


def surface_codes(p: float, cycles: Iterable[int]) -> dict[int, Circuit]:
    return {k: Circuit(str(k), str(surface_code(3, k, p))) for k in cycles}


def drifting(readout_only: bool, shuffled: bool) -> Device:
    """Return a device in which half the shots have twice the noise."""

    def device(circuit: Circuit, shots: int, seed: int) -> np.ndarray:
        worse = surface_code(3, int(circuit.name), 0.01)
        if readout_only:
            worse = stim.Circuit(circuit.text.replace("MR ", "MR(0.03) "))
        events = np.vstack([sampled(circuit, shots // 2, seed), sampled(worse, shots // 2, seed + 500)])
        return np.random.default_rng(seed).permutation(events) if shuffled else events

    return device


def circuits(*sycamore: str) -> None:
    for top in sycamore:
        for distance, count in ((3, 200), (5, 60)):
            paths = sorted(Path(top).glob(f"*_d{distance}_*/circuit_noisy.stim"))
            own = {
                int(p.parent.name.split("_r")[1][:2]): Circuit(p.parent.name, p.read_text()) for p in paths
            }
            show(f"Sycamore's circuits, d = {distance}", trials(own, sampled, 50_000, count))
    show("p = 0.0003, 2,000 shots", trials(surface_codes(0.0003, (5, 10)), sampled, 2000, 400))
    show("p = 0.005, 1,000 shots", trials(surface_codes(0.005, (10,)), sampled, 1000, 400))
    for name, device in {
        "slow drift": drifting(False, False),
        "drift from shot to shot": drifting(False, True),
        "readout drift from shot to shot": drifting(True, True),
    }.items():
        show(name, trials(surface_codes(0.005, (5, 15)), device, 50_000, 100))


def leaky(rate: float, lifetime: float) -> Device:
    """Return a device whose checks leak at this rate per cycle, and fire at random while they are leaked."""

    def device(circuit: Circuit, shots: int, seed: int) -> np.ndarray:
        rng, grid = np.random.default_rng(seed), layout_of(circuit).grid
        events = np.unpackbits(sampled(circuit, shots, seed), axis=1, bitorder="little")
        leaked = np.zeros((shots, grid.shape[1]), dtype=bool)
        for row in grid:
            chance = rng.random(leaked.shape, dtype=np.float32)
            leaked = np.where(leaked, chance < np.exp(-1 / lifetime) + rate, chance < rate)
            events[:, row[row >= 0]] ^= (leaked & rng.integers(2, size=leaked.shape, dtype=bool))[:, row >= 0]
        return np.packbits(events, axis=1, bitorder="little")

    return device


def leakage() -> None:
    for rate, lifetime in ((0.0002, 4.0), (0.0005, 4.0), (0.002, 4.0), (0.002, 1.5)):
        found = trials(surface_codes(0.005, (10, 25)), leaky(rate, lifetime), 20_000, 100)
        show(f"leakage {rate}, lifetime {lifetime}", found)
        flagged = [one.memory for one in found if one.memory and one.memory.verdict == "memory"]
        sizes = [one.size.value for one in flagged]
        lives = [one.lifetime.value for one in flagged if one.lifetime.value]
        covered = sum(one.lifetime.holds(lifetime) for one in flagged)
        print(f"  median size {np.median(sizes):.4f}, lifetime {np.median(lives):.2f}, covered in {covered}")


def models() -> None:
    repetition = partial(
        qecfit.NoiseModel, code="repetition", data_noise=(0.005, 0, 0), measurement_noise=0.1
    )
    cases = {
        name: qecfit.example_path(f"{name}.toml") for name in ("five-qubit", "four-two-two", "steane-flag")
    }
    cases |= {
        "repetition, one round": repetition(rounds=1),
        "repetition, two rounds, randomized": repetition(rounds=2, randomize_syndrome=True),
        "repetition, two rounds": repetition(rounds=2),
    }
    for name, model in cases.items():
        theory = derive(model)
        independent, basis = theory.syndrome_marginal_independent, "Z" * theory.logical_qubits
        for shots, count in ((5000, 100),) if independent else ((1000, 40), (5000, 40), (50_000, 10)):
            found = []
            for seed in range(count):
                with tempfile.TemporaryDirectory() as folder:
                    file = Path(folder, "shots.h5")
                    qecfit.simulate(model, cycles=[10], shots=shots, bases=[basis], seed=seed, syndromes=file)
                    found += statistics(qecfit.load(file))
            show(f"{name}, {'' if independent else 'not '}independent, {shots} shots", found)


if __name__ == "__main__":
    {"circuits": circuits, "leakage": leakage, "models": models}[sys.argv[1]](*sys.argv[2:])
