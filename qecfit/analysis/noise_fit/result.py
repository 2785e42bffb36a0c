"""The result of fitting a model's noise strengths."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qecfit.analysis.budget.result import BudgetEntry, BudgetTotal, ErrorBudget
from qecfit.analysis.comparison.result import Comparison
from qecfit.core.estimate import Estimate, Notice, finite_or_none
from qecfit.core.frames import Tabular, flat_row
from qecfit.core.serialization import JsonForm, Serialized, stored_as
from qecfit.inference.decay.series import Floats

_SMALLEST_POWER = 0.05
_LEADING_POWER = 0.1


@stored_as("FittedStrength")
@dataclass(frozen=True)
class FittedStrength:
    """One noise strength.

    Attributes
    ----------
    nominal
        Its probability in the model: px + py + pz for a Pauli channel, and the mean where its uses differ.
    factor
        The fitted over the nominal probability. It has no value where other strengths can stand in for it.
    """

    nominal: float
    factor: Estimate

    @property
    def probability(self) -> Estimate:
        """The fitted probability."""
        return self.factor.map(lambda factor: factor * self.nominal)


@stored_as("FittedElement")
@dataclass(frozen=True, kw_only=True)
class FittedElement(Serialized):
    """The noise of one role on one qubit or coupler, fitted to the detection events.

    Attributes
    ----------
    source
        Its name, such as ``"coupler 16-4"``.
    role, qubits
        Its role or stim tag, and the circuit's indices of its qubits.
    nominal
        Its error probability in the circuits, and the mean where its uses differ.
    factor
        The fitted over the nominal probability. Where the data says little of it, this is only a range.
    same_as
        The sources that the data cannot tell from it.
    off
        Whether it is clearly off its calibration, allowing for how many elements were looked at.

    Examples
    --------
    >>> factor = Estimate(4, 3, 5)
    >>> one = FittedElement(source="coupler 1-2", role="cz", qubits=(1, 2), nominal=0.01, factor=factor)
    >>> one.probability.value
    0.04
    """

    source: str
    role: str
    qubits: tuple[int, ...]
    nominal: float
    factor: Estimate
    same_as: tuple[str, ...] = ()
    off: bool = False

    _json = JsonForm(add=("probability",))

    @property
    def probability(self) -> Estimate:
        """The fitted error probability, per use."""
        return self.factor.map(lambda factor: factor * self.nominal)


@stored_as("Combination")
@dataclass(frozen=True)
class Combination:
    """A product of powers of the strengths. Near the best fit, the errors of these products are independent.

    Attributes
    ----------
    powers
        The power of each strength, the largest first.
    relative_error
        The standard error of the product's logarithm. None where the data does not depend on it at all.
    determined
        Whether the interval lies within a factor of 2.
    """

    powers: dict[str, float]
    relative_error: float | None
    determined: bool

    @classmethod
    def along(cls, names: Sequence[str], direction: Floats, singular: float, score: float) -> "Combination":
        """Return the product along a singular vector of the Jacobian by the strengths' logarithms."""
        largest = direction[np.abs(direction).argmax()]
        powers = sorted(
            zip(names, (direction / largest).round(2).tolist(), strict=True), key=lambda p: -abs(p[1])
        )
        error = 1 / (singular * abs(largest)) if singular > 1e-3 else math.inf
        return cls(
            {name: power for name, power in powers if abs(power) >= _SMALLEST_POWER},
            finite_or_none(error),
            bool(score * error < math.log(2)),
        )

    @property
    def leading(self) -> list[str]:
        """The strengths whose power is not small."""
        return [name for name, power in self.powers.items() if abs(power) >= _LEADING_POWER]

    def __str__(self) -> str:
        return " * ".join(name if power == 1 else f"{name}^{power:g}" for name, power in self.powers.items())


@stored_as("NoiseFit")
@dataclass(frozen=True, kw_only=True)
class NoiseFit(Serialized, Tabular):
    """A model's noise strengths, fitted to one experiment.

    Attributes
    ----------
    model, confidence
        The model's name, and the level of the intervals.
    strengths
        Each strength that was varied, by name. Where elements have factors of their own, a role's mean.
    intervals
        ``"profile"``, or ``"linear"`` where the model is too slow to profile. For circuits, ``"posterior"``.
    combinations
        From the best determined to the worst.
    p_value
        The goodness of fit against shot noise alone.
    scatter, shared_scatter
        The relative run-to-run scatter that the intervals allow for, and the part of it that the bases share.
        Both are 0 where the data speaks against scatter.
    warnings
        What was left out, what the data does not fix, and whether the best strengths miss it.
    refitted
        For circuits, whose strengths come from the detection events: the logical counts against the result.
    elements
        With ``elements=True``, each `FittedElement`, the most clearly off first.
    positions
        With elements, the two coordinates of each qubit that has them, as (qubit, x, y).
    budget
        For circuits with ``budget=True``, the error budget at the fitted noise, the largest share first.
    dispersion
        For circuits, the reduced chi-square of a misfit, which the intervals allow for. Without one, 1.

    Examples
    --------
    >>> import qecfit
    >>> data, model = qecfit.load_example("five-qubit"), qecfit.example_path("five-qubit.toml")
    >>> qecfit.fit_noise(data, model, vary=["readout"], profile=False).strengths["readout"].nominal
    0.015
    """

    model: str
    confidence: float
    intervals: str
    strengths: dict[str, FittedStrength]
    combinations: tuple[Combination, ...]
    p_value: float | None
    scatter: float
    warnings: tuple[Notice, ...] = ()
    shared_scatter: float = 0.0
    refitted: Comparison | None = None
    elements: tuple[FittedElement, ...] = ()
    positions: tuple[tuple[int, float, float], ...] = ()
    budget: ErrorBudget | None = None
    dispersion: float = 1.0

    _json = JsonForm(
        add=("_strengths", "_budget", "budget_totals"),
        optional=("refitted", "elements", "positions", "budget", "budget_totals"),
    )

    def to_rows(self) -> list[dict[str, Any]]:
        """Return the table as flat rows.

        Returns
        -------
        list of dict
            For each strength its nominal and its fitted probability, and the factor between them.

        Examples
        --------
        >>> import qecfit
        >>> data, model = qecfit.load_example("five-qubit"), qecfit.example_path("five-qubit.toml")
        >>> qecfit.fit_noise(data, model, vary=["readout"], profile=False).to_rows()[0]["strength"]
        'readout'
        """
        return [flat_row({"strength": name} | cells) for name, cells in self._strengths.items()]

    @property
    def undetermined(self) -> tuple[Combination, ...]:
        """The combinations that the data cannot determine."""
        return tuple(one for one in self.combinations if not one.determined)

    @property
    def budget_totals(self) -> dict[str, BudgetTotal]:
        """For each Pauli, the rate that `budget` divides up."""
        return self.budget.totals if self.budget else {}

    @property
    def _budget(self) -> tuple[BudgetEntry, ...]:
        return self.budget.entries if self.budget else ()

    @property
    def _strengths(self) -> dict[str, Any]:
        return {name: vars(one) | {"probability": one.probability} for name, one in self.strengths.items()}

    def __str__(self) -> str:
        from qecfit.analysis.noise_fit.wording import describe

        return describe(self)
