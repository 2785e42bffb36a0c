"""What all figures share: axes, legends and the drawing of an estimate."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from qecfit.core.estimate import Estimate
from qecfit.report.plots.lettering import write
from qecfit.report.plots.looks import GREY, Entry, Look

SIZE = (4.6, 3.3)
RATE_LABEL = "error per cycle"


def axes(ax: Axes | None, size: tuple[float, float] = SIZE) -> Axes:
    """Return `ax`, or new axes from pyplot."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(figsize=size, layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def offscreen(size: tuple[float, float] = SIZE) -> Axes:
    """Return new axes that pyplot does not know of, so that no window opens and nothing needs closing."""
    return Figure(figsize=size, layout="constrained").add_subplot()


def rows_size(rows: int) -> tuple[float, float]:
    """Return the size of a figure with so many named rows."""
    return SIZE[0], max(2.2, 1 + 0.17 * rows)


def legend(ax: Axes, entries: Sequence[Entry]) -> None:
    """Put a legend above the axes, where it hides no data. It keeps the entries of earlier plots on them."""
    earlier = ax.get_legend()
    before = zip(earlier.legend_handles, earlier.get_texts(), strict=True) if earlier else ()
    handles = {text.get_text().replace("\n", ""): handle for handle, text in before if handle is not None}
    entries = [(handle, label) for label, handle in (handles | {b: a for a, b in entries if b}).items()]
    if not entries:
        return
    # One long label need not put every entry on a line of its own.
    lengths = sorted(len(label) for _, label in entries)
    longest = lengths[-1] if len(lengths) < 6 else (lengths[-1] + 2 * lengths[-2]) // 3
    columns = (
        len(entries) if sum(len(label) + 7 for _, label in entries) <= 64 else max(60 // (longest + 6), 1)
    )
    made = ax.legend(
        [handle for handle, _ in entries],
        # matplotlib would drop a label that starts with an underscore.
        ["label"] * len(entries),
        # On the right, it leaves room for the y axis's power of ten.
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=columns,
        frameon=False,
        fontsize="small",
        borderaxespad=0.2,
        borderpad=0,
        handlelength=1.5,
        handletextpad=0.4,
        columnspacing=1.1,
    )
    for artist, (_, label) in zip(made.get_texts(), entries, strict=True):
        write(artist, label, 50)


def line_key(label: str, linestyle: Literal["-", "--", ":"]) -> Entry:
    """Return a legend's entry for lines of any colour."""
    return Line2D([], [], color=GREY, linestyle=linestyle, linewidth=1.1), label


def name_rows(ax: Axes, names: Sequence[str]) -> None:
    """Name the rows at y = 0, 1, ..., the first on top."""
    ax.set_yticks(range(len(names)), names, fontsize="small", parse_math=False, usetex=False)
    wrapped = [
        write(label, name, 32).get_text() for label, name in zip(ax.get_yticklabels(), names, strict=True)
    ]
    ax.set_yticklabels(wrapped)
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)


def mark_row(ax: Axes, row: int, text: str) -> None:
    """Say why a row has nothing drawn in it."""
    ax.text(0.02, row, text, transform=ax.get_yaxis_transform(), va="center", color=GREY, fontsize="small")


def whole_cycles(ax: Axes, label: str = "cycles K") -> None:
    """Label the x axis as a count of cycles."""
    ax.set_xlabel(label)
    if ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))


def few_ticks(ax: Axes) -> None:
    """Keep long numbers on a linear x axis apart, and write each in full."""
    if ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        ax.ticklabel_format(axis="x", useOffset=False, scilimits=(-4, 5))


def say_empty(ax: Axes, reason: str) -> Axes:
    """Say in the axes why there is nothing to draw."""
    write(ax.text(0.5, 0.5, "", ha="center", va="center", transform=ax.transAxes, color=GREY), reason)
    ax.set(xticks=[], yticks=[])
    return ax


def draw_estimates(
    ax: Axes, places: Sequence[float], estimates: Sequence[Estimate], look: Look, *, across: bool = False
) -> None:
    """Draw a marker with a bar for a value, a thick bar for a range, and an arrowhead for a limit.

    The estimates run along y, or with `across` along x.
    """
    table = np.array([(e.value, e.low, e.high) for e in estimates], dtype=float).reshape(-1, 3)
    (value, low, high), at = table.T, np.asarray(places, dtype=float)
    upper = ((low == 0) | np.isnan(low)) & (high > 0)
    lower = np.isnan(high) & (low > 0)
    bounded = ~upper & np.isfinite(low + high)
    valued, ranged = bounded & np.isfinite(value), bounded & np.isnan(value)
    if valued.any():
        look.bars(ax, at[valued], low[valued], high[valued], across)
    if ranged.any():
        look.bars(ax, at[ranged], low[ranged], high[ranged], across, linewidth=5, alpha=0.5)
    for chosen, heights, arrow in (
        (valued, value, None),
        (upper, high, r"$\leftarrow$" if across else r"$\downarrow$"),
        (lower, low, r"$\rightarrow$" if across else r"$\uparrow$"),
    ):
        if chosen.any():
            x, y = (heights[chosen], at[chosen]) if across else (at[chosen], heights[chosen])
            if arrow:
                look.points(ax, x, y, marker=arrow, markersize=9, markeredgewidth=0.3)
            else:
                look.points(ax, x, y)


def shifts(count: int) -> list[float]:
    """Return offsets that set so many series side by side within one row or column."""
    return [min(0.22, 0.7 / count) * (at - (count - 1) / 2) for at in range(count)]


def spans_decades(estimates: Sequence[Estimate]) -> bool:
    """Say whether these positive figures need a logarithmic axis."""
    sizes = [size for e in estimates if (size := (e.value if e.low else None) or e.high or e.low)]
    return bool(sizes) and max(sizes) > 20 * min(sizes) > 0
