"""The exceptions that qecfit raises for bad input. Each message names the place and the cure."""

import difflib
from collections.abc import Iterable


class QecfitError(ValueError):
    """Input that qecfit cannot use. The command line prints the message and exits with status 2."""


class DataError(QecfitError):
    """A data file or dataset is missing, damaged, ambiguous or beyond a documented limit."""


class ModelError(QecfitError):
    """A noise model is invalid, or too large to solve."""


class OptionError(QecfitError):
    """An option or argument has a value that makes no sense."""


class OutputError(QecfitError):
    """A file could not be written. Whatever was at its path is still whole."""


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """Return a sentence to append to a message, or nothing when no choice is close.

    >>> did_you_mean("cycels", ["cycles", "shots"])
    " Did you mean 'cycles'?"
    """
    by_folded = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[close[0]]!r}?" if close else ""
