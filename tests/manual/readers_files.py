"""Simulated files like those that each task page says its reader has, written without qecfit."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import stim

from benchmarks.lifetimes import in_time
from tests.simulated import probability


def raw_bits():
    shutil.copytree(Path(__file__).resolve().parents[2] / "datasets" / "raw-lab", ".", dirs_exist_ok=True)


def decoders():
    Path("circuits").mkdir()
    with h5py.File("shots.h5", "w") as file:
        for rounds in (1, 3, 5, 7, 9):
            circuit = stim.Circuit.generated(
                "surface_code:rotated_memory_z",
                distance=3,
                rounds=rounds,
                after_clifford_depolarization=0.004,
                before_measure_flip_probability=0.01,
            )
            circuit.to_file(f"circuits/Z_r{rounds:02}.stim")
            bits = circuit.compile_sampler(seed=rounds).sample(3000).astype(np.uint8)
            group = file.create_group(f"Z/r{rounds:02}")
            group.attrs.update(basis="Z", rounds=rounds)
            group["checks"], group["data"] = bits[:, :-9].reshape(-1, rounds, 8), bits[:, -9:]


def fidelity():
    rng = np.random.default_rng(0)
    rows = [
        f"{state},{cycles},20000,{rng.binomial(20000, probability(cycles, 0.004))}\n"
        for state in ("0", "1", "+", "-", "+i", "-i")
        for cycles in (1, 2, 4, 8, 12, 20, 30, 50)
    ]
    Path("counts.csv").write_text("state,cycles,shots,errors\n" + "".join(rows))
    rows = [
        f"single-cycle,{basis},{cycles},100000,{rng.binomial(100000, failure)}\n"
        for basis in "XYZ"
        for cycles, failure in ((1, 0.009), (0, 0.001))
    ]
    Path("single.csv").write_text("protocol,basis,cycles,shots,errors\n" + "".join(rows))
    cycle = "rounds = 3\ndata_noise = [0.002, 0, 0.002]\nmeasurement_noise = 0.01\n"
    Path("model.toml").write_text(f'[code]\nname = "steane"\n\n[cycle]\n{cycle}')


def sinter_sweep():
    rng, rows = np.random.default_rng(0), ["shots,errors,discards,seconds,decoder,strong_id,json_metadata\n"]
    for d in (3, 5, 7):
        for p in (0.003, 0.005, 0.007, 0.009, 0.012):
            errors = rng.binomial(10**5, probability(3 * d, 0.01 * (p / 0.008) ** ((d + 1) / 2), 1))
            metadata = json.dumps({"d": d, "r": 3 * d, "p": p, "basis": "Z"}).replace('"', '""')
            rows.append(f'100000,{errors},0,1.0,pymatching,id{len(rows)},"{metadata}"\n')
    Path("stats.csv").write_text("".join(rows))


def nightly():
    rng = np.random.default_rng(0)
    Path("nights").mkdir()
    for night in range(1, 9):
        rows = [f"Z,{k},20000,{rng.binomial(20000, probability(k, 0.003))}\n" for k in (1, 10, 20, 40, 80)]
        Path(f"nights/2026-03-{night:02}.csv").write_text("basis,cycles,shots,errors\n" + "".join(rows))


def break_even():
    rng = np.random.default_rng(0)
    on, fock = {"X": 2e-3, "Y": 1.4e-3, "Z": 2e-3}, {"X": 9e-4, "Y": 9e-4, "Z": 6e-4}
    parts = in_time(rng, on).assign(qec="on"), in_time(rng, fock, damping=1).assign(qec="fock")
    pd.concat(parts).rename(columns={"signed_expectation": "expval"}).to_csv("lifetimes.csv", index=False)


def own_hdf5():
    rng, rounds = np.random.default_rng(0), [1, 5, 10, 20, 40, 80]
    with h5py.File("lab.h5", "w") as file:
        for distance, error in ((3, 0.006), (5, 0.003)):
            for basis in "XZ":
                group = file.create_group(f"d{distance}/{basis}")
                group.update(n_rounds=rounds, n_bad=rng.binomial(20000, probability(rounds, error)))
                group.attrs["n_shots"] = 20000
