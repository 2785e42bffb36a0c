"""Choosing the experiment and the Paulis that a plot shows."""

from collections.abc import Sequence

from qecfit.analysis.dataset_result import Analysis
from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.errors import OptionError
from qecfit.inference.decay.result import DecayFit

Subject = Analysis | ExperimentResult
Paulis = str | Sequence[str] | None


def one_experiment(result: Subject) -> ExperimentResult:
    """Return the experiment, or the only one of an analysis."""
    if isinstance(result, Analysis):
        if len(result.experiments) > 1:
            raise OptionError(
                f"This plot shows one experiment, and the analysis has {len(result.experiments)}. Choose "
                f"one, as in analysis.experiment({result.experiments[0].labels})."
            )
        return result.experiments[0]
    if not isinstance(result, ExperimentResult):
        raise OptionError(f"Cannot plot a {type(result).__name__}. Pass what qecfit.analyze returned.")
    return result


def chosen_fits(result: Subject | DecayFit, paulis: Paulis) -> dict[str, DecayFit]:
    """Return the decays to draw, by Pauli. A lone fit has an empty name."""
    if isinstance(result, DecayFit):
        return {"": result}
    fits = one_experiment(result).fits
    wanted = list(fits) if paulis is None else [paulis] if isinstance(paulis, str) else paulis
    for pauli in wanted:
        if pauli not in fits:
            raise OptionError(f"This experiment has no decay {pauli!r}. It has {', '.join(fits) or 'none'}.")
    return {pauli: fits[pauli] for pauli in wanted}
