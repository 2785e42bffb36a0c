"""What a series looks like. One colour means one thing: a Pauli, a distance, or another label's value."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from matplotlib import cbook, colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from qecfit.errors import OptionError
from qecfit.paulis import RB

Key = TypeVar("Key", bound=Hashable)
Entry = tuple[Artist, str]

# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers repeat the distinction.
_PAULI_COLOURS = {"X": "#0072b2", "Y": "#009e73", "Z": "#d55e00", RB: "#cc79a7"}
_BLOCK_COLOURS = ("#e69f00", "#56b4e9", "#882255", "#999933", "#117733", "#332288", "#aa4499")
_OTHER_COLOURS = ("#222222", "#a6761d", "#8a8a8a", "#5c3a12", "#c9b037", "#4f6d7a", "#b08f8f")
MARKERS = ("o", "^", "s", "D", "v", "P", "X", "*")
INK = "#222222"
GREY = "#666666"


@dataclass(frozen=True)
class Look:
    """The colour and marker of one series, and any keywords and label that the caller gave for it."""

    colour: Any = INK
    marker: str = "o"
    keywords: Mapping[str, Any] = field(default_factory=dict)
    label: str | None = None

    @classmethod
    def number(cls, index: int) -> "Look":
        """Return a look for a series that is neither a Pauli nor a distance."""
        return cls(_OTHER_COLOURS[index % len(_OTHER_COLOURS)], MARKERS[index % len(MARKERS)])

    def points(self, ax: Axes, x: ArrayLike, y: ArrayLike, **fixed: Any) -> None:
        """Draw markers. `fixed` keywords carry meaning, so the caller's do not replace them."""
        named = self.label and all(line.get_label() != self.label for line in ax.lines)
        label: dict[str, Any] = {"label": self.label} if named else {}
        ax.plot(x, y, **self._marks() | label | fixed)

    def line(self, ax: Axes, x: ArrayLike, y: ArrayLike, **fixed: Any) -> None:
        """Draw a curve. A theory's is ``linestyle="--"``, in the colour of what it predicts."""
        ax.plot(x, y, **{"color": self.colour, "linewidth": 1, **self.keywords, "marker": ""} | fixed)

    def bars(
        self, ax: Axes, at: ArrayLike, low: ArrayLike, high: ArrayLike, across: bool = False, **fixed: Any
    ) -> None:
        """Draw error bars along y, or with `across` along x."""
        shared = {
            name: self.keywords[name] for name in ("alpha", "linewidth", "zorder") if name in self.keywords
        }
        (ax.hlines if across else ax.vlines)(
            at, low, high, **{"color": self.colour, "linewidth": 1} | shared | fixed
        )

    def key(self, label: str) -> Entry:
        """Return its entry in a legend. The caller's label replaces `label`."""
        return Line2D([], [], **self._marks()), self.label or label

    def _marks(self) -> dict[str, Any]:
        return {
            "color": self.colour,
            "marker": self.marker,
            "markersize": 3.6,
            **self.keywords,
            "linestyle": "",
        }


class Pen:
    """The ``color``, ``label`` and matplotlib keywords that were given to a plot."""

    def __init__(self, color: Any = None, label: str | None = None, keywords: Mapping[str, Any] = {}) -> None:
        try:
            self._keywords = cbook.normalize_kwargs(dict(keywords), Line2D)
            self._colour = self._keywords.pop("color", color)
            Line2D([], [], color=self._colour, **self._keywords)
        except (AttributeError, TypeError, ValueError) as error:
            raise OptionError(f"A plot takes the keywords of matplotlib's Line2D: {error}") from None
        self._label = label

    def over(self, look: Look, part: str = "") -> Look:
        """Lay them over a look. `part` tells apart several series under the one label."""
        label = None if self._label is None else f"{self._label} {part}".strip()
        colour = look.colour if self._colour is None else self._colour
        return replace(look, colour=colour, keywords=self._keywords, label=label)

    def over_all(self, looks: Mapping[Key, Look]) -> dict[Key, Look]:
        """Lay them over several series, which keep their names after the caller's label."""
        return {key: self.over(look, str(key) if len(looks) > 1 else "") for key, look in looks.items()}


def pauli_looks(paulis: Iterable[str]) -> dict[str, Look]:
    """Give each Pauli the look that it has in every figure."""
    return {pauli: _pauli_look(pauli) for pauli in paulis}


def distance_looks(distances: Sequence[Key]) -> dict[Key, Look]:
    """Give sorted code distances shades of purple, the largest darkest."""
    steps = max(len(distances) - 1, 1)
    return {
        distance: Look(to_hex(colormaps["Purples"](0.5 + 0.5 * at / steps)), MARKERS[at % len(MARKERS)])
        for at, distance in enumerate(distances)
    }


def _pauli_look(pauli: str) -> Look:
    if pauli in _PAULI_COLOURS:
        return Look(_PAULI_COLOURS[pauli], MARKERS[list(_PAULI_COLOURS).index(pauli)])
    if not pauli:
        return Look()
    # A string's place among all strings of its length. Colours and markers together repeat after 56.
    place = sum("IXYZ".index(letter) * 4**at for at, letter in enumerate(reversed(pauli)))
    return Look(_BLOCK_COLOURS[place % len(_BLOCK_COLOURS)], MARKERS[place % len(MARKERS)])
