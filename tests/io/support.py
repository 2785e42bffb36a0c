"""One small data set, and ways to compare what was read with it."""

import shlex
from typing import Any

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from qecfit.cli.read_flags import with_read_options
from qecfit.core.spelling import speaking_to
from qecfit.data.experiments import label_names, split_experiments
from qecfit.io import inspect, load

CYCLES = [1, 5, 10]
SHOTS = 50_000
# By distance, Pauli and cycle count.
ERRORS = np.array([[[794, 4528, 7825], [819, 4210, 7411]], [[402, 2234, 4107], [377, 2020, 3902]]])


@pytest.fixture(autouse=True)
def flags_in_messages():
    """Imported into a test module, this spells options as the command line does."""
    with speaking_to(terminal=True):
        yield


def frame():
    rows = [
        (distance, pauli, cycles, SHOTS, ERRORS[i, j, k])
        for i, distance in enumerate((3, 5))
        for j, pauli in enumerate("XZ")
        for k, cycles in enumerate(CYCLES)
    ]
    return pd.DataFrame(rows, columns=["distance", "pauli", "cycles", "shots", "errors"])


EXPECTED = {(d, p, k): (n, e) for d, p, k, n, e in frame().itertuples(index=False)}


def totals(dataset):
    """Shots and errors by labels, Pauli and cycle count."""
    keys = [*label_names(dataset), "pauli", "cycles"]
    table = dataset.to_dataframe().groupby(keys, dropna=False)[["shots", "errors"]].sum()
    return {key: (row.shots, row.errors) for key, row in table.iterrows()}


def experiments(dataset):
    return [experiment.labels for experiment in split_experiments(dataset)]


def notices(dataset):
    return "\n".join(dataset.attrs["notices"])


def write(folder, text, name="data.csv", encoding="utf-8"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode(encoding))
    return path


def follow_hints(paths, fill=None):
    """Load with the options that `inspect` lists, the first of any alternatives, as parsed by the CLI."""
    app, seen = typer.Typer(), []

    @app.command()
    @with_read_options
    def command(read: dict[str, Any]) -> None:
        seen.append(read)

    words, taken = [], set()
    for _ in range(3):
        assert CliRunner().invoke(app, words).exit_code == 0
        found = inspect(paths, **seen[-1])
        if found.problem is None:
            return load(paths, **seen[-1])
        assert found.options, found.problem
        for flag, text in map(shlex.split, found.options):
            name, equals, value = text.partition("=")
            subject = (flag, value) if flag == "--map" else (flag, name if equals else "")
            if subject not in taken:
                taken.add(subject)
                words += [flag, name + equals + (fill or {}).get(value, value)]
    raise AssertionError(found.problem)
