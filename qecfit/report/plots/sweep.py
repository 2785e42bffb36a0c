"""Rates and suppression against a swept label."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from qecfit.analysis.campaign.sweep import Crossing, Sweep
from qecfit.analysis.dataset_result import Analysis
from qecfit.core.estimate import Estimate
from qecfit.core.spelling import spell
from qecfit.errors import OptionError
from qecfit.report.plots import style
from qecfit.report.plots.campaign import MOST_LINES, distinct_names, logarithmic, say_left_out
from qecfit.report.plots.lettering import write
from qecfit.report.plots.looks import GREY, Entry, Look, Pen, distance_looks

_SHOWN = ("rate", "factor")


def plot_sweep(
    result: Analysis | Sweep,
    *,
    show: str = "rate",
    which: int | None = None,
    ax: Axes | None = None,
    color: Any = None,
    label: str | None = None,
    **keywords: Any,
) -> Axes:
    """Plot the mean error per cycle at each distance, or the suppression factor, against the swept label.

    Given an analysis, the plot also marks each crossing, with its interval as a band.

    Parameters
    ----------
    result
        An analysis made with ``sweep=LABEL``, or one of its `sweeps`.
    show
        ``"rate"`` or ``"factor"``.
    which
        The index of one of the analysis's `sweeps`. By default up to 7 are overlaid, but only the first where
        the rates of each take a curve for each distance.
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
    >>> errors = [[[100, 890], [50, 448]], [[400, 3490], [800, 6760]]]
    >>> data = qecfit.from_arrays(
    ...     cycles=[1, 9], shots=10**5, errors=errors, pauli="Z", distance=[[3], [5]], p=[[[0.01]], [[0.04]]]
    ... )
    >>> plot_sweep(qecfit.analyze(data, method="ml", sweep="p"), show="factor").get_ylabel()
    'suppression factor'
    """
    pen = Pen(color, label, keywords)
    every = (result,) if isinstance(result, Sweep) else getattr(result, "sweeps", ())
    if show not in _SHOWN:
        raise OptionError(f"show is {show!r}. Choose one of {', '.join(_SHOWN)}.")
    if which is not None and which not in range(len(every)):
        raise OptionError(f"which is {which!r}, but there are {len(every)} sweeps, counted from 0.")
    ax = style.axes(ax)
    if not every:
        return style.say_empty(ax, f"Name the swept label, as in {spell('sweep', 'p')}.")
    named = list(zip(every, distinct_names([sweep.labels for sweep in every]), strict=True))
    named = named if which is None else [named[which]]
    if show == "factor":
        named = [(sweep, name) for sweep, name in named if sweep.factors]
        if not named:
            return style.say_empty(ax, "No value was run at several distances.")
    by_distance = show == "rate" and any(point.distance for sweep, _ in named for point in sweep.rates)
    shown = named[: 1 if by_distance else MOST_LINES]
    entries = _draw_distances(ax, shown[0][0], pen) if by_distance else _draw_sweeps(ax, shown, show, pen)
    if isinstance(result, Analysis):
        entries += _mark_crossings(ax, [c for c in result.crossings if c.labels == shown[0][0].labels], shown)
    values = [point.value for sweep, _ in shown for point in sweep.rates]
    if max(values) > 5 * min(values) > 0:
        logarithmic(ax, "x")
    logarithmic(ax, "y")
    write(
        ax.set_xlabel(""), every[0].label + (f"   ({shown[0][1]})" if by_distance and shown[0][1] else ""), 60
    )
    ax.set_ylabel("suppression factor" if show == "factor" else style.RATE_LABEL)
    say_left_out(ax, len(shown), len(named))
    style.legend(ax, entries)
    return ax


def _draw_curve(ax: Axes, values: Sequence[float], estimates: Sequence[Estimate], look: Look) -> None:
    style.draw_estimates(ax, values, estimates, look)
    look.line(ax, values, [one.value if one.value and one.low else np.nan for one in estimates])


def _draw_distances(ax: Axes, sweep: Sweep, pen: Pen) -> list[Entry]:
    entries = []
    for distance, plain in distance_looks(sorted({point.distance or 0 for point in sweep.rates})).items():
        name = f"d = {distance:g}" if distance else "no distance"
        look, points = pen.over(plain, name), [one for one in sweep.rates if (one.distance or 0) == distance]
        _draw_curve(ax, [one.value for one in points], [one.error_per_cycle for one in points], look)
        entries.append(look.key(name))
    return entries


def _draw_sweeps(ax: Axes, sweeps: Sequence[tuple[Sweep, str]], show: str, pen: Pen) -> list[Entry]:
    entries = []
    if show == "factor":
        ax.axhline(1, color=GREY, linewidth=0.6)
    for number, (sweep, name) in enumerate(sweeps):
        look = pen.over(Look.number(number), name if len(sweeps) > 1 else "")
        if show == "factor":
            _draw_curve(ax, sweep.values, sweep.factors, look)
        else:
            _draw_curve(
                ax, [one.value for one in sweep.rates], [one.error_per_cycle for one in sweep.rates], look
            )
        entries.append(look.key(name))
    return entries


def _mark_crossings(
    ax: Axes, crossings: Sequence[Crossing], shown: Sequence[tuple[Sweep, str]]
) -> list[Entry]:
    """Mark the thresholds of a lone sweep. Those of several would hide one another."""
    entries = []
    for crossing in crossings if len(shown) == 1 else ():
        ax.axvspan(crossing.value.low or 0, crossing.value.high or 0, color=GREY, alpha=0.15, linewidth=0)
        ax.axvline(crossing.value.value or 0, color=GREY, linestyle=":", linewidth=1.1)
        entries.append(style.line_key(f"threshold {crossing.value}", ":"))
    return entries
