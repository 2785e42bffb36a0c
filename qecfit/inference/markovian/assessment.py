"""From an experiment's fits and checks to the Markovian verdict, and to what is left of Theorem 1."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from qecfit.core.estimate import Notice
from qecfit.core.options import Options
from qecfit.data.experiments import Experiment, Label
from qecfit.inference.channel.result import SingleCycle
from qecfit.inference.checks import Check
from qecfit.inference.checks.battery import check_experiment
from qecfit.inference.checks.combined import CombinedShape, combine_decays
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.markovian import wording
from qecfit.inference.markovian.assumptions import Assumption, judge_assumptions
from qecfit.inference.markovian.theorem import Described, TheoremCheck, check_theorem, without_bounds
from qecfit.inference.markovian.verdict import MarkovianVerdict, decide
from qecfit.paulis import RB
from qecfit.syndromes.memory import SyndromeMemory

# The checks that rule the model out when flagged. Drift and outliers speak of runs, not of cycles.
_RULE_OUT = ("growing-rate", "slow-decay", "asymptote", "post-selection")
# A flag is an obstacle at once. It is a violation from this adjusted p-value on, which leaves room for the
# false alarms of the other tests.
_FIRM = 0.02


class Assessment(NamedTuple):
    """The results that depend on all the evidence.

    Attributes
    ----------
    checks
        The model checks.
    fits
        The fits that were given, without their bounds if there is an obstacle to Theorem 1.
    warnings
        One for each flagged check, and one for what only the decays together show.
    """

    checks: tuple[Check, ...]
    fits: dict[str, DecayFit]
    theorem: TheoremCheck
    markovian: MarkovianVerdict
    warnings: tuple[Notice, ...]


def assess(
    experiment: Experiment,
    fits: Mapping[str, DecayFit],
    single_cycle: SingleCycle | None,
    options: Options,
    memories: Sequence[SyndromeMemory] = (),
) -> Assessment:
    """Run the model checks on one experiment, and weigh all the evidence.

    Parameters
    ----------
    fits
        The decays by Pauli, and that of randomized benchmarking under `RB`.
    memories
        The tests of the syndrome records, one for each basis that has them.
    """
    checks, shape = check_experiment(experiment, fits, options)
    return _weigh(experiment, fits, single_cycle, checks, shape, options, memories)


def assess_stored(
    result: Described,
    labels: Mapping[str, Label],
    fits: Mapping[str, DecayFit],
    single_cycle: SingleCycle | None,
    checks: tuple[Check, ...],
    options: Options,
) -> Assessment:
    """Weigh the fits and checks of a results file whose series know neither distance nor decoding."""
    distance = label if isinstance(label := labels.get("distance"), int | float) and label > 1 else None
    described = {
        name: replace(fit, series=replace(fit.series, distance=distance, decoding=result.decoding))
        for name, fit in fits.items()
    }
    return _weigh(result, fits, single_cycle, checks, combine_decays(described, options), options, ())


def _weigh(
    experiment: Described,
    fits: Mapping[str, DecayFit],
    single_cycle: SingleCycle | None,
    checks: tuple[Check, ...],
    shape: CombinedShape | None,
    options: Options,
    memories: Sequence[SyndromeMemory],
) -> Assessment:
    decays = {pauli: fit for pauli, fit in fits.items() if pauli != RB}
    assumptions = judge_assumptions(experiment.decoding, single_cycle, decays, checks, memories)
    violations = _violations(single_cycle, checks, assumptions, shape)
    seen = {notice.code for fit in fits.values() for notice in fit.warnings}
    seen |= {check.code for check in checks if check.flagged}
    slow = "slow-transient" in seen or bool(shape and shape.slow)
    boundary = bool(slow and shape and shape.distance)
    flags = [code for code in _RULE_OUT if code in seen]

    doubt = None
    if "not-a-decay" in seen:
        doubt = wording.NOT_A_DECAY
    elif flags:
        doubt = wording.WEAK_FLAG.format(flags[0])
    elif slow and not boundary:
        doubt = wording.SLOW_BUT_UNSURE
    elif not fits:
        doubt = wording.NO_DECAYS
    notes = [wording.BOUNDARY_ASIDE] * boundary + wording.syndrome_note(assumptions)
    markovian = decide(violations, shape, doubt, notes)
    if violations.keys() & {"growing-rate", "slow-decay", "slow-transient"} and len(violations) == 1:
        may_be_boundary = experiment.decoding == "unknown" and bool(shape and not shape.distance)
        caveat = wording.other_cause(markovian.rate_change, drift="drift" in seen, boundary=may_be_boundary)
        markovian = replace(markovian, evidence=markovian.evidence + caveat)

    theorem = check_theorem(experiment, single_cycle, decays, options, assumptions)
    obstacles = [*violations, *flags]
    obstacles += ["slow-transient"] * slow + ["not-a-decay"] * ("not-a-decay" in seen)
    if obstacles and not theorem.obstacle:
        theorem = without_bounds(theorem, single_cycle, wording.obstacle(obstacles[0]))
    if theorem.obstacle:
        fits = {name: replace(fit, bound=None) for name, fit in fits.items()}
    warnings = [Notice(one.code, f"{one.pauli}: {one.explanation}") for one in checks if one.flagged]
    return Assessment(checks, dict(fits), theorem, markovian, (*warnings, *_new_warnings(shape, seen)))


def _violations(
    single_cycle: SingleCycle | None,
    checks: Sequence[Check],
    assumptions: Sequence[Assumption],
    shape: CombinedShape | None,
) -> dict[str, str]:
    """Return a sentence for each code that rules the model out, the most direct evidence first."""
    broken = {assumption.name for assumption in assumptions if assumption.status == "violated"}
    flagged = [check for check in checks if check.flagged]
    found = {}
    if "syndrome-marginal-independence" in broken:
        found["syndrome-memory"] = wording.violation("syndrome-memory")
    for code in _RULE_OUT:
        if paulis := [
            check.pauli for check in flagged if check.code == code and check.adjusted_p_value < _FIRM
        ]:
            found[code] = wording.violation(code, paulis)
    if shape and shape.departure and not found.keys() & {"growing-rate", "slow-decay", "asymptote"}:
        found[shape.departure.code] = wording.violation(shape.departure.code)
    if "pauli-noise" in broken:
        codes = [check.code for check in flagged if check.pauli != RB]
        codes += [notice.code for notice in single_cycle.warnings] if single_cycle else []
        code = next(
            c for c in ("settings-differ", "single-cycle-states-differ", "no-pauli-channel") if c in codes
        )
        found[code] = wording.violation(code)
    compared = single_cycle.decay_comparison if single_cycle else {}
    if faster := [pauli for pauli, one in compared.items() if one.verdict == "decay-faster"]:
        found["single-cycle-mismatch"] = wording.violation("single-cycle-mismatch", faster)
    return found


def _new_warnings(shape: CombinedShape | None, seen: set[str]) -> tuple[Notice, ...]:
    if shape is None or shape.slow is None or seen & {"growing-rate", "slow-decay", "asymptote"}:
        return ()
    if shape.departure is None:
        return () if "slow-transient" in seen else (Notice("slow-transient", wording.TIME_BOUNDARY),)
    code = shape.departure.code
    return () if code in seen else (Notice(code, shape.departure.words.claim),)
