"""Many experiments in one figure."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from qecfit.analysis.campaign.suppression import Suppression
from qecfit.analysis.dataset_result import Analysis
from qecfit.core.estimate import Estimate
from qecfit.data.experiments import describe_labels
from qecfit.report.plots import style
from qecfit.report.plots.lettering import write
from qecfit.report.plots.style import Look
from qecfit.report.wording.digits import format_estimate
from qecfit.report.wording.phrases import varying_labels

MOST_NAMED = 40
_MOST_LINES = 7


def plot_overview(analysis: Analysis, *, ax: Axes | None = None) -> Axes:
    """Plot the error per cycle of every experiment and Pauli. Above 40 experiments they are numbered."""
    experiments = analysis.experiments
    ax = style.axes(ax, overview_size(analysis))
    paulis = sorted({pauli for experiment in experiments for pauli in experiment.fits})
    rates = {
        p: [e.fits[p].error_per_cycle if p in e.fits else Estimate() for e in experiments] for p in paulis
    }
    every = [rate for column in rates.values() for rate in column if rate != Estimate()]
    if not every:
        return style.say_empty(ax, "No rate is determined.")
    named, looks = len(experiments) <= MOST_NAMED, style.looks(paulis)
    for number, pauli in enumerate(paulis):
        shift = min(0.25, 0.7 / len(paulis)) * (number - (len(paulis) - 1) / 2) + (0 if named else 1)
        style.draw_estimates(
            ax, [at + shift for at in range(len(experiments))], rates[pauli], looks[pauli], across=named
        )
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


def overview_size(analysis: Analysis) -> tuple[float, float]:
    """Return the size that gives each experiment's name its room."""
    experiments = analysis.experiments
    if len(experiments) > MOST_NAMED:
        return style.SIZE
    labels = varying_labels(experiments)
    longest = max(sum(len(_text(e.labels[name])) + 2 for name in labels) for e in experiments)
    width, height = style.rows_size(len(experiments) * (1 + longest // 30))
    return width + 0.8 * (longest > 20), max(height, style.SIZE[1])


def plot_suppression(result: Analysis | Suppression, *, ax: Axes | None = None) -> Axes:
    """Plot the mean error per cycle against the code distance, with the fitted line, for up to 7 fits."""
    fits = result.suppression if isinstance(result, Analysis) else (result,)
    ax, entries = style.axes(ax), []
    if not fits:
        return style.say_empty(ax, "A suppression factor needs several values of the label distance.")
    varying = [name for name, value in fits[0].labels.items() if any(f.labels[name] != value for f in fits)]
    for number, fit in enumerate(fits[:_MOST_LINES]):
        look, distances = Look.number(number), [mean.distance for mean in fit.means]
        style.draw_estimates(ax, distances, [mean.error_per_cycle for mean in fit.means], look)
        if fit.intercept is not None and fit.factor.value is not None:
            ends = np.array([min(distances), max(distances)], dtype=float)
            ax.plot(ends, fit.intercept * fit.factor.value ** (-ends / 2), color=look.colour, linewidth=1)
        name = describe_labels({name: fit.labels[name] for name in varying}) or "suppression factor"
        entries.append(look.key(f"{name}: {format_estimate(fit.factor, brief=True)}"))
    distances = sorted({mean.distance for fit in fits for mean in fit.means})
    ax.set(
        xlabel="code distance",
        ylabel=f"mean {style.RATE_LABEL}",
        xticks=distances[:: 1 + len(distances) // 13],
    )
    if distances:
        ax.set_yscale("log")
        _readable_decades(ax)
    style.legend(ax, entries)
    return ax


def _readable_decades(ax: Axes) -> None:
    """Give a short logarithmic y axis plain numbers."""
    bottom, top = ax.get_ylim()
    if top < 100 * bottom:
        steps = (1, 2, 5) if top > 8 * bottom else range(1, 10)
        ax.yaxis.set_major_locator(LogLocator(subs=tuple(steps)) if top > 3 * bottom else MaxNLocator(5))
        ax.yaxis.set_major_formatter("{x:.4g}")
        ax.yaxis.set_minor_formatter(NullFormatter())


def _text(value: object) -> str:
    return "–" if value is None or value == "" else str(value)
