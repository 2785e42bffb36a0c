"""Simulating and decoding one batch of a circuit's shots, in a form that any process can take on."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import stim
from numpy.typing import NDArray

from qecfit.core.options import Options
from qecfit.errors import ModelError
from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.decoding import Decoder
from qecfit.syndromes.matching import matched_detectors
from qecfit.syndromes.noise.mechanisms import SourcedMechanisms
from qecfit.syndromes.noise.sources import SourcedCircuit
from qecfit.theory.circuits.sampling import GROUPS, FailureResponse, Packed, block_sizes, sample_response

# The work of one task, in the units of `work_per_shot`: about a second at most.
_TASK_WORK = 2**25
# Finding a circuit's mechanisms costs about as much as sampling from them saves on so many shots.
_SHOTS_WORTH_PREPARING = 50_000


@dataclass(frozen=True)
class SimulationTask:
    """Shots of one circuit to simulate. Its fields alone fix the outcome.

    Attributes
    ----------
    observables
        For each logical Pauli, the observables whose joint parity it is. None counts a shot as failed if any
        observable is decoded wrongly.
    factors
        Pairs of (source, factor) that scale the simulated noise. The decoder keeps the circuit's own.
    by_element
        Whether the sources are elements, as in `SourcedCircuit`.
    counts, responses
        What is wanted: the failures, and how they respond to each source.
    stream
        Tells apart the tasks of one circuit.
    """

    circuit: Circuit
    decoder: Decoder
    observables: tuple[tuple[int, ...] | None, ...]
    shots: int
    seed: int
    factors: tuple[tuple[str, float], ...] = ()
    by_element: bool = False
    counts: bool = True
    responses: bool = False
    stream: tuple[int, ...] = ()
    worth_preparing: bool = True

    def split(self) -> Iterator["SimulationTask"]:
        """Divide the shots, a multiple of `GROUPS`, among tasks whose size depends on the circuit alone."""
        size = GROUPS * max(_TASK_WORK // (GROUPS * work_per_shot(self.circuit)), 1)
        for start in range(0, self.shots, size):
            yield replace(
                self,
                shots=min(size, self.shots - start),
                stream=(*self.stream, start),
                worth_preparing=self.shots >= _SHOTS_WORTH_PREPARING,
            )


@dataclass(frozen=True, eq=False)
class TaskResult:
    """What a task found for each of its Paulis. What was not asked for is 0 or empty. Results add."""

    failures: NDArray[np.int64]
    responses: tuple[FailureResponse, ...] = ()

    def __add__(self, other: "TaskResult") -> "TaskResult":
        pairs = zip(self.responses, other.responses, strict=True)
        return TaskResult(self.failures + other.failures, tuple(mine + theirs for mine, theirs in pairs))


def work_per_shot(circuit: Circuit) -> int:
    """Return the measure of a shot's cost: its detectors, and at least 64."""
    return max(int(circuit.parsed.num_detectors), 64)


def run_task(task: SimulationTask) -> TaskResult:
    """Simulate and decode a task's shots. Its failures are the same with or without its responses."""
    predict = task.decoder.compile(task.circuit)
    count = task.circuit.parsed.num_observables

    def find_failures(events: Packed, flips: Packed) -> NDArray[np.bool_]:
        wrong = np.unpackbits(predict(events) ^ flips, axis=1, count=count, bitorder="little").T.view(bool)
        return np.array(
            [
                wrong.any(axis=0) if own is None else np.logical_xor.reduce(wrong[list(own)])
                for own in task.observables
            ]
        )

    keys = task.circuit.text, task.observables, task.stream
    own_rng, stim_rng = Options(seed=task.seed).random_generator(*keys).spawn(2)
    mechanisms = None
    if task.responses or task.worth_preparing:
        try:
            mechanisms = _mechanisms(task.circuit, task.decoder, task.factors, task.by_element)
        except ModelError:
            if task.responses:
                raise
    shared = mechanisms is not None and mechanisms.exact and task.worth_preparing
    failures, responses = np.zeros(len(task.observables), dtype=np.int64), []
    if mechanisms and (task.responses or shared):
        responses = sample_response(mechanisms, find_failures, task.shots, own_rng)
    if task.counts and shared:
        failures += [round(one.sums[:, 1, 0].sum()) for one in responses]
    elif task.counts:
        circuit = _scaled(task.circuit, task.factors, task.by_element)
        sampler = circuit.compile_detector_sampler(seed=int(stim_rng.integers(2**63)))
        for size in block_sizes(task.shots, circuit.num_detectors):
            failures += find_failures(*sampler.sample(size, separate_observables=True, bit_packed=True)).sum(
                axis=1
            )
    return TaskResult(failures, tuple(responses) if task.responses else ())


@functools.lru_cache(maxsize=2)
def _scaled(circuit: Circuit, factors: tuple[tuple[str, float], ...], by_element: bool) -> stim.Circuit:
    if not factors:
        return circuit.parsed
    return SourcedCircuit(circuit.parsed, by_element=by_element).scaled(dict(factors))


@functools.lru_cache(maxsize=8)
def _mechanisms(
    circuit: Circuit, decoder: Decoder, factors: tuple[tuple[str, float], ...], by_element: bool
) -> SourcedMechanisms:
    sourced = SourcedCircuit(circuit.parsed, by_element=by_element)
    mechanisms = SourcedMechanisms.from_circuit(sourced, dict(factors))
    if decoder != Decoder.of("pymatching"):
        return mechanisms
    # Leaving out what plain matching does not need takes those faults' noise out of the scores.
    return mechanisms.seen_by(matched_detectors(decoder.error_model(circuit)))
