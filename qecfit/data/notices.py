"""What reading said about a dataset: plain notices, and the doubts among them."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

_MARK = "Warning: "


class Doubt(str):
    """A notice that valid records may not mean what they were read as.

    It stands in a list of notices as the line that is shown. Its type marks it as a doubt.

    >>> doubt = Doubt("the file may be cut short.")
    >>> doubt, doubt.message
    ('Warning: the file may be cut short.', 'the file may be cut short.')
    """

    message: str

    def __new__(cls, message: str) -> "Doubt":
        """Make the line of a message."""
        doubt = super().__new__(cls, _MARK + message)
        doubt.message = message
        return doubt

    def __getnewargs__(self) -> tuple[str]:
        return (self.message,)


def notice_attrs(notices: Iterable[str]) -> dict[str, list[str]]:
    """Return the attributes in which a dataset carries notices: every line, and each doubt's message."""
    once = list(dict.fromkeys(notices))
    return {
        "notices": [str(notice) for notice in once],
        "doubts": [notice.message for notice in once if isinstance(notice, Doubt)],
    }


def notices_of(attrs: Mapping[Any, Any]) -> list[str]:
    """Return the notices in a dataset's attributes, each doubt as a `Doubt`."""
    # netCDF gives back a list of one item as that item.
    lines, messages = (np.ravel(attrs.get(key, [])).astype(str).tolist() for key in ("notices", "doubts"))
    doubts: dict[str, str] = {doubt: doubt for doubt in map(Doubt, messages)}
    if "doubts" not in attrs:
        doubts = {doubt: doubt for doubt in stored_doubts("\n".join(lines))}
    return [doubts.get(line, line) for line in lines]


def doubts_of(attrs: Mapping[Any, Any]) -> list[Doubt]:
    """Return the doubts in a dataset's attributes."""
    return [notice for notice in notices_of(attrs) if isinstance(notice, Doubt)]


def stored_doubts(text: str) -> list[Doubt]:
    """Decode format 1, which stores each doubt as its line."""
    return [Doubt(line.removeprefix(_MARK)) for line in text.splitlines() if line.startswith(_MARK)]
