"""The rate of each batch or night."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from qecfit.analysis.campaign.trend import Trend, trends_of
from qecfit.analysis.dataset_result import Analysis
from qecfit.report.plots import style
from qecfit.report.plots.campaign import MOST_LINES, distinct_names, logarithmic, say_left_out
from qecfit.report.plots.lettering import write
from qecfit.report.plots.looks import INK, Look, Pen, distance_looks, pauli_looks
from qecfit.report.plots.subject import Subject, experiments_of

_RING = Look(INK, "o", {"markersize": 9, "markerfacecolor": "none", "markeredgewidth": 0.9})
_MOST_NAMED = 6


def plot_trend(
    result: Subject | Trend,
    *,
    ax: Axes | None = None,
    color: Any = None,
    label: str | None = None,
    **keywords: Any,
) -> Axes:
    """Plot the error per cycle of each batch or night, with the fitted level and rings on the outlying runs.

    Parameters
    ----------
    result
        An analysis or one of its `trends`; or an experiment or a list of them. Up to 7 decays are overlaid,
        those that drift or have outlying runs first.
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
    >>> errors, nights = [[100, 1000], [105, 1120], [98, 1190]], [[1], [2], [3]]
    >>> data = qecfit.from_arrays(cycles=[1, 10], shots=10**5, errors=errors, pauli="Z", batch=nights)
    >>> plot_trend(qecfit.analyze(data, method="ml")).get_xlabel()
    'batch'
    """
    pen = Pen(color, label, keywords)
    if isinstance(result, Trend | Analysis):
        every = [result] if isinstance(result, Trend) else list(result.trends)
    else:
        every = [trend for experiment in experiments_of(result) for trend in trends_of(experiment)]
    ax = style.axes(ax)
    if not every:
        return style.say_empty(ax, "A trend needs repeats, told apart by batch or time.")
    alike = [trend for trend in every if trend.axis == every[0].axis]
    trends = sorted(alike, key=lambda trend: not (trend.drifts or trend.outliers))[:MOST_LINES]
    # Named batches stand in order of first appearance, so that decays which lack some still line up.
    order = list(dict.fromkeys(run.name for trend in trends for run in trend.runs))
    entries = []
    for trend, (plain, name) in zip(trends, _looks(trends), strict=True):
        look, runs = pen.over(plain, name if len(trends) > 1 else ""), trend.runs
        places = np.array([order.index(run.name) if trend.axis == "order" else run.position for run in runs])
        if trend.axis == "date":
            places = places + dates.date2num(np.datetime64("1970-01-01"))  # type: ignore[no-untyped-call]
        style.draw_estimates(ax, places.tolist(), [run.error_per_cycle for run in runs], look)
        # A gap parts the levels on either side of a step.
        gaps = np.flatnonzero(np.isin([run.name for run in runs], [one.at for one in trend.changes]))
        levels = np.array([run.expected for run in runs], dtype=float)
        look.line(ax, np.insert(places, gaps, places[gaps]), np.insert(levels, gaps, np.nan))
        if trend.outliers:
            heights = np.array([run.error_per_cycle.value for run in trend.outliers], dtype=float)
            _RING.points(ax, places[[run.outlying for run in runs]], heights)
        entries.append(look.key(name))
    if any(trend.p_value is not None for trend in trends):
        entries.append(style.line_key("fitted level", "-"))
    if any(trend.outliers for trend in trends):
        entries.append(_RING.key("outlying"))
    if style.spans_decades([run.error_per_cycle for trend in trends for run in trend.runs]):
        logarithmic(ax, "y")
    _label_runs(ax, trends[0], order)
    ax.set_ylabel(style.RATE_LABEL)
    say_left_out(ax, len(trends), len(every))
    style.legend(ax, entries)
    return ax


def _looks(trends: list[Trend]) -> list[tuple[Look, str]]:
    """Colour by Pauli within one experiment, and by distance or experiment across several."""
    names = distinct_names([trend.labels for trend in trends])
    distances: list[Any] = [trend.labels.get("distance") for trend in trends]
    paulis, experiments = pauli_looks(trend.pauli for trend in trends), list(dict.fromkeys(names))
    numeric = all(isinstance(distance, int | float) for distance in distances)
    shades = distance_looks(sorted(set(distances))) if numeric else {}
    looks = []
    for trend, name, distance in zip(trends, names, distances, strict=True):
        look = paulis[trend.pauli]
        if len(experiments) > 1:
            own = (
                shades[distance] if len(shades) == len(experiments) else Look.number(experiments.index(name))
            )
            look = replace(look, colour=own.colour)
        looks.append((look, ", ".join(filter(None, [name, trend.pauli]))))
    return looks


def _label_runs(ax: Axes, trend: Trend, order: list[str]) -> None:
    ax.set_xlabel(trend.variable)
    if trend.axis == "date":
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    elif trend.axis == "number":
        whole = all(run.position.is_integer() for run in trend.runs)
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=whole))
    else:
        places = range(0, len(order), -(-len(order) // _MOST_NAMED))
        ax.set_xticks(places, [""] * len(places), fontsize="small", rotation=25, ha="right")
        texts = [write(text, order[at], 24) for text, at in zip(ax.get_xticklabels(), places, strict=True)]
        ax.set_xticklabels([text.get_text() for text in texts], parse_math=False, usetex=False)
