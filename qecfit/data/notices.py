"""What reading said about a dataset: plain notices, and the doubts among them."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np

_MARK = "Warning: "


class Remark(str):
    """A notice that knows its `kind`, so that one which many files or groups repeat is shown once.

    It stands in a list of notices as the line that is shown. A plain string is a notice too.
    """

    _mark = ""
    message: str
    kind: str | None

    def __new__(cls, message: str, kind: str | None = None) -> Self:
        """Make the line of a message."""
        remark = super().__new__(cls, cls._mark + message)
        remark.message, remark.kind = message, kind
        return remark

    def __getnewargs__(self) -> tuple[str]:
        return (self.message,)


class Doubt(Remark):
    """A notice that valid records may not mean what they were read as.

    >>> doubt = Doubt("the file may be cut short.")
    >>> doubt, doubt.message
    ('Warning: the file may be cut short.', 'the file may be cut short.')
    """

    _mark = _MARK


def fold_notices(notices: Iterable[tuple[str, str]]) -> list[str]:
    """Keep the first notice of each kind, and let it name the sources of the others.

    >>> fold_notices([(Remark(f"Skipped a row of {name}.", "skipped"), name) for name in "abc"])
    ['Skipped a row of a. The same goes for b, c.']
    """
    alike: dict[object, dict[str, str]] = {}
    for notice, source in notices:
        key = (type(notice), notice.kind) if isinstance(notice, Remark) and notice.kind else notice
        alike.setdefault(key, {}).setdefault(notice, source)
    folded = []
    for sources in alike.values():
        first, *rest = sources
        if rest and isinstance(first, Remark):
            others = list(dict.fromkeys(sources[notice] for notice in rest))
            listed = ", ".join(others[:3]) + (f" and {len(others) - 3:,} more" if len(others) > 3 else "")
            if others == [sources[first]]:
                listed = f"{len(rest):,} more"
            first = type(first)(f"{first.message} The same goes for {listed}.")
        folded.append(first)
    return folded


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
