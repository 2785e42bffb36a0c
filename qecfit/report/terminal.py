"""Results as text for the terminal."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby

from rich.cells import cell_len
from rich.console import Console
from rich.padding import Padding
from rich.text import Text

from qecfit.analysis.campaign.suppression import RateRatio
from qecfit.analysis.dataset_result import Analysis
from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.analysis.planning import Plan
from qecfit.core.digits import format_estimate
from qecfit.data.experiments import describe_labels
from qecfit.report.tables.experiment import CHI, decay_table
from qecfit.report.tables.summary import analysis_tables, plan_table
from qecfit.report.tables.table import Column, Table, stack
from qecfit.report.tables.theory import theory_tables
from qecfit.report.wording import findings
from qecfit.report.wording.phrases import count, short_names, some, varying_labels, visible
from qecfit.theory.exact.result import TheoryResult

_GAP = "  "
_MOST_MESSAGES = 3
_MOST_SENTENCES = 12
_ONE_EXPERIMENT = ("details", "settings", "channel", "bound", "comparison", "channel-comparison")
_LEFT_TO_THE_REPORT = ("transient ratio mu", "effective samples", "predicted chi", "measured chi")


def print_analysis(analysis: Analysis, console: Console | None = None) -> None:
    """Print the tables, verdicts and warnings of ``qecfit fit``."""
    out, experiments, provenance = _Printer(console), analysis.experiments, analysis.provenance
    if provenance.title or provenance.simulated:
        mark = findings.SIMULATED * (provenance.simulated and "simulated" not in provenance.title.lower())
        out.line(": ".join(filter(None, (mark, provenance.title))), "bold")
    out.line(findings.overview(analysis))
    concerns = findings.concerns(analysis)
    numbers = {concern.code: number for number, concern in enumerate(concerns, 1)}
    labels, single = varying_labels(experiments), len(experiments) == 1
    decays = stack(lambda experiment: _decays_with_marks(experiment, numbers), experiments, labels)
    out.table(decays if single else decays.keep(lambda column: column != CHI))

    lifetimes = ("details",) if analysis.options.cycle_time else ()
    names = (*(_ONE_EXPERIMENT if single else (*lifetimes, "comparison")), "fidelity")
    for table in analysis_tables(analysis, names).values():
        out.table(
            table.keep(lambda column: column.style == "label" or column.heading not in _LEFT_TO_THE_REPORT)
        )
    for sentences in (
        findings.shared_sentences(experiments, lambda e: findings.fidelity_sentences(e.single_cycle)),
        findings.shared_sentences(experiments, lambda e: [e.theorem.summary]),
        findings.shared_sentences(experiments, lambda e: [e.comparison.summary] if e.comparison else []),
    ):
        out.lines(sentences[:_MOST_SENTENCES])
        if len(sentences) > _MOST_SENTENCES:
            out.line(f"{len(sentences) - _MOST_SENTENCES:,} more are in the report and in --json.")
    for table in analysis_tables(analysis, ("distances", "suppression")).values():
        out.table(table)

    if concerns:
        out.heading("Warnings")
    short = short_names(experiments)
    for concern in concerns:
        concerned = concern.experiments
        extent = "" if single or not concerned else f", in {count(len(concerned), 'experiment')}"
        out.line(f"{numbers[concern.code]}. {concern.code}{extent}", "yellow")
        for message, found in list(concern.messages.items())[:_MOST_MESSAGES]:
            who = "" if len(found) in (0, len(experiments)) else f"({some([short[e] for e in found], 3)}) "
            out.line(who + message, indent=3)
        if (rest := len(concern.messages) - _MOST_MESSAGES) > 0:
            out.line(f"{rest:,} more of this kind are in the report and in --json.", indent=3)
    if provenance.credit:
        out.line("")
        out.line(f"Credit: {provenance.credit}")


def print_ratio(ratio: RateRatio, console: Console | None = None) -> None:
    """Print the ratio of two rates."""
    out = _Printer(console)
    out.heading(f"Ratio of the errors per cycle ({', '.join(ratio.paulis)})")
    out.lines([format_estimate(ratio.ratio), *findings.warning_sentences(ratio.warnings)])


def print_theory(theory: TheoryResult, console: Console | None = None) -> None:
    """Print what ``qecfit theory`` derived."""
    out = _Printer(console)
    out.line(theory.name, "bold")
    out.lines(findings.theory_sentences(theory))
    for table in theory_tables(theory):
        out.table(table)


def print_plan(plan: Plan, console: Console | None = None) -> None:
    """Print what ``qecfit plan`` advises."""
    out, table = _Printer(console), plan_table(plan)
    out.line(table.title, "bold")
    for name, value in table.texts():
        out.line(f"{name}: {value}", indent=2)
    out.lines(findings.plan_sentences(plan))


def _decays_with_marks(experiment: ExperimentResult, numbers: dict[str, int]) -> Table:
    """Return the decays with the numbers of their warnings."""
    table, fits = decay_table(experiment.fits), experiment.fits
    own = {pauli: {notice.code for notice in fit.warnings} for pauli, fit in fits.items()}
    for check in experiment.checks:
        if check.flagged:
            own.setdefault(check.pauli, set()).add(check.code)
    general = {notice.code for notice in experiment.warnings}.difference(*own.values())
    marks = (",".join(map(str, sorted(numbers[code] for code in own[pauli] | general))) for pauli in fits)
    return replace(
        table,
        columns=(*table.columns, Column("warnings", "text")),
        rows=tuple((*row, mark or None) for row, mark in zip(table.rows, marks, strict=True)),
    )


class _Printer:
    """Prints text as it is, never as markup, and never cuts or folds a number."""

    def __init__(self, console: Console | None) -> None:
        self.console = console or Console(highlight=False)

    def line(self, text: str, style: str = "", *, indent: int = 0) -> None:
        shown = self._text(visible(text), style)
        if self.console.is_terminal:
            self.console.print(Padding.indent(shown, indent), width=min(self.console.width, 110))
        else:
            self.console.print(Text(" " * indent) + shown, soft_wrap=True)

    def lines(self, texts: Iterable[str]) -> None:
        for text in texts:
            self.line(text)

    def heading(self, text: str) -> None:
        self.console.print()
        self.line(text, "bold")

    def table(self, table: Table) -> None:
        if not table:
            return
        self.heading(table.title)
        rows = [table.headings(), *table.texts()]
        widths = [max(map(cell_len, cells)) for cells in zip(*rows, strict=True)]
        too_wide = (
            self.console.is_terminal and sum(widths) + len(_GAP) * (len(widths) - 1) > self.console.width
        )
        # Where the labels do not fit beside the numbers, they go above them.
        lifted = sum(column.style == "label" for column in table.columns) if too_wide else 0

        def show(block: Iterable[list[str]], style: str = "") -> None:
            padded = (
                _GAP.join(
                    c + " " * (w - cell_len(c)) for c, w in zip(row[lifted:], widths[lifted:], strict=True)
                )
                for row in block
            )
            text = "\n".join(_GAP * bool(lifted) + line.rstrip() for line in padded)
            self.console.print(self._text(text, style), soft_wrap=True)

        show(rows[:1], "dim")
        for values, block in groupby(rows[1:], key=lambda row: row[:lifted]):
            if lifted:
                self.line(describe_labels(dict(zip(rows[0], values, strict=False))))
            show(block)

    def _text(self, text: str, style: str) -> Text:
        return Text(text if self.console.encoding.startswith("utf") else text.replace("±", "+-"), style)
