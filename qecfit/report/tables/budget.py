"""The error budget and the fitted elements as tables."""

from dataclasses import replace

from qecfit.analysis.budget.leading import fitted_budget
from qecfit.analysis.budget.result import ErrorBudget
from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.core.estimate import Estimate
from qecfit.report.tables.table import Column, Table


def budget_table(result: ExperimentResult | ErrorBudget, most: int | None = None) -> Table:
    """List the noise sources of each Pauli from the largest share down, or only the `most` largest."""
    budget = _budget_of(result)
    columns = (
        Column("Pauli", "text"),
        Column("source", "label"),
        Column("share, %"),
        Column("sensitivity"),
        Column("gain if halved, %"),
        Column("gain is", "text"),
    )
    rows = [
        (
            one.pauli,
            one.source,
            _percent(one.share),
            one.sensitivity,
            _percent(one.halving_gain),
            "extrapolated" if one.halving_extrapolated and one.halving_gain.value is not None else None,
        )
        for pauli in budget.totals
        for one in [entry for entry in budget if entry.pauli == pauli][:most]
    ]
    return Table.of("Error budget of the model", columns, rows)


def fitted_budget_table(result: ExperimentResult) -> Table:
    """List the same at the fitted noise."""
    return replace(
        budget_table(fitted_budget(result) or ErrorBudget()), title="Error budget at the fitted noise"
    )


def element_table(result: ExperimentResult) -> Table:
    """List each qubit's and coupler's fitted noise, the most clearly off first."""
    columns = (
        Column("element", "label"),
        *map(Column, ("in the circuits", "fitted", "factor")),
        Column("clearly off", "text"),
        Column("same as", "label"),
    )
    rows = [
        (
            one.source,
            one.nominal,
            one.probability,
            one.factor,
            "yes" if one.off else None,
            ", ".join(one.same_as) or None,
        )
        for one in (result.noise_fit.elements if result.noise_fit else ())
    ]
    return Table.of("Fitted noise of each qubit and coupler", columns, rows)


def unexplained_table(result: ExperimentResult | ErrorBudget) -> Table:
    """List the rate that each budget divides up, and the part of the measured rate beyond it."""
    columns = (
        Column("Pauli", "text"),
        Column("model's error per cycle"),
        Column("total sensitivity"),
        Column("unexplained, % of measured"),
        Column("cycles", "text"),
    )
    rows = [
        (
            pauli,
            one.error_per_cycle,
            one.sensitivity,
            None if one.unexplained == Estimate() else _percent(one.unexplained),
            " to ".join(map(str, dict.fromkeys(one.cycles[:1] + one.cycles[-1:]))) or None,
        )
        for pauli, one in _budget_of(result).totals.items()
    ]
    return Table.of("What the model explains", columns, rows)


def _budget_of(result: ExperimentResult | ErrorBudget) -> ErrorBudget:
    return result if isinstance(result, ErrorBudget) else result.budget or ErrorBudget()


def _percent(fraction: Estimate) -> Estimate:
    return fraction.map(lambda value: 100 * value)
