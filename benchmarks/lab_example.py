"""Remake datasets/raw-lab/: a simulated lab with noiseless circuits, tables and three-level readings.

Its device follows the tables, but for one bad coupler and a little leakage of the check qubits.
"""

from pathlib import Path

import h5py
import numpy as np
import stim

from benchmarks.raw_example import write_run
from qecfit.io.raw.calibration_file import read_calibration
from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.noise.calibration import add_noise
from qecfit.syndromes.noise.sources import Element, SourcedCircuit
from tests.analysis.noise_fit.devices import three_level_readings

FOLDER = Path(__file__).resolve().parents[1] / "datasets" / "raw-lab"
CYCLES, SHOTS = (2, 5, 9, 14), 4000
BAD_COUPLER, FACTOR = (11, 10), 6
CALIBRATION = """\
# The calibration of a simulated device. The tables lie beside this file.

# A row for each qubit:
#   qubit          its index in the circuits
#   name           optional: what the lab calls it
#   t1_us, t2_us   the unit ends the name: _ns, _us, _ms or _s. T2 is the one that your sequence reaches,
#                  usually the echo's. They act on qubits that a layer leaves idle, and on all during readout
#   gate_error     the average infidelity of a one-qubit gate, as randomized benchmarking reports it
#   readout_error  the chance that the record is wrong, as the mean for 0 and 1. It does not flip the qubit
#   reset_error    optional: the chance that a reset leaves the wrong state
qubits = "qubits.csv"

# A row for each pair that has a gate:
#   qubit_a, qubit_b  indices or names, in either order
#   gate_error        the average infidelity of the two-qubit gate
couplers = "couplers.csv"

[durations]  # in seconds. A layer lasts as long as its slowest operation
one_qubit_gate = 25e-9
two_qubit_gate = 40e-9
readout = 500e-9
reset = 160e-9  # optional
"""


def ideal(pauli: str, cycles: int) -> stim.Circuit:
    return stim.Circuit.generated(f"surface_code:rotated_memory_{pauli.lower()}", distance=3, rounds=cycles)


def write_tables(rng: np.random.Generator) -> None:
    targets: dict[str, list[int]] = {}
    for instruction in ideal("Z", 1):
        targets.setdefault(instruction.name, []).extend(target.value for target in instruction.targets_copy())
    x_checks = sorted(set(targets["H"]))
    kinds = {
        "D": targets["M"],
        "X": x_checks,
        "Z": [qubit for qubit in targets["MR"] if qubit not in x_checks],
    }
    lines = ["qubit,name,t1_us,t2_us,gate_error,readout_error,reset_error"]
    for letter, qubits in kinds.items():
        for number, qubit in enumerate(qubits, 1):
            t1, ratio, gate, readout, reset = rng.uniform(
                [50, 0.7, 4e-4, 0.006, 0.001], [90, 1.3, 1e-3, 0.014, 0.003]
            )
            lines.append(
                f"{qubit},{letter}{number},{t1:.1f},{t1 * ratio:.1f},{gate:.5f},{readout:.4f},{reset:.4f}"
            )
    (FOLDER / "qubits.csv").write_text("\n".join(lines) + "\n")
    pairs = [f"{a},{b},{rng.uniform(0.003, 0.006):.4f}" for a, b in np.reshape(targets["CX"], (-1, 2))]
    (FOLDER / "couplers.csv").write_text("\n".join(["qubit_a,qubit_b,gate_error", *pairs]) + "\n")
    (FOLDER / "calibration.toml").write_text(CALIBRATION)


def main() -> None:
    rng = np.random.default_rng(0)
    (FOLDER / "ideal").mkdir(parents=True, exist_ok=True)
    write_tables(rng)
    calibration = read_calibration(FOLDER / "calibration.toml")[0]
    with h5py.File(FOLDER / "shots.h5", "w") as file:
        file.attrs.update(title="Simulated surface code, with one bad coupler and leakage", simulated=1)
        for pauli in "XZ":
            for cycles in CYCLES:
                name, circuit = f"{pauli}_r{cycles:02}", ideal(pauli, cycles)
                circuit.to_file(FOLDER / "ideal" / f"{name}.stim")
                calibrated = SourcedCircuit(
                    add_noise(Circuit(name, str(circuit)), calibration).parsed, by_element=True
                )
                device = calibrated.scaled({Element("two_qubit_gate", BAD_COUPLER).key: FACTOR})
                readings = three_level_readings(device, SHOTS, rng, leak=0.0005, harm=0.02)
                write_run(file, pauli, cycles, readings, "ancilla")
    print(f"{sum(path.stat().st_size for path in FOLDER.rglob('*.*')):,} bytes in {FOLDER.name}")


if __name__ == "__main__":
    main()
