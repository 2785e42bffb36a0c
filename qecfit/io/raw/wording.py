"""The sentences about raw data that more than one reader needs."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from qecfit.io.records.hints import Hint, NeedsOptions, map_hint, set_hint

CIRCUIT_HINT = Hint("circuit", "{pauli}_r{cycles}.stim")
DECODER_HINT = Hint("decoder", "pymatching")
_CYCLES = re.compile(r"(?i)(?<![a-z])((?:r|k|rounds?|cycles?)[_=-]?)(\d+)")
_PAULI = re.compile(r"(?<![A-Za-z])[XYZxyz](?![A-Za-z])")


def needs_circuit(
    source: str, names: Sequence[Hint], *, circuit: bool = True, decoder: bool, contents: Sequence[str] = ()
) -> NeedsOptions:
    """Say what raw data lacks. `names` are the options that would say which arrays hold it."""
    lines = [f"{hint}" for hint in names]
    if lines and "," in str(names[0].value):
        lines[0] += " (in the circuit's order of measurement)"
    pattern = _circuits_beside(Path(source)) or CIRCUIT_HINT
    if circuit:
        lines.append(f"{pattern} (the name of each record's noisy stim circuit)")
    if decoder:
        lines.append(f"{DECODER_HINT}")
    what = "raw measurements or detection events, which are not yet logical errors" if decoder else "raw bits"
    message = f"{source} {'seems to hold' if names else 'holds'} {what}. Add"
    message += "".join(f"\n  {line}" for line in lines)
    if names:
        message += (
            f"\nIf an array marks the shots that failed after decoding, pass {map_hint('outcome')} instead. "
            "Flips of the observable before decoding are not that."
        )
    elif decoder:
        message += (
            f"\nIf they are decoded already, pass {map_hint('prediction')}, or {set_hint('prediction', 0)} "
            "where the outcomes are the failures."
        )
    hints = [*names, *([pattern] if circuit else []), *([DECODER_HINT] if decoder else [])]
    return NeedsOptions(message, hints, contents)


def _circuits_beside(source: Path) -> Hint | None:
    """Suggest the one pattern that gives the names of all the stim files beside the data, if there is one."""
    if not os.path.isfile(source):
        return None
    found = ([*source.parent.glob(pattern)] for pattern in ("*.stim", "*.dem", "*/*.stim"))
    files: list[Path] = next(filter(None, found), [])
    names = [file.relative_to(source.parent).as_posix() for file in files]
    pattern = names[0] if len(names) == 1 else common_pattern(names)
    return Hint("circuit", pattern) if pattern else None


def common_pattern(names: Sequence[str]) -> str | None:
    """Return the one pattern that gives all these names of circuit files, if there is one."""
    padded = [len(match[2]) for name in names for match in _CYCLES.finditer(name) if match[2][0] == "0"]
    cycles = f"{{cycles:0{padded[0]}}}" if padded and padded[0] > 1 else "{cycles}"
    patterns = {_PAULI.sub("{pauli}", _CYCLES.sub(rf"\1{cycles}", name)) for name in names}
    if len(patterns) > 1:
        patterns = {re.sub(r"(?<![A-Za-z])d\d+", "d{distance}", pattern) for pattern in patterns}
    return patterns.pop() if len(patterns) == 1 else None


def needs_outcome(source: str, *, in_file: bool) -> NeedsOptions:
    """Say that detection events alone cannot show a failure."""
    return NeedsOptions(
        f"{source} has detection events, but not the observables' flips that a decoder must predict. Name "
        f"them with {map_hint('outcome')}."
        + (" If stim appended them to the events, name the same file." if in_file else ""),
        [map_hint("outcome")],
    )
