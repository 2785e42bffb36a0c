"""Speed and memory of decoding raw bits, and agreement with Google's files for Sycamore.

python -m benchmarks.decoding speed | memory | sycamore FOLDER
"""

import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pymatching
import stim

import qecfit
from qecfit.io.raw.shot_files import open_bits
from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.conversion import to_detection_events

BLOCK = 10_000


def surface_code(distance: int, rounds: int, p: float) -> stim.Circuit:
    return generated("surface_code:rotated_memory_z", distance, rounds, p)


def repetition_code(distance: int, rounds: int, p: float) -> stim.Circuit:
    return generated("repetition_code:memory", distance, rounds, p)


def generated(code: str, distance: int, rounds: int, p: float) -> stim.Circuit:
    return stim.Circuit.generated(
        code,
        distance=distance,
        rounds=rounds,
        after_clifford_depolarization=p,
        before_round_data_depolarization=p,
        after_reset_flip_probability=p,
        before_measure_flip_probability=p,
    )


def write(path: Path, circuit: stim.Circuit, shots: int, distinct: int) -> None:
    """Write what the file's name says, as .b8 or with a byte for each bit. Shots repeat after `distinct`."""
    if path.stem == "measurements":
        packed = circuit.compile_sampler(seed=0).sample(distinct, bit_packed=True)
    else:
        sampler = circuit.compile_detector_sampler(seed=0)
        packed, flips = sampler.sample(distinct, bit_packed=True, separate_observables=True)
        np.tile(flips, (shots // distinct, 1)).tofile(path.with_stem("obs_flips"))
    if path.suffix == ".b8":
        with path.open("wb") as stream:
            for _ in range(shots // distinct):
                packed.tofile(stream)
        return
    bits = np.unpackbits(packed, axis=1, count=circuit.num_measurements, bitorder="little")
    with h5py.File(path, "w") as file:
        dataset = file.create_dataset("measurements", (shots, bits.shape[1]), "u1")
        for start in range(0, shots, distinct):
            dataset[start : start + distinct] = bits


def bare_loop(path: Path, circuit: stim.Circuit) -> int:
    """Count failures with stim and PyMatching alone, bit-packed and in blocks."""
    matching = pymatching.Matching.from_detector_error_model(
        circuit.detector_error_model(decompose_errors=True)
    )

    def count(events: np.ndarray, flips: np.ndarray) -> int:
        predicted = matching.decode_batch(events, bit_packed_shots=True, bit_packed_predictions=True)
        return int((predicted != flips).sum())

    def blocks(rows: np.ndarray) -> Iterator[np.ndarray]:
        return (rows[at : at + BLOCK] for at in range(0, len(rows), BLOCK))

    def read(path: Path, width: int) -> Iterator[np.ndarray]:
        return blocks(np.fromfile(path, np.uint8).reshape(-1, -(-width // 8)))

    if path.stem != "measurements":
        return sum(map(count, read(path, circuit.num_detectors), read(path.with_stem("obs_flips"), 1)))
    convert = partial(circuit.compile_m2d_converter().convert, separate_observables=True, bit_packed=True)
    if path.suffix == ".b8":
        return sum(count(*convert(measurements=rows)) for rows in read(path, circuit.num_measurements))
    with h5py.File(path) as file:
        packed = (np.packbits(rows, axis=1, bitorder="little") for rows in blocks(file["measurements"]))
        return sum(count(*convert(measurements=rows)) for rows in packed)


def with_qecfit(path: Path, circuit: stim.Circuit | Path, rounds: int) -> int:
    paths = [path] if path.stem == "measurements" else [path, path.with_stem("obs_flips")]
    data = qecfit.load(paths, circuit=circuit, decoder="pymatching", set={"cycles": rounds, "pauli": "Z"})
    return int(data.errors[0])


def timed(work: Callable[..., int], *arguments: object) -> tuple[int, float]:
    start = time.process_time()
    return work(*arguments), time.process_time() - start


def speed(folder: Path) -> None:
    for name in ("measurements.h5", "measurements.b8"):  # imports are not timed
        write(folder / name, surface_code(3, 2, 0.01), 100, 100)
        with_qecfit(folder / name, surface_code(3, 2, 0.01), 2)
    print("code, d, rounds, p, file, shots: bare and qecfit CPU seconds, relative speed")
    for code, distance, rounds, p, name, shots in (
        (surface_code, 5, 50, 0.001, "measurements.h5", 200_000),
        (surface_code, 5, 50, 0.005, "measurements.h5", 50_000),
        (surface_code, 3, 10, 0.001, "measurements.b8", 2_000_000),
        (surface_code, 5, 50, 0.001, "detection_events.b8", 400_000),
        (surface_code, 5, 20, 0.005, "detection_events.b8", 100_000),
        (surface_code, 3, 10, 0.001, "detection_events.b8", 4_000_000),
        (surface_code, 7, 20, 0.0005, "detection_events.b8", 400_000),
        (repetition_code, 11, 30, 0.005, "detection_events.b8", 500_000),
        (repetition_code, 15, 50, 0.001, "detection_events.b8", 1_000_000),
        (repetition_code, 5, 10, 0.001, "detection_events.b8", 10_000_000),
    ):
        circuit, path = code(distance, rounds, p), folder / name
        write(path, circuit, shots, 50_000)  # more than a block, so no block holds a shot twice
        # Other work on the machine only ever adds time, so the best of three turns counts. Each has its own
        # copy of the circuit, so that nothing is cached.
        turns = []
        for turn in range(3):
            circuit.to_file(copy := folder / f"{name}-{turn}.stim")
            turns.append((timed(bare_loop, path, circuit), timed(with_qecfit, path, copy, rounds)))
        (expected, bare), (found, own) = (min(runs) for runs in zip(*turns, strict=True))
        if found != expected:
            raise SystemExit(f"qecfit counts {found} failures, and the bare loop {expected}")
        case = f"{code.__name__}, {distance}, {rounds}, {p}, {name}, {shots:,}"
        print(f"{case}: {bare:.2f}, {own:.2f}, {bare / own:.2f}", flush=True)


def memory(folder: Path) -> None:
    circuit = surface_code(5, 50, 0.001)
    circuit.to_file(folder / "circuit.stim")
    for suffix, shots in ((".h5", 1_000_000), (".b8", 1_000_000), (".b8", 10_000_000)):
        write(path := folder / f"measurements{suffix}", circuit, shots, 20_000)
        peak = subprocess.check_output(
            [sys.executable, "-m", "benchmarks.decoding", "peak", str(path)], text=True
        )
        print(f"{suffix}, {shots:,} shots: {peak.strip()}", flush=True)
        path.unlink()


def peak(path: Path) -> None:
    with_qecfit(path, path.with_name("circuit.stim"), 50)
    print(
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB, {time.process_time():.0f} CPU s"
    )


def sycamore(top: Path) -> None:
    for folder in sorted(path.parent for path in top.glob("*/detection_events.b8")):
        circuit = Circuit("", (folder / "circuit_noisy.stim").read_text())
        parsed, rows = circuit.parsed, {}
        widths = {"measurements": parsed.num_measurements, "sweep": parsed.num_sweep_bits}
        for name, width in (widths | {"detection_events": parsed.num_detectors}).items():
            bits = open_bits(folder / f"{name}.b8", name)
            rows[name] = bits.read(0, bits.count_shots(width, "") or 0, width)[0]
        events = to_detection_events(circuit, rows["measurements"], rows["sweep"])[0]
        print(f"{folder.name}: events equal Google's: {np.array_equal(events, rows['detection_events'])}")
    own, theirs = qecfit.load(top, decoder="pymatching"), qecfit.load(top, where={"decoder": "pymatching"})
    for d, cycles, found, expected in zip(
        own.distance.values, own.cycles.values, own.errors.values, theirs.errors.values, strict=True
    ):
        print(f"d = {d}, {cycles} rounds: {found} failures, Google {expected}, {found / expected - 1:+.2%}")
    for experiment in qecfit.analyze(own, method="ml").experiments:
        detection = experiment.detection["X"]
        print(experiment.name, detection.measured[[1, -2]], detection.predicted[[1, -2]])
        print(detection.correlations.measured[[1, 2, 9]], detection.memory)


if __name__ == "__main__":
    name, *paths = sys.argv[1:]
    with tempfile.TemporaryDirectory() as scratch:
        run = {"speed": speed, "memory": memory, "peak": peak, "sycamore": sycamore}[name]
        run(Path(paths[0] if paths else scratch))
