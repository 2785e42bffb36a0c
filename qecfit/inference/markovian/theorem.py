"""Checking whether Theorem 1 of Kwiatkowski et al., arXiv:2509.16887, applies to an experiment."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from operator import attrgetter, methodcaller
from typing import Protocol

from qecfit.bound import MAX_INFIDELITY, ResidualBound
from qecfit.core.displayed import Displayed
from qecfit.core.estimate import Estimate
from qecfit.core.options import Options
from qecfit.core.serialization import JsonForm, Serialized, stored_as
from qecfit.inference.channel.brackets import most_flips
from qecfit.inference.channel.result import SingleCycle
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.markovian import wording
from qecfit.inference.markovian.assumptions import Assumption, judge_assumptions

# Above this, G = G' sqrt(2^k) is beyond the range of a float.
_MOST_QUBITS = 1900
_CONSTANTS: dict[str, Callable[[ResidualBound], float]] = {
    "epsilon": attrgetter("epsilon"),
    "G_prime": attrgetter("g_prime"),
}


class Described(Protocol):
    """What the theorem needs to know of an experiment, or of its result."""

    @property
    def decoding(self) -> str:
        """``"per-cycle"``, ``"history"`` or ``"unknown"``."""

    @property
    def logical_qubits(self) -> int:
        """The size of the block."""


@stored_as("PauliBound")
@dataclass(frozen=True)
class PauliBound(Serialized):
    """The bound ``G' epsilon^(K - 1)`` on the residual of one Pauli's expectation value.

    Attributes
    ----------
    flip_probability
        The upper end of q_P's interval, or the most that a decay leaves room for.
    epsilon, g_prime
        The constants. None where q_P may be above 1/64, and where there is an obstacle to the theorem.
    first_order
        Whether q_P was taken from the decay.
    cycles
        The first K at which the bound on this Pauli's failure probability is within the tolerance.
    intervals
        ``"epsilon"``, ``"G_prime"``, ``"cycles"`` and ``"below_shot_noise_at"`` over q_P's interval.
    """

    flip_probability: float | None
    first_order: bool
    epsilon: float | None = None
    g_prime: float | None = None
    cycles: int | None = None
    intervals: dict[str, Estimate] = field(default_factory=dict)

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
        The constants at the low end of f1's interval, lowered further where f1 comes from the decays. None
        unless the verdict is ``"holds"`` and there is no obstacle.
    tolerance
        The error in outcome probabilities that `cycles` refers to.
    cycles
        The first K at which ``G epsilon^(K - 1)``, the bound on outcome probabilities, is within `tolerance`.
    first_order
        Whether f1 was taken from the decay rates, which makes the verdict conditional.
    per_pauli
        The bound for each Pauli that has data. It may exist where the verdict is not ``"holds"``.
    assumptions
        What the data says of each of the theorem's other assumptions.
    obstacle
        A sentence that says why the theorem gives no bound for this experiment, whatever f1 is, or None.
    summary
        The verdict and what follows from it, in a few sentences.
    intervals
        ``"epsilon"``, ``"G_prime"``, ``"G"`` and ``"cycles"`` over f1's interval. The fields of those names
        are their upper ends.
    hidden_rotation
        The largest rotation that the data could hide, in radians per cycle. The theorem assumes none. None
        where one was found, or the data sets no limit.

    Examples
    --------
    >>> import qecfit
    >>> data = qecfit.from_arrays(
    ...     protocol="single-cycle", cycles=1, pauli=["X", "Y", "Z"], shots=10**6, errors=[5000, 6000, 3000]
    ... )
    >>> theorem = qecfit.analyze(data).experiments[0].theorem
    >>> theorem.verdict, round(theorem.epsilon, 2), theorem.cycles
    ('holds', 0.41, 11)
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
    intervals: dict[str, Estimate] = field(default_factory=dict)
    hidden_rotation: float | None = None

    _json = JsonForm(add=("violated",), rename={"g_prime": "G_prime", "g": "G"})

    @property
    def violated(self) -> tuple[str, ...]:
        """The assumptions that the experiment is known to break."""
        return tuple(assumption.name for assumption in self.assumptions if assumption.status == "violated")


def check_theorem(
    experiment: Described,
    single_cycle: SingleCycle | None,
    decays: dict[str, DecayFit],
    options: Options,
    assumptions: Sequence[Assumption] = (),
) -> TheoremCheck:
    """Test the condition f1 >= 63/64, and give the bounds unless the decoder is outside the theorem."""
    infidelity = single_cycle.infidelity if single_cycle else Estimate()
    first_order = bool(single_cycle and single_cycle.first_order)
    verdict, bound, g, cycles, intervals = "undecided", None, None, None, {}
    most = _with_room(infidelity.high, decays.values()) if first_order else infidelity.high
    first_order = first_order or wording.rests_on_decays(single_cycle)
    if most is not None and most <= MAX_INFIDELITY:
        verdict, bound = "holds", ResidualBound.from_infidelity(most)
        figures = dict(_CONSTANTS)
        if (qubits := experiment.logical_qubits) <= _MOST_QUBITS:
            within = max(options.tolerance / math.pow(2, qubits / 2), 1e-320)
            g, cycles = bound.g(qubits), bound.first_cycle_below(within)
            figures |= {"G": methodcaller("g", qubits), "cycles": methodcaller("first_cycle_below", within)}
        intervals = _intervals(replace(infidelity, high=most), figures)
    elif infidelity.low is not None and infidelity.low > MAX_INFIDELITY:
        verdict = "fails"
    per_pauli = _pauli_bounds(single_cycle, decays, options.tolerance)
    assumptions = tuple(assumptions) or judge_assumptions(experiment.decoding, single_cycle, decays)
    bounded = [pauli for pauli, one in per_pauli.items() if one.epsilon is not None]
    consequence = wording.consequence(cycles, options.tolerance, bounded)
    theorem = TheoremCheck(
        verdict=verdict,
        epsilon=bound.epsilon if bound else None,
        g_prime=bound.g_prime if bound else None,
        g=g,
        tolerance=options.tolerance,
        cycles=cycles,
        first_order=first_order,
        per_pauli=per_pauli,
        assumptions=assumptions,
        obstacle=None,
        summary=f"{wording.condition(verdict, single_cycle)} {consequence}",
        intervals=intervals,
    )
    if experiment.decoding == "history":
        return without_bounds(theorem, single_cycle, wording.obstacle(["history"]))
    return theorem


def without_bounds(theorem: TheoremCheck, single_cycle: SingleCycle | None, obstacle: str) -> TheoremCheck:
    """Keep the verdict on f1, and give the `obstacle` in place of every constant."""
    return replace(
        theorem,
        epsilon=None,
        g_prime=None,
        g=None,
        cycles=None,
        per_pauli={p: PauliBound(x.flip_probability, x.first_order) for p, x in theorem.per_pauli.items()},
        obstacle=obstacle,
        intervals={},
        summary=f"{wording.condition(theorem.verdict, single_cycle)} {obstacle}",
    )


def _with_room(high: float | None, fits: Iterable[DecayFit]) -> float | None:
    """Return the most that a flip probability can be, given the upper end of what these decays make of it."""
    # With an assumed amplitude, the rate also lacks the errors that the first cycle saves.
    cycles = [fit.series.cycles.max(initial=1) for fit in fits if fit.assumed_amplitude is not None]
    seen = 1 - 1 / min(cycles, default=math.inf)
    return None if high is None else most_flips(float(high / seen)) if high < seen else 1.0


def with_hidden_rotation(theorem: TheoremCheck, angle: float | None) -> TheoremCheck:
    """Say how large a rotation the data could hide. The summary says so where there is a bound."""
    if angle is None or all(one.epsilon is None for one in theorem.per_pauli.values()):
        return replace(theorem, hidden_rotation=angle)
    return replace(theorem, hidden_rotation=angle, summary=f"{theorem.summary} {wording.could_hide(angle)}")


def _intervals(
    flips: Estimate, figures: Mapping[str, Callable[[ResidualBound], float]]
) -> dict[str, Estimate]:
    """Carry an interval through figures of the bound, all of which rise with the infidelity."""
    bounds = [
        None if x is None else ResidualBound.from_infidelity(x) for x in (flips.value, flips.low, flips.high)
    ]
    return {
        name: Estimate(*(figure(bound) if bound else None for bound in bounds))
        for name, figure in figures.items()
    }


def _pauli_bounds(
    single_cycle: SingleCycle | None, decays: dict[str, DecayFit], tolerance: float
) -> dict[str, PauliBound]:
    limits = {
        pauli: (replace(fit.error_per_cycle, high=_with_room(fit.error_per_cycle.high, [fit])), True)
        for pauli, fit in decays.items()
    }
    if single_cycle and not single_cycle.first_order:
        direct = single_cycle.flip_probabilities
        limits |= {pauli: (direct[pauli], single_cycle.narrowed) for pauli in single_cycle.measured}
    bounds = {}
    for pauli, (flips, first_order) in sorted(limits.items()):
        if flips.high is None or flips.high > MAX_INFIDELITY:
            bounds[pauli] = PauliBound(flips.high, first_order)
            continue
        bound = ResidualBound.from_infidelity(flips.high)
        # A failure probability is (1 - lambda)/2, so it moves by half as much as lambda.
        figures = _CONSTANTS | {"cycles": methodcaller("first_cycle_below", 2 * tolerance)}
        if pauli in decays and len(series := decays[pauli].series):
            figures["below_shot_noise_at"] = methodcaller("first_cycle_below", float(series.shot_noise.min()))
        cycles, intervals = bound.first_cycle_below(2 * tolerance), _intervals(flips, figures)
        bounds[pauli] = PauliBound(flips.high, first_order, bound.epsilon, bound.g_prime, cycles, intervals)
    return bounds
