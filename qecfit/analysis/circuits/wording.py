"""The sentences about simulated circuits."""

from qecfit.analysis.circuits.result import CircuitSimulation
from qecfit.core.estimate import Notice
from qecfit.core.spelling import spell
from qecfit.errors import ModelError

GENERIC_NOISE = Notice(
    "model-generic",
    "The circuits hold the SI1000 noise model, which is generic and not a calibration of this device. A "
    "difference from it is no fault of the data.",
)


def describe_simulation(run: CircuitSimulation) -> str:
    """Say how much was simulated, and why no more."""
    circuits = "1 circuit" if run.circuits == 1 else f"{run.circuits} circuits"
    done = f"Simulated {run.shots:,} shots of {circuits} with {run.decoder}"
    error = f"{run.relative_error:.2f} times the data's"
    return {
        "precision": f"{done}, until their shot noise was {error}.",
        "limit": f"{done}, until the limit on work. Their shot noise is {error}.",
        "request": f"{done}, as asked. Their shot noise is {error}.",
    }[run.stopped_by]


def stopped_early(run: CircuitSimulation, wanted: int) -> Notice:
    """Warn that the simulation is less precise than it should be."""
    return Notice(
        "simulation-limit",
        f"The simulation hit its limit on work at {run.relative_error:.2g} times the data's shot noise, "
        f"which the comparison allows for. For a sharper one add {spell('simulated_shots', wanted)}.",
    )


def decoder_assumed(name: str, stated: str) -> Notice:
    """Warn that the decoder of the counts is unknown, or is not one that qecfit has."""
    seen = f"The data was decoded by {stated}" if stated else "The data does not name its decoder"
    return Notice(
        "decoder-assumed",
        f"{seen}, and the simulation is decoded by {name}. Rates depend on the decoder, so part of any "
        f"difference may be theirs. {spell('decoder')} names the one to simulate with.",
    )


def no_circuits() -> ModelError:
    """Refuse data without circuits."""
    return ModelError(
        f"{spell('model', 'circuits')} simulates each record's circuit, but no record that is fitted has "
        f"one. Name your files when reading, as in {spell('circuit', '{pauli}_r{cycles}.stim')}."
    )


def unknown_decoder(name: str) -> ModelError:
    """Refuse a decoder of which only the name is known."""
    return ModelError(
        f"The data was decoded by {name}, and the simulation needs the same decoder. In Python, pass that "
        "sinter decoder here too, as decoder=."
    )


def one_circuit_for_several(name: str, cycles: list[int]) -> ModelError:
    """Refuse a circuit that stands for more than one cycle count."""
    return ModelError(
        f"{name} is the circuit of both {cycles[0]} and {cycles[1]} cycles. Give each cycle count its own, "
        f"as in {spell('circuit', 'r{cycles}.stim')}."
    )


def wrong_observables(name: str, observables: int, qubits: int) -> ModelError:
    """Refuse a circuit whose observables are not the data's logical qubits."""
    return ModelError(
        f"{name} has {observables} observable(s), but the data has {qubits} logical qubits. Give a circuit "
        "in which observable j reads logical qubit j."
    )
