"""Reading a noise model from its TOML file."""

import os
import tomllib
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from qecfit.errors import DataError, ModelError, QecfitError, did_you_mean
from qecfit.io.text.encodings import read_text
from qecfit.theory.model.code import StabilizerCode
from qecfit.theory.model.noise_model import NoiseModel, pauli_probabilities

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


class _Ends(_Section):
    data_noise: list[float] = [0.0, 0.0, 0.0]


class _Cycle(_Ends):
    rounds: int = 1
    measurement_noise: float = 0.0
    circuit: str | None = None
    randomize_syndrome: bool = False


class _Decoder(_Section):
    kind: str = ""
    corrections: list[str] | None = None


class _File(_Section):
    name: str | None = None
    code: _Code
    cycle: _Cycle
    decoder: _Decoder = _Decoder()
    prep: _Ends = _Ends()
    readout: _Ends = _Ends()


_SECTIONS: dict[str, type[_Section]] = {
    "code": _Code,
    "cycle": _Cycle,
    "decoder": _Decoder,
    "prep": _Ends,
    "readout": _Ends,
}


def load_model(path: str | os.PathLike[str]) -> NoiseModel:
    """Read a TOML model file, and the stim circuit beside it if it names one."""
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
        # A guess at a legacy code page can change only the name and the comments, so it needs no notice.
        text = read_text(path, [], limit=MAX_FILE_BYTES)
    except OSError as error:
        raise ModelError(f"{path} cannot be read ({error.strerror}). Check its permissions.") from None
    except DataError as error:
        cause = str(error).split(". ")[0]
        raise ModelError(f"{cause}. Save the model, and any circuit, as plain UTF-8 text.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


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
    try:
        return _File.model_validate(content)
    except ValidationError as error:
        # A misspelt key also shows up as a missing one, and the misspelling is the better lead.
        raise ModelError(
            _explain(min(error.errors(), key=lambda e: e["type"] != "extra_forbidden"))
        ) from None


def _explain(error: Any) -> str:
    table, *inner = error["loc"]
    place = f"[{table}] {inner[0]}" + "".join(f"[{at}]" for at in inner[1:]) if inner else table
    if error["type"] == "missing":
        return f"the table [{table}] is missing. Add it."
    if error["type"] == "extra_forbidden":
        key = error["loc"][-1]
        known = list((_SECTIONS[table] if inner else _File).model_fields)
        homes = [f"[{name}]" for name, fields in _SECTIONS.items() if key in fields.model_fields]
        hint = f" It belongs in {' or '.join(homes)}." if homes else did_you_mean(key, known)
        return f"{place} is not a known key. The keys there are {', '.join(known)}.{hint}"
    wanted = f"write it as the table [{table}]" if error["type"] == "model_type" else error["msg"].lower()
    example = ", such as [0.001, 0, 0.001] for px, py, pz" if inner == ["data_noise"] else ""
    return f"{place} is {repr(error['input'])[:80]}: {wanted}{example}."


def _build(file: _File, path: Path) -> NoiseModel:
    cycle = file.cycle
    circuit = None if cycle.circuit is None else path.parent / cycle.circuit
    return NoiseModel(
        name=file.name or path.stem,
        code=_code(file.code),
        rounds=cycle.rounds,
        data_noise=pauli_probabilities("[cycle] data_noise", cycle.data_noise),
        measurement_noise=cycle.measurement_noise,
        circuit=None if circuit is None else _read(circuit),
        randomize_syndrome=cycle.randomize_syndrome,
        decoder=file.decoder.kind.strip().lower(),
        corrections=file.decoder.corrections,
        prep_noise=pauli_probabilities("[prep] data_noise", file.prep.data_noise),
        readout_noise=pauli_probabilities("[readout] data_noise", file.readout.data_noise),
        paths=(path,) if circuit is None else (path, circuit),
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
