"""Options that would settle what a source leaves open."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from qecfit.core.spelling import as_flag, in_terminal, spell
from qecfit.errors import DataError
from qecfit.io.repeats import fold_lines


@dataclass(frozen=True)
class Hint:
    """An option of reading with its value. In a message it is spelled for whoever reads that.

    >>> hint = Hint("map", {"errors": "Bad shots"})
    >>> f"Pass {hint}.", hint.flag
    ("Pass map={'errors': 'Bad shots'}.", "--map 'errors=Bad shots'")
    """

    keyword: str
    value: object = None

    def __str__(self) -> str:
        return spell(self.keyword, self.value)

    @property
    def flag(self) -> str:
        """The option as it is pasted into a shell."""
        return as_flag(self.keyword, self.value)


def map_hint(target: str, name: str = "NAME") -> Hint:
    """Return the hint to read the source's `name` as qecfit's `target`."""
    return Hint("map", {target: name})


def set_hint(name: str, value: object) -> Hint:
    """Return the hint to supply a value that the source lacks."""
    return Hint("set", {name: value})


def either(hints: Iterable[Hint]) -> str:
    """Spell hints of which one is to be chosen."""
    return " or ".join(map(str, hints))


class NeedsOptions(DataError):
    """The data is incomplete or ambiguous.

    Attributes
    ----------
    problem
        The message, without the list of what the source holds.
    hints
        Options that would settle it. `options` gives them as flags.
    """

    def __init__(self, message: str, hints: Iterable[Hint] = (), contents: Sequence[str] = ()) -> None:
        self.contents, contents = tuple(contents), fold_lines(contents)
        listed = "".join(f"\n  {line}" for line in contents[:30])
        if len(contents) > 30:
            command = "`qecfit inspect`" if in_terminal() else "qecfit.inspect"
            listed += f"\n  ... and {len(contents) - 30:,} more, which {command} lists"
        super().__init__(f"{message}\nIt holds:{listed}" if listed else message)
        self.problem = message
        self.hints = tuple(hints)
        self.options = tuple(hint.flag for hint in self.hints)
