"""Fitting the noise of every experiment of an analysis."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from qecfit.analysis.circuits.predictions import CIRCUITS, means_circuits
from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.analysis.noise_fit.circuit_fit import FittedNoise, fit_to_detections, simulate_fitted
from qecfit.analysis.noise_fit.circuit_wording import fit_failed, needs_circuits
from qecfit.analysis.noise_fit.fit import fit_noise
from qecfit.data.experiments import Experiment
from qecfit.errors import QecfitError


def require_circuits(model: Any) -> str:
    """Return the model ``"circuits"``, and refuse any other."""
    if model is not None and not means_circuits(model):
        raise needs_circuits()
    return CIRCUITS


def add_noise_fits(
    results: Sequence[ExperimentResult],
    experiments: Sequence[Experiment],
    model: Any,
    *,
    elements: bool,
    budget: bool,
    **simulation: Any,
) -> tuple[list[ExperimentResult], list[tuple[Experiment, FittedNoise]]]:
    """Fit the model's noise to each experiment that it was held against. Return also the circuits' fits.

    A fit that fails becomes a warning, unless the input is at fault in all of them. `simulation` holds the
    ``decoder``, ``jobs`` and ``executor`` of `qecfit.fit_noise`.
    """
    completed, fitted, failures = [], [], []
    for result, experiment in zip(results, experiments, strict=True):
        if result.comparison or result.simulation or len(results) == 1:
            try:
                if means_circuits(model):
                    noise = fit_to_detections(experiment, result.options, elements=elements)
                    fit = simulate_fitted(noise, experiment, result.options, budget, **simulation)
                    fitted.append((experiment, noise))
                else:
                    fit = fit_noise(experiment, model, options=result.options, **simulation)
            except Exception as error:
                failures.append(error)
                result = replace(result, warnings=(*result.warnings, fit_failed(error)))
            else:
                warnings = tuple(dict.fromkeys((*result.warnings, *fit.warnings)))
                result = replace(result, noise_fit=fit, warnings=warnings)
        completed.append(result)
    refused = failures and all(isinstance(error, QecfitError) for error in failures)
    if refused and not any(result.noise_fit for result in completed):
        raise failures[0]
    return completed, fitted
