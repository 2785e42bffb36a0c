"""Choosing experiments by their labels, before or after they are fitted."""

from collections.abc import Mapping, Sequence
from typing import Protocol, TypeVar

from qecfit.data.experiments import Label, describe_labels
from qecfit.data.names import canonical
from qecfit.errors import OptionError, did_you_mean


class Labelled(Protocol):
    """An experiment, or its result."""

    @property
    def labels(self) -> dict[str, Label]:
        """The values that tell it from the others."""

    @property
    def in_time(self) -> bool:
        """Whether it has delays in place of cycles."""


One = TypeVar("One", bound=Labelled)


def select(experiments: Sequence[One], labels: Mapping[str, Label]) -> list[One]:
    """Return the experiments with these label values. It is an error if there is none."""
    known = experiments[0].labels
    # A label may be asked for by the name that it had in the file, such as d for distance.
    wanted = {
        usual if name not in known and (usual := canonical(name)) and usual in known else name: value
        for name, value in labels.items()
    }
    for name in wanted:
        if name not in known:
            hint = did_you_mean(name, known) or f" The labels are: {', '.join(known) or 'none'}."
            raise OptionError(f"There is no label {name!r}.{hint}")
    found = [e for e in experiments if all(_same(e.labels[k], v) for k, v in wanted.items())]
    if not found:
        values = {k: list(dict.fromkeys(str(e.labels[k]) for e in experiments)) for k in wanted}
        held = "; ".join(f"{name} takes {', '.join(taken[:12])}" for name, taken in values.items())
        raise OptionError(f"No experiment has {describe_labels(wanted)}. In this data, {held}.")
    return found


def _same(label: Label, wanted: Label) -> bool:
    """Compare a label with a value that may have been typed as text."""
    if label == wanted or str(label) == str(wanted):
        return True
    try:
        return isinstance(label, int | float) and label == float(str(wanted))
    except ValueError:
        return False
