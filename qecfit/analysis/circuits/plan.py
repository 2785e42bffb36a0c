"""Which circuits of an experiment are simulated, with which decoder, and for how many shots."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qecfit.analysis.circuits import wording
from qecfit.core.estimate import Notice
from qecfit.core.options import Options
from qecfit.data.experiments import Experiment
from qecfit.inference.decay.selection import in_window
from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.decoding import Decoder, known_name, lacking_packages
from qecfit.syndromes.records import circuits_of
from qecfit.theory.circuits.sampling import GROUPS
from qecfit.theory.circuits.tasks import work_per_shot

# So many times the data's shots leave an error below a third of the data's, which adds 5% to the total.
SHOTS_PER_MEASURED = 10
# Shots times detectors for one experiment: 10 to 60 CPU-seconds with matching.
WORK_LIMIT = 1e9


@dataclass(eq=False)
class PlannedCircuit:
    """One circuit, with the measured records that it stands for.

    Attributes
    ----------
    rows
        For each Pauli that is read from it, those records' positions in the experiment.
    measured
        The most shots that any of these Paulis has in the data.
    """

    circuit: Circuit
    decoder: Decoder
    cycles: int
    rows: dict[str, list[int]] = field(default_factory=dict)
    measured: int = 0


@dataclass(frozen=True, eq=False)
class SimulationPlan:
    """The circuits of one experiment, and the shots to simulate of each."""

    experiment: Experiment
    circuits: list[PlannedCircuit]
    shots: list[int]
    stopped_by: str
    warnings: tuple[Notice, ...]

    @property
    def work(self) -> int:
        """The shots times their detectors."""
        return sum(n * work_per_shot(one.circuit) for one, n in zip(self.circuits, self.shots, strict=True))

    def observables(self, pauli: str) -> tuple[int, ...] | None:
        """Return the observables whose parity is `pauli`, or None where any wrong one is a failure."""
        return None if len(pauli) == 1 else tuple(at for at, letter in enumerate(pauli) if letter != "I")


def plan_simulation(
    experiment: Experiment, options: Options, decoders: Sequence[Decoder]
) -> SimulationPlan | None:
    """Plan the simulation of the records in the fit window, or return None if none has a circuit."""
    records, planned, warnings = experiment.records, {}, []
    inside = in_window(records.cycles, options)
    for row, circuit in enumerate(circuits_of(records)):
        if circuit is None or not records.shots[row] or not inside[row]:
            continue
        cycles, key = int(records.cycles[row]), (circuit, records.protocol[row])
        if key not in planned:
            circuit.require_size()
            chosen, doubts = _choose_decoder(decoders, circuit, experiment.labels.get("decoder"))
            warnings += doubts + ([wording.GENERIC_NOISE] if circuit.is_generic else [])
            planned[key] = PlannedCircuit(circuit, chosen, cycles)
            if experiment.logical_qubits not in (1, observables := circuit.parsed.num_observables):
                raise wording.wrong_observables(circuit.name, observables, experiment.logical_qubits)
        one = planned[key]
        if one.cycles != cycles:
            raise wording.one_circuit_for_several(circuit.name, [one.cycles, cycles])
        one.rows.setdefault(records.pauli[row], []).append(row)
    if not planned:
        return None
    circuits = list(planned.values())
    for one in circuits:
        one.measured = max(int(records.shots[rows].sum()) for rows in one.rows.values())
    return SimulationPlan(experiment, circuits, *_allot(circuits, options), tuple(dict.fromkeys(warnings)))


def whole_groups(shots: float) -> int:
    """Round shots up to a multiple of the groups that they are summed in."""
    return GROUPS * max(math.ceil(shots / GROUPS), 1)


def _allot(circuits: list[PlannedCircuit], options: Options) -> tuple[list[int], str]:
    """Return each circuit's shots, and what set them.

    Circuits that share a point of a decay, as when each batch has its own calibration, are simulated in
    proportion to their measured shots, so that their sum predicts the data's sum.
    """
    points = [(one.cycles, *one.rows) for one in circuits]
    totals: Counter[Any] = Counter()
    for one, point in zip(circuits, points, strict=True):
        totals[point] += one.measured
    parts = np.array([one.measured / totals[point] for one, point in zip(circuits, points, strict=True)])
    if options.simulated_shots is not None:
        return [whole_groups(options.simulated_shots * part) for part in parts], "request"
    wanted = SHOTS_PER_MEASURED * np.array([one.measured for one in circuits], dtype=float)
    allowed = min(WORK_LIMIT / (wanted @ [work_per_shot(one.circuit) for one in circuits]), 1)
    return [whole_groups(shots * allowed) for shots in wanted], "limit" if allowed < 0.9 else "precision"


def _choose_decoder(
    given: Sequence[Decoder], circuit: Circuit, label: object
) -> tuple[Decoder, list[Notice]]:
    """Return the decoder to simulate with, and a warning unless it is known to be that of the counts.

    A ``decoder`` label names what the lab used. The circuit names what was asked for when reading.
    """
    used = str(label or circuit.decoder)
    if given:
        chosen = next((one for one in given if one.name == used), given[0])
    elif circuit.custom_decoder:
        raise wording.unknown_decoder(circuit.decoder)
    elif (name := known_name(circuit.decoder or used)) and not lacking_packages(name):
        chosen = Decoder.of(name)
    else:
        correlated = "correlated" in used.lower() and "uncorrelated" not in used.lower()
        chosen = Decoder.of("pymatching-correlated" if correlated else "pymatching")
    same = chosen.name in (used, known_name(used)) or (bool(given) and not used)
    return chosen, [] if same else [wording.decoder_assumed(chosen.name, used)]
