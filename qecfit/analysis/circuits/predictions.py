"""All that a model gives an analysis: what the data is compared with, and each experiment's error budget."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from qecfit.analysis.budget import wording as budget_wording
from qecfit.analysis.budget.result import ErrorBudget
from qecfit.analysis.comparison.reference import Reference, prepare_reference
from qecfit.analysis.comparison.result import compared_decays
from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.core.estimate import Estimate
from qecfit.core.options import Options
from qecfit.core.spelling import spell
from qecfit.data.experiments import Experiment
from qecfit.errors import OptionError
from qecfit.paulis import RB
from qecfit.theory.exact.spectrum import read_together

if TYPE_CHECKING:
    from qecfit.analysis.circuits.simulate import CircuitPrediction

CIRCUITS = "circuits"


def means_circuits(model: object) -> bool:
    """Say whether a model argument asks for the records' own circuits."""
    return isinstance(model, str) and model.lower() == CIRCUITS


@dataclass(frozen=True, eq=False)
class Predictions:
    """A model's predictions for a list of experiments.

    Attributes
    ----------
    simulated
        For the model ``"circuits"``, what each experiment's circuits gave.
    budget
        The budget of a model file, which serves every experiment.
    """

    reference: Reference
    simulated: Sequence["CircuitPrediction | None"] = ()
    budget: ErrorBudget | None = None

    def add_to(self, results: Sequence[ExperimentResult]) -> list[ExperimentResult]:
        """Give the results of those experiments their simulations and budgets, and the warnings of these."""
        completed = []
        for result, own in zip(results, self.simulated or [None] * len(results), strict=True):
            budget = own.budget if own else self.budget if result.comparison else None
            if own:
                result = replace(result, simulation=own.simulation, warnings=result.warnings + own.warnings)
            if budget is not None:
                budget = beside_data(budget, result)
                result = replace(result, budget=budget, warnings=result.warnings + budget.warnings)
            completed.append(result)
        return completed


def predict(
    model: Any,
    experiments: Sequence[Experiment],
    options: Options,
    *,
    budget: bool = False,
    decoder: Any = None,
    jobs: int | None = 1,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Predictions:
    """Solve or simulate a model once for a whole analysis. The arguments are those of `qecfit.analyze`."""
    if means_circuits(model):
        from qecfit.analysis.circuits.simulate import simulate_circuits

        simulated = simulate_circuits(
            experiments,
            options,
            budget=budget,
            decoder=decoder,
            jobs=jobs,
            executor=executor,
            progress=progress,
        )
        return Predictions(
            Reference(CIRCUITS, experiments=tuple(one.counts for one in simulated if one)), simulated
        )
    if decoder is not None:
        raise OptionError(
            f"This decoder is for {spell('model', CIRCUITS)}. To decode raw data, give it to load."
        )
    if not budget:
        return Predictions(prepare_reference(model, options))
    from qecfit.analysis.budget.exact import error_budget
    from qecfit.theory import NoiseModel

    is_file = isinstance(model, str | os.PathLike) and os.fspath(model).lower().endswith(".toml")
    if not is_file and not isinstance(model, NoiseModel):
        raise budget_wording.needs_noise_model()
    rb = any((experiment.records.protocol == "rb").any() for experiment in experiments)
    return Predictions(prepare_reference(model, options), budget=error_budget(model, rb=rb))


def beside_data(budget: ErrorBudget, result: ExperimentResult) -> ErrorBudget:
    """Keep the Paulis that were measured, and add the part of each one's rate that the model lacks."""
    qubits = result.logical_qubits
    measured = {
        p for name in result.fits for p in (name, *(read_together(name, qubits) if len(name) == 1 else ()))
    }
    comparison = result.comparison
    compared = compared_decays(comparison)
    totals = {}
    for pauli, total in budget.totals.items():
        if pauli in measured or (not measured and pauli != RB):
            ratio = compared[pauli].rate_ratio if pauli in compared else Estimate()
            unexplained = ratio.map(lambda times: 1 - 1 / times if times > 0 else float("nan"))
            totals[pauli] = replace(total, unexplained=unexplained)
    return replace(budget, entries=tuple(one for one in budget if one.pauli in totals), totals=totals)
