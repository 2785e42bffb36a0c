"""What the commands print: results on stdout, notices and progress on stderr."""

import contextlib
import json
import re
import sys
import time
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.console import Console

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
# Seconds before the first report of progress, and between two, on a terminal and in a log.
_PACE = {True: (1.0, 0.1), False: (5.0, 10.0)}


def printable(text: str) -> str:
    """Spell out control characters, so that a file's text cannot steer the terminal."""
    return _CONTROL.sub(lambda match: f"\\x{ord(match[0]):02x}", text)


def say(text: str) -> None:
    """Print a line on stderr. Where that fails, there is nobody left to tell."""
    with contextlib.suppress(OSError):
        print(printable(text), file=sys.stderr)


def say_all(lines: Iterable[str]) -> None:
    """Print each line on stderr."""
    for line in lines:
        say(line)


def print_json(result: dict[str, Any]) -> None:
    """Print JSON on stdout."""
    print(json.dumps(result, indent=1, allow_nan=False))


def console() -> "Console":
    """Return the console for tables."""
    from rich.console import Console

    return Console(highlight=False)


def progress(task: str) -> Callable[[int, int], None]:
    """Return a callback that counts finished steps on stderr, once a run has proved to be long."""
    terminal = sys.stderr.isatty()
    delay, interval = _PACE[terminal]
    due: float | None = None

    def show(done: int, total: int) -> None:
        nonlocal due
        now = time.monotonic()
        due = due or now + delay
        if done == total:
            due = None
            if terminal:
                print("\r\x1b[K", end="", file=sys.stderr, flush=True)
        elif now >= due:
            due = now + interval
            print(
                f"{task}: {done} of {total}",
                end="\r" if terminal else "\n",
                file=sys.stderr,
                flush=True,
            )

    return show
