"""How results are written down: the one JSON encoder, and the keys of classes in results files."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np

Class = TypeVar("Class", bound=type)

STORED_CLASSES: dict[str, type] = {}


def stored_as(key: str) -> Callable[[Class], Class]:
    """Let results files hold a dataclass under a literal key. A key, once released, stays."""

    def register(kind: Class) -> Class:
        STORED_CLASSES[key] = kind
        return kind

    return register


@dataclass(frozen=True)
class JsonForm:
    """How a class's JSON differs from a plain list of its fields.

    Attributes
    ----------
    omit
        Fields to leave out.
    add
        Properties to write too. A leading underscore is dropped from the key, so a private property can
        regroup fields or stand in for the field of its name.
    rename
        The keys of attributes whose key is not their name.
    optional
        Keys that are left out where their value is None or empty.
    """

    omit: tuple[str, ...] = ()
    add: tuple[str, ...] = ()
    rename: Mapping[str, str] = field(default_factory=dict)
    optional: tuple[str, ...] = ()


class Serialized:
    """A dataclass with a JSON form, which its `_json` declares."""

    _json: ClassVar[JsonForm] = JsonForm()

    def to_dict(self) -> dict[str, Any]:
        """Return the form used in JSON.

        Returns
        -------
        dict
            Plain dicts, lists, text and numbers. What the data does not determine is None, never NaN.

        Examples
        --------
        >>> import qecfit
        >>> qecfit.Estimate(0.5, 0.25, float("inf")).to_dict()
        {'value': 0.5, 'low': 0.25, 'high': None}
        """
        return _object_to_plain(self)


def to_plain(value: Any) -> Any:
    """Turn results, arrays and containers of them into what JSON can hold."""
    if isinstance(value, Serialized):
        return value.to_dict()
    if is_dataclass(value):
        return _object_to_plain(value)
    if isinstance(value, Mapping):
        return {key: to_plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return to_plain(value.tolist())
    if isinstance(value, tuple | list):
        return [to_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _object_to_plain(value: Any) -> dict[str, Any]:
    form = getattr(value, "_json", Serialized._json)
    names = [item.name for item in fields(value) if item.name not in form.omit and item.name[0] != "_"]
    keys = {form.rename.get(name, name.lstrip("_")): name for name in (*names, *form.add)}
    plain = {key: to_plain(getattr(value, name)) for key, name in keys.items()}
    return {
        key: item for key, item in plain.items() if key not in form.optional or item not in (None, [], {})
    }
