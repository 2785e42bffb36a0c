"""The flags of every command that reads data, declared once."""

from typing import Annotated, Any

import typer

from qecfit.cli.flags import option, pair, with_flags

_Many = list[str] | None
_One = str | None
_FLAGS: dict[str, Any] = {
    "map": Annotated[_Many, option("--map", "NAME=COLUMN", "Say which column is which, as in errors=n_bad.")],
    "set": Annotated[_Many, option("--set", "NAME=VALUE", "Supply what the file lacks, as in shots=85840.")],
    "where": Annotated[
        _Many, option("--where", "CONDITION", "Keep matching records: distance=5,7 or 'time>=2026-11-01'.")
    ],
    "pool": Annotated[_Many, option("--pool", "LABEL", "Drop a label, so that its experiments merge.")],
    "label": Annotated[_Many, option("--label", "COLUMN", "This column tells experiments apart.")],
    "note": Annotated[_Many, option("--note", "COLUMN", "This column only annotates rows.")],
    "axes": Annotated[_One, option("--axes", "A,B,...", "Name the axes of an array or the levels of JSON.")],
    "columns": Annotated[_One, option("--columns", "A,B,...", "Name the columns of a table with no header.")],
    "group": Annotated[_One, option("--group", "PATH", "Read only this HDF5 group.")],
    "sheet": Annotated[_One, option("--sheet", "NAME", "Read only this sheet of a workbook.")],
    "encoding": Annotated[_One, option("--encoding", "NAME", "Encoding of a text file, such as cp1252.")],
    "decimal": Annotated[_One, option("--decimal", "point|comma", "Decimal mark of a text file.")],
    "outcomes": Annotated[_One, option("--outcomes", "bits|signs", "Per-shot values are 0/1, or +1/-1.")],
    "batches": Annotated[
        int | None, option("--batches", "N", "Cut per-shot data into N consecutive batches.")
    ],
    "circuit": Annotated[
        _One,
        option("--circuit", "PATTERN", "Each record's .stim or .dem, as in '{pauli}_r{cycles:02}.stim'."),
    ],
    "calibration": Annotated[
        _One, option("--calibration", "FILE.toml", "Put this noise into noiseless circuits; or 'learn' it.")
    ],
    "decoder": Annotated[
        _One, option("--decoder", "A,B", "Decode raw data with each: pymatching, pymatching-correlated, ...")
    ],
    "leaked": Annotated[_One, option("--leaked", "0|1|discard", "What a reading of 2 counts as.")],
    "bit_order": Annotated[
        _One, option("--bit-order", "NAME", "How raw bits were stored: big-endian, reversed, ...")
    ],
    "resume": Annotated[_One, option("--resume", "FILE.h5", "Go on from what a stopped decoding kept.")],
    "follow_links": Annotated[bool, option("--follow-links", None, "Follow HDF5 links into other files.")],
    "mapping": Annotated[_One, option("--mapping", "FILE.toml", "Take these options from a TOML file.")],
}


def _as_keywords(given: dict[str, Any]) -> dict[str, Any]:
    return given | {name: _pairs(name, given[name]) for name in ("map", "set") if name in given}


def _pairs(flag: str, items: list[str]) -> dict[str, Any]:
    pairs: dict[str, Any] = {}
    for name, value in (pair(flag, item) for item in items):
        if pairs.setdefault(name, value) != value:
            raise typer.BadParameter(f"{name} is given twice. Keep one.", param_hint=f"--{flag}")
    return pairs


# A command with it gets `read`: keyword arguments for `load`, `inspect` and `convert`.
with_read_options = with_flags("read", _FLAGS, _as_keywords)
