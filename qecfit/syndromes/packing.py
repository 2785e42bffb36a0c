"""Plain data as one line of text, so that a dataset can hold it in a variable like any other."""

import base64
import json
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Bits as stim packs them: a row for each shot, eight to a byte, the first in the lowest place.
Packed = NDArray[np.uint8]

_MAX_UNPACKED_BYTES = 1 << 28


def pack(content: dict[str, Any]) -> str:
    """Write JSON, with arrays as lists; compress it with zlib; and encode that in Base64."""
    text = json.dumps(content, separators=(",", ":"), default=lambda array: array.tolist())
    return base64.b64encode(zlib.compress(text.encode())).decode()


def unpack(text: str) -> Any:
    """Undo `pack`, or raise ValueError.

    >>> unpack(pack({"shots": 5}))
    {'shots': 5}
    """
    try:
        return json.loads(zlib.decompressobj().decompress(base64.b64decode(text), _MAX_UNPACKED_BYTES))
    except (zlib.error, RecursionError) as error:
        raise ValueError(str(error)) from None
