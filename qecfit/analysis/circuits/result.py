"""How an experiment's circuits were simulated."""

from dataclasses import dataclass

from qecfit.core.serialization import Serialized, stored_as


@stored_as("CircuitSimulation")
@dataclass(frozen=True, kw_only=True)
class CircuitSimulation(Serialized):
    """The simulation that stands for the model ``"circuits"`` in one experiment.

    Attributes
    ----------
    decoder
        The decoder of the simulated shots.
    circuits, shots
        The number of circuits, and the shots of all of them that the data is compared with.
    relative_error
        The simulation's shot noise over the data's, at the circuit where that is largest.
    stopped_by
        ``"precision"`` once that is below 1/3; ``"limit"`` where the limit on work came first; or
        ``"request"`` where the option ``simulated_shots`` set the shots.
    budget_shots
        The shots behind the error budget, or 0 without one.

    Examples
    --------
    >>> run = CircuitSimulation(decoder="pymatching", circuits=2, shots=200_000, relative_error=0.32)
    >>> print(run)  # doctest: +ELLIPSIS
    Simulated 200,000 shots of 2 circuits with pymatching, until their shot noise was 0.32 times...
    """

    decoder: str
    circuits: int
    shots: int
    relative_error: float
    stopped_by: str = "precision"
    budget_shots: int = 0

    def __str__(self) -> str:
        from qecfit.analysis.circuits.wording import describe_simulation

        return describe_simulation(self)
