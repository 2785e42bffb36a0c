"""What the fitted channel means for the rest of a result: predictions, intervals and the decays."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from qecfit.bound import MAX_INFIDELITY
from qecfit.core.digits import normal_score
from qecfit.core.estimate import Estimate, Notice
from qecfit.data.states import AXES, Eigenstate, eigenstate
from qecfit.inference.channel.logical import bloch, wording
from qecfit.inference.channel.logical.points import FIRST, SECOND, Indices, Mask
from qecfit.inference.channel.logical.result import LogicalChannel
from qecfit.inference.checks.check import Check
from qecfit.inference.decay.parts import SettingFit
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.decay.series import Floats

# What an exponential fit and its checks make of a channel that is not Pauli.
_BENDS = {"growing-rate", "slow-decay", "slow-transient"}
_SYMPTOMS = {"asymptote", "not-a-decay", "poor-fit", "settings-differ", "amplitudes-do-not-factor"}
_OF_SCATTER = {"excess-scatter", "outlier", "wide-interval"}
# From this p-value on, the channel leaves no scatter to speak of.
_FITS = 0.01
# From this probability on, a rotation is named as another cause of a bend.
_WORTH_NAMING = 0.05
_CURVE_POINTS = 120


def measured_components(channel: LogicalChannel, state: Eigenstate | Floats, cycles: Indices) -> Floats:
    """Return draws of the measured <X>, <Y> and <Z> at rising cycle counts, as (draw, cycle count, basis).

    `state` is one of the six as the lab prepares it, or a Bloch vector that is prepared as well as they are.
    """
    parameters = bloch.contracting(channel.draws.parameters)
    matrices = bloch.transfer_matrices(parameters, cycles)
    # Where no cross term gives the sense of a rotation, half of the draws take each.
    for axis in np.flatnonzero(~channel.points.shows_sense).tolist():
        first, second = 1 + FIRST[axis], 1 + SECOND[axis]
        for row, column in ((first, second), (second, first)):
            matrices[_reversed(len(matrices), axis), :, row, column] *= -1
    if isinstance(state, Eigenstate):
        start = bloch.prepared_states(parameters)[:, :, 2 * AXES.index(state.pauli) + (state.sign < 0)]
    else:
        start = np.tile(np.append(1, state), (len(parameters), 1))
    components = np.einsum("nkij,nj->nki", matrices[:, :, 1:], start).reshape(len(parameters), -1)
    measured = bloch.read_out(parameters, components, np.tile(np.arange(3), len(cycles)), cycles.repeat(3))
    return np.clip(measured, -1, 1).reshape(len(parameters), len(cycles), 3)


def _reversed(draws: int, axis: int) -> Mask:
    return np.asarray(np.arange(draws) >> axis & 1 == 1)


def predicted(draws: Floats, channel: LogicalChannel, confidence: float) -> Estimate:
    """Estimate a figure of `measured_components`. It is a range if it hangs on a sense that is unknown."""
    estimate = Estimate.from_draws(draws, confidence)
    for axis in np.flatnonzero(~channel.points.shows_sense).tolist():
        one, other = draws[half := _reversed(len(draws), axis)], draws[~half]
        if abs(one.mean() - other.mean()) > one.std() + other.std():
            return replace(estimate, value=None)
    return estimate


def fitted_curves(
    channel: LogicalChannel, state: Eigenstate, confidence: float
) -> tuple[Indices, Floats, Floats, Floats]:
    """Return cycle counts, and the low end, median and high end of sign <P> as (basis, cycle count)."""
    points, tail = channel.points, (1 - confidence) / 2
    cycles = np.unique(
        np.linspace(points.cycles.min(), points.longest, _CURVE_POINTS).round().astype(np.int64)
    )
    curves = state.sign * measured_components(channel, state, cycles)
    low, middle, high = np.quantile(curves, [tail, 0.5, 1 - tail], axis=0).swapaxes(1, 2)
    return cycles, low, middle, high


def averaged(pauli: Estimate, draws: Floats, channel: LogicalChannel, confidence: float) -> Estimate:
    """Widen what the decays give for Pauli noise by the chance of a rotation or damping that is unproven.

    The draws that are Pauli channels give way to the decays' own estimate, as a two-piece normal.
    """
    departs = channel.draws.departs > 0
    if pauli.value is None or pauli.low is None or pauli.high is None or not departs.any():
        return pauli
    count = int(np.count_nonzero(~departs))
    scores = special.ndtri((np.arange(count) + 0.5) / max(count, 1)) / normal_score(confidence)
    own = pauli.value + scores * np.where(scores < 0, pauli.value - pauli.low, pauli.high - pauli.value)
    both = Estimate.from_draws(np.concatenate([own, draws[departs]]), confidence)
    value = both.value if departs.mean() > 0.5 else pauli.value
    return Estimate(value, min(pauli.low, max(both.low or 0, 0)), max(pauli.high, min(both.high or 0, 1)))


def explained_codes(channel: LogicalChannel | None) -> set[str]:
    """Return the codes of the decays' warnings and checks that the channel's rotation or damping explains."""
    if channel is None or not {"coherent-error", "damping"} & set(channel.departures):
        return set()
    codes = _SYMPTOMS | (_OF_SCATTER if (channel.p_value or 0) > _FITS or _turns(channel) else set())
    return codes | _BENDS if _turns(channel) or channel.term_probabilities["slow-transient"] < 0.5 else codes


def is_explained(check: Check, channel: LogicalChannel | None) -> bool:
    """Say whether the channel explains a check. A run that stands out among its repeats is no symptom."""
    return check.pauli in set(AXES) and check.code in explained_codes(channel) and check.batch is None


def explain_checks(checks: Sequence[Check], channel: LogicalChannel | None) -> tuple[Check, ...]:
    """Give each flagged check that is only a symptom its real cause."""
    return tuple(
        replace(check, explanation=wording.explained(channel))
        if channel and check.flagged and is_explained(check, channel)
        else check
        for check in checks
    )


def naming_rotation(notice: Notice, channel: LogicalChannel | None) -> Notice:
    """Add to the warning of a bend that a rotation, though unproven, could be its cause."""
    possible = channel and not _turns(channel) and channel.term_probabilities["rotation"] > _WORTH_NAMING
    if channel and possible and notice.code in ("growing-rate", "slow-transient"):
        return Notice(notice.code, f"{notice.message} {wording.or_rotation(channel)}")
    return notice


def explain_decay(pauli: str, fit: DecayFit, channel: LogicalChannel | None) -> DecayFit:
    """Drop the warnings that the channel explains, and replace an exponential that it refutes.

    The plain methods keep their exponential, since they exist to reproduce one.
    """
    if channel is None or pauli not in channel.flip_probabilities:
        return fit
    explained = explained_codes(channel)
    if _turns(channel) and (channel.flip_probabilities[pauli].value or 0) <= MAX_INFIDELITY:
        explained.add("outside-theorem")
    if explained and fit.method == "bayes" and (_turns(channel) or not fit.determined):
        return _from_channel(pauli, fit, channel)
    kept = (naming_rotation(notice, channel) for notice in fit.warnings if notice.code not in explained)
    found = None if "slow-transient" in explained else fit.transient_found
    return replace(fit, warnings=tuple(kept), transient_found=found)


def _turns(channel: LogicalChannel) -> bool:
    return "coherent-error" in channel.departures


def _from_channel(pauli: str, fit: DecayFit, channel: LogicalChannel) -> DecayFit:
    """Give a decay the channel's probability that one cycle flips its Pauli, which is the twirled rate."""
    at, parameters = AXES.index(pauli), channel.draws.parameters
    contrast = np.maximum(1 + parameters[:, bloch.CONTRAST][:, at], 1e-9)
    amplitudes = []
    for prep, _ in fit.series.settings:
        start = contrast
        if (state := eigenstate(prep)) and state.pauli == pauli:
            start = state.sign * measured_components(channel, state, np.array([0]))[:, 0, at]
        amplitudes.append(np.maximum(start, 1e-9))
    settings = tuple(
        SettingFit(prep, meas, Estimate.from_draws(amplitude, fit.confidence))
        for (prep, meas), amplitude in zip(fit.series.settings, amplitudes, strict=True)
    )
    flip, posterior = channel.flip_probabilities[pauli], fit.posterior
    if posterior is not None:
        picks = np.resize(np.arange(len(parameters)), posterior.rate.shape)
        rate = -np.log1p(-2 * np.minimum(channel.draws.flips[:, at], 0.5 - 1e-9))
        posterior = replace(
            posterior,
            rate=rate[picks],
            log_amplitude=np.log(amplitudes).T[picks],
            scatter=np.zeros(picks.shape),
            transient=None,
            transient_ratio=None,
        )
    # These speak of the data, and so outlive the exponential fit.
    kept = {
        "few-cycle-counts": True,
        "one-eigenstate": not channel.points.shows_shift[at],
        "outside-theorem": (flip.value or 0) > MAX_INFIDELITY,
    }
    warnings = [notice for notice in fit.warnings if kept.get(notice.code)]
    warnings += [notice for notice in channel.warnings if notice.code in ("coherent-error", "damping")]
    return DecayFit(
        series=fit.series,
        method=fit.method,
        residual=fit.residual,
        confidence=fit.confidence,
        cycle_time=fit.cycle_time,
        error_per_cycle=flip.map(lambda q: min(q, 0.5)),
        settings=settings,
        p_value=channel.p_value,
        posterior=posterior,
        warnings=tuple(warnings),
        plain_error_per_cycle=fit.plain_error_per_cycle,
        acceptance_per_cycle=fit.acceptance_per_cycle,
    )
