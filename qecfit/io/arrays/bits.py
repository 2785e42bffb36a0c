"""What per-shot arrays are called and what their values mean, whether they hold outcomes or raw bits."""

import re
from collections.abc import Callable, Container

import numpy as np

from qecfit.data.names import fold
from qecfit.data.values import Column, as_text, shown
from qecfit.errors import DataError
from qecfit.io.arrays.lazy import Array
from qecfit.io.records.hints import Hint, NeedsOptions, map_hint

SHOT, QUBIT = "shot", "qubit"
FLIPS = ("outcome", "prediction", "prepared")
MASKS = ("keep", "discards")

_SHOT_AXIS = re.compile(r"shot.*|(repetition|rep|sample|trial)s?(index|id|number)?")


def is_shot_axis(name: str) -> bool:
    """Say whether an axis is named as one that runs over shots."""
    return bool(_SHOT_AXIS.fullmatch(fold(name)))


def ask_about_unused(source: str, name: str, used: Container[str]) -> None:
    """Ask about a per-shot array that is named like a mask or a prediction, where the `used` roles lack one.

    Ignoring either would give a wrong rate, and a mask can mean either of two things.
    """
    if re.search("mask|postsel|select|valid|herald", fold(name)) and not any(m in used for m in MASKS):
        choices = [map_hint("keep", name), map_hint("discards", name), Hint("note", name)]
        advice = f"{choices[0]} if 1 marks the shots to keep, {choices[1]} if it marks those to discard"
    elif re.search("predict|decode|correction", fold(name)) and "prediction" not in used:
        choices = [map_hint("prediction", name), Hint("note", name)]
        advice = f"{choices[0]} if it is the flip that a decoder predicts"
    else:
        return
    raise NeedsOptions(
        f"{source}: {name} has a value for each shot. Pass {advice}, or {choices[-1]} to ignore it.", choices
    )


def check_numeric(source: str, array: Array) -> None:
    """Refuse an array whose type cannot hold bits."""
    if array.dtype.kind not in "biuf":
        raise DataError(f"{source}: {array.path} holds {array.dtype}. Store bits as 0/1, booleans or +1/-1.")


def as_bits(
    values: Column, place: Callable[[tuple[int, ...]], str], *, signs: bool
) -> tuple[Column, Column | None]:
    """Return 0/1 or +1/-1 as booleans, and where the values are not NaN, which is None if all are.

    `place` names an index of `values` in the terms of their source.
    """
    if values.dtype.kind == "b" or not values.size:
        # Counting relies on true being stored as 1, which NumPy does not promise.
        stored = values.astype(bool, copy=False).view(np.uint8)
        return stored.view(bool) if stored.max(initial=0) <= 1 else np.asarray(stored != 0), None
    if values.dtype.kind != "f":
        unsigned = values.view(values.dtype.str.replace("i", "u"))
        if signs and values.min() >= -1 and values.max() <= 1 and unsigned.min() > 0:
            return np.asarray(values < 0), None
        if not signs and unsigned.max() <= 1:
            return values.view(bool) if values.itemsize == 1 else np.asarray(values != 0), None
    bits = np.asarray(values == (-1 if signs else 1))
    present = np.asarray(bits | (values == (1 if signs else 0)))
    if present.all():
        return bits, None
    if (bad := ~present & ~np.isnan(values)).any():
        at = tuple(map(int, np.unravel_index(bad.argmax(), bad.shape)))
        mixed = " Both 0 and -1 occur, as when a run leaves one of them where it took no shot."
        raise DataError(
            f"{place(at)}: the value is {shown(values[at])}, where {'+1 or -1' if signs else '0 or 1'} is "
            f"expected.{mixed if values[at] in (0, -1) else ''} Store classified bits, with a leaked state "
            "as 0 or 1, and NaN for a shot not taken."
        )
    return bits, present


def prepared_digits(value: object) -> str:
    """Write a prepared value as a digit for each logical qubit, or return nothing if it is none.

    >>> [prepared_digits(value) for value in (1, "-1", "|+>", "+-", "north")]
    ['1', '1', '0', '01', '']
    """
    text = as_text(value).strip(" |>⟩").lower()
    digits = {"+1": "0", "-1": "1", "true": "1", "false": "0"}.get(text, text)
    digits = digits.replace("+", "0").replace("-", "1")
    return "" if digits.strip("01") else digits


def prepared_from_text(source: str, array: Array) -> Array:
    """Turn an array of prepared values that are text into numbers or bits."""
    if array.dtype.kind not in "SUO":
        return array
    texts = [as_text(value).strip(" |>⟩") for value in array.read().flat]
    bits = list(map(prepared_digits, texts))
    if wrong := [t for t, b in zip(texts, bits, strict=True) if not b or len(b) != len(bits[0])]:
        raise DataError(
            f"{source}: {array.name} is {shown(wrong[0])}. Write 0 or 1 (or + or -) for each logical qubit."
        )
    values = np.array([[int(bit) for bit in text] for text in bits]).reshape(*array.shape, -1)
    # A bare 1 keeps its two possible meanings, for `find_signs` to settle.
    values = values if set(texts) == {"1"} else values.astype(bool)
    if values.shape[-1] == 1:
        return Array.of(array.name, values[..., 0], path=array.path, dims=array.dims)
    return Array.of(array.name, values, path=array.path, dims=(*(array.dims or ()), QUBIT))
