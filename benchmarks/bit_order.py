"""How often the guard on raw bits catches a wrong order, and how often it doubts a right one.

python -m benchmarks.bit_order tuned | held-out | hardware FOLDER
"""

import itertools
import sys
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import stim

import qecfit
from qecfit.io.records.hints import NeedsOptions

NOISE = (
    "after_clifford_depolarization",
    "before_round_data_depolarization",
    "before_measure_flip_probability",
    "after_reset_flip_probability",
)
# Code, distances, noise strengths. The guard's thresholds were chosen on the first set alone.
SETS = {
    "tuned": [
        ("repetition_code:memory", (3, 5), (0.003, 0.02)),
        ("surface_code:rotated_memory_z", (3,), (0.001, 0.005)),
        ("repetition_code:memory", (4, 7, 9), (0.001, 0.008, 0.035)),
        ("surface_code:rotated_memory_x", (3, 5), (0.0004, 0.002, 0.008)),
        ("surface_code:unrotated_memory_z", (3, 4), (0.0004, 0.002, 0.008)),
        ("color_code:memory_xyz", (3, 5), (0.0004, 0.002, 0.008)),
    ],
    "held-out": [
        ("repetition_code:memory", (6, 8, 11), (0.0015, 0.012, 0.03)),
        ("surface_code:rotated_memory_z", (4, 7), (0.0006, 0.003, 0.007)),
        ("surface_code:unrotated_memory_x", (3, 5), (0.0006, 0.003, 0.007)),
        ("color_code:memory_xyz", (5, 7), (0.0006, 0.003, 0.007)),
    ],
}
DEVICES = (
    "as its circuit",
    "uneven",
    "4 times noisier",
    "3 times quieter",
    "readout 5 times worse",
    "one bad qubit",
)


def device(circuit: stim.Circuit, kind: str, rng: np.random.Generator) -> stim.Circuit:
    """Change the noise qubit by qubit."""
    factors = np.full(circuit.num_qubits, {"4 times noisier": 4, "3 times quieter": 1 / 3}.get(kind, 1.0))
    if kind == "uneven":
        factors = rng.lognormal(0, 0.7, circuit.num_qubits)
    if kind == "one bad qubit":
        used = [
            t.value for one in circuit.flattened() if one.name == "DEPOLARIZE2" for t in one.targets_copy()
        ]
        factors[rng.choice(used)] = 10
    lines = []
    for one in circuit.flattened():
        if one.name not in ("X_ERROR", "Z_ERROR", "DEPOLARIZE1", "DEPOLARIZE2"):
            lines.append(str(one))
            continue
        p = one.gate_args_copy()[0] * (5 if kind.startswith("readout") and "ERROR" in one.name else 1)
        for group in one.target_groups():
            qubits = [target.value for target in group]
            lines.append(f"{one.name}({min(p * factors[qubits].mean(), 0.4)}) {' '.join(map(str, qubits))}")
    return stim.Circuit("\n".join(lines))


def wrong_orders(bits: np.ndarray, checks: int, tail: int, rng: np.random.Generator) -> dict[str, tuple]:
    """Spoil shots as a lab might, without the guard's own code. Each result is a tuple of arrays."""
    shots, width = bits.shape
    found = {"reversed": (bits[:, ::-1],), "shuffled": (bits[:, rng.permutation(width)],)}
    found["big-endian bytes"] = (np.packbits(bits, axis=1),)
    if (width - tail) % checks == 0 and width - tail > checks:
        body, data = bits[:, : width - tail].reshape(shots, -1, checks), bits[:, width - tail :]
        found["swapped axes"] = (body.transpose(0, 2, 1), data)
        found["swapped axes, flattened"] = (np.hstack([body.transpose(0, 2, 1).reshape(shots, -1), data]),)
        found["each register reversed"] = (body[:, :, ::-1], data[:, ::-1])
        found["last cycle first"] = (body[:, ::-1], data)
        found |= {"data first": (data, body)} if tail else {}
    return found


def read(
    circuit: stim.Circuit, cycles: int, role: str, parts: tuple, others: dict, **options
) -> tuple[str, str]:
    """Return what qecfit says ("asked", "doubted" or "silent"), and the statistics after any answer."""
    arrays = {f"part{at}": part for at, part in enumerate(parts) if part.size}
    given = {"map": {role: ",".join(arrays)} | {name: name for name in others}, "circuit": circuit}
    given |= {"decoder": "vacuous", "set": {"cycles": cycles, "pauli": "Z"}}
    try:
        data = qecfit.load(arrays | others, **given, **options)
    except NeedsOptions as question:
        (hint,) = question.hints
        return "asked", read(circuit, cycles, role, parts, others, **{hint.keyword: hint.value})[1]
    return "doubted" if data.attrs["doubts"] else "silent", data.packed_syndromes.item()


def trial(
    tally: dict[str, Counter],
    names: tuple[str, ...],
    circuit: stim.Circuit,
    cycles: int,
    measured: dict[str, np.ndarray],
    rng: np.random.Generator | None,
) -> None:
    """Read one run's measurements and detection events rightly, and with `rng` in each wrong order too."""
    sweep = {name: bits for name, bits in measured.items() if name == "sweep"}
    events, flips = circuit.compile_m2d_converter().convert(
        measurements=measured["measurements"], sweep_bits=measured.get("sweep"), separate_observables=True
    )
    checks = (circuit.num_measurements - measured["final"]) // cycles
    for role, bits, others, tail in (
        ("measurements", measured["measurements"], sweep, measured["final"]),
        ("detections", events, {"outcome": flips}, 0),
    ):
        said, right = read(circuit, cycles, role, (bits,), others)
        tally[f"right: {names[0]}"].update(["trials", said])
        tally["right: all"].update(["trials", said])
        for name, parts in wrong_orders(bits, checks, tail, rng).items() if rng else ():
            said, found = read(circuit, cycles, role, parts, others)
            if said == "silent" and found == right:
                continue  # this order is the right one for so small a code
            for key in (f"{role}, {name}", names[1], "all"):
                tally[f"wrong: {key}"].update(["trials", said, *["mended"] * (found == right)])


def simulated(name: str) -> dict[str, Counter]:
    """Try every device in the right order, and one of each circuit's devices in the wrong ones."""
    rng, tally = np.random.default_rng(0), defaultdict(Counter)
    for code, distances, strengths in SETS[name]:
        for distance, p, cycles in itertools.product(distances, strengths, (3, 6, 10)):
            circuit = stim.Circuit.generated(
                code, distance=distance, rounds=cycles, **dict.fromkeys(NOISE, p)
            )
            final = [one for one in circuit.flattened() if one.num_measurements][-1].num_measurements
            spoiled = rng.choice(DEVICES)
            for kind in DEVICES:
                sampler = device(circuit, kind, rng).compile_sampler(seed=int(rng.integers(2**32)))
                measured = {
                    "measurements": sampler.sample(int(rng.choice([1000, 3000, 8000]))),
                    "final": final,
                }
                trial(tally, (kind, code), circuit, cycles, measured, rng if kind == spoiled else None)
    return tally


def hardware(top: Path) -> dict[str, Counter]:
    """Try each of Sycamore's folders that has measurements, and read every folder as a user would."""
    rng, tally = np.random.default_rng(0), defaultdict(Counter)
    for folder in sorted(path.parent for path in top.rglob("circuit_noisy.stim")):
        for model in (None, *folder.glob("*.dem")):
            data = qecfit.load(folder, decoder="vacuous", circuit=model)
            tally["right: as released"].update(["trials", "doubted" if data.attrs["doubts"] else "silent"])
        if not (folder / "measurements.b8").exists():
            continue
        circuit = stim.Circuit.from_file(folder / "circuit_noisy.stim")
        measured = {"final": data.distance.item() ** 2}
        for name, width in (("measurements", circuit.num_measurements), ("sweep", circuit.num_sweep_bits)):
            path = str(folder / f"{name}.b8")
            measured[name] = stim.read_shot_data_file(path=path, format="b8", num_measurements=width)[:10_000]
        trial(tally, ("as arrays", "Sycamore"), circuit, data.cycles.item(), measured, rng)
    return tally


if __name__ == "__main__":
    found = hardware(Path(sys.argv[2])) if sys.argv[1] == "hardware" else simulated(sys.argv[1])
    print("| order | trials | asked | doubted | caught | the answer gives the right bits |")
    print("|---" * 6 + "|")
    for key, said in sorted(found.items()):
        caught = (said["asked"] + said["doubted"]) / said["trials"]
        counts = " | ".join(str(said[name]) for name in ("trials", "asked", "doubted"))
        print(f"| {key} | {counts} | {caught:.1%} | {said['mended']} |")
