from typing import Any

import typer
from typer.testing import CliRunner

from qecfit.cli.read_flags import with_read_options
from qecfit.io import inspect
from qecfit.io.read_options import ReadArguments
from tests.io.support import frame, write


def run(*arguments):
    app, seen = typer.Typer(), {}

    @app.command()
    @with_read_options
    def command(path: str, read: dict[str, Any], verbose: bool = False) -> None:
        seen.update(read)

    return CliRunner().invoke(app, ["data.csv", *arguments]), seen


def test_flags_become_arguments_of_load(tmp_path):
    _, read = run("--map", "patch=distance", "--where", "patch=3", "--where", "patch=5", "--set", "chip=a=b")
    found = inspect(write(tmp_path, frame().to_csv(index=False)), **read)
    assert (found.records, found.experiments, found.labels) == (12, 2, {"patch": "3, 5", "chip": "a=b"})
    assert "It loads as 12 records in 2 experiments" in str(found)


def test_every_option_has_a_flag():
    flags = [
        f"--{name.replace('_', '-')}=point=1"
        for name in ReadArguments.__annotations__
        if name not in ("batches", "follow_links", "jobs", "executor")
    ]
    assert run(*flags, "--batches=2", "--follow-links")[1].keys() == ReadArguments.__annotations__.keys() - {
        "jobs",
        "executor",
    }


def test_a_pair_needs_its_equals_sign():
    assert run("--set", "shots")[0].exit_code == 2
