"""Comparing Lambda_1 with the decays, which equal it to first order, and between prepared states."""

from collections import defaultdict

from qecfit.bound import ResidualBound
from qecfit.core.estimate import Estimate
from qecfit.inference.channel.full import FALSE_ALARM
from qecfit.inference.channel.result import DecayComparison
from qecfit.inference.channel.shot_groups import ShotGroup, count_flips
from qecfit.inference.channel.sums import ANY, ProbabilityEstimates, ratio

# The shortfall of the decay that passes without a warning, however small the rates are.
_LEAST_SHORTFALL = 0.25
# Dividing by references is approximate, so prepared states must differ by this factor to count.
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


def state_dependent_paulis(cycle: list[ShotGroup], reference: list[ShotGroup]) -> list[str]:
    """List the Paulis whose prepared states, each divided by its own reference, flip at different rates."""
    settings = sorted({group.setting for group in cycle} & {group.setting for group in reference})
    found: dict[tuple[str, str], list[Estimate]] = defaultdict(list)
    for setting in settings if len(settings) > 1 else ():
        flips, divided = count_flips(
            *([g for g in groups if g.setting == setting] for groups in (cycle, reference))
        )
        estimates = flips.each(FALSE_ALARM / (len(settings) * len(flips.names)))
        for name in divided:
            found[name, setting[1]].append(estimates[name])
    differing = {
        name
        for (name, _), states in found.items()
        if max(x.low or 0 for x in states) > _STATES_DIFFER * min(x.high or 0 for x in states)
    }
    return sorted(differing)
