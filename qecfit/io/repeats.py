"""Folding the lines of a listing that differ only in their numbers, or in the groups that they are in."""

import re
from collections.abc import Sequence

# A number, a basis, a folder in a path, or the value of an attribute.
_VARYING = re.compile(
    r"((?<==)[^,]*|[^\s/:(),=]+(?=/)|(?<=/)[^\s/:(),=]+(?=:)|(?<![A-Zac-z])[XYZ](?![A-Za-z])|\d+(?:[.,]\d+)*)"
)
# The first values of an array or a column, at the end of its line.
_PREVIEW = re.compile(r"(?<=: )[^=():]*$")
_FEWEST, _SHOWN, _SHORT = 3, 5, 12


def fold_lines(lines: Sequence[str]) -> list[str]:
    """Give one line for three or more that are alike, with what differs between them in braces.

    A short listing stays as it is.

    >>> lines = [f"{basis}/r{n}/bits (100, {n})" for basis in "XZ" for n in range(1, 9)]
    >>> fold_lines([*lines, "shots: 100"])
    ['{X, Z}/{r1, r2, r3, ..., r8}/bits (100, {1, 2, 3, ..., 8}) [16 times]', 'shots: 100']
    """
    if len(lines) <= _SHORT:
        return list(lines)
    alike: dict[tuple[str, ...], list[int]] = {}
    heads = [_PREVIEW.sub("", line) for line in lines]
    parts = [_VARYING.split(head) for head in heads]
    for at, split in enumerate(parts):
        alike.setdefault(tuple(split[::2]), []).append(at)
    folded: dict[int, str] = {}
    for members in alike.values():
        values = list(dict.fromkeys(lines[at][len(heads[at]) :] for at in members))
        # A table's columns are listed one by one, since each has values of its own to show.
        are_columns = len(values) > 1 and not re.search("[/(]|: .", heads[members[0]])
        if len(members) < _FEWEST or are_columns:
            folded |= {at: lines[at] for at in members}
        else:
            pieces = zip(*(parts[at] for at in members), strict=True)
            count = f" [{len(members):,} times{'; values of the first' if len(values) > 1 else ''}]"
            folded[members[0]] = "".join(map(_choices, pieces)) + values[0] + count
    return [folded[at] for at in sorted(folded)]


def _choices(pieces: Sequence[str]) -> str:
    found = list(dict.fromkeys(pieces))
    if len(found) > _SHOWN:
        found[_SHOWN - 2 : -1] = ["..."]
    return found[0] if len(found) == 1 else f"{{{', '.join(found)}}}"
