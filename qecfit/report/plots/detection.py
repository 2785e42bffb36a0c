"""Detection statistics beside the circuits': by cycle, by lag, and on the device's layout."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from qecfit.analysis.detection.result import DetectionStatistics
from qecfit.errors import OptionError
from qecfit.report.plots import style
from qecfit.report.plots.lettering import write
from qecfit.report.plots.looks import GREY, INK, Look, Pen, pauli_looks
from qecfit.report.plots.subject import Paulis, Subject, experiment_looks, experiments_of

_EMPTY = "There are no detection events or syndromes."
PLAIN = FuncFormatter(lambda value, _: f"{value:g}")
# With more checks than this, their numbers would not fit into their discs.
_MOST_NUMBERED = 50


@dataclass(frozen=True)
class DetectionSeries:
    """The statistics of one experiment and basis, with their look and name."""

    statistics: DetectionStatistics
    look: Look
    name: str


def plot_detection(
    result: Subject,
    *,
    paulis: Paulis = None,
    ax: Axes | None = None,
    color: Any = None,
    label: str | None = None,
    **keywords: Any,
) -> Axes:
    """Plot the detection fraction of each cycle of the longest run, with the circuit's dashed.

    A fraction that climbs while the circuit's stays flat is the usual sign of leakage. The first cycle and
    the final readout have other detectors than the rest, so they stand apart.

    Parameters
    ----------
    result
        An experiment; or an analysis or a list of experiments, which are overlaid.
    paulis
        The basis or bases to show. By default, all.
    ax
        The matplotlib axes to draw on. By default, new ones.
    color, label, **keywords
        The colour, the name in the legend, and keywords of matplotlib's ``Line2D``, such as ``marker``.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import qecfit
    >>> analysis = qecfit.analyze(qecfit.load_example("raw-surface-code"), method="ml")
    >>> plot_detection(analysis).get_ylabel()
    'detection fraction'
    """
    series, ax = detection_series(result, paulis, Pen(color, label, keywords)), style.axes(ax)
    if not series:
        return style.say_empty(ax, _EMPTY)
    for one in series:
        statistics = one.statistics
        cycles = np.arange(len(statistics.measured)) + 1
        one.look.points(ax, cycles, statistics.measured)
        if statistics.predicted is not None:
            one.look.line(ax, cycles, statistics.predicted, linestyle="--")
    style.whole_cycles(ax, "cycle")
    per_cycle = all(one.statistics.per_cycle for one in series)
    ax.set_ylabel("share of checks that read 1" if per_cycle else "detection fraction")
    _legend(ax, series)
    return ax


def plot_correlations(
    result: Subject,
    *,
    paulis: Paulis = None,
    ax: Axes | None = None,
    color: Any = None,
    label: str | None = None,
    **keywords: Any,
) -> Axes:
    """Plot how a check correlates with itself some cycles later, with the circuit's correlation dashed.

    Neighbouring cycles may correlate. Further out, a correlation that fades is syndrome memory, and a flat
    one is drift. The vertical axis is linear up to 0.01 and logarithmic beyond.

    Parameters
    ----------
    result
        An experiment; or an analysis or a list of experiments, which are overlaid.
    paulis
        The basis or bases to show. By default, all.
    ax
        The matplotlib axes to draw on. By default, new ones.
    color, label, **keywords
        The colour, the name in the legend, and keywords of matplotlib's ``Line2D``, such as ``marker``.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import qecfit
    >>> analysis = qecfit.analyze(qecfit.load_example("raw-surface-code"), method="ml")
    >>> plot_correlations(analysis).get_xlabel()
    'cycles apart'
    """
    series, ax = detection_series(result, paulis, Pen(color, label, keywords)), style.axes(ax)
    series = [one for one in series if np.isfinite(one.statistics.correlations.measured).any()]
    if not series:
        return style.say_empty(ax, "There are no syndromes of two or more cycles.")
    ax.axhline(0, color=GREY, linewidth=0.5)
    for one, shift in zip(series, style.shifts(len(series)), strict=True):
        lagged = one.statistics.correlations
        one.look.bars(ax, lagged.lags + shift, lagged.low, lagged.high)
        one.look.points(ax, lagged.lags + shift, lagged.measured)
        if lagged.predicted is not None:
            one.look.line(ax, lagged.lags, lagged.predicted, linestyle="--")
    ax.set_yscale("symlog", linthresh=0.01, linscale=0.7)
    ax.autoscale_view()
    low, high = ax.get_ylim()
    ticks = np.array([0.01, 0.03, 0.1, 0.3, 1])
    ax.set_yticks([tick for tick in (*-ticks, 0, *ticks) if low <= tick <= high])
    ax.yaxis.set(major_formatter=PLAIN, minor_locator=NullLocator())
    if max(one.statistics.correlations.lags[-1] for one in series) > 32:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter(PLAIN)
    style.whole_cycles(ax, "cycles apart")
    ax.set_ylabel("correlation of a check with itself")
    _legend(ax, series)
    return ax


def plot_detectors(
    result: Subject,
    *,
    paulis: Paulis = None,
    ax: Axes | None = None,
    color: Any = None,
    label: str | None = None,
    **keywords: Any,
) -> Axes:
    """Plot each check's detection fraction on the device's layout, shaded by its ratio to the circuit's.

    A ring marks a check that stands out. Checks without two coordinates are drawn side by side instead.

    Parameters
    ----------
    result
        An experiment. Of an analysis or a list, the layout with the most checks is shown.
    paulis
        The basis to show. By default, the first.
    ax
        The matplotlib axes to draw on. By default, new ones.
    color, label, **keywords
        For checks that are drawn side by side: the colour, the name in the legend, and keywords of
        matplotlib's ``Line2D``. On a layout, `label` is the title.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import qecfit
    >>> analysis = qecfit.analyze(qecfit.load_example("raw-surface-code"), method="ml")
    >>> len(plot_detectors(analysis).collections[0].get_offsets())
    8
    """
    series, ax = detection_series(result, paulis, Pen(color, label, keywords)), style.axes(ax)
    if not series:
        return style.say_empty(ax, _EMPTY)
    largest = max(series, key=lambda one: len(one.statistics.detectors.positions))
    positions = largest.statistics.detectors.positions
    placed = {len(position) for position in positions} == {2} and len(set(positions)) == len(positions)
    if placed and largest.statistics.predicted is not None:
        _draw_layout(ax, largest, label or largest.name)
        return ax
    for one, shift in zip(series, style.shifts(len(series)), strict=True):
        measured, predicted = one.statistics.detectors.by_check()
        checks = np.arange(len(measured))
        one.look.points(ax, checks + shift, measured)
        if predicted is not None:
            one.look.line(ax, checks, predicted, linestyle="--")
        marked = _outlying_checks(one.statistics)
        ax.scatter(checks[marked] + shift, measured[marked], s=90, facecolors="none", edgecolors=INK)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="check", ylabel="share of cycles in which it fires", ylim=(0, None))
    _legend(ax, series)
    return ax


def _draw_layout(ax: Axes, series: DetectionSeries, name: str) -> None:
    detectors = series.statistics.detectors
    measured, predicted = detectors.by_check()
    x, y = np.transpose(detectors.positions)
    ratio = np.clip(measured / np.maximum(predicted, 1e-12), 1 / 4, 4)  # type: ignore[arg-type]
    reach = max(ratio.max(), 1 / ratio.min(), 1.5)
    across = max(len(set(x)), len(set(y)))
    marked, diameter = _outlying_checks(series.statistics), min(150 / across, 32)
    discs = ax.scatter(
        x,
        y,
        s=diameter**2,
        c=ratio,
        cmap="RdGy_r",
        norm=LogNorm(1 / reach, reach),
        edgecolors=[INK if ring else "#bbbbbb" for ring in marked],
        linewidths=[2.2 if ring else 0.6 for ring in marked],
    )
    if len(x) <= _MOST_NUMBERED:
        for left, top, fraction, shade in zip(x, y, measured, np.log(ratio) / np.log(reach), strict=True):
            ink = "white" if abs(shade) > 0.6 else INK
            text = f"{100 * fraction:.{1 if fraction < 0.1 else 0}f}"
            ax.text(left, top, text, ha="center", va="center", color=ink, fontsize=min(diameter / 2.8, 9))
    margin = 0.7 * max(np.ptp(x), np.ptp(y), 1) / max(across - 1, 1)
    ax.set(
        xlim=(x.min() - margin, x.max() + margin), ylim=(y.max() + margin, y.min() - margin), aspect="equal"
    )
    ax.set(xlabel="x", ylabel="y")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True))
    write(ax.set_title("", fontsize="small"), f"{name}: detection fraction in %", 50)
    ticks = [tick for tick in (0.25, 0.5, 0.7, 1, 1.4, 2, 4) if 1 / reach <= tick <= reach]
    bar = ax.figure.colorbar(discs, ax=ax, ticks=ticks, format=PLAIN, label="measured / circuit")
    bar.minorticks_off()
    if bar.solids:
        bar.solids.set(rasterized=False, edgecolor="face")


def _outlying_checks(statistics: DetectionStatistics) -> np.ndarray:
    marked = np.zeros(len(statistics.detectors.positions), dtype=bool)
    marked[[statistics.detectors.check[one.detectors[0]] for one in statistics.outliers]] = True
    return marked


def detection_series(result: Subject, paulis: Paulis, pen: Pen) -> list[DetectionSeries]:
    """List the statistics to draw. Colours tell bases apart, or experiments where there are several."""
    experiments = [experiment for experiment in experiments_of(result) if experiment.detection]
    held = list(dict.fromkeys(basis for experiment in experiments for basis in experiment.detection))
    wanted = held if paulis is None else [paulis] if isinstance(paulis, str) else paulis
    if held and (absent := [basis for basis in wanted if basis not in held]):
        raise OptionError(f"There are no detection statistics of {absent[0]!r}. It has {', '.join(held)}.")
    own, series = experiment_looks(experiments) if experiments else {}, []
    for experiment in experiments:
        for basis, look in pauli_looks(b for b in wanted if b in experiment.detection).items():
            name = basis
            if experiment in own:
                look = replace(look, colour=own[experiment][0].colour)
                name = own[experiment][1] + (f", {basis}" if len(wanted) > 1 else "")
            part = name if len(experiments) > 1 or len(wanted) > 1 else ""
            series.append(DetectionSeries(experiment.detection[basis], pen.over(look, part), name))
    return series


def _legend(ax: Axes, series: list[DetectionSeries]) -> None:
    entries = [one.look.key(one.name) for one in series]
    if any(one.statistics.predicted is not None for one in series):
        entries.append(style.line_key("circuit", "--"))
    style.legend(ax, entries)
