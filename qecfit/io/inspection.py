"""What a file holds, how it would be read, and the options that it needs."""

from dataclasses import dataclass, field, replace
from typing import Any, Unpack

from qecfit.core.serialization import JsonForm, Serialized
from qecfit.core.spelling import spell
from qecfit.data.experiments import PACKED, RESERVED, label_names
from qecfit.data.values import combine_codes
from qecfit.errors import DataError
from qecfit.io.read_options import ReadArguments, ReadOptions
from qecfit.io.reading import read_all
from qecfit.io.records.assemble import assemble
from qecfit.io.records.hints import NeedsOptions
from qecfit.io.records.source_table import Reading, preview
from qecfit.io.repeats import fold_lines

_SHOWN_LINES = 200


@dataclass(frozen=True)
class Inspection(Serialized):
    """The result of `inspect`. ``str()`` gives it for people.

    Attributes
    ----------
    source, format
        The inputs' names, and what kind of files they are.
    contents
        A line for each column, array or attribute of the source.
    problem
        Why the data cannot be loaded with these options, or None if it can.
    options
        Flags that would settle the problem. Some are alternatives, or have a placeholder to fill in.
    records, experiments
        How many of each loading would give, or None if it would fail.
    variables, labels, annotations
        The first values of each variable of the dataset that loading would give.
    notices
        What loading would map, leave out or doubt.

    Examples
    --------
    >>> import qecfit
    >>> found = qecfit.inspect({"rounds": [1, 5], "basis": "Z", "shots": 1000, "failures": [4, 21]})
    >>> found.records, found.experiments, found.variables["errors"]
    (2, 1, '4, 21')
    """

    source: str
    format: str
    contents: tuple[str, ...]
    problem: str | None = None
    options: tuple[str, ...] = ()
    records: int | None = None
    experiments: int | None = None
    variables: dict[str, str] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    annotations: dict[str, str] = field(default_factory=dict)
    notices: tuple[str, ...] = ()

    _json = JsonForm(add=("_version", "_loadable"))

    _version = 1

    @property
    def _loadable(self) -> bool:
        return self.problem is None

    def __str__(self) -> str:
        lines = [f"{self.source}: {self.format}", "", "It holds:"]
        contents = fold_lines(self.contents)
        lines += [f"  {line}" for line in contents[:_SHOWN_LINES]]
        if (more := len(contents) - _SHOWN_LINES) > 0:
            lines.append(f"  ... and {more:,} more; {spell('group')} narrows the list")
        if self.problem is not None:
            return "\n".join([*lines, "", "It cannot be loaded as it is.", self.problem])
        lines += [
            "",
            f"It loads as {_count(self.records, 'record')} in {_count(self.experiments, 'experiment')}:",
        ]
        for kind, variables in (
            ("", self.variables),
            (" (label)", self.labels),
            (" (note)", self.annotations),
        ):
            lines += [f"  {name}{kind}: {values}" for name, values in variables.items()]
        if self.notices:
            lines += ["", *self.notices]
        return "\n".join(lines)


def inspect(path: Any, **options: Unpack[ReadArguments]) -> Inspection:
    """Describe anything that `load` takes, with the same options, whether or not it can be loaded.

    Parameters
    ----------
    path
        A file, a folder, data in memory, or a list of these.
    **options
        The options of `load`, such as ``map``, ``set`` and ``where``.

    Returns
    -------
    Inspection
        What the source holds, and either how it loads or what it still needs. Print it to read it.

    Raises
    ------
    DataError
        Only if there is nothing to describe: the file is missing, empty or unreadable.

    Examples
    --------
    >>> import qecfit
    >>> counts = {"rounds": [1, 5], "shots": 1000, "n_bad": [4, 21]}
    >>> qecfit.inspect(counts).options
    ('--map errors=n_bad', '--set pauli=Z')
    >>> qecfit.inspect(counts, map={"errors": "n_bad"}, set={"pauli": "Z"}).problem is None
    True
    """
    checked = ReadOptions.from_arguments(options)
    readings: list[Reading] = []
    try:
        read_all(path, checked, readings)
        dataset = assemble(readings, checked)
    except DataError as error:
        found = _found(readings)
        if not readings and isinstance(error, NeedsOptions):  # data in memory, whose reader did not finish
            found = Inspection("the data", "arrays in memory", error.contents)
        if not found.contents:
            raise
        if isinstance(error, NeedsOptions):
            return replace(found, problem=error.problem, options=error.options)
        return replace(found, problem=str(error))
    labels, size = label_names(dataset), dataset.sizes["record"]
    values = {str(name): preview(variable.values) for name, variable in dataset.variables.items()}
    keys = [dataset[name].values for name in (*labels, "decoding", "logical_qubits") if name in values]
    return replace(
        _found(readings),
        records=size,
        experiments=int(combine_codes(keys, size).max()) + 1,
        variables={name: text for name, text in values.items() if name in RESERVED and name not in PACKED},
        labels={name: values[name] for name in labels},
        annotations={
            name: text for name, text in values.items() if name not in RESERVED and name not in labels
        },
        notices=tuple(dataset.attrs["notices"]),
    )


def _found(readings: list[Reading]) -> Inspection:
    contents = []
    for reading in readings:
        lines = reading.contents or [line for table in reading.tables for line in table.describe()]
        contents += [f"{reading.name}: {line}" for line in lines] if len(readings) > 1 else lines
    return Inspection(
        source=", ".join(reading.name for reading in readings),
        format=", ".join(dict.fromkeys(reading.format for reading in readings)),
        contents=tuple(contents),
    )


def _count(number: int | None, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
