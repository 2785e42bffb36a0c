"""Estimating the single-cycle logical channel Lambda_1 and its fidelity f1."""

import math
from dataclasses import replace

import numpy as np

from qecfit.core.estimate import Estimate, Notice
from qecfit.core.options import Options
from qecfit.data.experiments import Experiment, Records
from qecfit.data.flips import MAX_FULL_QUBITS
from qecfit.inference.channel import wording
from qecfit.inference.channel.advice import closing_measurement, independent_flips
from qecfit.inference.channel.against_decays import compare_with_decays, state_dependent_paulis
from qecfit.inference.channel.full import SolvedChannel, full_channel
from qecfit.inference.channel.ranges import infidelity_range, one_qubit_range, several_qubit_range
from qecfit.inference.channel.result import AssumedFidelity, SingleCycle, complement
from qecfit.inference.channel.shot_groups import count_flips, group_shots, observable, shared_shots
from qecfit.inference.channel.sums import ANY, FittedProbabilities, ProbabilityEstimates
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.model.joint import joint_rates

# Dropping a sound reference moves f1 by far more than its error, so it must almost never happen by chance.
_REJECT_REFERENCE = 1e-7
# The warnings of a basis that was measured and shows no decay to fit.
NO_SIGNAL = ("not-a-decay", "saturated")


def estimate_single_cycle(
    experiment: Experiment, decays: dict[str, DecayFit], options: Options
) -> SingleCycle | None:
    """Estimate Lambda_1 from single-cycle records or, lacking those, to first order from the decays.

    Parameters
    ----------
    decays
        The fits of the experiment's memory records, by Pauli.

    Returns
    -------
    SingleCycle or None
        None where the data says nothing about the channel.
    """
    records, qubits, tail = experiment.records, experiment.logical_qubits, (1 - options.confidence) / 2
    single = (records.protocol == "single-cycle") & (records.shots > 0)
    fitted = _decay_flips(decays, qubits, options, records)
    notices = []
    if unused := np.count_nonzero(single & (records.cycles > 1)):
        notices.append(Notice("single-cycle-unused", wording.TOO_MANY_CYCLES.format(unused)))
    if (single & (records.cycles == 1)).any():
        estimate, flips = _from_records(records.select(single), qubits, tail)
        estimate = replace(estimate, states_compared=_states_compared(records.select(single)))
        if fitted is not None:
            comparison = compare_with_decays(
                _per_qubit(flips, qubits, tail), _per_qubit(fitted, qubits, tail), tail
            )
            estimate = replace(estimate, decay_comparison=comparison)
            notices += wording.mismatches(comparison)
    elif fitted is not None:
        estimate = _describe(fitted, "decay", qubits, tail, wording.FIRST_ORDER)
        if lost := [p for p, fit in decays.items() if any(w.code in NO_SIGNAL for w in fit.warnings)]:
            estimate = _without_floor(estimate, lost)
        if (single & (records.cycles == 0)).any():
            notices.append(Notice("single-cycle-unused", wording.REFERENCES_ALONE))
    else:
        return None
    return replace(estimate, warnings=(*estimate.warnings, *notices)) if notices else estimate


def channel_of_decays(decays: dict[str, DecayFit], qubits: int, options: Options) -> SingleCycle | None:
    """Describe the map built from the chi. Without the records, any two decays may share all their shots."""
    tail = (1 - options.confidence) / 2
    flips = _decay_flips(decays, qubits, options, None)
    return None if flips is None else _describe(flips, "decay", qubits, tail, wording.FIRST_ORDER)


def _decay_flips(
    decays: dict[str, DecayFit], qubits: int, options: Options, records: Records | None
) -> ProbabilityEstimates | None:
    rates = {
        pauli: fit.error_per_cycle if len(pauli) == qubits else _compound(fit.error_per_cycle, qubits)
        for pauli, fit in sorted(decays.items())
        if fit.determined or fit.error_per_cycle.low or fit.error_per_cycle.high is not None
    }
    if not rates:
        return None
    if records is None:
        overlap = np.ones((len(rates), len(rates))) if qubits > 1 else np.eye(len(rates))
    else:
        overlap = shared_shots(records, list(rates))
    # Only the Bayesian intervals hold scatter, and bases that were measured side by side share it.
    scattered = [at for at, pauli in enumerate(rates) if decays[pauli].posterior and decays[pauli].determined]
    if records is not None and len(scattered) > 1:
        fits, block = [decays[list(rates)[at]] for at in scattered], np.ix_(scattered, scattered)
        shared = joint_rates(fits, options).correlation.clip(0, 1)
        overlap[block] += (1 - overlap[block]) * shared
    named = {observable(pauli, qubits): rate for pauli, rate in rates.items()}
    return FittedProbabilities.from_estimates(named, (1 - options.confidence) / 2, overlap)


def _from_records(records: Records, qubits: int, tail: float) -> tuple[SingleCycle, ProbabilityEstimates]:
    cycle, reference = (group_shots(records.select(records.cycles == k), qubits) for k in (1, 0))
    flips, _ = count_flips(cycle, [])
    raw = _describe(flips, "single-cycle", qubits, tail, wording.RAW)
    if not reference:
        return replace(
            raw, warnings=(*raw.warnings, Notice("reference-missing", wording.NO_REFERENCES))
        ), flips
    flips, divided = count_flips(cycle, reference)
    notices = wording.warn_of("reference-missing", [name for name in flips.names if name not in divided])
    _, centre, _, up = flips.spread(np.eye(len(flips.names)), _REJECT_REFERENCE)
    if worse := [name for name, high in zip(flips.names, centre + up, strict=True) if high < 0]:
        notices += wording.warn_of("reference-worse", worse)
        flips, divided = count_flips(cycle, reference, skip=worse)
    if not divided:
        return replace(raw, warnings=(*raw.warnings, *notices)), flips
    estimate = _describe(flips, "single-cycle", qubits, tail, wording.CORRECTED)
    # A mix of divided and undivided eigenvalues need not be a channel, so only the raw ones can be tested.
    tested = raw if notices else estimate
    notices += wording.warn_of("single-cycle-states-differ", state_dependent_paulis(cycle, reference))
    return replace(estimate, raw=raw, warnings=(*tested.warnings, *notices)), flips


def _without_floor(estimate: SingleCycle, lost: list[str]) -> SingleCycle:
    """Drop the upper limits that the other bases put on the errors, since the `lost` ones may belie them."""

    def opened(limits: Estimate) -> Estimate:
        return Estimate(None, limits.low, 1)

    infidelity = opened(estimate.infidelity)
    return replace(
        estimate,
        infidelity=infidelity,
        flip_probabilities={
            pauli: flip if pauli in estimate.measured else opened(flip)
            for pauli, flip in estimate.flip_probabilities.items()
        },
        probabilities={
            pauli: Estimate(None, 0, 1) if pauli.strip("I") else complement(infidelity)
            for pauli in estimate.probabilities
        },
        bias=Estimate(),
        assumed=None,
        missing_bases=(),
        advice=wording.NO_SIGNAL.format(wording.listed(lost)),
    )


def _states_compared(records: Records) -> bool | None:
    """Say whether some Pauli has several preparations with references, or None if none has several at all."""
    cycle, reference = (
        set(zip(own.pauli, own.meas, own.prep, strict=True))
        for own in (records.select(records.cycles == cycles) for cycles in (1, 0))
    )
    several, referenced = (len({run[:2] for run in runs}) < len(runs) for runs in (cycle, cycle & reference))
    return referenced if several else None


def _describe(flips: ProbabilityEstimates, source: str, qubits: int, tail: float, caveat: str) -> SingleCycle:
    each = _per_qubit(flips, qubits, tail)
    per_qubit = each is not flips
    channel = _solve(each, 1 if per_qubit else qubits, tail)
    infidelity = infidelity_range(flips, qubits, tail) if per_qubit else channel.infidelity
    bases: tuple[str, ...] = ()
    advice = assumed = None
    if infidelity.value is None:
        bases, advice = closing_measurement(flips, qubits, per_qubit=per_qubit)
        if channel.infidelity.value is None:
            assumed = independent_flips(flips, qubits, tail)
        else:
            explanation = wording.INDEPENDENT_QUBITS.format(qubits)
            f1 = complement(_compound(channel.infidelity, qubits))
            assumed = AssumedFidelity("independent-qubits", explanation, f1)
    return SingleCycle(
        source=source,
        logical_qubits=qubits,
        per_qubit=per_qubit,
        measured=tuple(name for name in each.determined if not name.startswith(ANY)),
        flip_probabilities=channel.flip_probabilities,
        probabilities=channel.probabilities,
        infidelity=infidelity,
        bias=channel.bias,
        missing_bases=bases,
        advice=advice,
        assumed=assumed,
        caveats=(caveat, wording.PER_QUBIT.format(qubits)) if per_qubit else (caveat,),
        warnings=(Notice("no-pauli-channel", wording.NO_CHANNEL[source]),) if channel.unphysical else (),
    )


def _solve(flips: ProbabilityEstimates, qubits: int, tail: float) -> SolvedChannel:
    paulis = sum(not name.startswith(ANY) for name in flips.determined)
    if qubits <= MAX_FULL_QUBITS and paulis == 4**qubits - 1:
        return full_channel(flips, qubits, tail)
    return one_qubit_range(flips, tail) if qubits == 1 else several_qubit_range(flips, qubits, tail)


def _per_qubit(flips: ProbabilityEstimates, qubits: int, tail: float) -> ProbabilityEstimates:
    """Turn data that says only "some qubit flipped" into that of one qubit. Other data stays as it is."""
    if not all(name.startswith(ANY) for name in flips.names):
        return flips
    letters = {name[1]: _compound(x, 1 / qubits) for name, x in flips.each(tail).items()}
    return FittedProbabilities.from_estimates(letters, tail, flips.overlap)


def _compound(probability: Estimate, trials: float) -> Estimate:
    """Return the probability of at least one event in independent trials."""
    return probability.map(lambda p: -math.expm1(trials * math.log1p(-p)) if p < 1 else 1.0)
