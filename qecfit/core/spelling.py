"""Naming an option as its reader would type it: a flag in the terminal, a keyword in Python."""

import ast
import re
import shlex
from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

_IN_TERMINAL = ContextVar("in_terminal", default=False)
# Flags that are not their keyword with dashes.
_FLAGS = {"target_error_per_cycle": "target-error"}
_SWITCHES = ("all_figures", "budget", "elements", "fit_noise", "follow_links", "overwrite")
_QUOTED = r"""(?:'[^']*'|"[^"]*")"""
# What `spell` writes in a terminal. A word that goes on with the sentence is no value.
_VALUE = rf"(?!(?:and|or|is|if|to|for|names|gives|overrules)\b)(?:{_QUOTED}+|\w[^\s,;]*(?:,\S+)?(?<![.,;:)]))"
_AS_FLAG = re.compile(
    rf"(?<![\w-])--(?P<name>[a-z]+(?:-[a-z]+)*)(?![\w-])(?P<rest> {_VALUE}(?: --(?P=name) {_VALUE})*)?"
)
# What it writes in Python. Without a value, only a keyword that is no plain word there can be told.
_LITERAL = rf"{_QUOTED}|\{{(?:{_QUOTED}|[^{{}}'\"])*\}}|\[[^\]]*\]|True|\d[\d.]*(?:e[-+]?\d+)?(?<!\.)"
_AS_KEYWORD = re.compile(
    rf"(?P<flag>--[a-z-]+ {_VALUE})|(?<![\w(=])(?:(?P<name>[a-z_]+)=(?P<value>{_LITERAL})"
    r"|(?P<bare>m(?:in|ax)_cycles|(?<=with )(?:where|encoding))(?![\w=]))"
)
_TAKE_NUMBERS = re.compile(r"amplitude|batches|confidence|seed|tolerance|samples|\w+_\w+")


def in_terminal() -> bool:
    """Say whether messages are for the command line."""
    return _IN_TERMINAL.get()


@contextmanager
def speaking_to(*, terminal: bool) -> Iterator[None]:
    """Spell the options in messages made inside this block as flags, or as keywords."""
    token = _IN_TERMINAL.set(terminal)
    try:
        yield
    finally:
        _IN_TERMINAL.reset(token)


def spell(keyword: str, value: object = None) -> str:
    """Write an option, alone or with a value, for whoever reads the message.

    >>> spell("map", {"errors": "Bad shots"}), spell("min_cycles", 3), spell("follow_links", True)
    ("map={'errors': 'Bad shots'}", 'min_cycles=3', 'follow_links=True')
    >>> with speaking_to(terminal=True):
    ...     spell("map", {"errors": "Bad shots"}), spell("min_cycles", 3), spell("axes", ["a", "b"])
    ("--map 'errors=Bad shots'", '--min-cycles 3', '--axes a,b')
    """
    if in_terminal():
        return as_flag(keyword, value)
    return keyword if value is None else f"{keyword}={value!r}"


def as_flag(keyword: str, value: object = None) -> str:
    """Write an option so that it can be pasted into a shell."""
    flag = f"--{_FLAGS.get(keyword, keyword.replace('_', '-'))}"
    if value is None or value is True:
        return flag
    if isinstance(value, Mapping):
        return " ".join(f"{flag} {shlex.quote(f'{name}={_text(item)}')}" for name, item in value.items())
    return f"{flag} {shlex.quote(_text(value))}"


def respell(message: str, labels: Container[str] = ()) -> str:
    """Write the options in a stored message for its present reader. `labels` are names that are no options.

    >>> respell("Pass --map 'time=Run date', or a larger --min-cycles.")
    "Pass map={'time': 'Run date'}, or a larger min_cycles."
    >>> with speaking_to(terminal=True):
    ...     respell("At seed=3, compare with method='ml'.", labels=["seed"])
    'At seed=3, compare with --method ml.'
    """
    if in_terminal():
        return _AS_KEYWORD.sub(lambda match: _to_flag(match, labels), message)
    return _AS_FLAG.sub(_to_keyword, message)


def _to_flag(match: re.Match[str], labels: Container[str]) -> str:
    if match["flag"]:
        return match[0]
    if match["bare"]:
        return as_flag(match["bare"])
    name, text = match["name"], match["value"]
    if text == "True" and name not in _SWITCHES:
        return match[0]
    if (text[0].isdigit() or text[0] == "[") and (name in labels or not _TAKE_NUMBERS.fullmatch(name)):
        return match[0]
    try:
        return as_flag(name, ast.literal_eval(text))
    except (ValueError, SyntaxError, TypeError):
        return match[0]


def _to_keyword(match: re.Match[str]) -> str:
    keyword = next(
        (k for k, flag in _FLAGS.items() if flag == match["name"]), match["name"].replace("-", "_")
    )
    if keyword in _SWITCHES:
        return spell(keyword, True) + (match["rest"] or "")
    try:
        values = shlex.split(match["rest"] or "")[::2]
    except ValueError:
        return match[0]
    if keyword in ("map", "set", "where") and all("=" in value for value in values):
        pairs = (value.split("=", 1) for value in values)
        return spell(
            keyword, {name: item if keyword == "map" else _typed(item) for name, item in pairs} or None
        )
    return spell(keyword, _typed(values[0]) if values else None)


def _typed(text: str) -> object:
    if re.fullmatch(r"(0|[1-9]\d*)(\.\d+)?(e[-+]?\d+)?", text):
        return int(text) if text.isdigit() else float(text)
    return text


def _text(value: object) -> str:
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
