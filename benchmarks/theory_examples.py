"""Remake the simulated sets in datasets/ from their model files: all, or those that are named."""

import sys
from pathlib import Path

import xarray as xr

from qecfit.io import save
from qecfit.theory import simulate

FOLDER = Path(__file__).resolve().parents[1] / "datasets"
SHOTS = {"five-qubit": 100_000, "four-two-two": 20_000, "steane-flag": 20_000}
MEMORY_CYCLES = (0, 1, 2, 3, 5, 10, 20, 35, 50, 75, 100)


def main() -> None:
    for name in sys.argv[1:] or SHOTS:
        shots = SHOTS[name]
        model = FOLDER / f"{name}.toml"
        memory = simulate(model, cycles=MEMORY_CYCLES, shots=shots)
        single = simulate(model, cycles=(0, 1), shots=10 * shots, protocol="single-cycle")
        dataset = xr.concat([memory, single], dim="record")
        dataset.attrs["title"] = f"Simulated memory and single-cycle experiments of the model {name}.toml"
        save(dataset, FOLDER / f"{name}.h5")
        print(f"{name}.h5: {dataset.sizes['record']} records")


if __name__ == "__main__":
    main()
