"""Expectation values as measured, which are negative for the states 1, - and -i."""

import numpy as np

from qecfit.data.delays import SECONDS
from qecfit.data.names import canonical
from qecfit.data.notices import Doubt
from qecfit.data.states import eigenvalue_signs
from qecfit.data.values import Column, as_text, each, refuse, shown
from qecfit.io.records.hints import NeedsOptions, map_hint
from qecfit.io.records.source_table import SourceTable

SIGNED = "signed_expectation"
# A state starts at least this far from 0, on the side that shows the convention.
_CLEAR = 0.2


def as_measured(table: SourceTable, name: str, values: Column) -> Column | None:
    """Return each row's prepared eigenvalue if the measure `name` carries its sign, and else None.

    A column that is only named as an expectation value does so if its states start on their own sides.
    """
    original = table.other_names.get(name, (name,))[0]
    if name != SIGNED and (name != "expectation" or not canonical(original) or "prep" not in table.columns):
        return None
    if "prep" not in table.columns:
        hint = map_hint("prep")
        raise NeedsOptions(
            f"{table.source}: the sign of {original} needs the prepared state. Pass {hint}.", [hint]
        )
    preps = each(table.columns["prep"], as_text)
    signs = eigenvalue_signs(preps)
    if name != SIGNED and not signs.all():
        return None
    starts = _starts(table, preps, values)
    minus = starts[signs < 0]
    if name != SIGNED:
        if not (len(minus) and np.all(starts * signs > _CLEAR)):
            return None
        table.notices.append(f"Read {original} as {SIGNED}, since it starts negative for the -1 eigenstates.")
    refuse(
        signs == 0,
        table.place,
        lambda row: (
            f"the state {shown(preps[row])} has no known sign, which {original} needs. Name it 0, 1, +, -, "
            "+i or -i, or as in +X and -Z."
        ),
    )
    if len(minus) and np.all(minus > _CLEAR):
        hint = map_hint("expectation", original)
        table.notices.append(
            Doubt(f"{original} starts positive for the -1 eigenstates. Pass {hint} instead.")
        )
    return signs


def _starts(table: SourceTable, preps: Column, values: Column) -> Column:
    """Give each row the value farthest from 0 among its state's shortest runs, which is in its own basis."""
    length = table.columns["cycles"] + np.nan_to_num(table.columns.get(SECONDS, 0.0))
    starts = np.zeros(len(table))
    for prep in set(preps):
        own = preps == prep
        first = values[own & ~(length > np.nanmin(length[own], initial=np.inf))]
        starts[own] = first[np.abs(first).argmax()]
    return starts
