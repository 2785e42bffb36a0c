"""From an experiment's fits and checks to the Markovian verdict, and to what is left of Theorem 1."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from qecfit.core.estimate import Notice, width_of
from qecfit.core.options import Options
from qecfit.data.experiments import Experiment, Label
from qecfit.data.states import AXES
from qecfit.inference.channel.estimation import NO_SIGNAL
from qecfit.inference.channel.logical import uses
from qecfit.inference.channel.logical.result import LogicalChannel
from qecfit.inference.channel.result import SingleCycle
from qecfit.inference.checks import Check, run_checks
from qecfit.inference.checks.combined import CombinedShape, combine_decays
from qecfit.inference.checks.post_selection import unsteady_acceptance
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.markovian import verdict, wording
from qecfit.inference.markovian.assumptions import Assumption, judge_assumptions
from qecfit.inference.markovian.theorem import (
    Described,
    TheoremCheck,
    check_theorem,
    with_hidden_rotation,
    without_bounds,
)
from qecfit.inference.markovian.verdict import MarkovianVerdict
from qecfit.inference.model.terms import asymptote_prior
from qecfit.paulis import RB
from qecfit.syndromes.memory import SyndromeMemory

# The checks that rule the model out when flagged. Drift and outliers speak of runs, not of cycles.
_BENDS = ("growing-rate", "slow-decay")
_SHAPES = (*_BENDS, "asymptote", "slow-transient")
_RULE_OUT = (*_BENDS, "asymptote")
# Below this failure probability, a block's counts grow linearly whether or not its qubits fail together.
_LINEAR_BELOW = 0.05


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
    channel: LogicalChannel | None = None,
) -> Assessment:
    """Run the model checks on one experiment, and weigh all the evidence.

    Parameters
    ----------
    fits
        The decays by Pauli, and that of randomized benchmarking under `RB`.
    memories
        The tests of the syndrome records, one for each basis that has them.
    channel
        The logical channel. What its rotation or damping explains is not blamed on anything else.
    """
    checks, refits = run_checks(experiment, fits, options)
    shape = combine_decays(fits, options, refits)
    unsteady = unsteady_acceptance(fits, experiment.records, options)
    fits = {name: uses.explain_decay(name, fit, channel) for name, fit in fits.items()}
    checks = uses.explain_checks(checks, channel)
    if shape and "growing-rate" in uses.explained_codes(channel):
        shape = replace(shape, departure=None, slow=None)
    return _weigh(experiment, fits, single_cycle, checks, shape, options, memories, unsteady, channel)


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
    unsteady: Sequence[str] = (),
    channel: LogicalChannel | None = None,
) -> Assessment:
    decays = {pauli: fit for pauli, fit in fits.items() if pauli != RB}
    assumptions = judge_assumptions(experiment.decoding, single_cycle, decays, checks, memories, channel)
    flagged = [check for check in checks if check.flagged and not uses.is_explained(check, channel)]
    # An asymptote that the model leaves free is worth a warning, but breaks no assumption.
    free = {name for name, fit in fits.items() if asymptote_prior(options, fit.series.outcome)}
    against = [check for check in flagged if not (check.code == "asymptote" and check.pauli in free)]
    violations = _violations(single_cycle, against, assumptions, shape, options, channel)
    if unsteady:
        violations["post-selection"] = wording.violation("post-selection", unsteady)
    # Qubits of a block that fail together bend its counts, however Markovian the block is.
    excused = [code for code in violations if code in _SHAPES and any(map(_may_be_correlated, fits.values()))]
    violations = {code: sentence for code, sentence in violations.items() if code not in excused}
    seen = {notice.code for fit in fits.values() for notice in fit.warnings} | {one.code for one in against}
    seen |= {notice.code for notice in channel.warnings} if channel else set()
    slow = "slow-transient" in seen or bool(shape and shape.slow)
    boundary = slow and bool(shape and shape.distance)
    # What stands against Theorem 1 without ruling the model out.
    doubts = [code for code in (*NO_SIGNAL, *_RULE_OUT, "poor-fit") if code in seen]
    doubts += excused + ["slow-transient"] * slow + ["not-converged"] * ("not-converged" in seen)
    doubts += ["likely-not-pauli"] if channel and channel.draws.departs.mean() > 0.5 else []

    if violations:
        may_be_boundary = experiment.decoding == "unknown" and bool(shape and not shape.distance and decays)
        markovian = verdict.violated(violations, shape, drift="drift" in seen, boundary=may_be_boundary)
    else:
        unexplained = ["block"] * bool(excused)
        unexplained += [code for code in doubts if not (code == "slow-transient" and boundary)]
        notes = [wording.BOUNDARY_ASIDE] * boundary + wording.syndrome_note(assumptions)
        notes = [wording.KEPT_SHOTS] * ("post-selection" in seen) + notes
        markovian = verdict.not_violated(shape, unexplained + ["no-decays"] * (not fits), notes)

    theorem = check_theorem(experiment, single_cycle, decays, options, assumptions)
    history = ["history"] * (experiment.decoding == "history")
    # Kept shots can be Markovian, but the theorem's cycle keeps every shot.
    if obstacles := history + list(violations)[:1] or doubts[:1] or ["discards"] * ("post-selection" in seen):
        theorem = without_bounds(theorem, single_cycle, wording.obstacle(obstacles))
        fits = {name: replace(fit, bound=None) for name, fit in fits.items()}
    theorem = with_hidden_rotation(theorem, _hidden_rotation(channel, shape, decays))
    for pauli, limit in theorem.per_pauli.items():
        # A decay's own bound leaves no room for its optimism, so it must not claim what the theorem denies.
        if limit.epsilon is None and pauli in fits and (bound := fits[pauli].bound):
            fits = {**fits, pauli: replace(fits[pauli], bound=replace(bound, within_theorem=False))}

    warnings = [Notice(check.code, f"{check.pauli}: {check.explanation}") for check in flagged]
    if shape and shape.departure and shape.departure.code in {*violations, *excused} - seen:
        warnings.append(Notice(shape.departure.code, shape.departure.words.claim))
    elif slow and not (violations or excused) and not seen & {"slow-transient", *_BENDS}:
        warnings.append(Notice("slow-transient", wording.TIME_BOUNDARY))
    warnings = [uses.naming_rotation(notice, channel) for notice in warnings]
    return Assessment(checks, dict(fits), theorem, markovian, tuple(warnings))


def _hidden_rotation(
    channel: LogicalChannel | None, shape: CombinedShape | None, decays: Mapping[str, DecayFit]
) -> float | None:
    """Return the largest angle per cycle that the data allows.

    Without a channel fit it follows from the bend: a rotation by theta adds theta^2 K to the rate of each
    basis across its axis, which of n measured bases are at least n - 1. One basis cannot see its own axis.
    """
    if channel:
        return None if "coherent-error" in channel.departures else channel.rotation.angle.high
    rates = [2 * fit.error_per_cycle.value for fit in decays.values() if fit.error_per_cycle.value]
    if shape is None or shape.change.high is None or len(rates) < 2 or not decays.keys() <= set(AXES):
        return None
    growth = max(shape.change.high, width_of(shape.change) / 2) / max(shape.last - shape.first, 1)
    return math.sqrt(growth * sum(rates) / (len(rates) - 1))


def _may_be_correlated(fit: DecayFit) -> bool:
    series = fit.series
    return series.outcome.kind == "any" and bool((series.errors > _LINEAR_BELOW * series.shots).any())


def _violations(
    single_cycle: SingleCycle | None,
    flagged: Sequence[Check],
    assumptions: Sequence[Assumption],
    shape: CombinedShape | None,
    options: Options,
    channel: LogicalChannel | None,
) -> dict[str, str]:
    """Return a sentence for each code that rules the model out, the most direct evidence first."""
    broken = {assumption.name for assumption in assumptions if assumption.status == "violated"}
    firm = list(flagged)
    if options.residual == "none":
        # Checks that were told to allow no transient may have taken a short one for a bend.
        firm = [check for check in firm if check.code not in _BENDS]
    departures = channel.departures if channel else ()
    found = {code: wording.not_pauli(channel) for code in departures if channel}
    if "syndrome-marginal-independence" in broken:
        found["syndrome-memory"] = wording.violation("syndrome-memory")
    for code in _RULE_OUT:
        if paulis := [check.pauli for check in firm if check.code == code]:
            found[code] = wording.violation(code, paulis)
    if shape and shape.departure and not found.keys() & {*_BENDS, "asymptote"}:
        found[shape.departure.code] = wording.violation(shape.departure.code)
    if "pauli-noise" in broken and not departures:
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
