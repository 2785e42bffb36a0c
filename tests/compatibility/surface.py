"""Lists the public interface, one fact to a line.

``python -m tests.compatibility.surface`` adds new facts to ``surface.txt``. It never removes one.
"""

import contextlib
import dataclasses
import functools
import inspect
import io
import json
import tempfile
from pathlib import Path

import typer

import qecfit
from qecfit.analysis.run import OptionArguments
from qecfit.cli import app, run
from qecfit.core.serialization import STORED_CLASSES
from qecfit.io.read_options import ReadArguments
from tests.simulated import experiments

PINNED = Path(__file__).with_name("surface.txt")
BUILT_BY_USERS = {
    "DecayModel",
    "Estimate",
    "NoiseModel",
    "Options",
    "Priors",
    "ResidualBound",
    "StabilizerCode",
}
# Keys below these are the data's own names.
NAMED_BY_DATA = {
    *("labels", "decays", "paulis", "per_pauli", "eigenvalues", "probabilities", "flip_probabilities"),
    *("decay_comparison", "c_prep", "c_meas", "strengths", "powers"),
}


def call_facts(name, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    required = [p.name for p in parameters if p.default is p.empty and p.kind != p.VAR_KEYWORD]
    yield f"{name} requires ({', '.join(required)})"
    for position, p in enumerate(parameters):
        place = f" at {position}" if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD) else ""
        plain = isinstance(p.default, str | int | float | tuple | None) and len(repr(p.default)) < 60
        yield f"{name} takes {'**' * (p.kind == p.VAR_KEYWORD)}{p.name}{place}" + (
            f" = {p.default!r}" if plain else ""
        )


def python_facts():
    exported = {name: getattr(qecfit, name) for name in qecfit.__all__}
    yield from (f"qecfit.{name}" for name in exported)
    yield from (f"analyze takes {name}" for name in OptionArguments.__annotations__)
    yield from (f"load takes {name}" for name in ReadArguments.__annotations__)
    for name, value in (STORED_CLASSES | exported).items():
        if inspect.isfunction(value):
            yield from call_facts(name, value)
        elif inspect.isclass(value):
            if issubclass(value, Exception):
                yield from (f"{name} is a {base.__name__}" for base in value.__mro__[1:-3])
            if name in BUILT_BY_USERS:
                yield from call_facts(name, value)
            if dataclasses.is_dataclass(value):
                yield from (f"{name}.{f.name}" for f in dataclasses.fields(value) if f.name[0] != "_")
            own = [base for base in value.__mro__ if base.__module__.startswith("qecfit")]
            for member in {member for base in own for member in vars(base)}:
                if member[0] != "_":
                    yield f"{name}.{member}"
                    if inspect.isroutine(method := getattr(value, member)) and not isinstance(
                        method, functools.cached_property
                    ):
                        yield from call_facts(f"{name}.{member}", method)


def flag_facts():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"qecfit {name} requires ({', '.join(p.opts[0] for p in command.params if p.required)})"
        yield from (f"qecfit {name} {flag}" for parameter in command.params for flag in parameter.opts)


def keys(value, path, named=False):
    if isinstance(value, list):
        for item in value:
            yield from keys(item, f"{path}[]")
    elif isinstance(value, dict) and list(value) == ["value", "low", "high"]:
        yield f"{path} is an estimate"
    elif isinstance(value, dict):
        for key, item in value.items():
            inner = f"{path}.{'*' if named else key}"
            yield inner
            # Which warnings arise may differ between machines. Notice pins their form.
            if key != "warnings":
                yield from keys(item, inner, key in NAMED_BY_DATA and not named)


def json_facts(folder):
    data, model = (str(qecfit.example_path(f"five-qubit.{suffix}")) for suffix in ("h5", "toml"))
    campaign, table = f"{folder}/campaign.h5", f"{folder}/table.csv"
    rows = [
        {"distance": d, "pauli": pauli, "prep": prep, "protocol": protocol, "error": 0.1 / d**2}
        for d in (3, 5)
        for pauli, prep, protocol in (
            ("X", "+", "memory"),
            ("X", "-", "memory"),
            ("Z", "0", "memory"),
            ("Z", "0", "rb"),
        )
    ]
    qecfit.save(experiments(*rows), campaign)
    for arguments in (
        ["fit", campaign, "--ratio", "distance=3", "--over", "distance=5", "-o", table],
        ["fit", data, "--method", "ml", "--model", model, "--fit-noise", "--max-cycles", "5"],
        ["theory", model, "--matrices"],
        ["theory", model, "--method", "sampled", "--samples", "20000"],
        ["inspect", data],
        ["plan", "--error-per-cycle", "1e-5", "--total-shots", "1e8"],
    ):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            assert run([*arguments, "--json"]) == 0
        yield from keys(json.loads(printed.getvalue()), f"{arguments[0]} --json: ")
    yield from (f"fit -o CSV: {name}" for name in Path(table).read_text().splitlines()[0].split(",")[1:])


@functools.cache
def current():
    with tempfile.TemporaryDirectory() as folder:
        return {*python_facts(), *flag_facts(), *json_facts(folder)}


def pinned():
    return set(PINNED.read_text("utf-8").splitlines())


if __name__ == "__main__":
    PINNED.write_text("".join(f"{fact}\n" for fact in sorted(pinned() | current())), "utf-8")
