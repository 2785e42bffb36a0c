"""The result of holding one experiment against a model."""

from dataclasses import dataclass
from typing import Any

from qecfit.core.displayed import Displayed
from qecfit.core.estimate import Estimate, Notice
from qecfit.core.frames import Tabular, flat_row
from qecfit.core.serialization import JsonForm, Serialized, stored_as
from qecfit.inference.decay.series import Floats
from qecfit.paulis import RB


@stored_as("Pair")
@dataclass(frozen=True)
class Pair(Serialized):
    """A figure as the model predicts it and as the data gives it.

    Attributes
    ----------
    predicted, measured
        An exact prediction has no width.
    """

    predicted: Estimate = Estimate()
    measured: Estimate = Estimate()


@stored_as("PauliComparison")
@dataclass(frozen=True, eq=False, kw_only=True)
class PauliComparison(Serialized):
    """One logical Pauli, or randomized benchmarking, beside its prediction.

    Attributes
    ----------
    error_per_cycle, amplitude, lambda1
        Each as predicted and as measured. The amplitude is that of the first preparation and measurement.
    rate_ratio
        The measured over the predicted settled rate -ln(chi). It comes from the counts and the predicted
        curve, so it allows for transients and for scatter whatever method made the fit.
    single_cycle_ratio
        The same for -ln(lambda1), from single-cycle records with ``cycles = 0`` references.
    cycles, probability
        The predicted failure probability per shot over the measured range. Empty without a decay.

    Examples
    --------
    >>> import qecfit
    >>> data, model = qecfit.load_example("five-qubit"), qecfit.example_path("five-qubit.toml")
    >>> z = qecfit.analyze(data, model=model, method="ml").experiments[0].comparison.paulis["Z"]
    >>> round(z.chi.predicted.value, 4), z.rate_ratio.holds(1)
    (0.9946, True)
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
class Comparison(Displayed, Serialized, Tabular):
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
        ``"shape"``, where no rate and amplitude fit, or the early cycles settle slowly; or ``"unresolved"``,
        where the data cannot say whether it is the rate.
    rate_p_value
        For the rates alone, with preparation and readout left free. None where no rate could be tested.
    summary
        The verdict in one sentence.
    paulis, rb, f1
        The predicted beside the measured figures.
    first_order
        Whether the measured lambda1 and f1 come from the decays. They then differ from the predicted ones at
        second order, which the verdict does not count against the model.
    warnings
        They include ``model-inconsistent`` wherever the verdict is ``"inconsistent"``.

    Examples
    --------
    >>> import qecfit
    >>> data, model = qecfit.load_example("five-qubit"), qecfit.example_path("five-qubit.toml")
    >>> qecfit.analyze(data, model=model, method="ml").experiments[0].comparison.verdict
    'consistent'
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

    def to_rows(self) -> list[dict[str, Any]]:
        """Return the table as flat rows.

        Returns
        -------
        list of dict
            For each Pauli, and for benchmarking, the predicted and the measured figures and their ratios.

        Examples
        --------
        >>> import qecfit
        >>> data, model = qecfit.load_example("five-qubit"), qecfit.example_path("five-qubit.toml")
        >>> comparison = qecfit.analyze(data, model=model, method="ml").experiments[0].comparison
        >>> [row["pauli"] for row in comparison.to_rows()]
        ['X', 'Y', 'Z']
        """
        return [
            flat_row(
                {"pauli": name, "rate_ratio": one.rate_ratio, "single_cycle_ratio": one.single_cycle_ratio}
                | {
                    f"{side}_{figure}": getattr(getattr(one, figure), side)
                    for figure in ("error_per_cycle", "amplitude", "lambda1")
                    for side in ("predicted", "measured")
                }
            )
            for name, one in compared_decays(self).items()
        ]


def compared_decays(comparison: Comparison | None) -> dict[str, PauliComparison]:
    """Return the comparison of each decay, under the keys of `ExperimentResult.fits`."""
    return comparison.paulis | ({RB: comparison.rb} if comparison.rb else {}) if comparison else {}
