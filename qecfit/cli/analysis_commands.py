"""``qecfit fit``, ``report`` and ``demo``."""

import os
from contextlib import nullcontext
from typing import TYPE_CHECKING, Annotated, Any

import typer

import qecfit
from qecfit.cli.flags import Data, Jobs, Json, Overwrite, option, with_analysis_options
from qecfit.cli.output import console, print_json, progress, say, say_all
from qecfit.cli.question_flags import comparisons, with_further_questions
from qecfit.cli.read_flags import with_read_options
from qecfit.core.codes import chosen_codes
from qecfit.errors import OptionError, OutputError

if TYPE_CHECKING:
    from qecfit.analysis.dataset_result import Analysis

_Many = list[str] | None


@with_read_options
@with_further_questions
@with_analysis_options
def fit(
    data: Data,
    read: dict[str, Any],
    analysis: dict[str, Any],
    further: dict[str, Any],
    as_json: Json = False,
    output: Annotated[
        str | None, option("--output", "FILE", "Save the results: .json, .csv or .h5.", "-o")
    ] = None,
    verbose: Annotated[bool, option("--verbose", None, "Print every table and warning.", "-v")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Fit the error per cycle, and say whether the memory is Markovian and agrees with a model."""
    from qecfit.analysis.storage import check_results_path

    if output is not None:
        check_results_path(output, (*data, *_named_files(read, analysis)), overwrite=overwrite)
    whole = output is not None and output.lower().endswith((".h5", ".hdf5"))
    result = _analyze(data, read, analysis, further, other_fits=whole, overwrite=overwrite)
    if output is not None:
        qecfit.save_results(result, output, overwrite=overwrite)
        say(f"Wrote {output}")
    if as_json:
        print_json(result.to_dict())
    else:
        qecfit.print_analysis(result, console(), verbose=verbose)
    _raise_alarm(result, further)


@with_read_options
@with_further_questions
@with_analysis_options
def report(
    data: Data,
    read: dict[str, Any],
    analysis: dict[str, Any],
    further: dict[str, Any],
    output: Annotated[
        str, option("--output", "FILE.html", "The page to write (default qecfit-report.html).", "-o")
    ] = "qecfit-report.html",
    title: Annotated[str | None, option("--title", "TEXT", "The page's title.")] = None,
    all_figures: Annotated[
        bool, option("--all-figures", None, "Put every experiment's figures in the page.")
    ] = False,
    figures: Annotated[str | None, option("--figures", "FOLDER", "Also export each figure.")] = None,
    formats: Annotated[_Many, option("--format", "NAME", "For --figures: pdf (default), svg or png.")] = None,
    tables: Annotated[
        str | None, option("--tables", "FOLDER", "Also export tables as CSV and LaTeX.")
    ] = None,
    table: Annotated[
        _Many, option("--table", "NAME,...", "For --tables: only these, such as decays or ratios.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write the analysis as one self-contained page. DATA may be saved results."""
    from qecfit.io.write.atomic import check_output
    from qecfit.io.write.kinds import REPORT
    from qecfit.report.export import check_formats, table_names

    _check_page_name(output)
    check_output(output, (*data, *_named_files(read, analysis)), kind=REPORT, overwrite=overwrite)
    if formats and figures is None:
        raise OptionError("--format is the format of exported figures. Add --figures FOLDER.")
    names = check_formats(",".join(formats or ["pdf"]))
    if table and tables is None:
        raise OptionError("--table chooses among the exported tables. Add --tables FOLDER.")
    chosen = table_names(table) if table else None
    everything = all_figures or figures is not None or (tables is not None and not chosen)
    everything = everything or "other-fits" in (chosen or ())
    result = _analyze(data, read, analysis, further, other_fits=everything, overwrite=overwrite)
    if figures is not None:
        written = qecfit.export_figures(result, figures, formats=names, overwrite=overwrite)
        say(f"Wrote {len(written)} figures to {figures}")
    drawing: dict[str, Any] = {"jobs": analysis.get("jobs"), "progress": progress("Drawing")}
    qecfit.write_report(result, output, overwrite=overwrite, title=title, all_figures=all_figures, **drawing)
    say(f"Wrote {output}")
    # After the page, so that a table which this data lacks does not cost the fit.
    if tables is not None:
        written = qecfit.export_tables(result, tables, names=chosen, overwrite=overwrite)
        say(f"Wrote {len(written)} files of tables to {tables}")
    _raise_alarm(result, further)


def demo(
    output: Annotated[
        str, option("--output", "FILE.html", "The page to write (default qecfit-demo.html).", "-o")
    ] = "qecfit-demo.html",
    jobs: Jobs = None,
    overwrite: Overwrite = False,
) -> None:
    """Write reports on bundled data: Google's Willow, a code against its theory, and raw syndromes."""
    from qecfit.report.terminal import print_findings

    _check_page_name(output)
    analyses = qecfit.demo(output, overwrite=overwrite, jobs=jobs, progress=progress("Fitting"))
    for analysis in analyses.values():
        print_findings(analysis, console())
        print()
    say_all(f"Wrote {path}: {analysis.provenance.title}" for path, analysis in analyses.items())


def _check_page_name(output: str) -> None:
    # A slip such as `-o data.csv` must not replace a file of another kind by a page.
    if os.path.splitext(output)[1].lower() not in (".html", ".htm"):
        raise OutputError(f"The report is a web page, but the output is {output}. End its name in .html.")


def _named_files(read: dict[str, Any], analysis: dict[str, Any]) -> list[str]:
    return [name for name in (read.get("mapping"), analysis.get("model")) if name]


def _analyze(
    data: list[str],
    read: dict[str, Any],
    analysis: dict[str, Any],
    further: dict[str, Any],
    *,
    other_fits: bool,
    overwrite: bool,
) -> "Analysis":
    """Fit the data, or open saved results. Flags are checked before any work."""
    from qecfit.analysis.dataset_result import including
    from qecfit.analysis.storage import holds_results
    from qecfit.core.parallel import dask_executor

    chosen_codes(further.get("fail_on", ()))
    asked, changes = comparisons(further), dict(analysis)
    jobs, scheduler = changes.pop("jobs", None), changes.pop("scheduler", None)
    of_model = ("model", "budget", "fit_noise", "elements", "export_noise")
    about_model = {name: changes.pop(name) for name in of_model if name in changes}
    options = qecfit.Options(**changes)
    if saved := [name for name in data if holds_results(name)]:
        if len(data) > 1 or read or changes or about_model:
            raise OptionError(
                f"{saved[0]} holds finished results, which take no further data and no options of reading or "
                "analysis. Give it alone, or start again from the data."
            )
        result = qecfit.load_results(saved[0])
        result = result if asked["reference"] is None else result.with_reference(asked["reference"])
        return including(result, *(result.ratio(*sides) for sides in asked["ratios"]))
    with nullcontext() if scheduler is None else dask_executor(scheduler) as executor:
        spread: dict[str, Any] = {"jobs": jobs, "executor": executor}
        dataset = qecfit.load(data, **read, jobs=jobs or 0, executor=executor)
        say_all(dataset.attrs.get("notices", ()))
        result = qecfit.analyze(
            dataset,
            options,
            overwrite=overwrite,
            **about_model,
            **asked,
            **spread,
            progress=progress("Analysing"),
        )
        return result.with_other_fits(**spread, progress=progress("Other fits")) if other_fits else result


def _raise_alarm(result: "Analysis", further: dict[str, Any]) -> None:
    from qecfit.report.wording.concerns import concerns

    wanted = chosen_codes(further.get("fail_on", ()))
    if "latest-run-bad" in wanted and not result.trends:
        say(
            "latest-run-bad cannot be raised, since no experiment has several runs. Add --map "
            "time=COLUMN or --map batch=COLUMN."
        )
    if raised := [concern for concern in concerns(result) if concern.code in wanted]:
        say_all(f"Failed on {concern.code}: {concern.gist}" for concern in raised)
        raise typer.Exit(1)
