"""The result of fitting a model's noise strengths."""

from dataclasses import dataclass
from typing import Any

from qecfit.core.estimate import Estimate, Notice
from qecfit.core.serialization import JsonForm, Serialized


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


@dataclass(frozen=True)
class Combination:
    """A product of powers of the strengths. Near the best fit, the errors of these products are independent.

    Attributes
    ----------
    relative_error
        The standard error of the product's logarithm. None where the data does not depend on it at all.
    determined
        Whether the interval lies within a factor of 2.
    """

    powers: dict[str, float]
    relative_error: float | None
    determined: bool

    def __str__(self) -> str:
        return " * ".join(name if power == 1 else f"{name}^{power:g}" for name, power in self.powers.items())


@dataclass(frozen=True, kw_only=True)
class NoiseFit(Serialized):
    """A model's noise strengths, fitted to one experiment.

    Attributes
    ----------
    intervals
        ``"profile"``, or ``"linear"`` where the model is too slow to profile.
    combinations
        From the best determined to the worst.
    p_value
        The goodness of fit against shot noise alone.
    scatter
        The relative run-to-run scatter that the intervals allow for; 0 where shot noise explains the data.
    """

    model: str
    confidence: float
    intervals: str
    strengths: dict[str, FittedStrength]
    combinations: tuple[Combination, ...]
    p_value: float | None
    scatter: float
    warnings: tuple[Notice, ...] = ()

    _json = JsonForm(add=("_strengths",))

    @property
    def undetermined(self) -> tuple[Combination, ...]:
        """The combinations that the data cannot determine."""
        return tuple(one for one in self.combinations if not one.determined)

    @property
    def _strengths(self) -> dict[str, Any]:
        return {name: vars(one) | {"probability": one.probability} for name, one in self.strengths.items()}

    def __str__(self) -> str:
        rows = [("strength", "in the model", "fitted", f"{100 * self.confidence:g}% interval")]
        for name, strength in self.strengths.items():
            fitted = strength.probability
            high = "no limit" if fitted.high is None else f"{fitted.high:.4g}"
            value = "not determined" if fitted.value is None else f"{fitted.value:.4g}"
            rows.append((name, f"{strength.nominal:.4g}", value, f"{fitted.low or 0:.4g} to {high}"))
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        goodness = "" if self.p_value is None else f" (goodness of fit p = {self.p_value:.2g})"
        return "\n".join(
            [
                f"Noise strengths of {self.model}, as probabilities per use{goodness}",
                *("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows),
                *(
                    f"The data fixes {one} to {100 * (one.relative_error or 0):.2g}% (one standard error)."
                    for one in self.combinations
                    if one.determined
                ),
                *(notice.message for notice in self.warnings),
            ]
        )
