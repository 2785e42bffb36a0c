"""Reports from the bundled data."""

from collections.abc import Callable
from pathlib import Path

from qecfit.analysis.dataset_result import Analysis
from qecfit.analysis.run import analyze
from qecfit.io import example_path, load_example
from qecfit.io.write.atomic import PathLike, check_output
from qecfit.report.page import write_report


def demo(
    path: PathLike = "qecfit-demo.html",
    *,
    jobs: int | None = 1,
    progress: Callable[[int, int], None] | None = None,
) -> dict[Path, Analysis]:
    """Write the report on Google's Willow memory experiment, and beside it one that compares with theory.

    The second, whose name ends in ``-theory``, is of a simulated five-qubit code. Returns the analyses by the
    path of their report.
    """
    check_output(path)
    willow = Path(path)
    analyses = {
        willow: analyze(load_example("willow"), jobs=jobs, progress=progress),
        willow.with_stem(f"{willow.stem}-theory"): analyze(
            load_example("five-qubit"), model=example_path("five-qubit.toml")
        ),
    }
    for target, analysis in analyses.items():
        write_report(analysis, target, jobs=jobs, progress=progress)
    return analyses
