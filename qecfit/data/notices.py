"""What reading said about a dataset: plain notices, and the doubts among them."""

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qecfit.core.spelling import respell

_MARK = "Warning: "


@dataclass(frozen=True)
class Remark:
    """A notice with its `kind`, so that one which many files or groups repeat is shown once."""

    message: str
    kind: str | None = None

    def __str__(self) -> str:
        return self.message


class Doubt(Remark):
    """A notice that valid records may not mean what they were read as.

    >>> str(Doubt("the file may be cut short."))
    'Warning: the file may be cut short.'
    """

    def __str__(self) -> str:
        return _MARK + self.message


# Plain text is a remark of no kind.
Said = Remark | str


def fold_notices(notices: Iterable[tuple[Said, str]]) -> list[Said]:
    """Keep the first notice of each kind, and let it name the sources of the others.

    >>> str(*fold_notices([(Remark(f"Skipped a row of {name}.", "skipped"), name) for name in "abc"]))
    'Skipped a row of a. The same goes for b, c.'
    """
    alike: dict[object, dict[Said, str]] = {}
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
            first = replace(first, message=f"{first.message} The same goes for {listed}.")
        folded.append(first)
    return folded


def notice_attrs(notices: Iterable[Said]) -> dict[str, list[str]]:
    """Return the attributes in which a dataset carries notices: every line, and each doubt's message."""
    lines = {str(notice): notice for notice in notices}
    return {"notices": list(lines), "doubts": [n.message for n in lines.values() if isinstance(n, Doubt)]}


def notices_of(attrs: Mapping[Any, Any]) -> list[Said]:
    """Return the notices in a dataset's attributes, each doubt as a `Doubt`."""
    # netCDF gives back a list of one item as that item.
    lines, messages = (np.ravel(attrs.get(key, [])).astype(str).tolist() for key in ("notices", "doubts"))
    if "doubts" not in attrs:
        messages = [line.removeprefix(_MARK) for line in lines if line.startswith(_MARK)]
    by_line = {str(doubt): doubt for doubt in map(Doubt, messages)}
    return [by_line.get(line, line) for line in lines]


def doubts_of(attrs: Mapping[Any, Any]) -> list[Doubt]:
    """Return the doubts in a dataset's attributes."""
    return [notice for notice in notices_of(attrs) if isinstance(notice, Doubt)]


def stored_doubts(text: str, labels: Container[str] = ()) -> list[Doubt]:
    """Decode format 1, which stores each doubt as its line, for the present reader."""
    lines = (line.removeprefix(_MARK) for line in text.splitlines() if line.startswith(_MARK))
    return [Doubt(respell(line, labels)) for line in lines]
