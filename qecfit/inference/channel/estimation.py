"""Estimating the single-cycle logical channel Lambda_1 and its fidelity f1."""

import math
from dataclasses import replace

import numpy as np

from qecfit.core.estimate import Estimate, Notice
from qecfit.core.options import Options
from qecfit.data.experiments import Experiment, Records
from qecfit.data.flips import MAX_FULL_QUBITS
from qecfit.data.states import AXES
from qecfit.inference.channel import wording
from qecfit.inference.channel.advice import closing_measurement, independent_flips
from qecfit.inference.channel.against_decays import compare_with_decays, state_dependent_paulis
from qecfit.inference.channel.brackets import between_the_ends, fault_order, narrowed
from qecfit.inference.channel.full import SolvedChannel, full_channel
from qecfit.inference.channel.logical.result import LogicalChannel
from qecfit.inference.channel.logical.uses import averaged
from qecfit.inference.channel.ranges import infidelity_range, one_qubit_range, several_qubit_range
from qecfit.inference.channel.result import AssumedFidelity, SingleCycle, complement
from qecfit.inference.channel.shot_groups import count_flips, group_shots, observable, shared_shots
from qecfit.inference.channel.sums import ANY, FittedProbabilities, ProbabilityEstimates
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.model.joint import joint_rates

# The tail of the two intervals that must part before a reference is called worse than its cycle.
_SURELY_WORSE = 1e-4
# The warnings of a basis that was measured and shows no decay to fit.
NO_SIGNAL = ("not-a-decay", "saturated")


def estimate_single_cycle(
    experiment: Experiment,
    decays: dict[str, DecayFit],
    options: Options,
    channel: LogicalChannel | None = None,
) -> SingleCycle | None:
    """Estimate Lambda_1 from single-cycle records or, lacking those, to first order from the decays.

    Parameters
    ----------
    decays
        The fits of the experiment's memory records, by Pauli.
    channel
        The logical channel. Where it is no Pauli channel, it stands in for the decays.

    Returns
    -------
    SingleCycle or None
        None where the data says nothing about the channel.
    """
    records, qubits, tail = experiment.records, experiment.logical_qubits, (1 - options.confidence) / 2
    single = (records.protocol == "single-cycle") & (records.shots > 0)
    fitted, from_memory = _from_memory(experiment, decays, options, channel)
    notices = []
    if unused := np.count_nonzero(single & (records.cycles > 1)):
        notices.append(Notice("single-cycle-unused", wording.TOO_MANY_CYCLES.format(unused)))
    if (single & (records.cycles == 1)).any():
        label = experiment.labels.get("distance")
        distance = float(label) if isinstance(label, int | float) and 1 <= label < math.inf else None
        estimate, flips, noisy = _from_records(records.select(single), qubits, tail, distance)
        estimate = replace(estimate, states_compared=_states_compared(records.select(single)))
        if fitted is not None and from_memory is not None:
            comparison = compare_with_decays(
                _per_qubit(flips, qubits, tail), _per_qubit(fitted, qubits, tail), tail
            )
            estimate = replace(estimate, decay_comparison=comparison)
            notices += (mismatches := wording.mismatches(comparison))
            alike = comparison and from_memory.per_qubit == estimate.per_qubit
            # A decoder that uses earlier cycles does better than the one cycle can.
            if noisy and alike and not mismatches and experiment.decoding != "history":
                estimate = narrowed(estimate, from_memory)
                estimate = replace(estimate, caveats=(*estimate.caveats, wording.NARROWED))
        if noisy and _ends_dominate(flips) and not (estimate.narrowed and _covers(from_memory, estimate)):
            notices.append(wording.spam_limited(estimate, distance_known=distance is not None))
    elif from_memory is not None:
        estimate = from_memory
        if (single & (records.cycles == 0)).any():
            notices.append(Notice("single-cycle-unused", wording.REFERENCES_ALONE))
    else:
        return None
    return replace(estimate, warnings=(*estimate.warnings, *notices)) if notices else estimate


def _from_memory(
    experiment: Experiment, decays: dict[str, DecayFit], options: Options, channel: LogicalChannel | None
) -> tuple[ProbabilityEstimates | None, SingleCycle | None]:
    """Return the flip probabilities that the memory records give, and the channel that they make."""
    qubits, tail = experiment.logical_qubits, (1 - options.confidence) / 2
    if channel and channel.departures:
        flips: ProbabilityEstimates | None = _channel_flips(channel, tail)
    else:
        flips = _decay_flips(decays, qubits, options, experiment.records)
    if flips is None:
        return None, None
    if channel and channel.departures:
        # The twirl of a channel is a Pauli channel, whatever its noisy diagonal says.
        estimate = replace(
            _describe(flips, "decay", qubits, tail, wording.FROM_CHANNEL), warnings=(), twirled=True
        )
        return flips, estimate if channel.f1.value is None else _with_f1(estimate, channel.f1)
    estimate = _describe(flips, "decay", qubits, tail, wording.FIRST_ORDER)
    if lost := [p for p, fit in decays.items() if any(w.code in NO_SIGNAL for w in fit.warnings)]:
        return flips, _without_floor(estimate, lost)
    if channel and channel.f1.value is not None:
        f1 = averaged(estimate.f1, channel.draws.f1, channel, options.confidence)
        estimate = estimate if f1 == estimate.f1 else _with_f1(estimate, f1)
    return flips, estimate


def _channel_flips(channel: LogicalChannel, tail: float) -> ProbabilityEstimates:
    draws = channel.draws.flips[:, [AXES.index(pauli) for pauli in channel.flip_probabilities]]
    centred = draws - draws.mean(axis=0)
    centred /= np.maximum(np.linalg.norm(centred, axis=0), 1e-300)
    overlap = np.maximum(np.abs(centred.T @ centred), np.eye(draws.shape[1]))
    return FittedProbabilities.from_estimates(channel.flip_probabilities, tail, overlap)


def _with_f1(estimate: SingleCycle, f1: Estimate) -> SingleCycle:
    """Put in a better f1, and scale the error probabilities so that they still add up to it."""
    old, infidelity = estimate.infidelity.value, complement(f1)
    scale = (infidelity.value or 0) / old if old else 1.0
    probabilities = {"I": f1}
    for pauli in AXES:
        one = estimate.probabilities[pauli]
        value = scale * (one.value or 0)
        probabilities[pauli] = Estimate(value, min(one.low or 0, value), max(one.high or 0, value))
    return replace(estimate, infidelity=infidelity, probabilities=probabilities)


def _ends_dominate(flips: ProbabilityEstimates) -> bool:
    """Say whether preparation and readout may have caused most of the single cycle's failures."""
    least, most, _, _ = flips.spread(np.ones((1, len(flips.names))), 0.25)
    return bool(least[0] < most[0] / 2)


def _covers(decays: SingleCycle | None, direct: SingleCycle) -> bool:
    return decays is not None and set(decays.measured) >= set(direct.measured)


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


def _from_records(
    records: Records, qubits: int, tail: float, distance: float | None
) -> tuple[SingleCycle, ProbabilityEstimates, bool]:
    """Return the estimate, its flip probabilities, and whether the references show noisy ends."""
    cycle, reference = (group_shots(records.select(records.cycles == k), qubits) for k in (1, 0))
    flips = count_flips(cycle)
    raw = _describe(flips, "single-cycle", qubits, tail, wording.RAW)
    ends = count_flips(reference).each(tail) if reference else {}
    ends = {name: ends[name] for name in flips.names if name in ends}
    if not ends:
        missing = Notice("reference-missing", wording.NO_REFERENCES)
        return replace(raw, warnings=(*raw.warnings, missing)), flips, False
    noisy = any(end.value for end in ends.values())
    order = fault_order(distance, noisy=noisy)
    bracket = between_the_ends(flips, ends, order, tail)
    notices = wording.warn_of("reference-missing", [name for name in flips.names if name not in ends])
    before, after = (count_flips(groups).each(_SURELY_WORSE) for groups in (reference, cycle))
    worse = [name for name in ends if (before[name].low or 0) > (after[name].high or 0)]
    notices += wording.warn_of("reference-worse", worse)
    notices += wording.warn_of("single-cycle-states-differ", state_dependent_paulis(cycle, reference, order))
    estimate = _describe(bracket, "single-cycle", qubits, tail, wording.BRACKETED)
    # Noisy ends can differ between the bases in any way, so they leave little to test.
    tested = estimate if noisy else raw
    return replace(estimate, raw=raw, warnings=(*tested.warnings, *notices)), bracket, noisy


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
