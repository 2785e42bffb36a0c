"""The tables of detection statistics and of syndrome memory."""

from collections.abc import Iterator, Sequence

from qecfit.analysis.detection.result import DetectionStatistics
from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.core.digits import format_number
from qecfit.report.tables.table import Cell, Column, Table
from qecfit.report.wording.phrases import short_names
from qecfit.syndromes.lags import Floats
from qecfit.syndromes.wording import name_outlier, name_position

_MOST_OUTLIERS = 8
_LEAD = (Column("experiment", "label"), Column("basis", "text"))


def detection_table(experiments: Sequence[ExperimentResult]) -> Table:
    """Return the detection fraction early and late in the longest run, beside the circuit's."""
    rows = [
        (*lead, one.cycles, _early_and_late(one.measured, one), _early_and_late(one.predicted, one))
        for lead, one in _each(experiments)
    ]
    columns = [Column("cycles"), Column("measured", "text"), Column("circuit", "text")]
    return Table.of("Detection fraction, early then late", [*_LEAD, *columns], rows).keep()


def memory_table(experiments: Sequence[ExperimentResult]) -> Table:
    """Return the test of syndrome memory. A drift is given only where there is one."""
    rows = []
    for lead, one in _each(experiments):
        if memory := one.memory:
            lifetime = memory.lifetime if memory.verdict == "memory" else None
            drift = memory.drift if memory.verdict != "none" and not memory.drift.holds(0) else None
            size = None if memory.p_value is None and drift else memory.size
            rows.append((*lead, memory.verdict, memory.first_lag, size, lifetime, drift))
    columns = [Column("found", "text"), *map(Column, ("lag", "correlation", "lifetime (cycles)", "drift"))]
    return Table.of("Syndrome memory", [*_LEAD, *columns], rows).keep()


def outlier_table(experiments: Sequence[ExperimentResult]) -> Table:
    """Return the checks and detectors that stand out most."""
    rows: list[tuple[Cell, ...]] = []
    for lead, one in _each(experiments):
        shown = one.outliers[:_MOST_OUTLIERS]
        rows += [(*lead, name_outlier(odd), odd.measured, odd.predicted, odd.factor) for odd in shown]
        if more := len(one.outliers) - len(shown):
            rows.append((*lead, f"and {more:,} more", None, None, None))
    columns = [Column("detector", "text"), *map(Column, ("measured", "circuit", "times the rest"))]
    return Table.of("Detectors that stand out", [*_LEAD, *columns], rows).keep()


def edge_table(experiments: Sequence[ExperimentResult]) -> Table:
    """Return each edge's p_ij beside the circuit's, the largest excess first."""
    rows = []
    for lead, one in _each(experiments):
        for edge in sorted(one.edges, key=lambda edge: (edge.predicted or 0) - (edge.probability.low or 0)):
            ends = [
                name_position(position) if position else f"detector {index}"
                for index, position in zip(edge.detectors, edge.positions, strict=True)
            ]
            rows.append((*lead, *ends, edge.cycles_apart, edge.probability, edge.predicted))
    columns = [
        Column("from", "text"),
        Column("to", "text"),
        *map(Column, ("cycles apart", "p_ij", "circuit")),
    ]
    return Table.of("Edges of the detector graph", [*_LEAD, *columns], rows).keep()


def _each(experiments: Sequence[ExperimentResult]) -> Iterator[tuple[tuple[Cell, Cell], DetectionStatistics]]:
    names = short_names(experiments) if len(experiments) > 1 else {}
    for experiment in experiments:
        for basis, statistics in experiment.detection.items():
            yield (names.get(experiment) or None, basis), statistics


def _early_and_late(fractions: Floats | None, statistics: DetectionStatistics) -> str | None:
    """Give the second and the last cycle. The first, and the final readout, have other detectors."""
    if fractions is None:
        return None
    bulk = fractions[1 : None if statistics.per_cycle else -1]
    ends = bulk[[0, -1]] if len(bulk) > 1 else bulk if len(bulk) else [fractions.mean()]
    return ", then ".join(dict.fromkeys(format_number(float(end)) for end in ends))
