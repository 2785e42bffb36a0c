"""What all figures share: colours, markers, legends and the drawing of an estimate."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from qecfit.core.estimate import Estimate
from qecfit.report.plots.lettering import write

# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers repeat the distinction.
COLOURS = ("#0072b2", "#009e73", "#d55e00", "#cc79a7", "#e69f00", "#56b4e9", "#333333")
MARKERS = ("o", "^", "s", "D", "v", "P", "X", "*")
GREY = "#666666"
SIZE = (4.6, 3.3)
RATE_LABEL = "error per cycle"
_FIXED = ("X", "Y", "Z", "rb")

Entry = tuple[Artist, str]


@dataclass(frozen=True)
class Look:
    """The colour and marker of one series."""

    colour: str
    marker: str = "o"

    @classmethod
    def number(cls, index: int) -> "Look":
        """Return the look of the series with this index."""
        return cls(COLOURS[index % len(COLOURS)], MARKERS[index % len(MARKERS)])

    def key(self, label: str) -> Entry:
        """Return its entry in a legend."""
        return Line2D([], [], color=self.colour, marker=self.marker, markersize=4, linestyle=""), label


def looks(names: Sequence[str]) -> dict[str, Look]:
    """Give each Pauli its look. X, Y and Z have the same in every figure."""
    order = _FIXED if set(names) <= set(_FIXED) else names
    return {name: Look.number(order.index(name)) for name in names}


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
    """Put a legend above the axes, where it hides no data."""
    if not entries:
        return
    longest = max(len(label) for _, label in entries)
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


def line_key(label: str, linestyle: Literal["-", "--"]) -> Entry:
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
    bars = ax.hlines if across else ax.vlines
    for chosen, width, alpha in ((bounded & np.isfinite(value), 1.1, 1), (bounded & np.isnan(value), 5, 0.5)):
        if chosen.any():
            bars(at[chosen], low[chosen], high[chosen], color=look.colour, linewidth=width, alpha=alpha)
    for chosen, heights, marker, face in (
        (bounded & np.isfinite(value), value, look.marker, look.colour),
        (upper, high, r"$\leftarrow$" if across else r"$\downarrow$", look.colour),
        (lower, low, r"$\rightarrow$" if across else r"$\uparrow$", look.colour),
    ):
        if chosen.any():
            xy = (heights[chosen], at[chosen]) if across else (at[chosen], heights[chosen])
            size = 4 if marker == look.marker else 9
            ax.plot(*xy, linestyle="", marker=marker, markersize=size, color=face, markeredgewidth=0.3)


def spans_decades(estimates: Sequence[Estimate]) -> bool:
    """Say whether these positive figures need a logarithmic axis."""
    sizes = [size for e in estimates if (size := (e.value if e.low else None) or e.high or e.low)]
    return bool(sizes) and max(sizes) > 20 * min(sizes) > 0
