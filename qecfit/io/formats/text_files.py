"""Decoding a text file for the readers of JSON and of delimited tables."""

from pathlib import Path

from qecfit.io.formats.delimited import read_delimited
from qecfit.io.formats.json_records import read_json
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.source_table import Reading
from qecfit.io.text.encodings import read_text


def read_json_file(path: Path, reading: Reading, options: ReadOptions) -> None:
    """Read the records of a JSON file."""
    notices: list[str] = []
    read_json(read_text(path, notices, encoding=options.encoding), reading, options)
    reading.tables[0].notices[:0] = notices


def read_table_file(path: Path, reading: Reading, options: ReadOptions) -> None:
    """Read a CSV file, or other delimited text."""
    notices: list[str] = []
    text = read_text(path, notices, encoding=options.encoding)
    reading.format = "text table"
    reading.tables = [read_delimited(reading.name, text, options)]
    reading.tables[0].notices[:0] = notices
