"""The options of reading, as one frozen object."""

import difflib
import os
import tomllib
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from qecfit.core.spelling import spell
from qecfit.data.conditions import parse_conditions
from qecfit.data.names import FAILURE_MEASURES, TARGETS, canonical
from qecfit.data.notices import Said
from qecfit.errors import OptionError, did_you_mean
from qecfit.io import limits
from qecfit.io.text.encodings import read_text, with_plain_line_ends

RAW_NAMES = ("measurements", "detections", "syndromes", "sweep")


class ReadArguments(TypedDict, total=False):
    """The keyword arguments of `load`, which describes them."""

    map: Mapping[str, str] | None
    set: Mapping[str, Any] | None
    where: Mapping[str, Any] | str | Iterable[str] | None
    pool: str | Iterable[str]
    label: str | Iterable[str]
    note: str | Iterable[str]
    axes: str | Iterable[str]
    columns: str | Iterable[str]
    group: str | None
    sheet: str | None
    encoding: str | None
    decimal: str | None
    outcomes: str | None
    batches: int | None
    follow_links: bool
    mapping: str | os.PathLike[str] | None
    circuit: Any
    calibration: str | os.PathLike[str] | None
    decoder: Any
    leaked: int | str | None
    bit_order: str | Iterable[str]
    resume: Any
    jobs: int | None
    executor: Executor | None


@dataclass(frozen=True)
class ReadOptions:
    """Checked options. The keys of `map` and `set` are in qecfit's spelling."""

    map: dict[str, str] = field(default_factory=dict)
    set: dict[str, Any] = field(default_factory=dict)
    where: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    pool: tuple[str, ...] = ()
    label: tuple[str, ...] = ()
    note: tuple[str, ...] = ()
    axes: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    group: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    outcomes: str | None = None
    batches: int | None = None
    follow_links: bool = False
    mapping: str | None = None
    circuit: Any = None
    calibration: Any = None  # a path or "learn", until the records are decoded with a `Calibration`
    decoder: Any = None
    leaked: str | None = None
    bit_order: tuple[str, ...] = ()
    resume: Any = None
    jobs: int = 1
    executor: Executor | None = None
    raw: dict[str, str] = field(default_factory=dict)  # the part of `map` that names raw bits

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any]) -> "ReadOptions":
        """Check keyword arguments, and lay them over those of the mapping file that they name."""
        given = _checked(arguments, "")
        if path := given.get("mapping"):
            stored = _checked(_read_mapping(Path(path).expanduser()), f"{path}: ")
            for name in ("map", "set", "where"):
                given[name] = stored.get(name, {}) | given.get(name, {})
            given = stored | given
        names = given.get("map", {})
        # Without raw measurements, sweep is a label like any other.
        raw = RAW_NAMES if "measurements" in names or "circuit" in given else RAW_NAMES[:-1]
        options = cls(**given, raw={name: names.pop(name) for name in raw if name in names})
        if both := sorted(options.map.keys() & options.set.keys() - {"pauli"}):
            raise OptionError(f"{both[0]} is given by both {spell('map')} and {spell('set')}. Keep one.")
        if len(measures := [name for name in FAILURE_MEASURES[2:] if name in options.map]) > 1:
            raise OptionError(f"{spell('map')} gives the failures as {' and as '.join(measures)}. Keep one.")
        if both := [name for name in options.label if name in options.note + options.pool]:
            raise OptionError(
                f"{both[0]} is given to {spell('label')} and also to "
                f"{spell('note')} or {spell('pool')}. Keep one."
            )
        return options


def _checked(arguments: Mapping[str, Any], origin: str) -> dict[str, Any]:
    checked = {}
    known = list(ReadArguments.__annotations__)
    for name, value in arguments.items():
        if name not in known:
            hint = did_you_mean(name, known) or f" The options are {', '.join(known)}."
            raise OptionError(f"{origin}{name!r} is not an option of reading.{hint}")
        if value is not None:
            try:
                checked[name] = _check(name, value)
            except OptionError as error:
                raise OptionError(f"{origin}{spell(name)} {error}") from None
    return checked


def _check(name: str, value: Any) -> Any:
    if name == "where" and isinstance(value, str | list | tuple):
        value = parse_conditions(map(str, _several(value)))
    if name in ("map", "set", "where"):
        if not isinstance(value, Mapping):
            raise OptionError(f"is {value!r}. Give names with their values, as a dict or a TOML table.")
        if name == "where":
            return {str(key): _several(item) for key, item in value.items()}
        pairs = {
            _target(str(key)): ",".join(map(str, _several(item))) if name == "map" else item
            for key, item in value.items()
        }
        if len(pairs) < len(value):
            raise OptionError(f"names one thing twice among {', '.join(value)}. Keep one.")
        return pairs
    if name in ("pool", "label", "note", "axes", "columns", "bit_order"):
        return tuple(
            part.strip() for item in _several(value) for part in str(item).split(",") if part.strip()
        )
    if name in ("circuit", "calibration", "decoder", "resume", "jobs", "executor"):
        return value  # checked where raw data is read
    if name == "decimal":
        return _one_of(value, {"point": ".", "comma": ",", ".": ".", ",": ",", "dot": "."})
    if name == "outcomes":
        return _one_of(value, {"bits": "bits", "signs": "signs"})
    if name == "leaked":
        if (word := str(value).strip().lower()) not in ("0", "1", "discard"):
            raise OptionError(f"is {value!r}. Give 0, 1 or discard.")
        return word
    if name == "batches":
        if not isinstance(value, int | np.integer) or not 1 <= value <= limits.MAX_RECORDS:
            raise OptionError(f"is {value!r}. Give a whole number from 1 to {limits.MAX_RECORDS:,}.")
        return int(value)
    if name == "follow_links":
        if not isinstance(value, bool):
            raise OptionError(f"is {value!r}. Give true or false.")
        return value
    if name == "encoding":
        try:
            "a".encode(str(value))
        except (LookupError, ValueError):
            raise OptionError(f"is {value!r}, which is unknown. Try utf-8, utf-16 or cp1252.") from None
    return str(value)


def _one_of(value: Any, choices: dict[str, str]) -> str:
    if (word := str(value).strip().lower()) not in choices:
        raise OptionError(f"is {value!r}. Give {' or '.join(list(choices)[:2])}.")
    return choices[word]


def _several(value: Any) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str | bytes) else (value,)


def _target(name: str) -> str:
    """Return qecfit's name. Any other name makes a label, so a slip of the pen has to be caught here."""
    if name in ("k", "n"):
        return name
    if known := {"mask": "keep", "shot": "shots", "stderr": "stderr"}.get(name.lower()) or canonical(name):
        return known
    if close := difflib.get_close_matches(name.lower(), [*TARGETS, "stderr"], n=1, cutoff=0.82):
        raise OptionError(
            f"names {name!r}. Did you mean {close[0]!r}? For a label, choose a name less like it."
        )
    return name


def read_toml(path: Path, kind: str) -> dict[str, Any]:
    """Read a TOML file of settings. Messages call it the `kind` file."""
    guesses: list[Said] = []
    try:
        text = read_text(path, guesses, limit=limits.MAX_SETTINGS_BYTES)
        if guesses:
            raise OptionError(f"{path} is not UTF-8, which TOML requires. Save it as UTF-8.")
        return tomllib.loads(with_plain_line_ends(text).replace("\u00a0", " "))
    except OSError as error:
        raise OptionError(f"Cannot read the {kind} file {path}: {error.strerror}. Check the path.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise OptionError(
            f"{path} is not valid TOML: {error}. Correct it there; text needs straight quotes."
        ) from None


def _read_mapping(path: Path) -> dict[str, Any]:
    stored = {key.lower().replace("-", "_"): value for key, value in read_toml(path, "mapping").items()}
    # A file that comes with the data must not be able to widen what is read.
    if refused := sorted(stored.keys() & {"follow_links", "mapping", "resume", "jobs", "executor"}):
        raise OptionError(f"{path}: {refused[0]} cannot stand in a mapping file. Pass it as an option.")
    return stored
