"""The result of holding one experiment against a model."""

from dataclasses import dataclass
from typing import Any

from qecfit.core.displayed import Displayed
from qecfit.core.estimate import Estimate, Notice
from qecfit.core.serialization import JsonForm, Serialized, stored_as
from qecfit.inference.decay.series import Floats


@stored_as("Pair")
@dataclass(frozen=True)
class Pair(Serialized):
    """A figure as the model predicts it and as the data gives it. An exact prediction has no width."""

    predicted: Estimate = Estimate()
    measured: Estimate = Estimate()


@stored_as("PauliComparison")
@dataclass(frozen=True, eq=False, kw_only=True)
class PauliComparison(Serialized):
    """One logical Pauli, or randomized benchmarking, beside its prediction.

    Attributes
    ----------
    rate_ratio
        The measured over the predicted decay rate -ln(chi). It comes from the counts and the predicted curve,
        so it allows for the early cycles and for scatter whatever method made the fit.
    single_cycle_ratio
        The same for -ln(lambda1), from single-cycle records with ``cycles = 0`` references.
    cycles, probability
        The predicted failure probability per shot over the measured range. Empty without a decay.
    """

    error_per_cycle: Pair = Pair()
    amplitude: Pair = Pair()
    lambda1: Pair = Pair()
    rate_ratio: Estimate = Estimate()
    single_cycle_ratio: Estimate = Estimate()
    cycles: Floats
    probability: Floats

    _json = JsonForm(omit=("cycles", "probability"), add=("chi", "_curve"))

    @property
    def chi(self) -> Pair:
        """The decay constant per cycle."""
        errors = self.error_per_cycle.predicted, self.error_per_cycle.measured
        return Pair(*(error.map(lambda q: 1 - 2 * q, decreasing=True) for error in errors))

    @property
    def _curve(self) -> dict[str, Any]:
        return {"cycles": self.cycles, "probability": self.probability}


@stored_as("Comparison")
@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison(Displayed, Serialized):
    """Whether an experiment agrees with a model, and if not, where and by how much.

    Attributes
    ----------
    model, source
        The model's name, and whether it is ``"exact"`` or ``"sampled"`` theory, or simulated ``"counts"``.
    verdict
        ``"inconsistent"`` where `p_value` is below 1 - confidence, else ``"consistent"``.
    p_value
        For all tests together, corrected for their number.
    cause
        None where consistent. Else ``"rate"``; ``"preparation-or-readout"``, where the rate agrees;
        ``"shape"``, where no rate and amplitude fit; or ``"unresolved"``, where the data cannot say whether
        it is the rate.
    rate_p_value
        For the rates alone, with preparation and readout left free. None where no rate could be tested.
    first_order
        Whether the measured lambda1 and f1 come from the decays. They then differ from the predicted ones at
        second order, which the verdict does not count against the model.
    """

    model: str
    source: str
    verdict: str
    p_value: float
    cause: str | None
    rate_p_value: float | None
    summary: str
    paulis: dict[str, PauliComparison]
    rb: PauliComparison | None = None
    f1: Pair = Pair()
    first_order: bool = False
    warnings: tuple[Notice, ...] = ()
