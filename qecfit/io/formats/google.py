"""The folder layouts of Google's Sycamore and Willow releases."""

import hashlib
import os
import re
from collections.abc import Iterable
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from qecfit.core.spelling import spell
from qecfit.data.names import canonical, fold
from qecfit.data.notices import Doubt, Said
from qecfit.errors import DataError
from qecfit.io import limits
from qecfit.io.arrays.axes import stated_qubits
from qecfit.io.arrays.bundle import Bundle, tabulate
from qecfit.io.arrays.lazy import Array
from qecfit.io.formats.json_records import parse_json
from qecfit.io.formats.stim_shots import decoder_name
from qecfit.io.raw.shot_files import open_bits, open_shots
from qecfit.io.raw.shots import RawShots, decoder_labels, paired_notes
from qecfit.io.raw.wording import DECODER_HINT, needs_circuit
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.hints import NeedsOptions, set_hint
from qecfit.io.records.source_table import Reading, Role
from qecfit.io.sniffing import Source, digest
from qecfit.io.text.encodings import read_text

_SETTINGS = ("cycles", "pauli", "distance", "shots")
_WILLOW_PATCH = re.compile(r"d(\d+)_at_q\d+_\d+")
_WILLOW_STEP = re.compile(r"[XYZ]|r\d+")
_SYCAMORE_FOLDER = re.compile(r"(.*)_b([XYZ])_d(\d+)_r(\d+)_(center_\d+_\d+)")
_SAMPLE = re.compile(r"sample_(\d{1,9})")
_SUFFIXES = (".01", ".b8")
_CHEAP_RAW_BYTES = 100_000_000
_CHEAP_CIRCUIT_BYTES = 10_000_000


@dataclass(frozen=True, eq=False)
class _Folder:
    """The files of one experiment. `raw` has, by role, those that decoding would read."""

    path: Path
    metadata: Path | None
    actual: Path | None
    predictions: dict[str, Path]
    circuit: Path | None
    raw: dict[str, Path]

    @classmethod
    def at(cls, path: Path, *, events_only: bool) -> "_Folder":
        """Find the files. With `events_only`, detection events are taken before measurements."""

        def first(*patterns: str) -> Path | None:
            return next((p for pattern in patterns for p in sorted(path.glob(pattern)) if p.is_file()), None)

        actual, measurements, events, sweep = (
            first(f"{stem}.b8", f"{stem}.01")
            for stem in ("obs_flips_actual", "measurements", "detection_events", "sweep*")
        )
        sweep = sweep if sweep and sweep.stat().st_size else None  # it is empty where a circuit has none
        raw = {"measurements": measurements} | ({"sweep": sweep} if sweep else {}) if measurements else {}
        circuit = first("circuit_noisy.stim", "circuit_noisy*.stim")
        model = first("circuit_detector_error_model.dem") if events and not circuit else None
        if events and actual and (events_only or model or not (measurements and sweep)):
            raw = {"detections": events, "outcome": actual}
        circuit = circuit or model or first("circuit_ideal.stim")
        return cls(path, first("metadata.json", "properties.yml"), actual, _predictions(path), circuit, raw)

    @property
    def files(self) -> list[Path]:
        paths = (self.actual, *self.predictions.values(), self.metadata, self.circuit, *self.raw.values())
        return [path for path in dict.fromkeys(paths) if path]


def read_release(top: Path, reading: Reading, options: ReadOptions, done: set[Path]) -> None:
    """Read every experiment below a folder, once for each decoder. Those in `done` have been read already."""
    reading.format = "folders in the layout of Google's releases"
    folders = _find_experiments(top, events_only=str(options.circuit).lower().endswith(".dem"))
    if not folders:
        reading.contents = sorted(os.listdir(top))[:1000] or ["nothing"]
        reading.format = "folder"
        raise NeedsOptions(
            f"{top} is a folder with no obs_flips_actual.b8 or .01 below it, as Google's releases have. "
            f"Name the files to read, as in {top / '*.csv'}.",
            contents=reading.contents,
        )
    for folder in folders:
        raw = ", ".join(path.name for path in folder.raw.values())
        decoded = f"decoded by {', '.join(folder.predictions) or 'nothing'}"
        reading.contents.append(f"{folder.path.relative_to(top)}: {raw + ', ' if raw else ''}{decoded}")
    fresh = [folder for folder in folders if folder.path.resolve() not in done]
    done.update(folder.path.resolve() for folder in fresh)
    usable = [folder for folder in fresh if options.decoder is not None or folder.predictions]
    if fresh and not usable:
        raise _undecoded(fresh[0], options)
    # What nobody asked for is read only where that takes a few seconds.
    circuits = options.circuit is not None or _size(f.circuit for f in usable) <= _CHEAP_CIRCUIT_BYTES
    cheap = _size(path for folder in usable for path in folder.raw.values()) <= _CHEAP_RAW_BYTES
    bundles, files = [], []
    unread: set[Path] = set()
    for folder in usable:
        metadata = _read_metadata(folder.metadata) if folder.metadata else {}
        settings = _settings(folder.path, top, metadata, folder.metadata, options)
        if options.decoder is not None:
            bundles.append(_to_decode(folder, settings, options))
        else:
            with_bits = circuits and (cheap or options.circuit is not None)
            note = _note(folder, settings, with_bits=with_bits, optional=options.circuit is None)
            unread |= set() if with_bits else {*folder.raw.values()} - {folder.actual}
            bundles += _decoded(folder, settings, metadata, note if circuits else None, options)
        files += folder.files
    listing = "".join(
        f"{digest(path)}  {path.relative_to(top).as_posix()}\n" for path in files if path not in unread
    )
    # The folder's own name may be all that says which patch it is.
    labels = sorted({str(bundle.arrays["patch"].read()) for bundle in bundles if "patch" in bundle.arrays})
    sha = hashlib.sha256(os.fsencode(listing + " ".join(labels))).hexdigest()
    reading.files, reading.sources = [str(path) for path in files], [Source.of(top, sha)]
    reading.tables = tabulate(reading.name, bundles, options) if bundles else []
    notices: list[Said] = []
    if options.decoder is None and any("decoding" in table.columns for table in reading.tables):
        overrule = set_hint("decoding", "VALUE")
        notices.append(f"Took decoding as history, as in Google's releases. {overrule} overrules this.")
    if options.decoder is None and options.circuit is None and not (circuits and cheap):
        left = "raw bits" if circuits else "circuits and the raw bits"
        notices.append(f"Left out the {left}, which are large. {DECODER_HINT} reads them.")
    if skipped := [folder.path for folder in fresh if folder not in usable]:
        notices.append(
            Doubt(f"skipped {len(skipped)} folders with no decoder's predictions, such as {skipped[0]}.")
        )
    for table in reading.tables:
        table.source, table.contents = reading.name, reading.contents
        table.notices += notices


def _size(paths: Iterable[Path | None]) -> int:
    return sum(path.stat().st_size for path in paths if path)


def _undecoded(folder: _Folder, options: ReadOptions) -> DataError:
    if folder.raw:
        lacks_circuit = folder.circuit is None and options.circuit is None
        return needs_circuit(str(folder.path), [], circuit=lacks_circuit, decoder=True)
    return DataError(
        f"{folder.path} has no decoder's predictions (obs_flips_predicted_by_NAME.01, or "
        "decoding_results/NAME/obs_flips_predicted.b8), so its logical errors are unknown. Add them."
    )


def _note(folder: _Folder, settings: dict[str, Any], *, with_bits: bool, optional: bool) -> RawShots:
    """Say where a folder's circuit is, and the raw bits from which only statistics are wanted."""
    bits = {}
    if with_bits:
        with suppress(DataError) if optional else nullcontext():
            bits = {role: open_bits(path, role) for role, path in folder.raw.items() if role != "outcome"}
    stated = settings.get("shots")
    return RawShots(str(folder.path), bits, True, optional, circuit=folder.circuit, stated_shots=stated)


def _bundle(folder: _Folder, arrays: dict[str, Array], raw: Array | None) -> Bundle:
    roles = {"decoder": Role.LABEL, "patch": Role.LABEL, "type": Role.CONTEXT, "folder": Role.POSITION}
    source, chosen = str(folder.actual or folder.path), {name: name for name in arrays}
    return Bundle(source, arrays, roles, chosen=chosen, raw=raw)


def _to_decode(folder: _Folder, settings: dict[str, Any], options: ReadOptions) -> Bundle:
    """Describe a folder whose raw bits qecfit is to decode."""
    if not folder.raw:
        raise DataError(
            f"{folder.path} has no measurements.b8 or detection_events.b8 for {spell('decoder')} to decode. "
            "Add them, or leave that option out to use the predictions that it holds."
        )
    note = RawShots(
        str(folder.path),
        {role: open_bits(path, role) for role, path in folder.raw.items()},
        circuit=folder.circuit,
        stated_shots=settings.pop("shots", options.set.get("shots")),
    )
    arrays = {name: Array.of(name, value) for name, value in settings.items()}
    return _bundle(folder, decoder_labels(options) | arrays, note.as_array())


def _decoded(
    folder: _Folder,
    settings: dict[str, Any],
    metadata: dict[str, Any],
    note: RawShots | None,
    options: ReadOptions,
) -> list[Bundle]:
    """Describe a folder once for each decoder whose predictions it holds."""
    arrays = {name: Array.of(name, value) for name, value in settings.items()}
    observables = str(metadata.get("circuit_observables"))
    qubits = int(observables) if re.fullmatch(r"[1-9]\d?", observables) else stated_qubits(arrays, options)
    if folder.actual is None:
        raise DataError(
            f"{folder.path} has predictions but no obs_flips_actual.b8 or .01. Restore it, or remove the "
            "folder."
        )
    arrays["outcome"] = open_shots(folder.actual, qubits)
    note = note if note and (note.circuit or options.circuit is not None) else None
    predictions = {name: open_shots(path, qubits) for name, path in folder.predictions.items()}
    notes = paired_notes(note, {"outcome": arrays["outcome"]}, predictions)
    return [
        _bundle(folder, {"decoder": Array.of("decoder", name), **arrays, "prediction": array}, notes[name])
        for name, array in predictions.items()
    ]


def _find_experiments(top: Path, *, events_only: bool) -> list[_Folder]:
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
        known = any(name.startswith(("obs_flips_actual.", "obs_flips_predicted_by")) for name in names)
        if known or "decoding_results" in children or "measurements.b8" in names:
            here = _Folder.at(Path(folder), events_only=events_only)
            if here.actual or here.predictions or (here.raw and here.metadata):
                found.append(here)
                children.clear()
    return found


def _predictions(folder: Path) -> dict[str, Path]:
    found: dict[str, Path] = {}
    for suffix in _SUFFIXES:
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
        settings = {"distance": int(match[3]), "patch": match[5], "pauli": match[2], "cycles": int(match[4])}
        if match[1] in ("surface_code", "repetition_code"):
            settings["type"] = f"{match[1]}_memory_experiment"  # as properties.yml has it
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
    above = above[: max(len(above) - own, 0)]
    # Willow's samples are repeats of one experiment, taken one after another.
    sample = next(filter(None, map(_SAMPLE.fullmatch, steps[:-5:-1])), None)
    if sample and not options.batches and "batch" not in options.set:
        settings["batch"], above = int(sample[1]), tuple(step for step in above if step != sample[0])
    if above:
        settings["folder"] = "/".join(above)
    if described and "decoding" not in options.set:
        settings["decoding"] = "history"
    return settings
