"""Grouping a validated dataset into experiments, one for each combination of labels."""

from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qecfit.data.cycle_time import common_time, find_cycle_time, in_seconds
from qecfit.data.delays import SECONDS
from qecfit.data.states import find_cross_terms

if TYPE_CHECKING:
    import xarray as xr

Label = str | int | float | bool | None

_TEXT_DEFAULTS = {"protocol": "memory", "prep": "", "meas": "", "run": "", "flip_counts": ""}
# Text that decoding leaves in a record: its stim circuit, the statistics of its syndromes, its readings of
# leaked states, and its failures jointly with other decoders'.
PACKED = ("packed_circuit", "packed_syndromes", "packed_leakage", "packed_decoders")
_TEXT_DEFAULTS |= dict.fromkeys(PACKED, "")
# The label that parts records in cycles from records in time, where no other label does.
_MEASURED_IN = "measured_in"


@dataclass(frozen=True, eq=False)
class Records:
    """Parallel arrays with one entry per record. Text that the dataset lacks is empty.

    Attributes
    ----------
    shots
        Kept shots: unlike in the dataset, the discards are taken out.
    batch, time
        Numbers or text as in the dataset, or None where it has no such variable.
    memory_seconds
        The delay of records in time, whose cycles are 0. NaN or None for records that count cycles.
    """

    cycles: NDArray[np.int64]
    pauli: NDArray[Any]
    shots: NDArray[np.int64]
    errors: NDArray[np.int64]
    discards: NDArray[np.int64]
    protocol: NDArray[Any]
    prep: NDArray[Any]
    meas: NDArray[Any]
    run: NDArray[Any]
    flip_counts: NDArray[Any]
    packed_circuit: NDArray[Any] = field(default_factory=lambda: np.empty(0, dtype=object))
    packed_syndromes: NDArray[Any] = field(default_factory=lambda: np.empty(0, dtype=object))
    batch: NDArray[Any] | None = None
    time: NDArray[Any] | None = None
    packed_leakage: NDArray[Any] = field(default_factory=lambda: np.empty(0, dtype=object))
    packed_decoders: NDArray[Any] = field(default_factory=lambda: np.empty(0, dtype=object))
    memory_seconds: NDArray[np.float64] | None = None

    def __post_init__(self) -> None:
        for name in PACKED:
            if not len(getattr(self, name)):
                object.__setattr__(self, name, np.full(len(self), "", dtype=object))

    def __len__(self) -> int:
        return len(self.cycles)

    def select(self, which: NDArray[Any]) -> "Records":
        """Return the records picked by a mask or by indices."""
        columns = {item.name: getattr(self, item.name) for item in fields(self)}
        return replace(self, **{name: c[which] for name, c in columns.items() if c is not None})


@dataclass(frozen=True, eq=False)
class Experiment:
    """The records that share one combination of labels.

    Attributes
    ----------
    logical_qubits
        The dataset's ``logical_qubits`` if it has one, else the length of the Pauli strings. Where it is
        above 1 and a record's Pauli is one letter, the record counts shots in which any qubit failed.
    cycle_time
        Seconds for one cycle, if a label or a note such as ``cycle_time`` gives these records one.
    cross_terms
        The records that measure an eigenstate in another basis. They are no decays, and `records` lacks them.
    """

    labels: dict[str, Label]
    records: Records
    decoding: str = "unknown"
    logical_qubits: int = 1
    cycle_time: float | None = None
    cross_terms: Records | None = None

    @property
    def in_time(self) -> bool:
        """Whether the records give delays in place of cycles."""
        seconds = self.records.memory_seconds
        return seconds is not None and not np.isnan(seconds).any()


RESERVED = frozenset(item.name for item in fields(Records)) | {"decoding", "logical_qubits"}


def label_names(dataset: "xr.Dataset") -> list[str]:
    """List the variables that tell experiments apart."""
    return [
        str(name)
        for name, variable in dataset.variables.items()
        if name not in RESERVED
        and name != "record"
        and variable.dims == ("record",)
        and variable.attrs.get("role") != "annotation"
    ]


def split_experiments(dataset: "xr.Dataset") -> list[Experiment]:
    """Split a validated dataset into experiments, sorted by their labels."""
    size = dataset.sizes["record"]
    names = label_names(dataset)
    # Records that differ in decoding or size cannot share a fit, so these act as labels where they vary.
    traits = [name for name in ("decoding", "logical_qubits") if name in dataset.variables]
    names += [name for name in traits if len(pd.unique(dataset[name].values)) > 1]
    columns = {name: dataset[name].values for name in {*names, *traits}}
    group = np.zeros(size, dtype=np.int64)
    for name in names:
        codes, values = pd.factorize(columns[name], sort=True, use_na_sentinel=False)
        group = np.unique(group * len(values) + codes, return_inverse=True)[1]
    everything = _records(dataset)
    if everything.memory_seconds is not None:
        in_time = ~np.isnan(everything.memory_seconds)
        if len(np.intersect1d(group[in_time], group[~in_time])):
            names.append(_MEASURED_IN)
            columns[_MEASURED_IN], group = np.where(in_time, "time", "cycles"), 2 * group + in_time
    order = np.argsort(group, kind="stable")
    timed = find_cycle_time(dataset.variables)
    seconds = in_seconds(timed, dataset[timed].values) if timed else None
    experiments = []
    for rows in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
        first = {name: _plain(column[rows[0]]) for name, column in columns.items()}
        records = everything.select(rows)
        qubits = max(int(first.get("logical_qubits") or 1), *map(len, set(records.pauli)))
        records, cross_terms = _apart_from_cross_terms(records) if qubits == 1 else (records, None)
        experiments.append(
            Experiment(
                labels={name: first[name] for name in names},
                records=records,
                decoding=str(first.get("decoding") or "unknown"),
                logical_qubits=qubits,
                cross_terms=cross_terms,
                cycle_time=None if seconds is None else common_time(seconds[rows]),
            )
        )
    return experiments


def _apart_from_cross_terms(records: Records) -> tuple[Records, Records | None]:
    crossed = find_cross_terms(records.prep, records.pauli, records.cycles, records.shots, records.errors)
    if crossed.any() and (crossed := crossed & (records.protocol != "rb")).any():
        return records.select(~crossed), records.select(crossed)
    return records, None


def describe_labels(labels: dict[str, Label]) -> str:
    """Name an experiment by its labels.

    >>> describe_labels({"distance": 3, "patch": "north"})
    'distance=3, patch=north'
    """
    return ", ".join(f"{name}={value}" for name, value in labels.items() if value not in (None, ""))


def _records(dataset: "xr.Dataset") -> Records:
    size = dataset.sizes["record"]

    def column(name: str, default: Any, dtype: Any) -> NDArray[Any]:
        if name in dataset.variables:
            return np.asarray(dataset[name].values, dtype=dtype)
        return np.broadcast_to(np.array(default, dtype=dtype), size)

    def order(name: str) -> NDArray[Any] | None:
        return np.asarray(dataset[name].values) if name in dataset.variables else None

    discards = column("discards", 0, np.int64)
    return Records(
        cycles=column("cycles", 0, np.int64),
        pauli=column("pauli", "", object),
        shots=column("shots", 0, np.int64) - discards,
        errors=column("errors", 0, np.int64),
        discards=discards,
        batch=order("batch"),
        time=order("time"),
        memory_seconds=order(SECONDS),
        **{name: column(name, default, object) for name, default in _TEXT_DEFAULTS.items()},
    )


def _plain(value: Any) -> Label:
    if pd.isna(value):
        return None
    item = value.item() if isinstance(value, np.generic) and value.dtype.kind not in "mM" else value
    return item if isinstance(item, str | int | float | bool) else str(item)
