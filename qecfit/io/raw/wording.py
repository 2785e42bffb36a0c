"""The sentences about raw data that more than one reader needs."""

from collections.abc import Sequence

from qecfit.io.records.hints import Hint, NeedsOptions, map_hint, set_hint

CIRCUIT_HINT = Hint("circuit", "{pauli}_r{cycles}.stim")
DECODER_HINT = Hint("decoder", "pymatching")


def needs_circuit(
    source: str, names: Sequence[Hint], *, circuit: bool = True, decoder: bool, contents: Sequence[str] = ()
) -> NeedsOptions:
    """Say what raw data lacks. `names` are the options that would say which arrays hold it."""
    lines = [f"{hint}" for hint in names]
    if lines and "," in str(names[0].value):
        lines[0] += " (in the circuit's order of measurement)"
    if circuit:
        lines.append(f"{CIRCUIT_HINT} (the name of each record's noisy stim circuit)")
    if decoder:
        lines.append(f"{DECODER_HINT}")
    what = "raw measurements or detection events, which are not yet logical errors" if decoder else "raw bits"
    message = f"{source} {'seems to hold' if names else 'holds'} {what}. Add"
    message += "".join(f"\n  {line}" for line in lines)
    if names:
        message += f"\nIf an array holds decoded logical outcomes, pass {map_hint('outcome')} instead."
    elif decoder:
        message += (
            f"\nIf they are decoded already, pass {map_hint('prediction')}, or {set_hint('prediction', 0)} "
            "where the outcomes are the failures."
        )
    hints = [*names, *([CIRCUIT_HINT] if circuit else []), *([DECODER_HINT] if decoder else [])]
    return NeedsOptions(message, hints, contents)


def needs_outcome(source: str, contents: Sequence[str] = (), *, in_file: bool = False) -> NeedsOptions:
    """Say that detection events alone cannot show a failure."""
    return NeedsOptions(
        f"{source} has detection events, but not the observables' flips that a decoder must predict. Name "
        f"them with {map_hint('outcome')}."
        + (" If stim appended them to the events, name the same file." if in_file else ""),
        [map_hint("outcome")],
        contents,
    )


def needs_mask_meaning(source: str, name: str) -> NeedsOptions:
    """Ask which way a mask points."""
    keep, discards, ignore = map_hint("keep", name), map_hint("discards", name), Hint("note", name)
    return NeedsOptions(
        f"{source}: {name} has a value for each shot. Pass {keep} if 1 marks the shots to keep, {discards} "
        f"if it marks those to discard, or {ignore} to ignore it.",
        [keep, discards, ignore],
    )
