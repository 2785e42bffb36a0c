"""Reading dates as labs write them, in a cell of their own or in the name of a file."""

import re
import warnings
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qecfit.data.values import as_text

_DATE = re.compile(r"(\d{4})([-/.])(\d\d?)(?:\2(\d\d?)([T ].+)?)?")
_CLOCK = r"(?:[-_T ]?(?P<hour>\d\d)[-_:.h]?(?P<minute>\d\d)(?:[-_:.m]?(?P<second>\d\d))?)?(?!\d)"
_YEAR, _MONTH, _DAY = r"(?P<year>(?:19|20)\d\d)", r"(?P<month>\d\d?)", r"(?P<day>\d\d?)"
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
# A month's name is whole or has three letters, so that neither "decay" nor "markov" is one.
_NAMED = (
    r"(?i:(?<![a-z])(?P<month>jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)(?![a-z]))\.?"
)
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
        [rf"{_DAY}(?P<dash>-?){_NAMED}(?P=dash)(?P<year>[23]\d)"],
        [rf"(?P<day>\d\d)(?P<month>\d\d){_YEAR}", rf"(?P<month>\d\d)(?P<day>\d\d){_YEAR}"],
        [r"(?P<year>[23]\d)(?P<month>\d\d)(?P<day>\d\d)"],
    )
]
# A number with decimals, and a clock of twelve hours.
_MISLEADING = re.compile(r"(?i)^-?\d*\.\d+(e.*)?$|\d\s*[ap]m\b")
_DAY_AND_MONTH = re.compile(r"(\d\d?)[/.-](\d\d?)[/.-](\d\d+)")
_HAS_YEAR = re.compile(r"\d{4}|\d+([/.-])\w+\1\d+|(?i:\d\d? [a-z]{3,9},? \d\d(?![\d:]))")

_TIME_OF_DAY = (
    r"(?P<hour>\d\d?)(?=[:h]\d\d|(?i: ?[ap]\.?m))(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?)?"
    r"(?i: ?(?P<half>[ap])\.?m\b\.?)?"
)
_DAY_SECONDS, _LEAP_YEAR = 86400, 2000
# What comes round again, with its period in seconds: a day without its year, and a time without its day.
_RECURRING = [
    (
        re.compile(rf"(?i:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?(?<![\d:]){form}(?![\d:])"),
        days * _DAY_SECONDS,
    )
    for form, days in (
        *(
            (rf"{day}(?:[-_T,]? ?{_TIME_OF_DAY})?", 366)
            for day in (
                rf"{_NAMED}[-_ ]?{_DAY}(?:st|nd|rd|th)?",
                rf"{_DAY}(?:st|nd|rd|th|\.)?[-_ ]?{_NAMED}",
                rf"{_MONTH}[-/]{_DAY}",
                rf"{_DAY}[-/.]{_MONTH}\.?",
            )
        ),
        (_TIME_OF_DAY, 1),
    )
]
# The same in digits alone, which could as well be a run's number: 2330, 23.30, 233015, 1231 or 31.12.
_BARE = [
    (re.compile(rf"(?<![\d.]){form}(?!\.?\d)"), days * _DAY_SECONDS)
    for form, days in (
        (r"(?P<hour>\d\d)(?P<mark>[._]?)(?P<minute>\d\d)(?:(?P=mark)(?P<second>[0-5]\d))?", 1),
        (r"(?P<month>\d\d)[._]?(?P<day>\d\d)", 366),
        (r"(?P<day>\d\d)[._]?(?P<month>\d\d)", 366),
    )
]
_YEAR_LAST = re.compile(r"\D*\d{4}20\d\d\D*")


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


def instants_of(texts: Sequence[str]) -> NDArray[np.float64] | NDArray[np.int64] | None:
    """Return numbers that put distinct dates or times in order, or None if the texts are neither.

    They stand in the order of their records, which shows where a new year or midnight falls.

    >>> instants_of(["23:30", "00:15", "22:00"]).argsort().tolist()
    [2, 0, 1]
    """
    if recurring := _read_recurring(texts):
        return _unrolled(*recurring)
    if _HAS_YEAR.search(texts[0]) and not _YEAR_LAST.fullmatch(texts[0]):
        for reading in ({"format": "ISO8601"}, {"dayfirst": "." in texts[0][:3]}, {"dayfirst": True}):
            try:
                with warnings.catch_warnings():
                    # pandas warns where it has to guess the format, which is what is asked of it here.
                    warnings.simplefilter("ignore")
                    return np.asarray(pd.to_datetime(texts, utc=True, **reading).asi8)
            except (ValueError, OverflowError):
                continue
    moments = moments_of(texts)
    return np.array([moment.timestamp() for moment in moments]) if moments else None


def hides_in_digits(texts: Sequence[str]) -> bool:
    """Say whether numbers, or numbered names, are dates or times whose order is not that of the numbers.

    >>> hides_in_digits(["run_2330", "run_2350", "run_0010"]), hides_in_digits(["run_0059", "run_0010"])
    (True, False)
    """
    if texts and all(map(_YEAR_LAST.fullmatch, texts)):
        return moments_of(texts) is not None
    return _read_bare(texts) is not None


def assumed_start(texts: Sequence[str]) -> str | None:
    """Return the earliest of some times that lack their year or day, unless their order shows it."""
    if not (recurring := _read_recurring(texts)):
        return None
    instants = _unrolled(*recurring)
    return None if (np.diff(instants) >= 0).all() else texts[int(instants.argmin())]


def mixes_day_and_month(texts: Sequence[str]) -> bool:
    """Say whether dates such as 01/02/2026 leave it open which part is the day."""
    if not _DAY_AND_MONTH.match(texts[0]):
        return False
    found = filter(None, map(_DAY_AND_MONTH.match, texts))
    return not any(len(one[3]) == 4 and max(int(one[1]), int(one[2])) > 12 for one in found)


def _read_recurring(texts: Sequence[str]) -> tuple[NDArray[np.float64], int] | None:
    """Return each text's seconds into the year or the day, and that period. All else in them is the same."""
    if bare := _read_bare(texts):
        return bare
    for form, period in _RECURRING:
        seconds = _read_form(form, period, texts)
        if seconds is not None and not any(map(_HAS_YEAR.search, texts)):
            return seconds, period
    return None


def _read_bare(texts: Sequence[str]) -> tuple[NDArray[np.float64], int] | None:
    """Read digits as times or days only if they huddle round midnight or the new year, as no counter does."""
    if len(texts) < 3 or len(set(map(len, texts))) > 1:
        return None
    for form, period in _BARE:
        seconds = _read_form(form, period, texts)
        if seconds is not None and np.diff(np.sort(seconds)).max() > period / 2:
            return seconds, period
    return None


def _read_form(form: re.Pattern[str], period: int, texts: Sequence[str]) -> NDArray[np.float64] | None:
    seconds, others = [], set()
    for text in (" ".join(text.split()) for text in texts):
        match = form.search(text)
        if not match or (found := _seconds(match)) is None:
            return None
        # A weekday tells times of day apart.
        start = match.start("hour") if period == _DAY_SECONDS else match.start()
        others.add((text[:start], text[match.end() :]))
        if len(others) > 1:
            return None
        seconds.append(found)
    return np.array(seconds)


def _seconds(match: re.Match[str]) -> float | None:
    parts = match.groupdict()
    hour, minute, second = (float(parts.get(name) or 0) for name in ("hour", "minute", "second"))
    if half := parts.get("half"):
        hour = hour % 12 + (12 if half in "pP" else 0)
    days = 0
    if "day" in match.re.groupindex:
        try:
            days = date(_LEAP_YEAR, _month(match), int(match["day"])).timetuple().tm_yday - 1
        except ValueError:
            return None
    return ((24 * days + hour) * 60 + minute) * 60 + second if hour < 24 and minute < 60 else None


def _unrolled(seconds: NDArray[np.float64], period: int) -> NDArray[np.float64]:
    """Place recurring times on a line.

    The records' own order holds if each step forward is less than half a period, or if they go round less
    than once and leave a gap that is not much the smaller. Otherwise they begin after their largest gap.
    """
    steps = np.diff(seconds) % period
    rising = np.sort(seconds)
    gaps = np.diff(rising, prepend=rising[-1] - period)
    if (steps < period / 2).all() or period - steps.sum() >= gaps.max() / 4:
        return np.concatenate([[0], np.cumsum(steps)])
    return np.asarray((seconds - rising[gaps.argmax()]) % period)


def _month(match: re.Match[str]) -> int:
    written = match["month"]
    return int(written) if written.isdigit() else _MONTHS.index(written[:3].casefold()) + 1


def _read_all(form: re.Pattern[str], texts: Sequence[str]) -> list[datetime] | None:
    """Read the last date in each text, since a folder's name may hold an earlier one."""
    moments = []
    for text in texts:
        if not (matches := list(form.finditer(text))) or _MISLEADING.search(text):
            return None
        year, day, hour, minute, second = (
            int(matches[-1][name] or 0) for name in ("year", "day", "hour", "minute", "second")
        )
        try:
            moment = datetime(year + 2000 * (year < 100), _month(matches[-1]), day, tzinfo=UTC)
        except ValueError:
            return None
        # Digits after the date that are no time of day may be a run's number.
        clock = hour < 24 and minute < 60 and second < 60
        moments.append(moment + clock * timedelta(hours=hour, minutes=minute, seconds=second))
    return moments
