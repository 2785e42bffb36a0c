"""The commands of ``qecfit``. Each imports the library inside itself, so that --help is quick."""

from typing import Annotated

import typer

from qecfit._version import __version__
from qecfit.cli import analysis_commands, data_commands, model_commands

_COMMANDS = (
    analysis_commands.demo,
    analysis_commands.fit,
    analysis_commands.report,
    data_commands.inspect,
    data_commands.convert,
    model_commands.theory,
    model_commands.simulate,
    model_commands.plan,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"qecfit {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def build(*, flags: bool = True) -> typer.Typer:
    """Return the application. Building the commands' `flags` takes time that their list can save."""
    app = typer.Typer(
        help="Logical error rates, channels and error bars for quantum error correction memory experiments.",
        epilog="Start with: qecfit demo",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    for command in _COMMANDS:
        app.command(command.__name__, help=command.__doc__)(command if flags else lambda: None)
    app.callback()(_options)
    return app


app = build()
