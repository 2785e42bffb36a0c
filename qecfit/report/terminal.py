"""Results as text for the terminal: the findings, what needs attention, and one table of rates."""

from collections.abc import Sequence
from dataclasses import replace

from rich.cells import cell_len
from rich.console import Console

from qecfit.analysis.campaign.ratio import RateRatio
from qecfit.analysis.dataset_result import Analysis, including
from qecfit.analysis.planning import Plan
from qecfit.core.codes import Gravity
from qecfit.core.spelling import spell
from qecfit.report.printer import Printer
from qecfit.report.tables.rates import rate_tables
from qecfit.report.tables.summary import analysis_tables, plan_table
from qecfit.report.tables.theory import theory_tables
from qecfit.report.wording import details
from qecfit.report.wording.concerns import Concern, concerns, pressing
from qecfit.report.wording.findings import findings, overview, title_of
from qecfit.report.wording.phrases import count, share, short_names, some, visible
from qecfit.report.wording.topic import MOST_FIGURES, Finding
from qecfit.theory.exact.result import TheoryResult

_MOST_ROWS = 40
_MOST_MESSAGES = 2
_NARROWEST_FIGURE = 36
_COLOURS = {Gravity.TROUBLE: "bold red", Gravity.CAUTION: "yellow", Gravity.NOTE: ""}


def print_analysis(
    analysis: Analysis,
    console: Console | None = None,
    *,
    verbose: bool = False,
    ratio: RateRatio | None = None,
) -> None:
    """Print what ``qecfit fit`` prints: the findings, what needs attention, and a table of rates.

    Parameters
    ----------
    analysis
        What `analyze` returned.
    console
        The Rich console to print on, whose width the text keeps within. By default, standard output.
    verbose
        Print every finding, table and warning.
    ratio
        What `Analysis.ratio` returned, to stand among the findings.

    Returns
    -------
    None

    Examples
    --------
    >>> import qecfit
    >>> print_analysis(qecfit.analyze(qecfit.load_example("willow"), method="ml"))  # doctest: +ELLIPSIS
    Google Willow surface code memory
    14 experiments...
    """
    out, analysis = Printer(console), including(analysis, ratio)
    found = concerns(analysis) if verbose else pressing(concerns(analysis), analysis.experiments)
    _print_findings(out, analysis, verbose=verbose)
    _print_concerns(out, analysis, found, verbose)
    if verbose:
        for name, table in analysis_tables(analysis).items():
            if name not in ("warnings", "markovian", "assumptions"):
                out.table(table.informative())
        out.line()
        out.lines(details.explanations(analysis.experiments))
    else:
        _print_rates(out, analysis, found)
    if not verbose and any(fit.determined for e in analysis.experiments for fit in e.fits.values()):
        out.heading(f"{spell('verbose', True)} shows every finding, table and warning.", "dim")
    if analysis.provenance.credit:
        out.line(f"Credit: {analysis.provenance.credit}", "dim")


def print_findings(analysis: Analysis, console: Console | None = None) -> None:
    """Print the findings, and name the warnings, as ``qecfit demo`` does."""
    out = Printer(console)
    _print_findings(out, analysis)
    if codes := [concern.code for concern in pressing(concerns(analysis), analysis.experiments)]:
        out.line(f"Warnings, which the report explains: {', '.join(codes)}.", "yellow")
    if analysis.provenance.credit:
        out.line(f"Credit: {analysis.provenance.credit}", "dim")


def print_theory(theory: TheoryResult, console: Console | None = None) -> None:
    """Print what ``qecfit theory`` derived."""
    out = Printer(console)
    out.line(theory.name, "bold")
    out.lines(details.theory_sentences(theory))
    for table in theory_tables(theory):
        out.table(table)


def print_plan(plan: Plan, console: Console | None = None) -> None:
    """Print what ``qecfit plan`` advises."""
    out, table = Printer(console), plan_table(plan)
    out.line(table.title, "bold")
    for name, value in table.texts():
        out.line(value, lead=f"  {name}: ")
    out.lines(details.plan_sentences(plan))


def _print_concerns(out: Printer, analysis: Analysis, found: Sequence[Concern], verbose: bool) -> None:
    if found:
        out.heading("Needs attention")
    for number, concern in enumerate(found, 1):
        _print_concern(out, analysis, concern, f"{number}. ", verbose)
    if verbose:
        for trace in dict.fromkeys(e.traceback for e in analysis.experiments if e.traceback):
            out.lines(trace.splitlines())


def _print_findings(out: Printer, analysis: Analysis, *, verbose: bool = False) -> None:
    if title := title_of(analysis):
        out.line(title, "bold")
    out.line(overview(analysis), "dim")
    out.line()
    found = sorted((one for one in findings(analysis) if verbose or not one.later), key=lambda one: one.later)
    indent = max((len(finding.topic) for finding in found), default=0) + 2
    for finding in found:
        _print_finding(out, finding, indent)


def _print_finding(out: Printer, finding: Finding, indent: int) -> None:
    widest = max((cell_len(visible(name)) for name, _ in finding.figures), default=0)
    # A long figure goes on under its own beginning, unless that would leave it little room.
    hanging = finding.named_first and widest > 0 and out.width - indent - widest >= _NARROWEST_FIGURE
    lead, style = finding.topic, "bold red" if finding.trouble else "bold"
    for number, (name, value) in enumerate(finding.figures, 1):
        if finding.aside and number == len(finding.figures):
            value += f"; {finding.aside}"
        if hanging and name:
            out.line(value, style, lead=lead.ljust(indent) + visible(name), indent=indent + widest + 2)
        else:
            named = f"{name}  {value}" if finding.named_first else f"{value} ({name})"
            out.line(named if name else value, style, lead=lead, indent=indent)
        lead = ""
    if finding.sentences:
        out.line(" ".join(finding.sentences), lead=lead, indent=indent)


def _print_concern(out: Printer, analysis: Analysis, concern: Concern, number: str, verbose: bool) -> None:
    total, concerned = len(analysis.experiments), len(concern.experiments)
    extent = f" ({share(concerned, total)})" if total > 1 and all(concern.messages.values()) else ""
    first, *others = _messages(analysis, concern, verbose)
    out.line(f"{concern.code}{extent}: {first}", lead=number, lead_style=_COLOURS[concern.gravity])
    for text in others:
        out.line(text, indent=len(number))


def _messages(analysis: Analysis, concern: Concern, verbose: bool) -> list[str]:
    """Choose what to print of one kind of warning: more for trouble, and no repeats for many experiments."""
    total, names = len(analysis.experiments), short_names(analysis.experiments)
    texts = [
        message
        if len(found) in (0, total)
        else f"[{some([names[e] for e in found], total if verbose else 2)}] {message}"
        for message, found in concern.messages.items()
    ]
    most = _MOST_MESSAGES if concern.gravity == Gravity.TROUBLE else 1
    if verbose or len(texts) <= most:
        return texts
    if total == 1 or not all(concern.messages.values()):
        return [*texts[: most - 1], f"{texts[most - 1]} ({len(texts) - most:,} more of this kind.)"]
    return [concern.gist, texts[0]] if concern.gravity == Gravity.TROUBLE else [concern.gist]


def _print_rates(out: Printer, analysis: Analysis, found: Sequence[Concern]) -> None:
    numbers = {concern.code: number for number, concern in enumerate(found, 1)}
    layouts = rate_tables(analysis.experiments, numbers)
    table = next((one for one in layouts if out.fits(one)), layouts[-1])
    if len(analysis.experiments) == 1 and len(table.columns) <= 2 and len(table.rows) <= MOST_FIGURES:
        return  # The findings have said all of it.
    out.table(replace(table, rows=table.rows[:_MOST_ROWS]))
    if (rest := len(table.rows) - _MOST_ROWS) > 0:
        out.line(f"... and {count(rest, 'more row')}.")
