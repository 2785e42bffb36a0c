"""The folder layouts of Google's Sycamore and Willow releases."""

import hashlib
import os
import re
from pathlib import Path
from typing import Any

import yaml

from qecfit.data.names import canonical, fold
from qecfit.errors import DataError
from qecfit.io import limits
from qecfit.io.arrays.axes import stated_qubits
from qecfit.io.arrays.bundle import Bundle, tabulate
from qecfit.io.arrays.lazy import Array
from qecfit.io.formats.json_records import parse_json
from qecfit.io.formats.stim_shots import decoder_name, open_shots
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.source_table import NeedsOptions, Reading, Role
from qecfit.io.sniffing import SHOT_SUFFIXES, digest
from qecfit.io.text.encodings import read_text

_SETTINGS = ("cycles", "pauli", "distance", "shots")
_WILLOW_PATCH = re.compile(r"d(\d+)_at_q\d+_\d+")
_WILLOW_STEP = re.compile(r"[XYZ]|r\d+")
_SYCAMORE_FOLDER = re.compile(r".*_b([XYZ])_d(\d+)_r(\d+)_(center_\d+_\d+)")


def read_release(top: Path, reading: Reading, options: ReadOptions, done: set[Path]) -> None:
    """Read every experiment below a folder, once for each decoder. Those in `done` have been read already."""
    reading.format = "folders in the layout of Google's releases"
    experiments = _find_experiments(top)
    if not experiments:
        reading.contents = sorted(os.listdir(top))[:1000] or ["nothing"]
        reading.format = "folder"
        raise NeedsOptions(
            f"{top} is a folder with no obs_flips_actual.b8 or .01 below it, as Google's releases have. "
            f"Name the files to read, as in {top / '*.csv'}.",
            contents=reading.contents,
        )
    bundles, undecoded, files = [], [], []
    for actual in experiments:
        folder = actual.parent
        predictions = _predictions(folder)
        reading.contents.append(
            f"{actual.relative_to(top)}, decoded by {', '.join(predictions) or 'nothing'}"
        )
        if folder.resolve() in done:
            continue
        done.add(folder.resolve())
        if not predictions:
            undecoded.append(folder)
            continue
        described = next(
            (p for n in ("metadata.json", "properties.yml") if (p := folder / n).is_file()), None
        )
        metadata = _read_metadata(described) if described else {}
        settings = _settings(folder, top, metadata, described, options)
        arrays = {name: Array.of(name, value) for name, value in settings.items()}
        observables = str(metadata.get("circuit_observables"))
        qubits = (
            int(observables) if re.fullmatch(r"[1-9]\d?", observables) else stated_qubits(arrays, options)
        )
        arrays["outcome"] = open_shots(actual, qubits)
        for decoder, path in predictions.items():
            own = (
                {"decoder": Array.of("decoder", decoder)} | arrays | {"prediction": open_shots(path, qubits)}
            )
            roles = {
                "decoder": Role.LABEL,
                "patch": Role.LABEL,
                "type": Role.CONTEXT,
                "folder": Role.POSITION,
            }
            bundles.append(Bundle(str(actual), own, roles, chosen={name: name for name in own}))
        files += [actual, *predictions.values(), *([described] if described else [])]
    if undecoded and not bundles:
        raise DataError(
            f"{undecoded[0]} has no decoder's predictions (obs_flips_predicted_by_NAME.01, or "
            "decoding_results/NAME/obs_flips_predicted.b8), so its logical errors are unknown. Add them."
        )
    listing = "".join(f"{digest(path)}  {path.relative_to(top).as_posix()}\n" for path in files)
    # The folder's own name may be all that says which patch it is.
    labels = sorted({str(bundle.arrays["patch"].read()) for bundle in bundles if "patch" in bundle.arrays})
    reading.sources = [f"{hashlib.sha256(os.fsencode(listing + ' '.join(labels))).hexdigest()}  {top}"]
    reading.files = [str(path) for path in files]
    reading.tables = tabulate(reading.name, bundles, options) if bundles else []
    for table in reading.tables:
        table.source, table.contents = reading.name, reading.contents
        if "decoding" in table.columns:
            table.notices.append(
                "Took decoding as history, as in Google's releases. --set decoding= overrules this."
            )
        if undecoded:
            table.notices.append(
                f"Warning: skipped {len(undecoded)} folders with no decoder's predictions, such as "
                f"{undecoded[0]}."
            )


def _find_experiments(top: Path) -> list[Path]:
    found, seen = [], set()

    def fail(error: OSError) -> None:
        raise error

    for folder, children, names in os.walk(top, onerror=fail, followlinks=True):
        if (real := os.path.realpath(folder)) in seen:
            children.clear()
            continue
        seen.add(real)
        if len(seen) > limits.MAX_OBJECTS or len(Path(folder).relative_to(top).parts) > limits.MAX_NESTING:
            raise DataError(
                f"{top} is beyond the limits of {limits.MAX_OBJECTS:,} folders and {limits.MAX_NESTING} "
                "levels. Name a folder further down."
            )
        children[:] = sorted(name for name in children if not name.startswith((".", "__MACOSX")))
        actual = [name for suffix in SHOT_SUFFIXES if (name := f"obs_flips_actual{suffix}") in names]
        if actual:
            found.append(Path(folder, actual[-1]))
            children.clear()
        elif "decoding_results" in children or any(
            name.startswith("obs_flips_predicted_by") for name in names
        ):
            raise DataError(
                f"{folder} has predictions but no obs_flips_actual.b8 or .01. Restore it, or remove the "
                "folder."
            )
    return found


def _predictions(folder: Path) -> dict[str, Path]:
    found: dict[str, Path] = {}
    for suffix in SHOT_SUFFIXES:
        found |= {decoder_name(path): path for path in folder.glob(f"obs_flips_predicted*{suffix}")}
        found |= {
            path.parent.name: path for path in folder.glob(f"decoding_results/*/obs_flips_predicted{suffix}")
        }
    return dict(sorted(found.items()))


def _read_metadata(path: Path) -> dict[str, Any]:
    """Return the top level's numbers and text, which is all that is needed of either format."""
    text = read_text(path, [], limit=limits.MAX_SETTINGS_BYTES)
    if path.suffix == ".json":
        metadata = parse_json(str(path), text)
    else:
        try:
            # The base loader builds only text, lists and dicts: it runs nothing and reads no 010 as octal.
            metadata = yaml.load(text, Loader=yaml.BaseLoader)
        except (yaml.YAMLError, RecursionError) as error:
            raise DataError(
                f"{path} is not valid YAML: {' '.join(str(error).split())}. Correct it."
            ) from None
    if not isinstance(metadata, dict):
        raise DataError(f"{path} does not hold names with values, such as rounds and basis. Restore it.")
    simple = {key: value for key, value in metadata.items() if isinstance(value, str | int | float)}
    return {str(key).strip().lower(): v.strip() if isinstance(v, str) else v for key, v in simple.items()}


def _settings(
    folder: Path, top: Path, metadata: dict[str, Any], described: Path | None, options: ReadOptions
) -> dict[str, Any]:
    """Take the settings from the metadata, and what that lacks from the names of the folders."""
    steps = Path(os.path.abspath(folder)).parts
    settings: dict[str, Any] = {}
    if match := _SYCAMORE_FOLDER.fullmatch(steps[-1]):
        settings = {"distance": int(match[2]), "patch": match[4], "pauli": match[1], "cycles": int(match[3])}
    elif len(steps) > 3 and all(map(_WILLOW_STEP.fullmatch, steps[-2:])) and steps[-1][1:].isdecimal():
        if match := _WILLOW_PATCH.fullmatch(steps[-3]):
            settings["distance"] = int(match[1])
        settings |= {"patch": steps[-3], "pauli": steps[-2], "cycles": int(steps[-1][1:])}
    own = 3 if settings.get("patch") in steps[-3:-2] else 1 if settings else 0
    for key, value in metadata.items():
        if len(key) > 1 and (name := canonical(key)) in _SETTINGS:
            if (
                fold(str(settings.get(name, value))) != fold(str(value).removesuffix(".0"))
                and name in settings
            ):
                raise DataError(
                    f"{described}: {key} is {value}, but the folder's name says {settings[name]}. Correct "
                    "one."
                )
            settings[str(name)] = value
    if (row := metadata.get("center_data_qubit_row")) is not None:
        settings.setdefault("patch", f"center_{row}_{metadata.get('center_data_qubit_col')}")
    if described and (lacking := {"cycles", "pauli"} - settings.keys() - options.set.keys()):
        raise DataError(
            f"{described} does not give {' or '.join(sorted(lacking))}. Add rounds and basis to it."
        )
    if "type" in metadata:
        settings["type"] = metadata["type"]
    above = folder.relative_to(top).parts
    if above := above[: max(len(above) - own, 0)]:
        settings["folder"] = "/".join(above)
    if described and "decoding" not in options.set:
        settings["decoding"] = "history"
    return settings
