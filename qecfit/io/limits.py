"""Limits far above real use, so that a damaged file is refused before it exhausts memory or time."""

from qecfit.data.validate import MAX_RECORDS

__all__ = ["MAX_RECORDS"]

MAX_COLUMNS = 1_000
MAX_CELLS = 100_000_000
# Text is parsed cell by cell, so its limits are those of a minute of reading.
MAX_TEXT_BYTES = 1 << 28
MAX_TEXT_ROWS = 2_000_000
MAX_TEXT_CELLS = 12_000_000
MAX_JSON_BYTES = 1 << 27
MAX_JSON_VALUES = 5_000_000
MAX_WORKBOOK_CELLS = 1_000_000
MAX_WORKBOOK_BYTES = 1 << 28
MAX_SETTINGS_BYTES = 1 << 20
MAX_ARRAY_BYTES = 1 << 30
MAX_UNWRITTEN_BYTES = 1 << 23
MAX_CHUNK_BYTES = 1 << 28
MAX_OUTCOMES = 10**11
MAX_PATTERNS = 2_000_000
MAX_NESTING = 32
MAX_OBJECTS = 200_000
