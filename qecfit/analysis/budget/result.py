"""The error budget of a model, as it is stored and shown."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from qecfit.core.estimate import Estimate, Notice
from qecfit.core.frames import Tabular, flat_row
from qecfit.core.serialization import JsonForm, Serialized, stored_as


@stored_as("BudgetEntry")
@dataclass(frozen=True, kw_only=True)
class BudgetEntry(Serialized):
    """How the model's error per cycle of one logical Pauli responds to one noise source.

    The intervals are those of the simulation, and have no width for an exact model. At fitted noise they
    also allow for the error of the source's own factor.

    Attributes
    ----------
    pauli, source
        The logical Pauli, and the noise: an instruction's stim tag, or else its role.
    sensitivity
        d ln(error per cycle) / d ln(strength): the percent gained for each percent less of this noise.
    share
        The sensitivity over the sum for all sources.
    halving_gain
        The fraction of the error per cycle that goes if the source is halved. Gains do not add up.
    halving_extrapolated
        Whether the circuits were too long to find that gain by reweighting. It then follows from the
        sensitivities, as 1 - (1 - share/2)^(their sum), and its interval leaves out that formula's error.
    role, qubits
        Where the source is one element: its role or tag, and the circuit's indices of its qubits.

    Examples
    --------
    >>> import qecfit
    >>> model = qecfit.NoiseModel(code="repetition", data_noise=(0.01, 0, 0), measurement_noise=0.05)
    >>> top = qecfit.error_budget(model).entries[0]
    >>> top.source, round(top.share.value, 2)
    ('measurement_noise', 0.76)
    """

    pauli: str
    source: str
    sensitivity: Estimate = Estimate()
    share: Estimate = Estimate()
    halving_gain: Estimate = Estimate()
    halving_extrapolated: bool = False
    role: str | None = None
    qubits: tuple[int, ...] = ()

    _json = JsonForm(optional=("role", "qubits"))


@stored_as("BudgetTotal")
@dataclass(frozen=True, kw_only=True)
class BudgetTotal(Serialized):
    """The rate that one logical Pauli's budget divides up, and what the data has beyond it.

    Attributes
    ----------
    error_per_cycle
        The model's.
    sensitivity
        The sum over the sources: the power with which the error per cycle follows all noise together.
    unexplained
        1 - predicted/measured decay rate: the part of the measured rate that the model does not account
        for. It is negative where the device beats the model, and empty without data.
    cycles
        The simulated cycle counts whose slope is the error per cycle. Empty for an exact model.

    Examples
    --------
    >>> import qecfit
    >>> model = qecfit.NoiseModel(code="repetition", data_noise=(0.01, 0, 0))
    >>> round(qecfit.error_budget(model).totals["Z"].sensitivity.value, 2)
    1.99
    """

    error_per_cycle: Estimate = Estimate()
    sensitivity: Estimate = Estimate()
    unexplained: Estimate = Estimate()
    cycles: tuple[int, ...] = ()


@stored_as("ErrorBudget")
@dataclass(frozen=True, kw_only=True)
class ErrorBudget(Tabular, Serialized):
    """Which noise to reduce first, according to a model. Iterating gives its entries.

    Attributes
    ----------
    entries
        One `BudgetEntry` for each logical Pauli and source, by Pauli and then from the largest share down.
    totals
        A `BudgetTotal` for each logical Pauli.
    warnings
        What limits the budget.

    Examples
    --------
    >>> import qecfit
    >>> model = qecfit.NoiseModel(code="repetition", data_noise=(0.01, 0, 0), measurement_noise=0.05)
    >>> [entry.source for entry in qecfit.error_budget(model) if entry.pauli == "Z"]
    ['measurement_noise', 'data_noise']
    """

    entries: tuple[BudgetEntry, ...] = ()
    totals: dict[str, BudgetTotal] = field(default_factory=dict)
    warnings: tuple[Notice, ...] = ()

    def __iter__(self) -> Iterator[BudgetEntry]:
        return iter(self.entries)

    def __len__(self) -> int:
        return len(self.entries)

    def __getitem__(self, rank: int) -> BudgetEntry:
        return self.entries[rank]

    def to_rows(self) -> list[dict[str, Any]]:
        """Return the entries as flat dicts.

        Returns
        -------
        list of dict
            The fields of each entry, and its Pauli's ``unexplained``.

        Examples
        --------
        >>> import qecfit
        >>> model = qecfit.NoiseModel(code="repetition", data_noise=(0.01, 0, 0))
        >>> qecfit.error_budget(model).to_rows()[0]["share"]
        1.0
        """
        absent = () if any(one.role for one in self) else ("role", "qubits")
        rows = (vars(one) | {"unexplained": self.totals[one.pauli].unexplained} for one in self)
        return [flat_row({name: cell for name, cell in row.items() if name not in absent}) for row in rows]


def ranked(entries: list[BudgetEntry]) -> tuple[BudgetEntry, ...]:
    """Sort entries by Pauli, and then from the largest sensitivity down."""
    return tuple(sorted(entries, key=lambda one: (one.pauli, -(one.sensitivity.value or 0))))
