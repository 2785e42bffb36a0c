"""Reading dates as labs write them, in a cell of their own or in the name of a file."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta

from qecfit.data.values import as_text

_DATE = re.compile(r"(\d{4})([-/.])(\d\d?)(?:\2(\d\d?)([T ].+)?)?")
_CLOCK = r"(?:[-_T ]?(?P<hour>\d\d)[-_:.h]?(?P<minute>\d\d)(?:[-_:.m]?(?P<second>\d\d))?)?(?!\d)"
_YEAR, _MONTH, _DAY = r"(?P<year>(?:19|20)\d\d)", r"(?P<month>\d\d?)", r"(?P<day>\d\d?)"
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_NAMED = rf"(?i:(?<![a-z])(?P<month>{'|'.join(_MONTHS)})[a-z]*)\.?"
# Each inner list holds the readings that one way of writing allows.
_FORMS = [
    [re.compile(rf"(?<!\d){form}{_CLOCK}") for form in readings]
    for readings in (
        [rf"{_YEAR}[-_/.]{_MONTH}[-_/.]{_DAY}"],
        [rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)"],
        [rf"{_DAY}\.{_MONTH}\.{_YEAR}"],
        [rf"{_DAY}[-_/]{_MONTH}[-_/]{_YEAR}", rf"{_MONTH}[-_/]{_DAY}[-_/]{_YEAR}"],
        [rf"{_YEAR}[-_ ]?{_NAMED}[-_ ]?{_DAY}"],
        [rf"{_DAY}[-_ ]?{_NAMED}[-_ ]?{_YEAR}"],
        [rf"{_NAMED}[-_ ]?{_DAY},?[-_ ]{_YEAR}"],
        [rf"{_DAY}-{_NAMED}-(?P<year>[23]\d)"],
        [r"(?P<year>[23]\d)(?P<month>\d\d)(?P<day>\d\d)"],
    )
]
# A number with decimals, and a clock of twelve hours.
_MISLEADING = re.compile(r"(?i)^-?\d*\.\d+(e.*)?$|\d\s*[ap]m\b")


def span_of(text: str) -> tuple[datetime, datetime] | None:
    """Return the first and last moment of a month, a day or an instant, written with the year first."""
    match = _DATE.fullmatch(text.strip())
    if not match or (match[2] == "." and not match[4]):
        return None
    year, month, tick = int(match[1]), int(match[3]), timedelta(microseconds=1)
    try:
        day = date(year, month, int(match[4] or 1))
        start = datetime.fromisoformat(f"{day}{(match[5] or '').replace(' UTC', 'Z')}")
        if not match[4]:
            return start, datetime(year + month // 12, month % 12 + 1, 1) - tick
        return start, start if match[5] else start + timedelta(days=1) - tick
    except (ValueError, OverflowError):
        return None


def moments_of(values: Sequence[object]) -> list[datetime] | None:
    """Return the date that each value is or holds, in UTC unless it has a zone. None if any has no date.

    All values must be written alike. Where day and month could be exchanged in all of them, none is a date.

    >>> [str(one.date()) for one in moments_of(["runs/20260131.csv", "runs/20260201.csv"])]
    ['2026-01-31', '2026-02-01']
    >>> moments_of(["01/02/2026", "01/03/2026"]), len(moments_of(["01/02/2026", "01/13/2026"]))
    (None, 2)
    """
    texts, moments = [as_text(value) for value in values], []
    for text in texts:
        if not (span := span_of(text)):
            break
        moments.append(span[0] if span[0].tzinfo else span[0].replace(tzinfo=UTC))
    else:
        return moments
    for readings in _FORMS:
        found = [one for form in readings if (one := _read_all(form, texts))]
        # One date in all of several names is that of their folder.
        if len(found) == 1 and (len(set(found[0])) > 1 or len(set(texts)) == 1):
            return found[0]
    return None


def _read_all(form: re.Pattern[str], texts: Sequence[str]) -> list[datetime] | None:
    """Read the last date in each text, since a folder's name may hold an earlier one."""
    moments = []
    for text in texts:
        if not (matches := list(form.finditer(text))) or _MISLEADING.search(text):
            return None
        year, day, hour, minute, second = (
            int(matches[-1][name] or 0) for name in ("year", "day", "hour", "minute", "second")
        )
        written = matches[-1]["month"].casefold()
        month = _MONTHS.index(written) + 1 if written in _MONTHS else int(written)
        try:
            moment = datetime(year + 2000 * (year < 100), month, day, tzinfo=UTC)
        except ValueError:
            return None
        # Digits after the date that are no time of day may be a run's number.
        clock = hour < 24 and minute < 60 and second < 60
        moments.append(moment + clock * timedelta(hours=hour, minutes=minute, seconds=second))
    return moments
