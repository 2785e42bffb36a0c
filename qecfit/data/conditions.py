"""Conditions on records as people write them, such as ``distance>=5``."""

import re
from collections.abc import Iterable

from qecfit.errors import OptionError

_CONDITION = re.compile(r"(<\w+>|.+?)\s*(==?|(?=[<>]|!=))(.*)", re.DOTALL)


def parse_conditions(texts: Iterable[str]) -> dict[str, list[str]]:
    """Return the values and comparisons for each name, as the option ``where`` takes them.

    >>> parse_conditions(["distance=3,5", "time>=2026-11-01", "time < 2026-12-01"])
    {'distance': ['3,5'], 'time': ['>=2026-11-01', '< 2026-12-01']}
    """
    conditions: dict[str, list[str]] = {}
    for text in texts:
        if not (match := _CONDITION.fullmatch(text)):
            raise OptionError(
                f"is {text!r}. Write NAME=VALUE, or a comparison such as 'distance>=5', in quotes in a shell."
            )
        value = match[3].strip()
        # "=>5" may be a slip for ">=5", or ask for the text ">5". Only the data can tell.
        unclear = match[2] and re.match(r"[<>](?!=)", value)
        conditions.setdefault(match[1].strip(), []).append(f"={value}" if unclear else value)
    return conditions
