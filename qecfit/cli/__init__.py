"""The ``qecfit`` command. This module imports next to nothing, so that an early Ctrl-C is caught too."""

import errno
import io
import os
import signal
import sys

INTERRUPTED = 130
_CANNOT_WRITE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EPIPE)


def __getattr__(name: str) -> object:
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from qecfit.cli.application import app

    return app


def run(arguments: list[str] | None = None) -> int:
    """Run a command and return its exit status.

    That is 0 when done, 1 for a warning that ``--fail-on`` names, 2 for bad input and 130 when interrupted.
    """
    from qecfit.cli.application import build
    from qecfit.cli.output import say
    from qecfit.core.spelling import speaking_to
    from qecfit.errors import QecfitError

    app = build(flags=(sys.argv[1:] if arguments is None else arguments) not in (["--help"], ["-h"]))
    try:
        try:
            with speaking_to(terminal=True):
                app(arguments, prog_name="qecfit")
        finally:
            if sys.stdout is not None:
                sys.stdout.flush()
    except QecfitError as error:
        say(f"Error: {error}")
        return 2
    except OSError as error:
        if error.errno not in _CANNOT_WRITE:
            raise
        say(f"Error: Cannot write {error.filename or 'the output'}: {error.strerror}. Send it elsewhere.")
        return 2
    except SystemExit as stop:
        return int(stop.code or 0)
    return 0


def main() -> None:
    """Run the command line of this process, which is qecfit's own."""
    interrupts = _watch_for_interrupts()
    try:
        # The matrices are small, so BLAS's threads would only slow the start.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        status = run()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
    except BaseException:
        # A library that is interrupted while it loads may raise anything.
        if not interrupts:
            raise
        status = INTERRUPTED
    _drop_unwritable_output()
    sys.exit(status)


def _watch_for_interrupts() -> list[int]:
    """Let Ctrl-C and termination raise KeyboardInterrupt, and return a list that records them."""
    interrupts: list[int] = []

    def interrupt(number: int, frame: object) -> None:
        interrupts.append(number)
        raise KeyboardInterrupt

    def unraisable(details: "sys.UnraisableHookArgs") -> None:
        # Python drops an interrupt that lands in a destructor, so it is sent again.
        if details.exc_type is KeyboardInterrupt:
            import threading

            threading.Timer(0.05, signal.raise_signal, (signal.SIGTERM,)).start()
        else:
            sys.__unraisablehook__(details)

    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, interrupt)
    signal.signal(signal.SIGTERM, interrupt)
    sys.unraisablehook = unraisable
    return interrupts


def _drop_unwritable_output() -> None:
    """Keep Python from trying again at exit what a full device has refused."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
