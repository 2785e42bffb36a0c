"""The ``qecfit`` command. Its modules import the library inside each command, so that --help is quick."""

import io
import os
import signal
import sys
from typing import Annotated

import typer

from qecfit._version import __version__
from qecfit.cli import analysis_commands, data_commands, model_commands
from qecfit.cli.output import say
from qecfit.core.spelling import speaking_to
from qecfit.errors import QecfitError

app = typer.Typer(
    help="Logical error rates, channels and error bars for quantum error correction memory experiments.",
    epilog="Start with: qecfit demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for command in (
    analysis_commands.demo,
    analysis_commands.fit,
    analysis_commands.report,
    data_commands.inspect,
    data_commands.convert,
    model_commands.theory,
    model_commands.simulate,
    model_commands.plan,
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"qecfit {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def run(arguments: list[str] | None = None) -> int:
    """Run a command and return its exit status: 0 when done, 2 for bad input, 130 when interrupted."""
    try:
        with speaking_to(terminal=True):
            app(arguments, prog_name="qecfit")
    except QecfitError as error:
        say(f"Error: {error}")
        return 2
    except SystemExit as stop:
        return int(stop.code or 0)
    return 0


def main() -> None:
    """Run the command line of this process."""
    # The matrices are small, so BLAS's threads would only slow the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Being terminated then cleans up as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    sys.exit(run())
