"""The files of one setting in stim's shot formats: outcomes with predictions, or raw bits."""

import re
from pathlib import Path

from qecfit.core.spelling import in_terminal
from qecfit.data.flips import MAX_FULL_QUBITS
from qecfit.data.names import words
from qecfit.data.notices import Doubt
from qecfit.errors import DataError, OptionError
from qecfit.io.arrays.axes import stated_qubits
from qecfit.io.arrays.bits import MASKS
from qecfit.io.arrays.bundle import Bundle, tabulate
from qecfit.io.arrays.lazy import Array
from qecfit.io.raw import wording
from qecfit.io.raw.shot_files import open_bits, open_shots
from qecfit.io.raw.shots import RawShots, decoder_labels, paired_notes
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.hints import NeedsOptions, either, map_hint, set_hint
from qecfit.io.records.source_table import Reading, Role
from qecfit.io.sniffing import SHOT_SUFFIXES, Source

_ROLES = ("outcome", "prediction", "prepared", *MASKS)
_RAW_WORDS = {
    "detections": {"det", "dets", "detection", "detections", "detector", "detectors", "events", "syndromes"},
    "sweep": {"sweep"},
    "measurements": {"measurements"},
}
_OUTCOME_WORDS = re.compile("obs|logical|outcome|flip|predict|actual|fail", re.IGNORECASE)


def decoder_name(path: Path) -> str:
    """Return what follows ``predicted_by_`` in a file's name, or else the whole name."""
    return path.stem.partition("predicted_by_")[2] or path.stem


def read_shot_files(paths: list[Path], reading: Reading, options: ReadOptions) -> None:
    """Read one file of outcomes or of raw bits, with any files of predictions, prepared values or masks."""
    reading.format = "stim shot data"
    given = list({path.resolve(): path for path in paths}.values())
    reading.contents = [f"{path}: {path.stat().st_size:,} bytes" for path in given]
    mapped = {role: name for role, name in options.map.items() if role in _ROLES} | options.raw
    named = {role: _locate(name, given) for role, name in mapped.items()}
    rest = [path for path in given if not any(path.samefile(other) for other in named.values())]
    for path in list(rest):
        if (role := _raw_role(path, options)) and named.setdefault(role, path) == path:
            rest.remove(path)
    # stim can append the observables to the detection events, and then one file holds both.
    to_decode = options.decoder is not None and "measurements" not in named
    if to_decode and "outcome" in named and _raw_role(named["outcome"], options) == "detections":
        named.setdefault("detections", named["outcome"])
    predictions = [path for path in rest if "predict" in path.name.lower()]
    actual = [named["outcome"]] if "outcome" in named else []
    actual += [path for path in rest if path not in predictions]
    predictions += [named["prediction"]] if "prediction" in named else []
    if "syndromes" in named:
        raise OptionError(
            "Shot files do not say which bit belongs to which cycle. Store the syndromes in HDF5, with the "
            "axes (shot, cycle, check)."
        )
    is_raw = bool(named.keys() & {"measurements", "detections"})
    if not is_raw and (options.decoder is not None and options.circuit is not None and not predictions):
        _refuse_unnamed_raw(actual, options)
    if len(actual) > 1 or not (actual or is_raw):
        hints = [map_hint("prediction", str(actual[-1]))] if actual else []
        command = "`qecfit convert`" if in_terminal() else "qecfit.convert"
        raise NeedsOptions(
            f"{reading.name}: expected one file of outcomes and found {len(actual)}. "
            + (f"If one holds a decoder's predictions, say so, as in {hints[0]}. " if actual else "")
            + f"Give the files of one setting at a time; {command} saves each for a joint fit.",
            hints,
        )
    doubts: list[Doubt] = []
    decoded = bool(actual) and (bool(predictions) or "prediction" in options.set)
    if is_raw and (options.decoder is not None or not decoded):
        bundles = [_to_decode(named, actual, predictions, options)]
    else:
        bundles = _decoded(named, actual[0], predictions, options)
        outcome = bundles[0].arrays["outcome"]
        doubts = _doubts(actual[0], outcome, options)
        others = [line for line in reading.contents if not line.startswith(f"{actual[0]}:")]
        reading.contents = [f"{outcome.path}: {outcome.shape[0]:,} shots", *others]
    for bundle in bundles:
        bundle.chosen = {name: name for name in bundle.arrays}
    files = list(dict.fromkeys([*actual, *predictions, *named.values()]))
    reading.files, reading.sources = [str(path) for path in files], [Source.of(path) for path in files]
    reading.tables = tabulate(bundles[0].source, bundles, options)
    for table in reading.tables:
        table.consumed |= set(mapped.values())
        table.contents = reading.contents
        table.notices += doubts


def _doubts(path: Path, outcome: Array, options: ReadOptions) -> list[Doubt]:
    """Doubt a file that was read as outcomes, if nothing in it could have shown that it holds raw bits."""
    qubits = outcome.shape[1] if len(outcome.shape) > 1 else 1
    suffix = path.suffix.lower()
    if suffix == ".01":
        unchecked = qubits > MAX_FULL_QUBITS and stated_qubits({}, options) == 1
    else:
        unchecked = "shots" not in options.set and (suffix == ".ptb64" or (suffix == ".b8" and qubits >= 8))
    if not unchecked or _OUTCOME_WORDS.search(path.stem):
        return []
    return [
        Doubt(
            f"{path} is read as {outcome.shape[0]:,} shots of {qubits} logical outcomes each. If it holds "
            f"raw bits, pass {map_hint('detections', path.name)} or {map_hint('measurements', path.name)}."
        )
    ]


def _raw_role(path: Path, options: ReadOptions) -> str | None:
    """Say which raw bits a file holds, if its name does."""
    if _OUTCOME_WORDS.search(path.stem):
        return None
    if path.suffix.lower() == ".dets":
        return "detections"
    named = set(words(re.sub(r"\d+", " ", path.stem)))
    role = next((role for role, known in _RAW_WORDS.items() if named & known), None)
    if role in ("measurements", "sweep") and options.circuit is None and options.decoder is None:
        # A file of that name with a bit for each logical qubit holds outcomes.
        qubits = stated_qubits({}, options)
        try:
            return None if open_shots(path, qubits).shape[1:] in ((), (qubits,)) else role
        except DataError:
            pass
    return role


def _refuse_unnamed_raw(actual: list[Path], options: ReadOptions) -> None:
    """With a circuit and a decoder, a file is taken for decoded outcomes only if something says so."""
    unnamed = [path for path in actual if not _OUTCOME_WORDS.search(path.stem)]
    if unnamed and "outcome" not in options.map and "prediction" not in options.set:
        hints = [map_hint(role, str(unnamed[0])) for role in ("measurements", "detections", "outcome")]
        raise NeedsOptions(f"{unnamed[0]}: its name does not say what it holds. Pass {either(hints)}.", hints)


def _raw_files(named: dict[str, Path]) -> dict[str, Path]:
    roles = ("measurements", "sweep") if "measurements" in named else ("detections",)
    return {role: named[role] for role in (*roles, *MASKS) if role in named}


def _to_decode(
    named: dict[str, Path], actual: list[Path], predictions: list[Path], options: ReadOptions
) -> Bundle:
    """Describe raw bits whose failures are still to be found."""
    files = _raw_files(named)
    kind, main = next(iter(files.items()))
    decodable = options.decoder is not None or (kind == "measurements" and len(predictions) == 1)
    if options.circuit is None or not decodable:
        raise wording.needs_circuit(str(main), [], circuit=options.circuit is None, decoder=not decodable)
    is_dets = main.suffix.lower() == ".dets"
    appended = kind == "detections" and not is_dets and bool(actual) and actual[0].samefile(main)
    if kind == "detections" and not appended:
        if not actual and is_dets and not _names_an_observable(main):
            raise wording.needs_outcome(str(main), in_file=False)
        files |= {"outcome": actual[0] if actual else main} if actual or is_dets else {}
    files |= {"prediction": predictions[0]} if options.decoder is None else {}
    files |= {"prepared": named["prepared"]} if "prepared" in named else {}
    bits = {role: open_bits(path, role) for role, path in files.items()}
    note = RawShots(str(main), bits, appended=appended, stated_shots=options.set.get("shots"))
    return Bundle(str(main), decoder_labels(options), {"decoder": Role.LABEL}, raw=note.as_array())


def _names_an_observable(path: Path) -> bool:
    with path.open("rb") as file:
        return any(b"L" in line for line in file)


def _decoded(
    named: dict[str, Path], actual: Path, predictions: list[Path], options: ReadOptions
) -> list[Bundle]:
    """Describe outcomes, once for each file of predictions."""
    if not predictions and "prediction" not in options.set and "actual" in actual.name.lower():
        beside = [p for p in sorted(actual.parent.glob("*predict*")) if p.suffix.lower() in SHOT_SUFFIXES]
        hints = [map_hint("prediction", str(beside[0]) if beside else "FILE"), set_hint("prediction", 0)]
        raise NeedsOptions(
            f"{actual} holds flips before decoding, which are not yet logical errors. Pass {hints[0]}, "
            f"or {hints[1]} to count every flip as an error.",
            hints,
        )
    qubits = stated_qubits({}, options)
    shared = {"outcome": open_shots(actual, qubits)}
    for role in _ROLES[2:]:
        if role in named:
            shared[role] = open_shots(named[role], qubits if role == "prepared" else 1)
    note = None
    if named.keys() & {"measurements", "detections"}:
        bits = {role: open_bits(path, role) for role, path in _raw_files(named).items()}
        note = RawShots(next(iter(bits.values())).name, bits, True, stated_shots=shared["outcome"].shape[0])
    bundles = [] if predictions else [Bundle(str(actual), shared, raw=note.as_array() if note else None)]
    predicted = {path: open_shots(path, qubits) for path in predictions}
    notes = paired_notes(note, shared, {decoder_name(path): array for path, array in predicted.items()})
    for path, array in predicted.items():
        arrays = shared | {"prediction": array}
        if "decoder" not in options.set and (len(predictions) > 1 or "predicted_by_" in path.name):
            arrays["decoder"] = Array.of("decoder", decoder_name(path))
        bundles.append(Bundle(str(actual), arrays, {"decoder": Role.LABEL}, raw=notes[decoder_name(path)]))
    return bundles


def _locate(name: str, given: list[Path]) -> Path:
    """Find a file that the options name: among those given, as a path, or beside the first."""
    for path in (*(p for p in given if name in (p.name, p.stem)), Path(name), given[0].parent / name):
        if path.is_file():
            return path
    raise DataError(
        f"{name} does not exist. With shot files, each name is one path, as in "
        f"{map_hint('prediction', 'guess.b8')}."
    )
