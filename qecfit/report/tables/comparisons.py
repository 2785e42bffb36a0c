"""The tables that a paper ends in: ratios, lifetimes with their gains, and the footprint."""

from collections.abc import Sequence

from qecfit.analysis.campaign.footprint import Footprint
from qecfit.analysis.campaign.ratio import RateRatio
from qecfit.analysis.dataset_result import Analysis
from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.data.experiments import describe_labels
from qecfit.report.tables.experiment import known
from qecfit.report.tables.table import Column, Table, labelled, stack


def comparison_tables(analysis: Analysis, labels: Sequence[str]) -> dict[str, Table]:
    """Return ``ratios``, ``lifetimes`` and ``footprint``, of which any may lack rows or be missing."""
    tables = {"ratios": _ratios(analysis.ratios), "lifetimes": stack(_lifetime, analysis.experiments, labels)}
    if parts := [(one.labels, _footprint(one)) for one in analysis.footprints]:
        tables["footprint"] = labelled(parts, [label for label in labels if label in parts[0][0]])
    return tables


def _ratios(ratios: Sequence[RateRatio]) -> Table:
    return Table.of(
        "Ratios of logical error rates",
        [
            *(Column("numerator", "text"), Column("denominator", "text"), Column("ratio")),
            *(Column("verdict", "text"), Column("p-value", "p-value")),
            *(Column("Paulis", "text"), Column("paired", "text")),
        ],
        (
            (
                *(describe_labels(one.numerator), describe_labels(one.denominator), one.ratio),
                *(one.verdict, one.p_value, " ".join(one.paulis), "yes" if one.paired else "no"),
            )
            for one in ratios
        ),
    )


def _lifetime(experiment: ExperimentResult) -> Table:
    columns = [
        *(Column("lifetime", "duration"), Column("missing", "text"), Column("at its shortest", "duration")),
        *(Column("physical reference", "duration"), Column("gain"), Column("gain at its least")),
        Column("break-even", "text"),
    ]
    rows = [
        (
            *(one.seconds, " ".join(one.missing_bases) or None, known(one.shortest_seconds)),
            *((one.reference.lifetime_seconds, one.gain) if one.reference else (None, None)),
            *(known(one.least_gain), one.break_even),
        )
        for one in filter(None, [experiment.lifetime])
    ]
    return Table.of("Lifetime of the average fidelity", columns, rows)


def _footprint(one: Footprint) -> Table:
    return Table.of(
        f"Footprint for {one.target_error_per_cycle:g} per cycle",
        [
            *(
                Column(one.label, "label"),
                Column("distance needed", "whole"),
                Column("qubits needed", "whole"),
            ),
            *(Column("largest distance fitted", "text"), Column("decades extrapolated")),
        ],
        [(one.value, one.distance, known(one.qubits), one.largest_distance, one.decades_beyond)],
    )
