"""Picking the text and numbers out of a pickle without running it.

pandas and NumPy pickle their column names and arrays of text. `pickletools` lists a pickle's instructions,
and only those that build literal values are followed here. Nothing is imported, looked up or called.
"""

import pickletools
from typing import Any

from qecfit.data.values import Column, objects
from qecfit.errors import DataError

# Each takes a few microseconds.
MAX_PICKLED_VALUES = 4_000_000
_CONSTANTS = {"NONE": None, "NEWTRUE": True, "NEWFALSE": False}
_CONTAINERS = {
    "EMPTY_LIST",
    "LIST",
    "EMPTY_TUPLE",
    "TUPLE",
    "TUPLE1",
    "TUPLE2",
    "TUPLE3",
    "EMPTY_DICT",
    "DICT",
}
_ADDITIONS = {"APPEND", "APPENDS", "SETITEM", "SETITEMS"}
_LITERALS = ("INT", "LONG", "FLOAT", "UNICODE", "STRING", "BYTES", "BYTEARRAY")


class Unbuilt:
    """Stands for whatever running the pickle would have made. `state` is what it would have been given."""

    state: Any = None


def check_pickled_size(place: str, values: int, cure: str) -> None:
    """Refuse more pickled values than can be listed in reasonable time."""
    if values > MAX_PICKLED_VALUES:
        raise DataError(
            f"{place}: {values:,} pickled values are beyond the limit of {MAX_PICKLED_VALUES:,}. {cure}."
        )


def literal_of(pickle: bytes) -> Any:
    """Return a pickle's value, with a list for each tuple, and for a dict its keys and values in turn.

    Raises
    ------
    ValueError
        If it is no pickle.

    Examples
    --------
    >>> import pickle
    >>> literal_of(pickle.dumps({"columns": ("shots", 3)}))
    ['columns', ['shots', 3]]
    """
    stack: list[Any] = []
    marks: list[int] = []
    memo: dict[Any, Any] = {}
    try:
        for code, argument, _ in pickletools.genops(pickle):
            name = code.name
            if name == "MARK":
                marks.append(len(stack))
            elif name == "MEMOIZE" or name.endswith("PUT"):
                memo[len(memo) if argument is None else argument] = stack[-1]
            elif name.endswith("GET"):
                stack.append(memo[argument])
            elif name == "STOP":
                return stack[-1]
            elif not code.stack_before and any(kind in name for kind in _LITERALS):
                stack.append(argument)
            elif name in _CONSTANTS:
                stack.append(_CONSTANTS[name])
            else:
                _combine(code, stack, marks)
    except (LookupError, AttributeError) as error:
        raise ValueError("not a pickle") from error
    raise ValueError("not a pickle")


def cells_of(pickle: bytes) -> Column:
    """Return the items of a pickled NumPy array of objects, in C order.

    Raises
    ------
    ValueError
        Unless each item is text, a number or None.
    """
    match getattr(literal_of(pickle), "state", None):
        case [_, [*shape], _, _, [*items]] if all(isinstance(v, str | int | float | None) for v in items):
            if all(isinstance(length, int) for length in shape):
                return objects(items).reshape(shape)
    raise ValueError("not an array of text and numbers")


def _combine(code: pickletools.OpcodeInfo, stack: list[Any], marks: list[int]) -> None:
    """Follow an instruction that takes its operands from the stack."""
    keeps_first = code.name in _ADDITIONS or code.name == "BUILD"
    if pickletools.markobject in code.stack_before:
        start = marks.pop() - code.stack_before.index(pickletools.markobject)
    else:
        start = len(stack) - len(code.stack_before)
    operands = stack[start + keeps_first :]
    del stack[start + keeps_first :]
    if code.name in _CONTAINERS:
        stack.append(operands)
    elif code.name == "BUILD":
        stack[-1].state = operands[0]
    elif keeps_first and isinstance(stack[-1], list):
        stack[-1] += operands
    elif not keeps_first:
        stack += [Unbuilt() for _ in code.stack_after]
