"""Many experiments in one figure."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from qecfit.analysis.campaign.suppression import Suppression, is_odd
from qecfit.analysis.dataset_result import Analysis
from qecfit.core.estimate import Estimate
from qecfit.data.experiments import Label, describe_labels
from qecfit.report.plots import style
from qecfit.report.plots.lettering import write
from qecfit.report.plots.looks import GREY, Look, Pen, pauli_looks
from qecfit.report.plots.subject import Subject, experiments_of
from qecfit.report.wording.phrases import varying_labels

MOST_NAMED = 40
MOST_LINES = 7


def plot_overview(
    analysis: Subject, *, ax: Axes | None = None, color: Any = None, label: str | None = None, **keywords: Any
) -> Axes:
    """Plot the error per cycle of every experiment and Pauli. Above 40 experiments they are numbered.

    Parameters
    ----------
    analysis
        An analysis, or a list of its experiments.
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
    >>> analysis = qecfit.analyze(qecfit.load_example("willow"), method="log-linear")
    >>> len(qecfit.plot_overview(analysis).get_yticks())
    14
    """
    experiments, pen = experiments_of(analysis), Pen(color, label, keywords)
    ax = style.axes(ax, overview_size(analysis))
    paulis = sorted({pauli for experiment in experiments for pauli in experiment.fits})
    rates = {
        p: [e.fits[p].error_per_cycle if p in e.fits else Estimate() for e in experiments] for p in paulis
    }
    every = [rate for column in rates.values() for rate in column if rate != Estimate()]
    if not every:
        return style.say_empty(ax, "No rate is determined.")
    named, looks = len(experiments) <= MOST_NAMED, pen.over_all(pauli_looks(paulis))
    for pauli, shift in zip(paulis, style.shifts(len(paulis)), strict=True):
        places = [at + shift + (0 if named else 1) for at in range(len(experiments))]
        style.draw_estimates(ax, places, rates[pauli], looks[pauli], across=named)
    if style.spans_decades(every):
        (ax.set_xscale if named else ax.set_yscale)("log")
    if named:
        labels = varying_labels(experiments)
        style.name_rows(ax, [", ".join(_text(e.labels[name]) for name in labels) for e in experiments])
        write(ax.set_ylabel("", fontsize="small"), ", ".join(labels), 50)
        for at in range(len(experiments)):
            if all(column[at] == Estimate() for column in rates.values()):
                style.mark_row(ax, at, "no rate")
        ax.set_xlabel(style.RATE_LABEL)
        ax.grid(axis="y", color="#eeeeee")
        ax.set_axisbelow(True)
        style.few_ticks(ax)
    else:
        ax.set(xlabel="experiment, in the order of the tables", ylabel=style.RATE_LABEL)
        for artist in (*ax.lines, *ax.collections):
            artist.set_rasterized(True)
    style.legend(ax, [looks[pauli].key(pauli) for pauli in paulis])
    return ax


def overview_size(analysis: Subject) -> tuple[float, float]:
    """Return the size that gives each experiment's name its room."""
    experiments = experiments_of(analysis)
    if len(experiments) > MOST_NAMED:
        return style.SIZE
    labels = varying_labels(experiments)
    longest = max(sum(len(_text(e.labels[name])) + 2 for name in labels) for e in experiments)
    width, height = style.rows_size(len(experiments) * (1 + longest // 30))
    return width + 0.8 * (longest > 20), max(height, style.SIZE[1])


def plot_suppression(
    result: Analysis | Suppression,
    *,
    ax: Axes | None = None,
    color: Any = None,
    label: str | None = None,
    **keywords: Any,
) -> Axes:
    """Plot the mean error per cycle against the code distance, with the fitted line.

    Even and odd distances each get their line. It is dotted where the means do not follow it.

    Parameters
    ----------
    result
        An analysis, of whose suppression fits up to 7 are shown; or one of them.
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
    >>> analysis = qecfit.analyze(qecfit.load_example("willow"), method="log-linear")
    >>> qecfit.plot_suppression(analysis, color="navy").get_xlabel()
    'code distance'
    """
    every = (result,) if isinstance(result, Suppression) else getattr(result, "suppression", ())
    pen, ax, entries = Pen(color, label, keywords), style.axes(ax), []
    if not any(fit.means for fit in every):
        return style.say_empty(
            ax, "A suppression factor needs rates at several values of the label distance."
        )
    fits = every[:MOST_LINES]
    for number, (fit, name) in enumerate(
        zip(fits, distinct_names([fit.labels for fit in every]), strict=False)
    ):
        look = pen.over(Look.number(number), name if len(fits) > 1 else "")
        style.draw_estimates(
            ax, [m.distance for m in fit.means], [m.error_per_cycle for m in fit.means], look
        )
        bent = not fit.on_a_line
        for odd, intercept in ((True, fit.intercept), (False, fit.even_intercept or fit.intercept)):
            ends = np.array(
                [mean.distance for mean in fit.means if mean.fitted and is_odd(mean.distance) == odd]
            )
            if len(ends) and intercept and fit.factor.value:
                ends = ends[[0, -1]]
                look.line(
                    ax,
                    ends,
                    intercept * fit.factor.value ** (-ends / 2),
                    **({"linestyle": ":"} if bent else {}),
                )
        entries.append(look.key(f"{name or 'suppression factor'}: {'not a line' if bent else fit.factor}"))
    distances = sorted({mean.distance for fit in fits for mean in fit.means})
    ax.set(
        xlabel="code distance",
        ylabel=f"mean {style.RATE_LABEL}",
        xticks=distances[:: 1 + len(distances) // 13],
    )
    if distances:
        logarithmic(ax, "y")
    say_left_out(ax, len(fits), len(every))
    style.legend(ax, entries)
    return ax


def distinct_names(labels: Sequence[Mapping[str, Label]]) -> list[str]:
    """Name each of several sets of labels by as many of them as it takes to tell them apart."""
    needed: list[str] = []

    def kinds(names: Sequence[str]) -> int:
        return len({tuple(one[name] for name in names) for one in labels})

    for name in labels[0]:
        if kinds([*needed, name]) > kinds(needed):
            needed.append(name)
    return [describe_labels({name: one[name] for name in needed}) for one in labels]


def say_left_out(ax: Axes, shown: int, total: int) -> None:
    """Say in a corner that the plot does not hold everything."""
    if shown < total:
        text = f"{shown} of {total:,} shown"
        ax.text(0.99, 0.02, text, transform=ax.transAxes, ha="right", color=GREY, fontsize="small")


def logarithmic(ax: Axes, name: Literal["x", "y"]) -> None:
    """Make an axis logarithmic, with plain numbers if it is short."""
    ax.set(**{f"{name}scale": "log"})
    axis, (bottom, top) = (ax.xaxis, ax.get_xlim()) if name == "x" else (ax.yaxis, ax.get_ylim())
    if top < 100 * bottom:
        steps = (1, 2, 5) if top > 8 * bottom or name == "x" else (1, 2, 3, 5, 7)
        axis.set_major_locator(LogLocator(subs=tuple(steps)) if top > 3 * bottom else MaxNLocator(5))
        axis.set_major_formatter("{x:.4g}")
        axis.set_minor_formatter(NullFormatter())


def _text(value: object) -> str:
    return "–" if value is None or value == "" else str(value)
