"""The tables of a whole analysis and of a plan."""

from collections.abc import Sequence

from qecfit.analysis.dataset_result import Analysis
from qecfit.analysis.planning import Plan
from qecfit.errors import OptionError, did_you_mean
from qecfit.report.tables.campaign import campaign_tables
from qecfit.report.tables.comparisons import comparison_tables
from qecfit.report.tables.experiment import TABLES
from qecfit.report.tables.injection import injection_table
from qecfit.report.tables.table import Column, Table, stack
from qecfit.report.wording.phrases import varying_labels


def analysis_tables(
    analysis: Analysis, names: Sequence[str] | None = None, *, every_label: bool = False
) -> dict[str, Table]:
    """Return the tables that have rows, by name. By default they leave out the labels that all share."""
    experiments = analysis.experiments
    labels = list(experiments[0].labels) if every_label else varying_labels(experiments)
    tables = {
        n: stack(make, experiments, labels) for n, make in TABLES.items() if names is None or n in names
    }
    tables |= campaign_tables(analysis, labels) | comparison_tables(analysis, labels)
    tables["injections"] = injection_table(analysis.injections, whole=every_label)
    return {name: tables[name] for name in names or tables if tables.get(name)}


def named_tables(analysis: Analysis, names: Sequence[str], *, every_label: bool = False) -> dict[str, Table]:
    """Return the tables that a user named, or refuse a name that this analysis has no table for."""
    found = analysis_tables(analysis, names, every_label=every_label)
    for name in names:
        if name not in found:
            held = list(analysis_tables(analysis))
            raise OptionError(
                f"This analysis has no table {name!r}.{did_you_mean(name, held)} It has {', '.join(held)}."
            )
    return found


def plan_table(plan: Plan) -> Table:
    """Return what to run."""
    return Table.of(
        "For each basis, run",
        [Column("quantity", "text"), Column("value", "text")],
        [
            ("cycle counts", ", ".join(map(str, plan.cycles))),
            ("shots at each", f"{plan.shots:,}"),
            ("shots in all", f"{plan.total_shots:,}"),
            ("QEC cycles in all", f"{plan.total_cycles:,}"),
        ],
    )
