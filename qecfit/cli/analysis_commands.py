"""``qecfit fit``, ``report`` and ``demo``."""

import os
from contextlib import nullcontext
from typing import TYPE_CHECKING, Annotated, Any

import typer

import qecfit
from qecfit.cli.flags import Data, Jobs, Json, option, pair, with_analysis_options, with_flags
from qecfit.cli.output import console, print_json, progress, say, say_all
from qecfit.cli.read_flags import with_read_options
from qecfit.core.codes import chosen_codes
from qecfit.errors import OptionError, OutputError

if TYPE_CHECKING:
    import xarray as xr

    from qecfit.analysis.dataset_result import Analysis

_Many = list[str] | None
_Output = tuple["Analysis", dict[str, Any]]

with_further_questions = with_flags(
    "further",
    {
        "ratio": Annotated[
            _Many, option("--ratio", "LABEL=VALUE", "Divide the rate of these experiments...")
        ],
        "over": Annotated[_Many, option("--over", "LABEL=VALUE", "...by the rate of these.")],
        "fit_noise": Annotated[bool, option("--fit-noise", None, "Also fit the noise strengths of --model.")],
        "fail_on": Annotated[
            _Many,
            option(
                "--fail-on",
                "CODE,...",
                "Exit with status 1 if one of these warnings is raised; 'trouble' is all grave ones.",
            ),
        ],
    },
)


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
) -> None:
    """Fit the error per cycle, and say whether the memory is Markovian and agrees with a model."""
    from qecfit.analysis.storage import check_results_path

    if output is not None:
        check_results_path(output, (*data, *_named_files(read, analysis)))
    whole = output is not None and output.lower().endswith((".h5", ".hdf5"))
    result, extras = _answer(data, read, analysis, further, other_fits=whole)
    if output is not None:
        qecfit.save_results(result, output, **extras)
        say(f"Wrote {output}")
    if as_json:
        print_json(result.to_dict() | {name: extra.to_dict() for name, extra in extras.items()})
    else:
        qecfit.print_analysis(result, console(), verbose=verbose, **extras)
    _raise_alarm(result, extras, further)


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
) -> None:
    """Write the analysis as one self-contained page. DATA may be saved results."""
    from qecfit.io.write.atomic import check_output
    from qecfit.report.export import check_formats

    _check_page_name(output)
    check_output(output, (*data, *_named_files(read, analysis)))
    if formats and figures is None:
        raise OptionError("--format is the format of exported figures. Add --figures FOLDER.")
    names = check_formats(",".join(formats or ["pdf"]))
    everything = all_figures or figures is not None or tables is not None
    result, extras = _answer(data, read, analysis, further, other_fits=everything)
    if figures is not None:
        say(f"Wrote {len(qecfit.export_figures(result, figures, formats=names))} figures to {figures}")
    if tables is not None:
        say(f"Wrote {len(qecfit.export_tables(result, tables))} tables to {tables}")
    drawing = {"jobs": analysis.get("jobs"), "progress": progress("Drawing", "figures")}
    qecfit.write_report(result, output, title=title, all_figures=all_figures, **drawing, **extras)
    say(f"Wrote {output}")
    _raise_alarm(result, extras, further)


def demo(
    output: Annotated[
        str, option("--output", "FILE.html", "The page to write (default qecfit-demo.html).", "-o")
    ] = "qecfit-demo.html",
    jobs: Jobs = None,
) -> None:
    """Write reports on bundled data: Google's Willow, and a simulation against theory."""
    from qecfit.report.terminal import print_findings

    _check_page_name(output)
    analyses = qecfit.demo(output, jobs=jobs, progress=progress("Fitting"))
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


def _answer(
    data: list[str],
    read: dict[str, Any],
    analysis: dict[str, Any],
    further: dict[str, Any],
    *,
    other_fits: bool,
) -> _Output:
    """Return the analysis, and the ratio and the noise fit that were asked for, by their keywords."""
    chosen_codes(further.get("fail_on", ()))
    if ("ratio" in further) != ("over" in further):
        raise OptionError("--ratio and --over go together, such as --ratio distance=3 --over distance=5.")
    if "fit_noise" in further and "model" not in analysis:
        raise OptionError("--fit-noise needs the noise to fit. Add --model FILE.toml, or --model circuits.")
    sides = [dict(pair(flag, x) for x in further[flag]) for flag in ("ratio", "over") if flag in further]
    result, dataset = _analyze(data, read, analysis, other_fits=other_fits)
    extras: dict[str, Any] = {"ratio": result.ratio(*sides)} if sides else {}
    if "fit_noise" in further and dataset is not None:
        extras["noise_fit"] = qecfit.fit_noise(dataset, analysis["model"], options=result.options)
    return result, extras


def _raise_alarm(result: "Analysis", extras: dict[str, Any], further: dict[str, Any]) -> None:
    from qecfit.report.wording.concerns import concerns

    wanted = chosen_codes(further.get("fail_on", ()))
    if raised := [concern for concern in concerns(result, *extras.values()) if concern.code in wanted]:
        say_all(f"Failed on {concern.code}: {concern.gist}" for concern in raised)
        raise typer.Exit(1)


def _analyze(
    data: list[str], read: dict[str, Any], analysis: dict[str, Any], *, other_fits: bool
) -> tuple["Analysis", "xr.Dataset | None"]:
    from qecfit.analysis.storage import holds_results
    from qecfit.core.parallel import dask_executor

    changes = dict(analysis)
    model, jobs, scheduler = (changes.pop(name, None) for name in ("model", "jobs", "scheduler"))
    options = qecfit.Options(**changes)
    if saved := [name for name in data if holds_results(name)]:
        if len(data) > 1 or read or changes or model:
            raise OptionError(
                f"{saved[0]} holds finished results, which take no further data and no options of reading or "
                "analysis. Give it alone, or start again from the data."
            )
        return qecfit.load_results(saved[0]), None
    dataset = qecfit.load(data, **read)
    say_all(dataset.attrs.get("notices", ()))
    with nullcontext() if scheduler is None else dask_executor(scheduler) as executor:
        result = qecfit.analyze(
            dataset, options, model=model, jobs=jobs, executor=executor, progress=progress("Fitting")
        )
        if other_fits:
            result = result.with_other_fits(jobs=jobs, executor=executor, progress=progress("Other fits"))
    return result, dataset
