"""Saving the records that a stopped decoding had finished."""

import itertools
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from qecfit.core.spelling import in_terminal, spell
from qecfit.errors import QecfitError
from qecfit.io.write.atomic import PathLike
from qecfit.io.write.native import save

# A failure that comes sooner than this has lost nothing that is worth a file.
_WORTH_KEEPING_SECONDS = 1.0


@contextmanager
def keeping_finished(output: PathLike | None) -> Iterator[None]:
    """If the block is stopped in a decoding, save its finished records and say how to go on.

    They go beside `output`, or for a command without one into the working folder. A call of `load` writes no
    file: its exception holds them as ``finished``.
    """
    start = time.monotonic()
    try:
        yield
    except BaseException as error:
        finished = getattr(error, "finished", None)
        quick = isinstance(error, Exception) and time.monotonic() - start < _WORTH_KEEPING_SECONDS
        if finished is None or quick:
            raise
        records = f"{finished.sizes['record']:,} records that were finished"
        advice = (
            f"This exception's `finished` holds the {records}. To go on, make the same call with resume= set "
            "to it; at a prompt it is sys.last_value.finished."
        )
        if output is not None or in_terminal():
            try:
                save(finished, path := _free_name(Path(output or "qecfit").expanduser()))
                flag = spell("resume", str(path))
                advice = f"Kept the {records} in {path}. To go on, run the same again with {flag}."
            except QecfitError as fault:
                advice = f"Could not keep the {records}. {fault}" if in_terminal() else advice
        if not in_terminal():
            error.add_note(advice)
        elif isinstance(error, QecfitError):
            error.args = (f"{error}\n{advice}",)
        else:
            print(advice, file=sys.stderr)
        raise


def _free_name(output: Path) -> Path:
    numbers = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
    names = (output.with_name(f"{output.stem}-unfinished{number}.h5") for number in numbers)
    return next(name for name in names if not name.exists())
