"""What the single-cycle protocol must inject. Both the theory and stored results hold it."""

from dataclasses import dataclass

from qecfit.core.serialization import Serialized, stored_as


@stored_as("Injection")
@dataclass(frozen=True)
class Injection(Serialized):
    """An error to apply to the code state before the one cycle of the single-cycle protocol.

    Attributes
    ----------
    syndrome
        One digit for each stabilizer, in the model's order.
    error
        The Pauli that a perfect correction of this syndrome undoes, one letter for each data qubit.
    probability
        The share of shots that get it: how often a cycle leaves this syndrome, the paper's gamma_s.

    Examples
    --------
    >>> import qecfit
    >>> model = qecfit.NoiseModel(code="repetition", measurement_noise=0.1)
    >>> [(one.error, round(one.probability, 2)) for one in qecfit.derive(model).injections]
    [('III', 0.81), ('IIX', 0.09), ('XII', 0.09), ('IXI', 0.01)]
    """

    syndrome: str
    error: str
    probability: float
