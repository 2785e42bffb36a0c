"""The flags of every command that reads data, declared once."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer


def _flag(name: str, metavar: str | None, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel="Reading data", show_default=False)


_Many = list[str] | None
Map = Annotated[_Many, _flag("--map", "NAME=COLUMN", "Say which column is which, such as errors=n_bad.")]
Set = Annotated[_Many, _flag("--set", "NAME=VALUE", "Supply what the file lacks, such as shots=85840.")]
Where = Annotated[_Many, _flag("--where", "NAME=VALUE", "Keep matching records, such as distance=5,7.")]
Pool = Annotated[_Many, _flag("--pool", "LABEL", "Drop a label, so that its experiments merge.")]
Label = Annotated[_Many, _flag("--label", "COLUMN", "This column tells experiments apart.")]
Note = Annotated[_Many, _flag("--note", "COLUMN", "This column only annotates rows.")]
Axes = Annotated[str | None, _flag("--axes", "A,B,...", "Name the axes of an array or the levels of JSON.")]
Columns = Annotated[str | None, _flag("--columns", "A,B,...", "Name the columns of a table with no header.")]
Group = Annotated[str | None, _flag("--group", "PATH", "Read only this HDF5 group.")]
Sheet = Annotated[str | None, _flag("--sheet", "NAME", "Read only this sheet of a workbook.")]
Encoding = Annotated[str | None, _flag("--encoding", "NAME", "Encoding of a text file, such as cp1252.")]
Decimal = Annotated[str | None, _flag("--decimal", "point|comma", "Decimal mark of a text file.")]
Outcomes = Annotated[str | None, _flag("--outcomes", "bits|signs", "Per-shot values are 0/1, or +1/-1.")]
Batches = Annotated[int | None, _flag("--batches", "N", "Cut per-shot data into N consecutive batches.")]
FollowLinks = Annotated[bool, _flag("--follow-links", None, "Follow HDF5 links into other files.")]
Mapping = Annotated[str | None, _flag("--mapping", "FILE.toml", "Take these options from a TOML file.")]

_FLAGS: dict[str, Any] = {
    "map": Map,
    "set": Set,
    "where": Where,
    "pool": Pool,
    "label": Label,
    "note": Note,
    "axes": Axes,
    "columns": Columns,
    "group": Group,
    "sheet": Sheet,
    "encoding": Encoding,
    "decimal": Decimal,
    "outcomes": Outcomes,
    "batches": Batches,
    "follow_links": FollowLinks,
    "mapping": Mapping,
}


def with_read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's ``read`` parameter by the read flags. Put it below ``@app.command()``.

    The command receives ``read``, a dict of keyword arguments for `load`, `inspect` and `convert`.
    """
    signature = inspect.signature(command, eval_str=True)
    parameters = [parameter for name, parameter in signature.parameters.items() if name != "read"]
    parameters += [
        inspect.Parameter(
            f"read_{name}",
            inspect.Parameter.KEYWORD_ONLY,
            default=False if flag is FollowLinks else None,
            annotation=flag,
        )
        for name, flag in _FLAGS.items()
    ]

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        given = {name: arguments.pop(f"read_{name}") for name in _FLAGS}
        read = {name: value for name, value in given.items() if value is not None and value is not False}
        for name in ("map", "set", "where"):
            if name in read:
                read[name] = _pairs(name, read[name])
        command(**arguments, read=read)

    run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _pairs(flag: str, items: list[str]) -> dict[str, Any]:
    pairs: dict[str, Any] = {}
    for item in items:
        name, equals, value = (part.strip() for part in item.partition("="))
        if not name or not equals:
            raise typer.BadParameter(f"{item!r} is not of the form NAME=VALUE.", param_hint=f"--{flag}")
        if flag == "where":
            pairs.setdefault(name, []).append(value)
        elif pairs.setdefault(name, value) != value:
            raise typer.BadParameter(f"{name} is given twice. Keep one.", param_hint=f"--{flag}")
    return pairs
