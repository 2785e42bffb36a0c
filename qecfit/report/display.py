"""Results as Jupyter shows them."""

from collections.abc import Sequence
from dataclasses import dataclass

from qecfit.analysis.campaign.suppression import Suppression
from qecfit.analysis.comparison.result import Comparison
from qecfit.analysis.dataset_result import Analysis
from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.analysis.planning import Plan
from qecfit.errors import OptionError
from qecfit.inference.channel.result import SingleCycle
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.markovian.theorem import TheoremCheck
from qecfit.report.markup import render
from qecfit.report.tables import experiment as tables
from qecfit.report.tables.campaign import suppression_tables
from qecfit.report.tables.summary import analysis_tables, plan_table
from qecfit.report.tables.table import Table
from qecfit.report.tables.theory import theory_tables
from qecfit.report.wording import details, findings
from qecfit.report.wording.concerns import concerns, pressing
from qecfit.report.wording.topic import Finding
from qecfit.theory.exact.result import TheoryResult


@dataclass(frozen=True)
class _View:
    title: str
    tables: Sequence[Table]
    sentences: Sequence[str]
    findings: Sequence[Finding] = ()


def to_html(result: object) -> str:
    """Return a result's tables and sentences as a piece of HTML."""
    view = _view(result)
    shown = [table.keep() for table in view.tables if table]
    return render(
        "display.html", title=view.title, tables=shown, sentences=view.sentences, findings=view.findings
    )


def _view(result: object) -> _View:
    warned = details.warning_sentences
    match result:
        case Analysis():
            return _analysis(result)
        case ExperimentResult():
            shown = [tables.TABLES[name](result) for name in ("decays", "comparison")]
            return _View(
                result.name, shown, warned(result.warnings), _first(findings.experiment_findings(result))
            )
        case DecayFit():
            makers = (tables.decay_table, tables.detail_table, tables.setting_table)
            shown = [make({"": result}).keep(lambda column: column != tables.PAULI) for make in makers]
            return _View("", shown, warned(result.warnings))
        case SingleCycle():
            shown = [tables.channel_table(result), tables.channel_against_decay_table(result)]
            return _View("", shown, [*details.channel_sentences(result), *warned(result.warnings)])
        case TheoremCheck():
            return _View(
                "", [tables.bound_table(result, {}), tables.assumption_table(result)], [result.summary]
            )
        case Comparison():
            shown = [tables.comparison_table(result), tables.channel_comparison_table(result)]
            return _View(result.model, shown, [result.summary, *warned(result.warnings)])
        case Suppression():
            shown = list(suppression_tables([result], list(result.labels)).values())
            return _View("", shown, warned(result.warnings))
        case TheoryResult():
            return _View(result.name, theory_tables(result), details.theory_sentences(result))
        case Plan():
            return _View("", [plan_table(result)], details.plan_sentences(result))
    raise OptionError(f"Cannot display a {type(result).__name__}. Pass one of qecfit's results.")


def _analysis(analysis: Analysis) -> _View:
    sentences = [
        f"Warning ({concern.code}): {concern.gist}"
        for concern in pressing(concerns(analysis), analysis.experiments)
    ]
    title = "; ".join(filter(None, (findings.title_of(analysis), findings.overview(analysis))))
    return _View(
        title,
        list(analysis_tables(analysis, ["decays"]).values()),
        sentences,
        _first(findings.findings(analysis)),
    )


def _first(found: Sequence[Finding]) -> list[Finding]:
    return [finding for finding in found if not finding.later]
