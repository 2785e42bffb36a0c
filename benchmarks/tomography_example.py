"""Remake the simulated datasets/tomography.h5: python -m benchmarks.tomography_example."""

import numpy as np

import qecfit
from benchmarks.qubit_device import ALL, Device
from benchmarks.theory_examples import FOLDER

DEVICE = Device(pauli=(0.001, 0.0005, 0.0015), omega=(0, 0, 0.06), damping=0.008, settings=ALL, shots=2000)


def main() -> None:
    dataset = qecfit.load(DEVICE.table(np.random.default_rng(0)))
    dataset.attrs = {"title": "Simulated process tomography of one logical qubit", "simulated": 1}
    qecfit.save(dataset, FOLDER / "tomography.h5", overwrite=True)
    print(f"tomography.h5: {dataset.sizes['record']} records, f1 = {DEVICE.f1:.5f}")


if __name__ == "__main__":
    main()
