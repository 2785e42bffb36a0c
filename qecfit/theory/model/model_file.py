"""Reading a noise model from its TOML file."""

import os
import tomllib
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from qecfit.errors import DataError, ModelError, QecfitError, did_you_mean
from qecfit.io.text.encodings import read_text, with_plain_line_ends
from qecfit.theory.model.code import StabilizerCode
from qecfit.theory.model.ends import Noise
from qecfit.theory.model.noise_model import NoiseModel, pauli_probabilities, require_one_for_each_round

ModelSource = NoiseModel | str | os.PathLike[str]

MAX_FILE_BYTES = 2**24


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class _Code(_Section):
    name: str | None = None
    distance: int | None = None
    stabilizers: list[str] | None = None
    logical_x: list[str] | None = None
    logical_z: list[str] | None = None


class _Noise(_Section):
    data_noise: list[float] = [0.0, 0.0, 0.0]
    circuit: str | None = None


class _Cycle(_Section):
    data_noise: list[float] = [0.0, 0.0, 0.0]
    circuit: str | list[str] | None = None
    stop: str | None = None
    rounds: int = 1
    measurement_noise: float = 0.0
    measures: list[str] | None = None
    randomize_syndrome: bool = False


class _Decoder(_Section):
    kind: str = ""
    corrections: list[str] | None = None
    table: dict[str, str] | None = None
    unlisted: str | None = None


class _File(_Section):
    name: str | None = None
    code: _Code
    cycle: _Cycle
    decoder: _Decoder = _Decoder()
    # By name; a table that has none is under "".
    prep: dict[str, _Noise] = {"": _Noise()}
    readout: dict[str, _Noise] = {"": _Noise()}
    gates: _Noise = _Noise()


_SECTIONS: dict[str, type[_Section]] = {
    "code": _Code,
    "cycle": _Cycle,
    "decoder": _Decoder,
    "prep": _Noise,
    "readout": _Noise,
    "gates": _Noise,
}
_NAMED = ("prep", "readout")


def load_model(path: str | os.PathLike[str]) -> NoiseModel:
    """Read a TOML model file, and the stim circuits beside it that it names.

    Parameters
    ----------
    path
        The model file.

    Returns
    -------
    NoiseModel
        The model, checked against its code.

    Examples
    --------
    >>> import qecfit
    >>> load_model(qecfit.example_path("five-qubit.toml")).rounds
    3
    """
    path = Path(path)
    text = _read(path)
    try:
        return _build(_parse(text), path)
    except QecfitError as error:
        raise ModelError(f"{path}: {error}") from None


def as_model(model: ModelSource) -> NoiseModel:
    """Return a model, reading it first if it is a path."""
    if isinstance(model, NoiseModel):
        return model
    if not isinstance(model, str | os.PathLike):
        raise ModelError(
            f"The model is a {type(model).__name__}. Give a NoiseModel or the path of a TOML file."
        )
    return load_model(model)


def _read(path: Path) -> str:
    try:
        if not path.is_file():
            raise ModelError(f"{path}: there is no such file. Check the path.")
        if not path.stat().st_size:
            raise ModelError(f"{path} is empty. Check that it was saved or copied completely.")
        # A guess at a legacy code page can change only names and comments, never a number.
        text = read_text(path, [], limit=MAX_FILE_BYTES)
    except OSError as error:
        raise ModelError(f"{path} cannot be read ({error.strerror}). Check its permissions.") from None
    except DataError as error:
        raise ModelError(
            f"{path} is not plain text of at most {MAX_FILE_BYTES:,} bytes. Save the model, and any "
            "circuit, as plain UTF-8 text."
        ) from error
    return with_plain_line_ends(text).replace("\xa0", " ")


def _parse(text: str) -> _File:
    try:
        content = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise ModelError(
            f"this is not valid TOML: {error}. A model file has the tables [code] and [cycle], with text in "
            "straight quotes and a point in decimal numbers."
        ) from None
    if isinstance(content.get("code"), str):
        content["code"] = {"name": content["code"]}
    for table in _NAMED:
        if isinstance(keys := content.get(table), dict):
            named = [
                isinstance(value, dict) and key not in _Noise.model_fields for key, value in keys.items()
            ]
            if any(named) and not all(named):
                raise ModelError(
                    f"[{table}] has both keys of its own and named tables. Give each a name: [{table}.NAME]."
                )
            content[table] = keys if any(named) else {"": keys}
    try:
        return _File.model_validate(content)
    except ValidationError as error:
        # A misspelt key also shows up as a missing one, and the misspelling is the better lead.
        raise ModelError(
            _explain(min(error.errors(), key=lambda e: e["type"] != "extra_forbidden"))
        ) from None


def _explain(error: Any) -> str:
    table, *inner = error["loc"]
    name = inner.pop(0) if table in _NAMED and inner else ""
    header = f"[{table}.{name}]" if name else f"[{table}]"
    place = f"{header} {inner[0]}" + "".join(f"[{at}]" for at in inner[1:]) if inner else table
    if error["type"] == "missing":
        return f"the table [{table}] is missing. Add it."
    if error["type"] == "extra_forbidden":
        key = error["loc"][-1]
        known = list((_SECTIONS[table] if inner else _File).model_fields)
        homes = [f"[{name}]" for name, fields in _SECTIONS.items() if key in fields.model_fields]
        hint = f" It belongs in {' or '.join(homes)}." if homes else did_you_mean(key, known)
        return f"{place} is not a known key. The keys there are {', '.join(known)}.{hint}"
    if table == "cycle" and inner[:1] == ["circuit"]:
        return f"[cycle] circuit has {error['input']!r:.80}. Name a stim file, or list one for each round."
    wanted = error["msg"].lower()
    if error["type"] in ("model_type", "dict_type"):
        wanted = f"write it as the table [{'.'.join([table, *inner])}]"
    example = ", such as [0.001, 0, 0.001] for px, py, pz" if inner == ["data_noise"] else ""
    return f"{place} is {repr(error['input'])[:80]}: {wanted}{example}."


def _build(file: _File, path: Path) -> NoiseModel:
    cycle, decoder, paths = file.cycle, file.decoder, [path]

    def circuit(name: str) -> str:
        paths.append(path.parent / name)
        return _read(paths[-1])

    def noise(keys: _Noise, table: str, name: str = "") -> Noise:
        header = f"[{table}.{name}]" if name else f"[{table}]"
        if keys.circuit is not None and any(keys.data_noise):
            raise ModelError(
                f"{header} has both a circuit and data_noise. Keep one: a circuit holds its noise."
            )
        if keys.circuit is not None:
            return circuit(keys.circuit)
        return pauli_probabilities(f"{header} data_noise", keys.data_noise)

    rounds = cycle.rounds if "rounds" in cycle.model_fields_set else None
    circuits: str | list[str] | None = None
    if isinstance(cycle.circuit, list):
        require_one_for_each_round(len(cycle.circuit), rounds)
        circuits = list(map(circuit, cycle.circuit))
    elif cycle.stop is not None and rounds is None:
        raise ModelError("[cycle] has stop but not rounds. Add the most rounds that are run: rounds = 3.")
    elif cycle.circuit is not None:
        circuits = circuit(cycle.circuit)
    ends: dict[str, Any] = {"gate_noise": noise(file.gates, "gates")}
    for table, several in zip(_NAMED, ("preparations", "readouts"), strict=True):
        named = {name: noise(keys, table, name) for name, keys in getattr(file, table).items()}
        ends |= {f"{table}_noise": named[""]} if list(named) == [""] else {several: named}
    return NoiseModel(
        name=file.name or path.stem,
        code=_code(file.code),
        rounds=cycle.rounds,
        data_noise=pauli_probabilities("[cycle] data_noise", cycle.data_noise),
        measurement_noise=cycle.measurement_noise,
        circuit=circuits,
        stop=cycle.stop and cycle.stop.strip().lower(),
        measures=cycle.measures,
        randomize_syndrome=cycle.randomize_syndrome,
        decoder=decoder.kind.strip().lower(),
        corrections=decoder.corrections,
        lookup=decoder.table,
        unlisted=decoder.unlisted and decoder.unlisted.strip().lower(),
        **ends,
        paths=tuple(dict.fromkeys(paths)),
    )


def _code(code: _Code) -> StabilizerCode:
    operators = {key: getattr(code, key) for key in ("stabilizers", "logical_x", "logical_z")}
    missing = [key for key, value in operators.items() if value is None]
    if code.name is not None and len(missing) == len(operators):
        return StabilizerCode.from_name(code.name, distance=code.distance)
    if missing:
        raise ModelError(
            f"[code] lacks {' and '.join(missing)}. Give stabilizers, logical_x and logical_z, or only the "
            'name of a code, such as name = "steane".'
        )
    return StabilizerCode(**operators)
