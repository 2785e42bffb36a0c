"""Fitting the logical channel of an experiment, and reading its figures from the posterior."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from qecfit.core import tuning
from qecfit.core.estimate import Estimate, Notice
from qecfit.core.options import Options
from qecfit.data.experiments import Experiment
from qecfit.data.states import AXES
from qecfit.inference.channel.logical import bloch, wording
from qecfit.inference.channel.logical.points import BlochPoints, gather_points
from qecfit.inference.channel.logical.posterior import ChannelPosterior, ChannelSample
from qecfit.inference.channel.logical.result import ChannelDraws, LogicalChannel, Rotation
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.decay.series import Floats

_STORED_DRAWS = 1000
_CODES = {"rotation": "coherent-error", "damping": "damping", "tilted-noise": "no-pauli-channel"}


def fit_logical_channel(
    experiment: Experiment, decays: Mapping[str, DecayFit], options: Options
) -> tuple[LogicalChannel | None, list[Notice]]:
    """Fit one qubit's channel to its named eigenstates, given all three bases or some cross term.

    Returns
    -------
    channel
        None where the data has too few settings.
    warnings
        The channel's own, or why cross terms went unused.
    """
    crossed = experiment.cross_terms
    if experiment.logical_qubits > 1 or (crossed is None and len(decays) < len(AXES)):
        return None, []
    notices = [wording.SINGLE_CYCLE_CROSS_TERMS] if crossed and "single-cycle" in crossed.protocol else []
    points = gather_points(decays, crossed, options)
    # Counts that are random throughout fit any fast rotation.
    saturated = any(notice.code == "saturated" for fit in decays.values() for notice in fit.warnings)
    if saturated or not _can_fit(points):
        unused = wording.cross_terms_unused(points, saturated=saturated)
        return None, notices + ([unused] if points.crossed.any() else [])
    rng = options.random_generator("channel", points.cycles, points.shots, points.errors)
    has_distance = any(fit.series.distance for fit in decays.values())
    boundary = experiment.decoding == "history" or (experiment.decoding == "unknown" and has_distance)
    posterior = ChannelPosterior(points, rng, boundary=boundary)
    p_value, gross = posterior.p_value, False
    if posterior.misfits:
        worst, gross = posterior.worst, posterior.misfit > tuning.GROSS_MISFIT * posterior.freedom
        own = points.select(~points.crossed)
        retry = gross and points.crossed.any() and _can_fit(own)
        if retry and not (without := ChannelPosterior(own, rng, boundary=boundary)).misfits:
            notices.append(wording.unphysical_cross_terms(points, worst))
            posterior, points, gross = without, own, False
        else:
            notices.append(wording.misfit(points, worst, posterior.misfit / posterior.freedom))
    channel = _summarise(posterior, points, p_value, options.confidence)
    # A model that fails grossly proves none of its terms.
    channel = replace(channel, departures=()) if gross else channel
    channel = replace(
        channel, undetermined=wording.undetermined(channel), warnings=(*wording.departures(channel), *notices)
    )
    return channel, list(channel.warnings)


def _can_fit(points: BlochPoints) -> bool:
    if len(np.unique(points.cycles)) > tuning.MOST_CYCLE_COUNTS:
        return False
    followed = points.counts.max(axis=1) > 1
    has_cross_term = followed.sum() > followed.trace()
    return bool(points.shows_rate.any() and (has_cross_term or points.own_counts.min() > 2))


def _summarise(
    posterior: ChannelPosterior, points: BlochPoints, p_value: float | None, confidence: float
) -> LogicalChannel:
    sample = posterior.sample()
    terms = {
        "rotation": sample.motion != "still",
        "varying-angle": np.isin(sample.motion, ["jittering", "random"]),
        "damping": np.char.startswith(sample.dissipation, "damping"),
        "tilted-noise": sample.dissipation == "tilted",
        "slow-transient": sample.slow,
    }
    probabilities = {name: float(present.mean()) for name, present in terms.items()}
    departs = np.any([terms[name] for name in _CODES], axis=0)
    found = [name for name in _CODES if probabilities[name] > tuning.TERM_FOUND]
    if not found and departs.mean() > tuning.TERM_FOUND:
        # The data refutes Pauli noise, but does not settle by what.
        found = [max(_CODES, key=probabilities.__getitem__)]

    cycle = bloch.one_cycle(sample.parameters)
    flips = (1 - cycle.diagonal(axis1=1, axis2=2)[:, 1:]) / 2
    matrix = _central_matrix(sample, flips)
    central = (1 - matrix.diagonal()[1:]) / 2
    kept = posterior.rng.permutation(len(flips))[:_STORED_DRAWS]
    f1 = _around(1 - central.sum() / 2, 1 - flips.sum(axis=1) / 2, confidence)
    return LogicalChannel(
        transfer_matrix=matrix,
        rotation=_rotation(posterior, sample, points, confidence),
        damping=_damping(posterior, cycle, points, confidence),
        f1=f1 if points.shows_rate.all() else Estimate(),
        flip_probabilities={
            AXES[at]: Estimate.from_draws(flips[:, at], confidence)
            for at in np.flatnonzero(points.shows_rate)
        },
        p_value=p_value,
        term_probabilities=probabilities,
        departures=tuple(_CODES[name] for name in found),
        points=points,
        draws=ChannelDraws(sample.parameters[kept], flips[kept], departs[kept].astype(np.int64)),
    )


def _central_matrix(sample: ChannelSample, flips: Floats) -> Floats:
    """Return the channel at the median of the draws that have the likeliest terms."""
    chosen = np.ones(len(flips), dtype=bool)
    for kinds, plain in ((sample.motion, "still"), (sample.dissipation, "pauli")):
        names, counts = np.unique(kinds[chosen & (kinds != plain)], return_counts=True)
        chosen &= kinds == (names[counts.argmax()] if counts.sum() > chosen.sum() / 2 else plain)
    centre = bloch.completely_positive(np.median(sample.parameters[chosen], axis=0))
    return np.asarray(bloch.one_cycle(centre[None])[0])


def _around(value: float, draws: Floats, confidence: float) -> Estimate:
    _, low, high = _ends(Estimate.from_draws(draws, confidence))
    return Estimate(value, min(low, value), max(high, value))


def _ends(estimate: Estimate) -> tuple[float, float, float]:
    return estimate.value or 0.0, estimate.low or 0.0, estimate.high or 0.0


def _size(draws: Floats, if_present: Floats, confidence: float, *, bounded: bool) -> Estimate:
    """Estimate a term's size. Its upper end holds even if the term is known to be there."""
    value, low, high = _ends(Estimate.from_draws(draws, confidence))
    high = max(high, _ends(Estimate.from_draws(if_present, confidence))[2])
    return Estimate(value, low, high) if bounded else Estimate(value or None, low, None)


def _rotation(
    posterior: ChannelPosterior, sample: ChannelSample, points: BlochPoints, confidence: float
) -> Rotation:
    if not points.shows_angle.any():
        return Rotation()

    def angles(parameters: Floats) -> Floats:
        unsigned = bloch.angle_covariance(parameters).diagonal(axis1=1, axis2=2) @ ~points.shows_sense
        return np.asarray(np.sqrt(np.square(parameters[:, bloch.OMEGA]).sum(axis=1) + unsigned))

    def spreads(parameters: Floats) -> Floats:
        return np.asarray(np.sqrt(bloch.angle_covariance(parameters).trace(axis1=1, axis2=2)))

    bounded, parameters = bool(points.shows_angle.all()), sample.parameters
    fixed = posterior.sample(motions=("fixed", "jittering")).parameters
    angle = _size(angles(parameters), angles(fixed), confidence, bounded=bounded)
    spread = Estimate()
    if points.own_counts.max() > 2:
        varying = posterior.sample(motions=("random", "jittering")).parameters
        spread = _size(spreads(parameters), spreads(varying), confidence, bounded=bounded)
    omega = parameters[:, bloch.OMEGA]
    directions = omega / np.maximum(np.linalg.norm(omega, axis=1, keepdims=True), 1e-300)
    # A component without a known sign averages to zero.
    mean = directions.mean(axis=0) * points.shows_sense
    known = bounded and np.linalg.norm(mean) > tuning.AXIS_KNOWN
    return Rotation(angle, tuple((mean / np.linalg.norm(mean)).tolist()) if known else None, spread)


def _damping(posterior: ChannelPosterior, cycle: Floats, points: BlochPoints, confidence: float) -> Estimate:
    if not points.shows_shift.any():
        return Estimate()
    damped = bloch.one_cycle(posterior.sample(dissipations=("damping", "damping along Z")).parameters)
    lengths, if_damped = (np.linalg.norm(matrices[:, 1:, 0], axis=1) for matrices in (cycle, damped))
    return _size(lengths, if_damped, confidence, bounded=bool(points.shows_shift.all()))
