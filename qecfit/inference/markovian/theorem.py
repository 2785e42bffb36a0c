"""Checking whether Theorem 1 of Kwiatkowski et al., arXiv:2509.16887, applies to an experiment."""

from collections.abc import Sequence
from dataclasses import dataclass

from qecfit.bound import MAX_INFIDELITY, ResidualBound
from qecfit.core.displayed import Displayed
from qecfit.core.estimate import Estimate
from qecfit.core.options import Options
from qecfit.core.serialization import JsonForm, Serialized, stored_as
from qecfit.data.experiments import Experiment
from qecfit.inference.channel.result import SingleCycle
from qecfit.inference.checks import Check
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.markovian import wording
from qecfit.inference.markovian.assumptions import Assumption, judge_assumptions

# Above this, G = G' sqrt(2^k) is beyond the range of a float.
_MOST_QUBITS = 1900


@stored_as("PauliBound")
@dataclass(frozen=True)
class PauliBound(Serialized):
    """The bound ``G' epsilon^(K - 1)`` on the residual of one Pauli's expectation value.

    Attributes
    ----------
    flip_probability
        The upper end of q_P's interval. Above 1/64 there is no bound, and the constants are None.
    first_order
        Whether q_P was taken from the decay.
    cycles
        The first K at which the bound on this Pauli's failure probability is within the tolerance.
    """

    flip_probability: float | None
    first_order: bool
    epsilon: float | None = None
    g_prime: float | None = None
    cycles: int | None = None

    _json = JsonForm(rename={"g_prime": "G_prime"})


@stored_as("TheoremCheck")
@dataclass(frozen=True, kw_only=True)
class TheoremCheck(Displayed, Serialized):
    """What Theorem 1 says of an experiment.

    Attributes
    ----------
    verdict
        ``"holds"``, ``"fails"`` or ``"undecided"``. It speaks of the condition f1 >= 63/64 alone.
    epsilon, g_prime, g
        The constants at the low end of f1's interval. None unless the verdict is ``"holds"``.
    cycles
        The first K at which ``G epsilon^(K - 1)``, the bound on outcome probabilities, is within `tolerance`.
    first_order
        Whether f1 was taken from the decay rates, which makes the verdict conditional.
    obstacle
        A sentence that says why the constants guarantee nothing for this experiment, or None.
    """

    verdict: str
    epsilon: float | None
    g_prime: float | None
    g: float | None
    tolerance: float
    cycles: int | None
    first_order: bool
    per_pauli: dict[str, PauliBound]
    assumptions: tuple[Assumption, ...]
    obstacle: str | None
    summary: str

    _json = JsonForm(add=("violated",), rename={"g_prime": "G_prime", "g": "G"})

    @property
    def violated(self) -> tuple[str, ...]:
        """The assumptions that the experiment is known to break."""
        return tuple(assumption.name for assumption in self.assumptions if assumption.status == "violated")


def check_theorem(
    experiment: Experiment,
    single_cycle: SingleCycle | None,
    decays: dict[str, DecayFit],
    options: Options,
    checks: Sequence[Check] = (),
    violations: dict[str, str] | None = None,
    tested: frozenset[str] = frozenset(),
) -> TheoremCheck:
    """Test the condition f1 >= 63/64, and give the bound and the state of each assumption."""
    infidelity = single_cycle.infidelity if single_cycle else Estimate()
    verdict, bound, g, cycles = "undecided", None, None, None
    if infidelity.high is not None and infidelity.high <= MAX_INFIDELITY:
        verdict, bound = "holds", ResidualBound.from_infidelity(infidelity.high)
        if experiment.logical_qubits <= _MOST_QUBITS:
            g = bound.g(experiment.logical_qubits)
            cycles = bound.first_cycle_below(max(options.tolerance * bound.g_prime / g, 1e-320))
    elif infidelity.low is not None and infidelity.low > MAX_INFIDELITY:
        verdict = "fails"
    per_pauli = _pauli_bounds(single_cycle, decays, options.tolerance)
    assumptions = judge_assumptions(experiment.decoding, single_cycle, decays, checks)
    given = dict.fromkeys(tested, ("tested", wording.STATES_AGREE))
    given |= {name: ("violated", text) for name, text in (violations or {}).items()}
    assumptions = tuple(Assumption(a.name, *given[a.name]) if a.name in given else a for a in assumptions)
    compared = single_cycle.decay_comparison.values() if single_cycle else ()
    obstacle = wording.obstacle(
        [assumption.name for assumption in assumptions if assumption.status == "violated"],
        decay_faster=any(one.verdict == "decay-faster" for one in compared),
    )
    bounded = [pauli for pauli, one in per_pauli.items() if one.epsilon is not None]
    consequence = obstacle or wording.consequence(cycles, options.tolerance, bounded)
    return TheoremCheck(
        verdict=verdict,
        epsilon=bound.epsilon if bound else None,
        g_prime=bound.g_prime if bound else None,
        g=g,
        tolerance=options.tolerance,
        cycles=cycles,
        first_order=bool(single_cycle and single_cycle.first_order),
        per_pauli=per_pauli,
        assumptions=assumptions,
        obstacle=obstacle,
        summary=f"{wording.condition(verdict, single_cycle)} {consequence}",
    )


def _pauli_bounds(
    single_cycle: SingleCycle | None, decays: dict[str, DecayFit], tolerance: float
) -> dict[str, PauliBound]:
    limits = {pauli: (fit.error_per_cycle.high, True) for pauli, fit in decays.items()}
    if single_cycle and not single_cycle.first_order:
        limits |= {
            pauli: (single_cycle.flip_probabilities[pauli].high, False) for pauli in single_cycle.measured
        }
    bounds = {}
    for pauli, (high, first_order) in sorted(limits.items()):
        if high is None or high > MAX_INFIDELITY:
            bounds[pauli] = PauliBound(high, first_order)
        else:
            bound = ResidualBound.from_infidelity(high)
            # A failure probability is (1 - lambda)/2, so it moves by half as much as lambda.
            cycles = bound.first_cycle_below(2 * tolerance)
            bounds[pauli] = PauliBound(high, first_order, bound.epsilon, bound.g_prime, cycles)
    return bounds
