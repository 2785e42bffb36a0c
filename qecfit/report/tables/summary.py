"""The tables of a whole analysis and of a plan."""

from collections.abc import Sequence

from qecfit.analysis.campaign.suppression import Suppression
from qecfit.analysis.dataset_result import Analysis
from qecfit.analysis.noise_fit.result import NoiseFit
from qecfit.analysis.planning import Plan
from qecfit.report.tables.experiment import TABLES
from qecfit.report.tables.table import Column, Table, labelled, stack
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
    if analysis.suppression:
        tables |= suppression_tables(analysis.suppression, labels)
    return {name: tables[name] for name in names or tables if tables.get(name)}


def suppression_tables(fits: Sequence[Suppression], labels: Sequence[str]) -> dict[str, Table]:
    """Return the means by distance and the suppression factors."""
    labels = [name for name in labels if name in fits[0].labels]
    return {
        "distances": labelled([(fit.labels, _distances(fit)) for fit in fits], labels),
        "suppression": labelled([(fit.labels, _factor(fit)) for fit in fits], labels),
    }


def _distances(fit: Suppression) -> Table:
    return Table.of(
        "Means by distance",
        [
            Column("distance", "text"),
            Column("mean error per cycle"),
            Column("decays"),
            Column("their spread"),
        ],
        ((mean.distance, mean.error_per_cycle, mean.decays, mean.spread) for mean in fit.means),
    )


def _factor(fit: Suppression) -> Table:
    target = f"distance for {fit.target_error_per_cycle:g} per cycle (extrapolation)"
    return Table.of(
        "Suppression per two steps of distance",
        [Column("factor"), Column(target)],
        [(fit.factor, fit.distance_needed)],
    )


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


def noise_fit_table(fit: NoiseFit) -> Table:
    """Return each noise strength as the model has it and as it was fitted."""
    return Table.of(
        "Fitted noise strengths",
        [Column("strength", "text"), Column("in the model"), Column("fitted"), Column("factor")],
        ((name, one.nominal, one.probability, one.factor) for name, one in fit.strengths.items()),
    )
