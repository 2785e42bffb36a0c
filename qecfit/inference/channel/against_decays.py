"""Comparing Lambda_1 with the decays, which equal it to first order, and between prepared states."""

import math
from collections import defaultdict
from collections.abc import Sequence

from qecfit.bound import ResidualBound
from qecfit.core.estimate import Estimate
from qecfit.inference.channel.brackets import between_the_ends
from qecfit.inference.channel.full import FALSE_ALARM
from qecfit.inference.channel.result import DecayComparison
from qecfit.inference.channel.shot_groups import ShotGroup, count_flips
from qecfit.inference.channel.sums import ANY, ProbabilityEstimates, ratio

# The shortfall of the decay that passes without a warning, however small the rates are.
_LEAST_SHORTFALL = 0.25
# Small differences between the ends go unseen, so prepared states must differ by this factor to count.
_STATES_DIFFER = 1.5


def greatest_ratio(flip_probability: float, error_per_cycle: float) -> float | None:
    """Return the most that the error per cycle can exceed q_P by, as a ratio; docs/channel.md derives it."""
    chi = 1 - 2 * error_per_cycle
    room = chi**2 - 4 * flip_probability
    return chi / room if room > 0 and chi > 0 else None


def compare_with_decays(
    single: ProbabilityEstimates, decays: ProbabilityEstimates, tail: float
) -> dict[str, DecayComparison]:
    """Compare each Pauli that both kinds of data determine."""
    names = [name for name in single.determined if name in decays.determined and not name.startswith(ANY)]
    if not names:
        return {}
    flips, errors = single.each(tail), decays.each(tail)
    strict = FALSE_ALARM / (2 * len(names))
    strict_flips, strict_errors = single.each(strict), decays.each(strict)
    comparison = {}
    for name in names:
        q = flips[name].high or 0
        least = 1 - max(ResidualBound.from_infidelity(q).epsilon, _LEAST_SHORTFALL)
        # The limit grows with the error per cycle, so it is taken where the two would just agree.
        most = greatest_ratio(q, min(errors[name].value or 0, 2 * q))
        found = ratio(strict_errors[name], strict_flips[name])
        verdict = "consistent"
        if most is not None and (found.low or 0) > most:
            verdict = "decay-faster"
        elif found.high is not None and found.high < least:
            verdict = "decay-slower"
        comparison[name] = DecayComparison(
            flips[name], errors[name], ratio(errors[name], flips[name]), least, most, verdict
        )
    return comparison


def state_dependent_paulis(cycle: list[ShotGroup], reference: list[ShotGroup], order: float) -> list[str]:
    """List the Paulis whose prepared states flip at different rates, by more than their ends explain."""
    settings = sorted({group.setting for group in cycle} & {group.setting for group in reference})
    # For each Pauli and readout: every state's failures after the cycle, before it, and its bracket.
    found: dict[tuple[str, str], list[tuple[Estimate, ...]]] = defaultdict(list)
    for setting in settings if len(settings) > 1 else ():
        flips, ends = (
            count_flips([g for g in groups if g.setting == setting]) for groups in (cycle, reference)
        )
        tail = FALSE_ALARM / (len(settings) * len(flips.names))
        after, before = flips.each(tail), ends.each(tail)
        brackets = between_the_ends(flips, before, order, tail).each(tail)
        for name in after.keys() & before.keys():
            found[name, setting[1]].append((after[name], before[name], brackets[name]))
    differing = set()
    for (name, _), states in found.items():
        afters, befores, ranges = zip(*states, strict=True)
        added = [_added(*pair) for pair in zip(afters, befores, strict=True)]
        # Equal ends add the same to every state. Unequal ones leave only the brackets to compare.
        if _apart(ranges, _STATES_DIFFER) or (not _apart(befores, 1) and _apart(added, _STATES_DIFFER)):
            differing.add(name)
    return sorted(differing)


def _added(after: Estimate, before: Estimate) -> Estimate:
    """Return the failures that the cycle adds to those of the ends."""
    (value, low, high), (start, least, most) = (
        (x.value or 0, x.low or 0, x.high or 0) for x in (after, before)
    )
    down, up = math.hypot(value - low, most - start), math.hypot(high - value, start - least)
    return Estimate(None, max(value - start - down, 0), max(value - start, 0) + up)


def _apart(estimates: Sequence[Estimate], factor: float) -> bool:
    return max(x.low or 0 for x in estimates) > factor * min(x.high or 0 for x in estimates)
