"""Choosing the experiments and the Paulis that a plot shows, and how to tell them apart."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from qecfit.analysis.comparison.result import PauliComparison, compared_decays
from qecfit.analysis.dataset_result import Analysis
from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.errors import OptionError
from qecfit.inference.decay.result import DecayFit
from qecfit.report.plots.looks import Look, Pen, distance_looks, pauli_looks
from qecfit.report.wording.phrases import short_names, varying_labels

Subject = Analysis | ExperimentResult | Sequence[ExperimentResult]
Paulis = str | Sequence[str] | None
# More experiments than this cannot be told apart by colour.
_MOST_COLOURS = 7


@dataclass(frozen=True)
class Shown:
    """One decay of a plot, with its look and its name in the legend."""

    experiment: ExperimentResult | None
    pauli: str
    fit: DecayFit
    look: Look
    name: str

    @property
    def predicted(self) -> PauliComparison | None:
        """The model's prediction, where the decay was compared with one."""
        comparison = self.experiment.comparison if self.experiment else None
        return compared_decays(comparison).get(self.pauli)


def experiments_of(result: Subject) -> Sequence[ExperimentResult]:
    """Return the experiments of an analysis, of a list, or the one given."""
    given: Any = result.experiments if isinstance(result, Analysis) else result
    found = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    for one in found or [found]:
        if not isinstance(one, ExperimentResult):
            raise OptionError(f"Cannot plot this {type(one).__name__}. Pass what qecfit.analyze returned.")
    return found


def experiment_looks(experiments: Sequence[ExperimentResult]) -> dict[ExperimentResult, tuple[Look, str]]:
    """Give each of several experiments a look and a name: its distance's, or one of its own.

    The result is empty where there is one experiment, or too many to tell apart.
    """
    varying = varying_labels(experiments)
    one_each = len({e.labels.get("distance") for e in experiments}) == len(experiments)
    if "distance" in varying and (one_each or len(experiments) > _MOST_COLOURS):
        looks = distance_looks(
            list(dict.fromkeys(e.labels.get("distance") for e in _by_distance(experiments)))
        )
        return {e: (looks[e.labels.get("distance")], f"d = {e.labels.get('distance')}") for e in experiments}
    if not 1 < len(experiments) <= _MOST_COLOURS:
        return {}
    names = short_names(experiments)
    return {e: (Look.number(at), names[e] or str(at + 1)) for at, e in enumerate(experiments)}


def shown_decays(result: Subject | DecayFit, paulis: Paulis, pen: Pen) -> list[Shown]:
    """List the decays to draw. Colours tell Paulis apart, or experiments where there are several."""
    if isinstance(result, DecayFit):
        return [Shown(None, "", result, pen.over(Look()), "")]
    experiments = experiments_of(result)
    held = list(dict.fromkeys(pauli for experiment in experiments for pauli in experiment.fits))
    wanted = held if paulis is None else [paulis] if isinstance(paulis, str) else paulis
    for pauli in wanted:
        if pauli not in held:
            raise OptionError(f"There is no decay {pauli!r}. It has {', '.join(held) or 'none'}.")
    own, shown = experiment_looks(experiments), []
    for experiment in experiments:
        for pauli, look in pauli_looks(p for p in wanted if p in experiment.fits).items():
            name = pauli
            if experiment in own:
                look = replace(look, colour=own[experiment][0].colour)
                name = own[experiment][1] + (f", {pauli}" if len(wanted) > 1 else "")
            part = name if len(experiments) > 1 or len(wanted) > 1 else ""
            shown.append(Shown(experiment, pauli, experiment.fits[pauli], pen.over(look, part), name))
    return shown


def _by_distance(experiments: Sequence[ExperimentResult]) -> list[ExperimentResult]:
    return sorted(
        experiments, key=lambda e: d if isinstance(d := e.labels.get("distance"), int | float) else 0
    )
