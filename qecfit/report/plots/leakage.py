"""The leaked share against the cycle."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from qecfit.report.plots import style
from qecfit.report.plots.looks import GREY, Entry, Look, Pen
from qecfit.report.plots.subject import Subject, experiment_looks, experiments_of


def plot_leakage(
    result: Subject,
    *,
    ax: Axes | None = None,
    color: Any = None,
    label: str | None = None,
    **keywords: Any,
) -> Axes:
    """Plot the share of readings that are 2 against the cycle, for the qubits that are read in every cycle.

    For one experiment, thin lines show each of those qubits, and crosses the final readout of the others.

    Parameters
    ----------
    result
        An experiment; or an analysis or a list of experiments, which are overlaid.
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
    >>> plot_leakage(qecfit.analyze(qecfit.load_example("five-qubit"), method="ml")).texts[0].get_text()
    'There are no readings of 2.'
    """
    found, ax = {e: e.leakage for e in experiments_of(result) if e.leakage}, style.axes(ax)
    if not found:
        return style.say_empty(ax, "There are no readings of 2.")
    pen, own = Pen(color, label, keywords), experiment_looks(list(found))
    entries: list[Entry] = []
    for experiment, leakage in found.items():
        look, name = own.get(experiment, (Look.number(0), ""))
        look = pen.over(look, name)
        look.bars(ax, leakage.cycles, leakage.low, leakage.high, False)
        look.points(ax, leakage.cycles, leakage.share)
        entries.append(look.key(name or "mean"))
        if len(found) > 1:
            continue
        repeated = [one for one in leakage.qubits if one.each_cycle]
        for one in repeated:
            ax.plot(leakage.cycles, one.share, color=GREY, linewidth=0.6, alpha=0.5, zorder=1)
        entries.append(style.line_key("each qubit", "-"))
        if final := [one.share for one in leakage.qubits if not one.each_cycle]:
            read = ~np.isnan(final).all(axis=0)
            cross: dict[str, Any] = {"color": look.colour, "marker": "x", "linestyle": "none"}
            ax.plot(leakage.cycles[read], np.nanmean(np.array(final)[:, read], axis=0), **cross)
            entries.append((Line2D([], [], **cross), "final readout"))
    style.whole_cycles(ax, "cycle")
    ax.set_ylabel("readings of 2")
    ax.set_ylim(bottom=0)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    style.legend(ax, entries)
    return ax
