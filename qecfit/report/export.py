"""Writing figures and tables as files of their own."""

import re
from collections.abc import Sequence
from pathlib import Path

from qecfit.analysis.dataset_result import Analysis
from qecfit.errors import OptionError, OutputError
from qecfit.io.write.atomic import PathLike, atomic_write, check_output
from qecfit.io.write.kinds import EXPORTED_TABLE, FIGURE, Kind
from qecfit.io.write.spreadsheet import write_rows
from qecfit.report.figures import FORMATS, campaign_sketches, experiment_sketches
from qecfit.report.tables.latex import tabular
from qecfit.report.tables.summary import analysis_tables, named_tables
from qecfit.report.wording.findings import SIMULATED
from qecfit.report.wording.phrases import short_names


def export_figures(
    analysis: Analysis, folder: PathLike, *, formats: str | Sequence[str] = "pdf", overwrite: bool = False
) -> list[Path]:
    """Write every figure of every experiment into a folder. Simulated data is marked.

    Parameters
    ----------
    analysis
        What `analyze` returned.
    folder
        It is made if it does not exist.
    formats
        One or more of ``"pdf"``, ``"svg"`` and ``"png"``.
    overwrite
        Replace a file that is not an earlier output of this kind.

    Returns
    -------
    list of pathlib.Path

    Examples
    --------
    >>> import qecfit
    >>> data = qecfit.from_arrays(cycles=[1, 10, 20], pauli="Z", shots=1000, errors=[11, 36, 63])
    >>> export_figures(qecfit.analyze(data, method="ml"), "figures", formats="svg")[0].name
    'decay.svg'
    """
    formats = check_formats(formats)
    analysis = analysis.with_other_fits()
    sketches = {sketch.kind + sketch.part: sketch for sketch in campaign_sketches(analysis)}
    names = short_names(analysis.experiments)
    for number, (experiment, name) in enumerate(names.items(), 1):
        # The number keeps names apart that differ only in what a file's name cannot hold.
        prefix = f"{number:0{len(str(len(names)))}}-{re.sub(r'[^A-Za-z0-9]+', '_', name)[:80].strip('_')}-"
        sketches |= {prefix * (len(names) > 1) + s.kind + s.part: s for s in experiment_sketches(experiment)}
    paths = _paths(analysis, folder, list(sketches), formats, FIGURE, overwrite)
    for (name, file_format), path in paths.items():
        content = sketches[name].render(file_format, note=SIMULATED * analysis.provenance.simulated, dpi=300)
        with atomic_write(path, kind=FIGURE, overwrite=overwrite) as temporary:
            temporary.write_bytes(content)
    return list(paths.values())


def export_tables(
    analysis: Analysis, folder: PathLike, *, names: str | Sequence[str] | None = None, overwrite: bool = False
) -> list[Path]:
    """Write tables into a folder: as CSV with all digits, and as LaTeX in a paper's notation.

    Parameters
    ----------
    analysis
        What `analyze` returned.
    folder
        It is made if it does not exist.
    names
        The tables to write, such as ``["decays", "ratios"]``. By default, all.
    overwrite
        Replace a file that is not an earlier output of this kind.

    Returns
    -------
    list of pathlib.Path

    Examples
    --------
    >>> import qecfit
    >>> analysis = qecfit.analyze(qecfit.load_example("five-qubit"), method="ml")
    >>> [path.name for path in export_tables(analysis, "tables", names="decays")]
    ['decays.csv', 'decays.tex']
    """
    if names is None:
        whole = analysis_tables(analysis, every_label=True)
    else:
        whole = named_tables(analysis, table_names(names), every_label=True)
    short = whole if len(analysis.experiments) == 1 else analysis_tables(analysis, list(whole))
    paths = _paths(analysis, folder, list(whole), ("csv", "tex"), EXPORTED_TABLE, overwrite)
    options, simulated = analysis.options, analysis.provenance.simulated
    for name, table in whole.items():
        rows = table.records(method=options.method, confidence=options.confidence, simulated=simulated)
        with atomic_write(paths[name, "csv"], kind=EXPORTED_TABLE, overwrite=overwrite) as temporary:
            write_rows(rows, temporary)
        with atomic_write(paths[name, "tex"], kind=EXPORTED_TABLE, overwrite=overwrite) as temporary:
            temporary.write_text(tabular(short[name], analysis), encoding="utf-8")
    return list(paths.values())


def table_names(names: str | Sequence[str]) -> list[str]:
    """Return the names in a list, or in text with commas."""
    found = [
        name.strip() for item in ([names] if isinstance(names, str) else names) for name in item.split(",")
    ]
    if not any(found):
        raise OptionError("No table is named. Name one, such as decays, or leave the option out for all.")
    return list(filter(None, found))


def check_formats(formats: str | Sequence[str]) -> list[str]:
    """Return the names of figure formats, or refuse them."""
    names = [
        name.strip().lower().lstrip(".")
        for name in (formats.split(",") if isinstance(formats, str) else formats)
    ]
    for name in names or [""]:
        if name not in FORMATS:
            raise OptionError(f"The figure format is {name!r}. Choose from {', '.join(FORMATS)}.")
    return names


def _paths(
    analysis: Analysis,
    folder: PathLike,
    names: Sequence[str],
    suffixes: Sequence[str],
    kind: Kind,
    overwrite: bool,
) -> dict[tuple[str, str], Path]:
    """Make the folder, and check every path before the first is written."""
    folder = Path(folder).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OutputError(f"Cannot make the folder {folder}: {error.strerror}. Choose another.") from error
    paths = {(name, suffix): folder / f"{name}.{suffix}" for name in names for suffix in suffixes}
    for path in paths.values():
        check_output(path, analysis.inputs, kind=kind, overwrite=overwrite)
    return paths
