"""Reports from the bundled data."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from qecfit.analysis.dataset_result import Analysis
from qecfit.analysis.run import analyze
from qecfit.io import example_path, load_example
from qecfit.io.write.atomic import PathLike, check_output
from qecfit.io.write.kinds import REPORT
from qecfit.report.page import write_report


def demo(
    path: PathLike = "qecfit-demo.html",
    *,
    jobs: int | None = 1,
    progress: Callable[[int, int], None] | None = None,
    overwrite: bool = False,
) -> dict[Path, Analysis]:
    """Write three reports from the bundled data.

    The first is of Google's Willow memory experiment. The one whose name ends in ``-theory`` holds a
    simulated five-qubit code against its noise model. The one in ``-raw`` decodes the simulated raw bits of a
    surface code, and holds them against their stim circuits.

    Parameters
    ----------
    path
        The first report. The others are written beside it.
    jobs, progress
        As for `analyze`.
    overwrite
        Replace a file that is not an earlier output of this kind.

    Returns
    -------
    dict
        Each `Analysis` by the path of its report.

    Examples
    --------
    >>> [path.name for path in demo("demo.html")]
    ['demo.html', 'demo-theory.html', 'demo-raw.html']
    """
    examples: dict[str, tuple[str, dict[str, Any]]] = {
        "": ("willow", {}),
        "-theory": ("five-qubit", {"model": example_path("five-qubit.toml")}),
        "-raw": ("raw-surface-code", {"model": "circuits", "budget": True, "fit_noise": True}),
    }
    targets = {
        Path(path).parent / f"{Path(path).stem}{end}{Path(path).suffix}": one for end, one in examples.items()
    }
    for target in targets:
        check_output(target, kind=REPORT, overwrite=overwrite)
    analyses = {}
    for target, (name, options) in targets.items():
        analyses[target] = analyze(load_example(name), jobs=jobs, progress=progress, **options)
        write_report(analyses[target], target, jobs=jobs, progress=progress, overwrite=overwrite)
    return analyses
