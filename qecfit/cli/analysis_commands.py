"""``qecfit fit``, ``report`` and ``demo``."""

import os
from contextlib import nullcontext
from typing import TYPE_CHECKING, Annotated, Any

import qecfit
from qecfit.cli.flags import Data, Jobs, Json, option, pair, with_analysis_options
from qecfit.cli.output import console, print_json, printable, progress, say, say_all
from qecfit.cli.read_flags import with_read_options
from qecfit.errors import OptionError, OutputError

if TYPE_CHECKING:
    import xarray as xr

    from qecfit.analysis.dataset_result import Analysis

_Many = list[str] | None


@with_read_options
@with_analysis_options
def fit(
    data: Data,
    read: dict[str, Any],
    analysis: dict[str, Any],
    as_json: Json = False,
    output: Annotated[
        str | None, option("--output", "FILE", "Save the results: .json, .csv or .h5.", "-o")
    ] = None,
    ratio: Annotated[
        _Many, option("--ratio", "LABEL=VALUE", "Divide the rate of these experiments...")
    ] = None,
    over: Annotated[_Many, option("--over", "LABEL=VALUE", "...by the rate of these.")] = None,
    fit_noise: Annotated[
        bool, option("--fit-noise", None, "Also fit the noise strengths of --model.")
    ] = False,
) -> None:
    """Fit decays, the single-cycle fidelity and the Theorem 1 check."""
    from qecfit.analysis.storage import check_results_path
    from qecfit.report.terminal import print_analysis, print_ratio

    if bool(ratio) != bool(over):
        raise OptionError("--ratio and --over go together, such as --ratio distance=3 --over distance=5.")
    if fit_noise and "model" not in analysis:
        raise OptionError("--fit-noise needs the noise model to fit. Add --model FILE.toml.")
    if output is not None:
        check_results_path(output, (*data, *_named_files(read, analysis)))
    whole = output is not None and output.lower().endswith((".h5", ".hdf5"))
    result, dataset = _analyze(data, read, analysis, other_fits=whole)
    quotient = noise = None
    if ratio and over:
        quotient = result.ratio(dict(pair("ratio", x) for x in ratio), dict(pair("over", x) for x in over))
    if fit_noise and dataset is not None:
        noise = qecfit.fit_noise(dataset, analysis["model"], options=result.options)
    if output is not None:
        qecfit.save_results(result, output)
        say(f"Wrote {output}")
    if as_json:
        extras = {"ratio": quotient, "noise_fit": noise}
        print_json(result.to_dict() | {name: extra.to_dict() for name, extra in extras.items() if extra})
        return
    print_analysis(result, console())
    if quotient:
        print_ratio(quotient, console())
    if noise:
        print(printable(f"\n{noise}"))


@with_read_options
@with_analysis_options
def report(
    data: Data,
    read: dict[str, Any],
    analysis: dict[str, Any],
    output: Annotated[
        str, option("--output", "FILE.html", "The page to write (default qecfit-report.html).", "-o")
    ] = "qecfit-report.html",
    title: Annotated[str | None, option("--title", "TEXT", "The page's title.")] = None,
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
    result, _ = _analyze(data, read, analysis, other_fits=figures is not None or tables is not None)
    if figures is not None:
        say(f"Wrote {len(qecfit.export_figures(result, figures, formats=names))} figures to {figures}")
    if tables is not None:
        say(f"Wrote {len(qecfit.export_tables(result, tables))} tables to {tables}")
    qecfit.write_report(result, output, title=title, jobs=analysis.get("jobs"), progress=progress("Drawing"))
    say(f"Wrote {output}")


def demo(
    output: Annotated[
        str, option("--output", "FILE.html", "The page to write (default qecfit-demo.html).", "-o")
    ] = "qecfit-demo.html",
    jobs: Jobs = None,
) -> None:
    """Write reports on bundled data: Google's Willow, and a simulation against theory."""
    from qecfit.report.terminal import print_analysis

    _check_page_name(output)
    analyses = qecfit.demo(output, jobs=jobs, progress=progress("Fitting"))
    for analysis in analyses.values():
        print_analysis(analysis, console())
        print()
    say_all(f"Wrote {path}: {analysis.provenance.title}" for path, analysis in analyses.items())


def _check_page_name(output: str) -> None:
    # A slip such as `-o data.csv` must not replace a file of another kind by a page.
    if os.path.splitext(output)[1].lower() not in (".html", ".htm"):
        raise OutputError(f"The report is a web page, but the output is {output}. End its name in .html.")


def _named_files(read: dict[str, Any], analysis: dict[str, Any]) -> list[str]:
    return [name for name in (read.get("mapping"), analysis.get("model")) if name]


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
