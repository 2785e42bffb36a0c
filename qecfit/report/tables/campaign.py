"""The tables of figures made of many decays: means, suppression, crossings and trends."""

from collections.abc import Mapping, Sequence
from typing import Any

from qecfit.analysis.campaign.suppression import DistanceMean, Suppression
from qecfit.analysis.campaign.sweep import Crossing
from qecfit.analysis.campaign.trend import Trend
from qecfit.analysis.dataset_result import Analysis
from qecfit.core.estimate import Estimate
from qecfit.report.tables.experiment import PAULI, RATE
from qecfit.report.tables.table import Column, Table, labelled
from qecfit.report.wording.phrases import some

_MOST_NAMED_RUNS = 4


def campaign_tables(analysis: Analysis, labels: Sequence[str]) -> dict[str, Table]:
    """Return those that have rows, of ``distances``, ``suppression``, ``crossings``, ``trends`` and ``runs``.

    Each row starts with those of `labels` that its table does not average over or sweep.
    """
    tables = suppression_tables(analysis.suppression, labels, analysis.means)
    paulis = sorted({pauli for crossing in analysis.crossings for pauli in crossing.by_pauli})
    crossings = [(crossing.labels, _crossing(crossing, paulis)) for crossing in analysis.crossings]
    return tables | _joined(
        labels,
        crossings=crossings,
        trends=[(trend.labels, _trend(trend)) for trend in analysis.trends if trend.p_value is not None],
        runs=[(trend.labels, _runs(trend)) for trend in analysis.trends],
    )


def suppression_tables(
    fits: Sequence[Suppression], labels: Sequence[str], means: Sequence[DistanceMean] = ()
) -> dict[str, Table]:
    """Return the means by distance and the suppression factors. `means` may add settings of one distance."""
    averaged = " and ".join(filter(None, [", ".join(fits[0].averaged_over) if fits else "patch", "basis"]))
    several = any(mean.decays > 1 for mean in (*means, *(mean for fit in fits for mean in fit.means)))
    title = f"Means by distance, over {averaged}" if several else "Rates by distance"
    rows = []
    for fit in fits:
        steps = {step.to_distance: step.factor for step in fit.steps}
        rows += [(fit.labels, _mean(title, mean, steps.get(mean.distance))) for mean in fit.means]
    covered = {tuple(fit.labels.values()) for fit in fits}
    rows += [
        (one.labels, _mean(title, one, None)) for one in means if tuple(one.labels.values()) not in covered
    ]
    factors = [(fit.labels, _factor(fit)) for fit in fits if fit.factor != Estimate()]
    return _joined(labels, distances=rows, suppression=factors)


def _joined(labels: Sequence[str], **tables: Sequence[tuple[Mapping[str, Any], Table]]) -> dict[str, Table]:
    return {
        name: labelled(parts, [label for label in labels if label in parts[0][0]])
        for name, parts in tables.items()
        if parts
    }


def _said(estimate: Estimate | None) -> Estimate | None:
    """Leave the cell empty where nothing is known."""
    return estimate if estimate and (estimate.low or estimate.high) else None


def _mean(title: str, mean: DistanceMean, step: Estimate | None) -> Table:
    headings = "mean error per cycle", "decays", "their spread", "step factor"
    return Table.of(
        title,
        [Column("distance", "text"), *map(Column, headings)],
        [(mean.distance, mean.error_per_cycle, mean.decays, mean.spread, _said(step))],
    )


def _factor(fit: Suppression) -> Table:
    target = f"distance for {fit.target_error_per_cycle:g} per cycle (extrapolation)"
    return Table.of(
        "Suppression per two steps of distance",
        [Column("factor"), Column("for other patches"), Column(target), Column("note", "text")],
        [
            (
                fit.factor,
                _said(fit.general_factor),
                _said(fit.distance_needed),
                None if fit.on_a_line else "not a line",
            )
        ],
    )


def _crossing(crossing: Crossing, paulis: Sequence[str]) -> Table:
    return Table.of(
        "Threshold: where the suppression factor is 1",
        [Column(crossing.label), *(Column(f"{pauli} alone") for pauli in paulis)],
        [(crossing.value, *map(crossing.by_pauli.get, paulis))],
    )


def _trend(trend: Trend) -> Table:
    outliers = some([run.name for run in trend.outliers], _MOST_NAMED_RUNS, ", ")
    steps = some([one.at for one in trend.changes], _MOST_NAMED_RUNS, ", ")
    change, scatter = (share.map(lambda x: 100 * x) for share in (trend.change, trend.scatter))
    return Table.of(
        "Trend over the runs",
        [
            *(PAULI, Column("runs"), Column("change, first to last (%)")),
            *(Column("scatter about it (%)"), Column("outlying runs", "text")),
            *(Column("verdict", "text"), Column("steps at", "text"), Column("current error per cycle")),
        ],
        [
            (
                trend.pauli,
                len(trend.runs),
                change,
                scatter,
                outliers or None,
                trend.verdict,
                steps or None,
                trend.current,
            )
        ],
    )


def _runs(trend: Trend) -> Table:
    return Table.of(
        "Rate of each run",
        [PAULI, Column("run", "text"), RATE, Column("on the trend"), Column("note", "text")],
        (
            (trend.pauli, run.name, run.error_per_cycle, run.expected, "outlying" if run.outlying else None)
            for run in trend.runs
        ),
    )
