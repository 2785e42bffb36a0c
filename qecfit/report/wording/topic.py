"""The answer to one question about an analysis."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

MOST_FIGURES = 6
_LONGEST_LEADING_NAME = 20
Item = TypeVar("Item")


def evenly(items: Sequence[Item]) -> list[Item]:
    """Of more items than a finding shows, choose an even spread with both ends."""
    last, steps = len(items) - 1, min(len(items), MOST_FIGURES) - 1
    return [items[round(at * last / max(steps, 1))] for at in range(steps + 1)]


@dataclass(frozen=True)
class Finding:
    """A topic with its figures and sentences. It is false if it has neither.

    Attributes
    ----------
    figures
        Pairs of a name and a number or verdict.
    gloss
        What the topic means, for the page's reader.
    trouble
        Whether the answer is bad news.
    later
        Whether it stays off the first screen, because this data does not answer it or its user would not ask.
    aside
        A few words that follow the last figure, on its line.
    plot
        The kind of figure that opens the page if this finding does.
    """

    topic: str
    figures: Sequence[tuple[str, str]] = ()
    sentences: Sequence[str] = ()
    gloss: str = ""
    trouble: bool = False
    later: bool = False
    aside: str = ""
    plot: str = "decay"

    def __bool__(self) -> bool:
        return bool(self.figures or self.sentences)

    @property
    def named_first(self) -> bool:
        """Whether the names are short enough to stand before their figures. Long ones follow them."""
        return all(len(name) <= _LONGEST_LEADING_NAME for name, _ in self.figures)

    @classmethod
    def of_rates(cls, figures: Sequence[tuple[str, str]], sentences: Sequence[str]) -> "Finding":
        """Return the finding on the error per cycle."""
        return cls("Error per cycle", figures, sentences, "the chance of a logical flip in one QEC cycle")
