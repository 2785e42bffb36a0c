"""Turning rows of shots into rows of bits and back, so that one machine word holds a bit of 64 shots."""

import numpy as np
from numpy.typing import NDArray

from qecfit.syndromes.packing import Packed

Words = NDArray[np.uint64]

_PADDED_TO = 128


def to_words(packed: Packed) -> Words:
    """Return a row of words for each bit, then rows of zeros. Shots are zero-padded to a multiple of 128.

    >>> to_words(np.array([[0b01], [0b11], [0b10]], dtype=np.uint8))[:3].tolist()
    [[3, 0], [6, 0], [0, 0]]
    """
    shots, width = packed.shape
    padded = -(-shots // _PADDED_TO) * _PADDED_TO
    columns = np.zeros((width, padded), dtype=np.uint8)
    columns[:, :shots] = packed.T
    _transpose_each_word(columns)
    rows = np.zeros((width + 1, 8, padded // 8), dtype=np.uint8)
    rows[:width] = columns.reshape(width, padded // 8, 8).transpose(0, 2, 1)
    return rows.reshape(8 * (width + 1), padded // 8).view("<u8")


def to_packed(words: Words, shots: int) -> Packed:
    """Undo `to_words`, given a multiple of 8 rows."""
    width, padded = len(words) // 8, 64 * words.shape[1]
    columns = np.empty((width, padded // 8, 8), dtype=np.uint8)
    for bit in range(8):
        columns[:, :, bit] = words[bit::8].view(np.uint8)
    columns = columns.reshape(width, padded)
    _transpose_each_word(columns)
    return np.ascontiguousarray(columns[:, :shots].T)


def _transpose_each_word(columns: Packed) -> None:
    """Transpose in place each 8 bytes, as 8 x 8 bits, by three exchanges (Warren, Hacker's Delight)."""
    blocks = columns.view("<u8")
    for shift, mask in ((7, 0x00AA00AA00AA00AA), (14, 0x0000CCCC0000CCCC), (28, 0x00000000F0F0F0F0)):
        exchanged = blocks >> np.uint64(shift)
        exchanged ^= blocks
        exchanged &= np.uint64(mask)
        blocks ^= exchanged
        exchanged <<= np.uint64(shift)
        blocks ^= exchanged
