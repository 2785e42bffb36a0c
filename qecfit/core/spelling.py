"""Naming an option as its reader would type it: a flag in the terminal, a keyword in Python."""

import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

_IN_TERMINAL = ContextVar("in_terminal", default=False)
# Flags that are not their keyword with dashes.
_FLAGS = {"target_error_per_cycle": "target-error"}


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


def _text(value: object) -> str:
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
