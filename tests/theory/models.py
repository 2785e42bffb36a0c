"""The seven reference models, and random ones."""

from dataclasses import replace

import numpy as np
import stim

from qecfit.io import example_path
from qecfit.theory import NoiseModel, StabilizerCode, load_model


def ancilla_circuit(code, *, idle, gate, measure, orders=None):
    """Measure each check through its own ancilla, touching its qubits in ascending or the given order."""
    lines = [f"DEPOLARIZE1({idle}) " + " ".join(map(str, range(code.data_qubits)))]
    for index, check in enumerate(code.stabilizers):
        ancilla = code.data_qubits + index
        lines += [f"RX {ancilla}", f"Z_ERROR({gate}) {ancilla}"]
        for qubit in (orders or {}).get(index, [at for at, letter in enumerate(check) if letter != "I"]):
            lines += [f"C{check[qubit]} {ancilla} {qubit}", f"DEPOLARIZE2({gate}) {ancilla} {qubit}"]
        lines.append(f"MX({measure}) {ancilla}")
    return "\n".join(lines)


def random_code(rng, qubits, logical_qubits):
    """Return the image of a trivial code under a random Clifford circuit."""
    tableau = stim.Tableau(qubits)
    for _ in range(12 * qubits):
        name = rng.choice(["H", "S", "CX"])
        targets = rng.choice(qubits, 2 if name == "CX" else 1, replace=False).tolist()
        tableau.append(stim.Tableau.from_named_gate(name), targets)
    return StabilizerCode(
        [str(tableau.z_output(at)) for at in range(logical_qubits, qubits)],
        [str(tableau.x_output(at)) for at in range(logical_qubits)],
        [str(tableau.z_output(at)) for at in range(logical_qubits)],
    )


def random_model(rng, *, qubits, scale):
    """Return a phenomenological model with any kind of code, rounds and randomization."""

    def noise(size):
        return tuple(size * rng.dirichlet(np.ones(3)))

    return NoiseModel(
        code=random_code(rng, qubits, int(rng.integers(1, min(3, qubits)))),
        rounds=int(rng.integers(1, 5)),
        data_noise=noise(scale),
        measurement_noise=rng.uniform(0, min(10 * scale, 0.3)),
        randomize_syndrome=bool(rng.integers(2)),
        prep_noise=noise(rng.uniform(0, 0.1)),
        readout_noise=noise(rng.uniform(0, 0.1)),
    )


_STEANE, _SURFACE = StabilizerCode.from_name("steane"), StabilizerCode.from_name("surface")
_ONE_ROUND = NoiseModel(code="repetition", data_noise=(0.01, 0, 0), measurement_noise=0.05, decoder="css")
_TWO_ROUNDS = replace(_ONE_ROUND, rounds=2, data_noise=(0.005, 0, 0), measurement_noise=0.1)

MODELS = {
    "repetition3": _ONE_ROUND,
    "repetition3-two-rounds": _TWO_ROUNDS,
    "repetition3-two-rounds-randomized": replace(_TWO_ROUNDS, randomize_syndrome=True),
    "five-qubit": load_model(example_path("five-qubit.toml")),
    "four-two-two": load_model(example_path("four-two-two.toml")),
    "steane-circuit": NoiseModel(
        code=_STEANE,
        circuit=ancilla_circuit(_STEANE, idle=0.00025, gate=0.0005, measure=0.004),
        decoder="css",
        prep_noise=(0.004, 0.004, 0.004),
        readout_noise=(0.01, 0, 0.01),
    ),
    "surface17-circuit": NoiseModel(
        code=_SURFACE,
        # The bulk Z checks go down the columns, so that no hook error lies along the logical Z.
        circuit=ancilla_circuit(
            _SURFACE, idle=0.0005, gate=0.001, measure=0.005, orders={5: [1, 4, 2, 5], 6: [3, 6, 4, 7]}
        ),
        decoder="css",
    ),
}
