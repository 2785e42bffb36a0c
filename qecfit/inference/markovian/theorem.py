"""Checking whether Theorem 1 of Kwiatkowski et al., arXiv:2509.16887, applies to an experiment."""

from dataclasses import dataclass

from qecfit.bound import MAX_INFIDELITY, ResidualBound
from qecfit.core.displayed import Displayed
from qecfit.core.estimate import Estimate
from qecfit.core.options import Options
from qecfit.core.serialization import JsonForm, Serialized, stored_as
from qecfit.data.experiments import Experiment
from qecfit.inference.channel.advice import listed
from qecfit.inference.channel.result import SingleCycle
from qecfit.inference.decay.result import DecayFit

# Above this, G = G' sqrt(2^k) is beyond the range of a float.
_MOST_QUBITS = 1900

_UNKNOWN = {
    "pauli-noise": "Nothing here tests that the noise is Pauli. Preparing both eigenstates of a Pauli would; "
    "Pauli twirling enforces it.",
    "syndrome-marginal-independence": "Logical outcomes cannot show whether a cycle's output syndrome is "
    "independent of its input. Syndrome decoding symmetry or syndrome-state randomization ensures it.",
    "per-cycle-decoding": "The data does not say whether the decoder uses earlier cycles. Set decoding to "
    "per-cycle or history.",
    "preparation": "The preparation may lack the cycle's syndrome distribution. The bounds allow for that: "
    "they count the first cycle as preparation and use K - 1.",
}
_TESTED = {"pauli-noise": "The prepared states share their decay, as they must under Pauli noise."}
_FITS_A_CHANNEL = "The single-cycle data fits a Pauli channel. Some other noise passes this test too."
_HISTORY = "The decoder uses earlier cycles. The theorem does not cover such decoders; the fit is empirical."


@stored_as("Assumption")
@dataclass(frozen=True)
class Assumption:
    """One of the theorem's assumptions. `status` is tested, declared, violated or unknown."""

    name: str
    status: str
    explanation: str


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
    *,
    violations: dict[str, str] | None = None,
    tested: frozenset[str] = frozenset(),
) -> TheoremCheck:
    """Test the condition f1 >= 63/64, and give the bound and the state of each assumption.

    Parameters
    ----------
    violations, tested
        What other checks found: an explanation for each assumption that is broken, and the names of those
        that were tested. The names are ``pauli-noise``, ``syndrome-marginal-independence``,
        ``per-cycle-decoding`` and ``preparation``.
    """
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
    assumptions = _assumptions(experiment.decoding, single_cycle, violations or {}, tested)
    obstacle = _obstacle(assumptions, single_cycle)
    consequence = obstacle or _consequence(cycles, options.tolerance, per_pauli)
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
        summary=f"{_condition(verdict, single_cycle)} {consequence}",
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


def _assumptions(
    decoding: str, single_cycle: SingleCycle | None, violations: dict[str, str], tested: frozenset[str]
) -> tuple[Assumption, ...]:
    found = {name: ("unknown", explanation) for name, explanation in _UNKNOWN.items()}
    if decoding == "per-cycle":
        found["per-cycle-decoding"] = ("declared", "The data declares that each cycle is decoded on its own.")
    direct = single_cycle if single_cycle and not single_cycle.first_order else None
    if direct and direct.fits_a_channel and direct.infidelity.value is not None:
        found["pauli-noise"] = ("tested", _FITS_A_CHANNEL)
    for name in sorted(tested):
        found[name] = ("tested", _TESTED.get(name, "A check found nothing against it."))
    # Dividing by references is approximate, so the raw counts must show the misfit too.
    if direct and not direct.fits_a_channel and not (direct.raw and direct.raw.fits_a_channel):
        found["pauli-noise"] = ("violated", "No Pauli channel fits the single-cycle data.")
    for notice in direct.warnings if direct else ():
        if notice.code == "single-cycle-states-differ":
            found["pauli-noise"] = ("violated", notice.message)
    found |= {name: ("violated", explanation) for name, explanation in violations.items()}
    if decoding == "history":
        found["per-cycle-decoding"] = ("violated", _HISTORY)
    return tuple(Assumption(name, *state) for name, state in found.items())


def _condition(verdict: str, single_cycle: SingleCycle | None) -> str:
    if single_cycle is None:
        return "The condition f1 >= 63/64 is undecided: the data does not determine f1."
    sentence = f"The condition f1 >= 63/64 {'is undecided' if verdict == 'undecided' else verdict}"
    if verdict != "undecided":
        return sentence + (", going by the decay rates (first order)." if single_cycle.first_order else ".")
    if single_cycle.infidelity.value is not None:
        return sentence + ": f1's interval includes 63/64. More shots would narrow it."
    return sentence + ": the data allows f1 on both sides."


def _obstacle(assumptions: tuple[Assumption, ...], single_cycle: SingleCycle | None) -> str | None:
    violated = [assumption.name for assumption in assumptions if assumption.status == "violated"]
    if "per-cycle-decoding" in violated:
        return "Theorem 1 does not cover this decoder, which uses earlier cycles, so no bound is guaranteed."
    if violated:
        return f"The data contradicts the assumption {listed(violated)}, so no bound is guaranteed."
    if single_cycle and any(x.verdict == "decay-faster" for x in single_cycle.decay_comparison.values()):
        return "The decays are faster than the theorem's assumptions allow, so no bound is guaranteed."
    return None


def _consequence(cycles: int | None, tolerance: float, per_pauli: dict[str, PauliBound]) -> str:
    if cycles is not None:
        return (
            "If the assumptions are met, a Markovian model gives every outcome probability to within "
            f"{tolerance:g} from cycle {cycles} on."
        )
    if bounded := [pauli for pauli, bound in per_pauli.items() if bound.epsilon is not None]:
        return f"If the assumptions are met, the per-Pauli bound still covers {listed(bounded, 4)}."
    return "The theorem gives no bound."
