"""Write these simulated files with Qiskit itself. It is no dependency, so give it its own environment.

They were made with qiskit 2.6.3, qiskit-aer 0.18.4 and qiskit-ibm-runtime 0.52.1. `bits.npz` holds the same
shots in the order of measurement, as Qiskit's own `BitArray` gives them.
"""

import json
from pathlib import Path

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.primitives import BitArray
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import RuntimeEncoder

HERE = Path(__file__).parent


def repetition_code(rounds, *, one_register=False):
    """stim's repetition code of distance 4."""
    sizes = {"syndrome": 3 * rounds} if one_register else {f"round_{at}": 3 for at in range(rounds)}
    registers = [ClassicalRegister(size, name) for name, size in (sizes | {"data": 4}).items()]
    circuit = QuantumCircuit(QuantumRegister(7), *registers, name="memory", metadata={"rounds": rounds})
    bits = iter(circuit.clbits)
    for _ in range(rounds):
        circuit.cx([0, 2, 4], [1, 3, 5])
        circuit.cx([2, 4, 6], [1, 3, 5])
        circuit.measure([1, 3, 5], [next(bits) for _ in range(3)])
        circuit.reset([1, 3, 5])
    circuit.measure([0, 2, 4, 6], list(bits))
    return circuit


def main():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.06 * 16 / 15, 2), "cx")
    options = {"method": "stabilizer", "noise_model": noise}
    simulator = AerSimulator(seed_simulator=1, **options)
    result = simulator.run([repetition_code(2), repetition_code(3)], shots=300, memory=True).result()
    (HERE / "result.json").write_text(json.dumps(result.to_dict(), default=str))
    counts = [{"rounds": rounds, "counts": result.get_counts(at)} for at, rounds in enumerate((2, 3))]
    (HERE / "counts.json").write_text(json.dumps(counts))
    sampler = SamplerV2(seed=2, options={"backend_options": options})
    sampled = sampler.run([repetition_code(2), repetition_code(3, one_register=True)], shots=300).result()
    (HERE / "runtime.json").write_text(json.dumps(sampled, cls=RuntimeEncoder))
    bits = {}
    for at, rounds in enumerate((2, 3)):
        memory = BitArray.from_samples(result.data(at)["memory"], 3 * rounds + 4)
        bits[f"result_{rounds}"] = memory.to_bool_array(order="little")
        registers = sampled[at].data.values()
        bits[f"runtime_{rounds}"] = np.hstack([one.to_bool_array(order="little") for one in registers])
    np.savez_compressed(HERE / "bits.npz", **bits)


if __name__ == "__main__":
    main()
