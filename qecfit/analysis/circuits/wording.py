"""The sentences about simulated circuits."""

from qecfit.analysis.circuits.result import CircuitSimulation
from qecfit.analysis.comparison.wording import p_value_phrase
from qecfit.core.estimate import Notice
from qecfit.core.spelling import spell
from qecfit.errors import DataError, ModelError, OptionError, did_you_mean

NOT_CONVERGED = Notice(
    "noise-not-converged", "The noise fit did not converge. Check that the circuits are those that were run."
)
GENERIC_NOISE = Notice(
    "model-generic",
    "The circuits hold the SI1000 noise model, which is generic and not a calibration of this device. A "
    "difference from it is no fault of the data.",
)
FIRST_ORDER = Notice(
    "noise-first-order",
    "The circuits have faults that exclude each other, which the fit treats as independent. A factor may be "
    "off by about its channel's probability.",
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


def no_detection_statistics() -> DataError:
    """Refuse to fit the noise of circuits to logical counts alone."""
    return DataError(
        "The noise of circuits is fitted to detection statistics, and these records have none. Read the raw "
        f"bits or detection events with {spell('map', {'measurements': 'NAME'})} and {spell('circuit')}."
    )


def unknown_source(name: str | None, sources: list[str]) -> OptionError:
    """Refuse to vary a source that the circuits lack, or none."""
    if not sources:
        return OptionError("The circuits have no noise to fit. Give the noisy circuits.")
    seen = "No noise source is chosen" if name is None else f"The circuits have no noise source {name!r}"
    return OptionError(f"{seen}. Choose from {', '.join(sources)}." + did_you_mean(str(name), sources))


def detections_misfit(p_value: float) -> Notice:
    """Warn that one factor for each source does not explain the detection statistics."""
    p = p_value_phrase(p_value)
    return Notice(
        "noise-misfit",
        f"No factors reproduce the detection statistics ({p}), so the intervals allow for scatter between "
        "checks. Noise that the circuits lack, such as leakage, is counted under the sources most like it.",
    )


def sources_undetermined(names: list[str], traded: list[list[str]]) -> Notice:
    """Name the sources whose factors are open. Each list in `traded` can offset one another."""
    groups = [{name} for name in names]
    for listed in traded:
        joined = [group for group in groups if group & set(listed)]
        groups = [group for group in groups if group not in joined] + (
            [set().union(*joined)] if joined else []
        )
    apart = [_listed([name for name in names if name in group]) for group in groups if len(group) > 1]
    alone = [name for name in names if {name} in groups]
    sentences = [f"The detection statistics cannot tell {sources} apart." for sources in apart]
    sentences += [f"The detection statistics say little of {_listed(alone)}."] if alone else []
    return Notice("noise-undetermined", " ".join(sentences))


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
