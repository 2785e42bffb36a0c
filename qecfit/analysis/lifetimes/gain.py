"""Giving experiments their lifetimes, and their gains over the physical reference."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.analysis.lifetimes import wording
from qecfit.analysis.lifetimes.rates import BASES, DrawnRate, fastest_rate, fidelity_rate, rates_per_second
from qecfit.analysis.lifetimes.reference import ReferenceRequest
from qecfit.analysis.lifetimes.result import Lifetime, PhysicalReference
from qecfit.analysis.selection import One, select
from qecfit.core.estimate import Estimate
from qecfit.core.options import Options
from qecfit.errors import OptionError

_Rates = Mapping[str, DrawnRate]


def check_reference(request: ReferenceRequest, has_time: Mapping[One, bool]) -> list[One]:
    """Return the experiments that the request names, or refuse one that can give no gain.

    `has_time` says of each experiment whether its cycles have a duration. No fit is needed.
    """
    named = select(list(has_time), request.labels) if request.labels else []
    others = [one for one in has_time if one not in named]
    if not others:
        raise OptionError(wording.ALL_ARE_THE_REFERENCE)
    if not any(has_time[one] for one in others) or not all(has_time[one] for one in named):
        raise OptionError(wording.needs_cycle_time())
    return named


def with_lifetimes(
    results: Sequence[ExperimentResult], request: ReferenceRequest | None, options: Options
) -> tuple[ExperimentResult, ...]:
    """Give a lifetime to each experiment whose cycles have a duration, and with a reference a gain."""
    # An experiment that could not be analysed has no decays to tell, and must not cost the others.
    has_time = {e: e.in_time or bool(e.options.cycle_time) or not e.decays for e in results}
    named = check_reference(request, has_time) if request else []
    of_named = {result: rates_per_second(result) for result in named}
    completed = []
    for result in results:
        if not (has_time[result] and result.decays):
            completed.append(result)
            continue
        rates = of_named[result] if result in of_named else rates_per_second(result)
        lifetime = _lifetime(rates, options.confidence)
        if request and result not in of_named:
            reference, rate = (
                _best_experiment(result, of_named, options.confidence)
                if named
                else _figures(request, options)
            )
            lifetime = replace(lifetime, reference=reference)
            if rates and rate:
                lifetime = _with_gain(lifetime, rates, rate, options.confidence)
        completed.append(replace(result, lifetime=lifetime))
    return tuple(completed)


def _lifetime(rates: _Rates, confidence: float) -> Lifetime:
    return Lifetime(
        seconds=fidelity_rate(rates).lifetime(confidence) if rates else Estimate(),
        missing_bases=tuple(basis for basis in BASES if basis not in rates),
        shortest_seconds=fastest_rate(rates).lifetime(confidence) if len(rates) == 2 else Estimate(),
    )


def _with_gain(lifetime: Lifetime, rates: _Rates, reference: DrawnRate, confidence: float) -> Lifetime:
    return replace(
        lifetime,
        gain=reference.over(fidelity_rate(rates)).estimate(confidence),
        least_gain=reference.over(fastest_rate(rates)).estimate(confidence)
        if len(rates) == 2
        else Estimate(),
    )


def _figures(request: ReferenceRequest, options: Options) -> tuple[PhysicalReference, DrawnRate]:
    rate, figures = request.rate(options), request.figures
    seconds = rate.lifetime(options.confidence)
    return PhysicalReference(lifetime_seconds=seconds, t1=figures.get("t1"), t2=figures.get("t2")), rate


def _best_experiment(
    result: ExperimentResult, offered: Mapping[ExperimentResult, _Rates], confidence: float
) -> tuple[PhysicalReference, DrawnRate | None]:
    """Take the best of the references that share the most labels with `result`, such as its device or day.

    The best is chosen in each draw, so that the doubt about which it is enters the gain.
    """
    shared = {one: len(one.labels.items() & result.labels.items()) for one in offered}
    nearest = [one for one in offered if shared[one] == max(shared.values())]
    rates = {one: fidelity_rate(offered[one]) for one in nearest if offered[one]}
    if not rates:
        return PhysicalReference(lifetime_seconds=Estimate(), labels=nearest[0].labels), None
    best = min(rates, key=lambda one: (np.median(rates[one].most), np.median(rates[one].least)))
    least = np.min([rate.least for rate in rates.values()], axis=0)
    most = np.min([rate.most for rate in rates.values()], axis=0)
    value = rates[best].value
    if len(rates) > 1:
        value = float(np.median(most)) if np.array_equal(least, most) else None
    rate = DrawnRate(value, least, most)
    return PhysicalReference(lifetime_seconds=rate.lifetime(confidence), labels=best.labels), rate
