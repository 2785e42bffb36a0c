"""Which of an experiment's budgets says what to fix."""

from qecfit.analysis.budget.result import ErrorBudget
from qecfit.analysis.experiment_result import ExperimentResult


def fitted_budget(experiment: ExperimentResult) -> ErrorBudget | None:
    """Return the budget at the fitted noise, which ranks the device."""
    return experiment.noise_fit.budget if experiment.noise_fit else None


def leading_budget(experiment: ExperimentResult) -> ErrorBudget | None:
    """Return that, or else the model's, which ranks the calibration."""
    return fitted_budget(experiment) or experiment.budget
