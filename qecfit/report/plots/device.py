"""The device's noise: each qubit's and coupler's factor on the chip, and p_ij against the circuit's."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.ticker import NullFormatter

from qecfit.analysis.noise_fit.result import FittedElement
from qecfit.errors import OptionError, did_you_mean
from qecfit.report.plots import style
from qecfit.report.plots.detection import PLAIN, detection_series
from qecfit.report.plots.lettering import write
from qecfit.report.plots.looks import GREY, INK, MARKERS, Look, Pen
from qecfit.report.plots.subject import Paulis, Subject, experiments_of

_PALE = "#bbbbbb"
# With more qubits than this, their numbers would not fit into their discs.
_MOST_NUMBERED = 100
_MOST_ROWS = 15
_KINDS = ("same cycle", "same check", "diagonal")


def plot_chip(
    result: Subject, *, role: str | None = None, ax: Axes | None = None, label: str | None = None
) -> Axes:
    """Plot the chip, with each qubit and coupler coloured by its fitted over its calibrated error.

    A qubit has several elements, and shows the one that is most clearly off. A black edge marks what is
    clearly off, and a dotted or hollow shape what the data says little of. Without the qubits' coordinates,
    the clearest elements are drawn as rows.

    Parameters
    ----------
    result
        An experiment that was analysed with ``elements=True``. Of several, the one with the most elements.
    role
        Show only this role, such as ``"readout"``.
    ax
        The matplotlib axes to draw on. By default, new ones.
    label
        The title.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import qecfit
    >>> data = qecfit.load_example("raw-surface-code")
    >>> analysis = qecfit.analyze(data, elements=True, method="ml", simulated_shots=1000)
    >>> len(plot_chip(analysis, role="readout").texts)
    17
    """
    fits = [one.noise_fit for one in experiments_of(result) if one.noise_fit and one.noise_fit.elements]
    if not fits:
        return style.say_empty(style.axes(ax), "There are no fitted elements.")
    fit = max(fits, key=lambda one: len(one.elements))
    roles = sorted({one.role for one in fit.elements})
    if role is not None and role not in roles:
        hint = did_you_mean(role, roles) or f" The roles are {', '.join(roles)}."
        raise OptionError(f"No element has the role {role!r}.{hint}")
    elements = [one for one in fit.elements if role in (None, one.role)]
    used = {qubit for one in fit.elements for qubit in one.qubits}
    places = {qubit: (x, y) for qubit, x, y in fit.positions if qubit in used}
    ax = style.axes(ax)
    if len(set(places.values())) == len(used) > 1:
        _draw_chip(ax, elements, places)
    else:
        shown = elements[:_MOST_ROWS]
        style.draw_estimates(ax, range(len(shown)), [one.factor for one in shown], Look(), across=True)
        style.name_rows(ax, [one.source for one in shown])
        ax.axvline(1, color=GREY, linewidth=0.5)
        ax.set_xlabel("fitted / calibrated error")
    if label or role:
        write(ax.set_title("", fontsize="small"), label or role or "", 50)
    return ax


def plot_edges(
    result: Subject,
    *,
    paulis: Paulis = None,
    ax: Axes | None = None,
    color: Any = None,
    label: str | None = None,
    **keywords: Any,
) -> Axes:
    """Plot each edge's measured p_ij against the circuit's, for the middle cycles of the longest run.

    An edge above the dashed line has more faults than its circuit says. The marker tells whether its two
    detectors are of the same cycle, of the same check, or neither.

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
    >>> plot_edges(analysis).get_ylabel()
    'measured $p_{ij}$'
    """
    series, ax = detection_series(result, paulis, Pen(color, label, keywords)), style.axes(ax)
    drawn, kinds = [], set()
    for one in series:
        check = one.statistics.detectors.check
        edges = [
            edge for edge in one.statistics.edges if edge.predicted and edge.probability.high is not None
        ]
        for kind, marker in enumerate(MARKERS[: len(_KINDS)]):
            rows = [
                (edge.predicted, edge.probability.value, edge.probability.low, edge.probability.high)
                for edge in edges
                if kind == (edge.cycles_apart > 0) * (1 if len(set(check[list(edge.detectors)])) == 1 else 2)
            ]
            if rows:
                predicted, value, low, high = np.array(rows, dtype=float).T
                one.look.bars(ax, predicted, low, high)
                replace(one.look, marker=marker).points(ax, predicted, value)
                drawn += rows
                kinds.add(kind)
    if not drawn:
        return style.say_empty(ax, "There are no detection events with a noisy circuit.")
    table = np.array(drawn, dtype=float)
    least, most = table[:, 0].min(), max(table[:, 0].max(), table[:, 3].max())
    # A measured p_ij can be negative, so below the circuit's smallest the axis is linear.
    linear = 10 ** np.floor(np.log10(least))
    ax.plot([least / 1.5, 1.5 * most], [least / 1.5, 1.5 * most], color=GREY, linestyle="--", linewidth=0.8)
    ax.set_xscale("log")
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set_yscale("symlog", linthresh=linear, linscale=0.4, subs=range(2, 10))
    ax.set(xlim=(linear, 1.5 * most), ylim=(min(linear, 1.2 * table[:, 2].min()), 1.5 * most))
    ax.set(xlabel="the circuit's $p_{ij}$", ylabel="measured $p_{ij}$")
    entries = [replace(one.look, marker="D").key(one.name) for one in series]
    style.legend(ax, entries + [Look(GREY, MARKERS[kind]).key(_KINDS[kind]) for kind in sorted(kinds)])
    return ax


def _draw_chip(ax: Axes, elements: Sequence[FittedElement], places: dict[int, tuple[float, float]]) -> None:
    # Elements come with the clearest first, and the first that has a value stands for its place.
    shown: dict[frozenset[int], FittedElement] = {}
    for one in sorted(elements, key=lambda one: one.factor.value is None):
        if len(one.qubits) in (1, 2):
            shown.setdefault(frozenset(one.qubits), one)
    factors = [one.factor.value for one in shown.values() if one.factor.value]
    reach = min(max([2, *factors, *(1 / factor for factor in factors)]), 8)
    scale: dict[str, Any] = {"cmap": "RdBu_r", "norm": LogNorm(1 / reach, reach)}
    points = np.array(list(places.values()))
    gaps = np.linalg.norm(points[:, None] - points, axis=2)
    gap, span = gaps[gaps > 0].min(), np.ptp(points, axis=0).max()
    diameter = min(105 * gap / (span + gap), 26)

    couplers = [one for one in shown.values() if len(one.qubits) == 2]
    for one in couplers:
        known = one.factor.value is not None
        ax.plot(
            *np.transpose([places[qubit] for qubit in one.qubits]),
            color=INK if one.off else _PALE,
            linewidth=diameter / 3 + (2.5 if one.off else 1) if known else 1,
            linestyle="-" if known else ":",
            zorder=1,
        )
    couplers = [one for one in couplers if one.factor.value is not None]
    segments = [[places[qubit] for qubit in one.qubits] for one in couplers]
    values = [one.factor.value for one in couplers]
    ax.add_collection(LineCollection(segments, array=values, linewidths=diameter / 3, zorder=2, **scale))

    own = [shown.get(frozenset([qubit])) for qubit in places]
    sizes = np.array([one.factor.value if one else None for one in own], dtype=float)
    discs = ax.scatter(
        points[:, 0], points[:, 1], s=diameter**2, c=np.nan_to_num(sizes, nan=1), zorder=3, **scale
    )
    discs.set(
        edgecolor=[INK if one and one.off else GREY for one in own],
        linewidth=[1.8 if one and one.off else 0.6 for one in own],
        linestyle=[":" if np.isnan(size) else "-" for size in sizes],
    )
    if len(places) <= _MOST_NUMBERED:
        for (qubit, (x, y)), size in zip(places.items(), sizes, strict=True):
            ink = "white" if abs(np.log(size)) > 0.6 * np.log(reach) else INK
            ax.text(
                x, y, str(qubit), ha="center", va="center_baseline", color=ink, fontsize=min(diameter / 2, 9)
            )
    (left, top), (right, bottom) = points.min(axis=0) - gap / 2, points.max(axis=0) + gap / 2
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    ax.set_axis_off()
    ticks = [tick for tick in (0.125, 0.25, 0.5, 1, 2, 4, 8) if 1 / reach <= tick <= reach]
    bar = ax.figure.colorbar(
        discs,
        ax=ax,
        ticks=ticks,
        format=PLAIN,
        label="fitted / calibrated error",
        extend="max" if max(factors, default=1) > reach else "neither",
    )
    bar.minorticks_off()
    if bar.solids:
        bar.solids.set(rasterized=False, edgecolor="face")
