"""Remake datasets/raw-surface-code/: a simulated lab whose readout is worse than its circuits say."""

from pathlib import Path

import h5py
import numpy as np
import stim

FOLDER = Path(__file__).resolve().parents[1] / "datasets" / "raw-surface-code"
CYCLES = (2, 5, 9, 14, 20)
SHOTS = 8000
CHECKS, DATA_QUBITS = 8, 9
READOUT_FACTOR = 1.6


def circuit(cycles: int, readout_factor: float = 1.0) -> stim.Circuit:
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=3,
        rounds=cycles,
        after_clifford_depolarization=0.003,
        before_round_data_depolarization=0.004,
        after_reset_flip_probability=0.002,
        before_measure_flip_probability=0.01 * readout_factor,
    )


def write_run(file: h5py.File, pauli: str, cycles: int, readings: np.ndarray, checks_name: str) -> None:
    group = file.create_group(f"{pauli}_r{cycles:02}")
    group.attrs.update(rounds=cycles, basis=pauli, distance=3)
    checks, data = readings[:, :-DATA_QUBITS].reshape(-1, cycles, CHECKS), readings[:, -DATA_QUBITS:]
    for name, values in ((checks_name, checks), ("data", data)):
        group.create_dataset(name, data=values, chunks=values.shape, scaleoffset=0, compression="gzip")


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    with h5py.File(FOLDER / "shots.h5", "w") as file:
        file.attrs.update(
            title=f"Simulated surface code, with readout {READOUT_FACTOR} times worse than calibrated",
            simulated=1,
        )
        for cycles in CYCLES:
            circuit(cycles).to_file(FOLDER / f"Z_r{cycles:02}.stim")
            bits = circuit(cycles, READOUT_FACTOR).compile_sampler(seed=cycles).sample(SHOTS).astype(np.uint8)
            write_run(file, "Z", cycles, bits, "checks")
    print(f"{sum(path.stat().st_size for path in FOLDER.iterdir()):,} bytes in {FOLDER.name}")


if __name__ == "__main__":
    main()
