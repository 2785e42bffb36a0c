"""Holding a sample of raw bits against their circuit, in the order stored and in others.

The tests ask where the events are, and not how many there are, so a device that is merely noisier than its
circuit passes.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qecfit.core import tuning
from qecfit.syndromes.error_model import error_model_of
from qecfit.syndromes.lags import Floats, Integers
from qecfit.syndromes.layout import layout_of
from qecfit.syndromes.measurements import record_of
from qecfit.syndromes.order.sample import Sample, attenuation, graph_of


@dataclass(frozen=True)
class Alternative:
    """How much better another order fits than the stored one, in units that add over settings."""

    gain: float = 0.0
    decisive: bool = False


def weigh(sample: Sample, where: Integers) -> Alternative:
    """Weigh the order that takes the bits from these places against the order stored."""
    if (np.diff(where) == 1).all():
        return Alternative()
    if sample.role == "detections":
        return _by_pairs(sample, where, with_observables=sample.converted[1] is not None)
    detectors = record_of(sample.circuit).detectors
    known, place = {frozenset(bits): at for at, bits in enumerate(detectors)}, where.tolist()
    images = []
    for bits in detectors:
        if (image := known.get(frozenset(place[bit] for bit in bits))) is None:
            return _by_events(sample, sample.rearranged(where))
        images.append(image)
    # The order is a symmetry of the code, such as its mirror image, and only exchanges the detectors.
    return _by_pairs(sample, np.array(images), with_observables=False)


def random_detectors(measured: Floats, predicted: Floats, shots: int) -> NDArray[np.bool_]:
    """Mark the detectors that fire as a wrong bit makes them: in half of the shots, or more.

    A very noisy device comes near that too. So they must be nearer than `ORDER_NOISIEST` times the
    circuit's errors would bring them, each by itself or all together.
    """
    error, contrast = shots**-0.5, 1 - 2 * measured
    allowed = np.abs(1 - 2 * predicted) ** tuning.ORDER_NOISIEST
    suspect = (measured > 0.4) & (predicted < 0.25)
    alone = suspect & (contrast + 3 * error < allowed)
    count = int(suspect.sum())
    # Neighbouring detectors correlate, which about doubles the variance of their mean.
    together = count > 1 and (contrast - allowed)[suspect].mean() + 3 * error * (2 / count) ** 0.5 < 0
    return np.asarray(suspect if together else alone)


def missing_pairs(sample: Sample) -> float | None:
    """Return the share that is seen of the correlation which the circuit's faults must cause, if it is low.

    A quieter device is held to the circuit's faults scaled down, and a noisier one to them as they are.
    """
    graph = graph_of(sample.circuit)
    seen, expected = attenuation(sample.fractions), attenuation(error_model_of(sample.circuit).fractions())
    if sample.role == "measurements" and seen.sum() < tuning.ORDER_RAISED_LEVEL * expected.sum():
        return None
    use = _telling_pairs(sample)
    pairs, level = graph.pairs[use], np.minimum(seen / np.maximum(expected, 1e-300), 1)
    shared = np.minimum(graph.shared[use] * level[pairs].min(axis=1), 25)
    covariance = np.exp(-seen[pairs].sum(axis=1)) * np.expm1(2 * shared) / 4
    correlation = np.minimum(covariance / sample.spreads[pairs].prod(axis=1), 1)
    if sample.shots * (correlation @ correlation) < tuning.ORDER_SIGNIFICANT**2:
        return None
    share = sample.share_seen(pairs, correlation)
    return (
        max(float(share.mean()), 0)
        if share.mean() < tuning.ORDER_MISSING and _is_positive(1 - share)
        else None
    )


def stray_pair(sample: Sample) -> tuple[int, int] | None:
    """Return the clearest pair that no fault flips, if many detectors fire mostly with such a partner."""
    means, shots = sample.fractions, sample.shots
    count, spreads = len(means), sample.spreads[: len(means)]
    asked = np.unique(np.linspace(0, count - 1, tuning.ORDER_DETECTORS_ASKED).astype(np.int64))
    together = sample.coincidences(asked)  # (asked, detectors)
    scale = shots * np.outer(spreads[asked], spreads)
    correlation = (together - shots * np.outer(means[asked], means)) / scale
    error = np.sqrt(np.maximum(together, shots * np.outer(means[asked], means)) + 1) / scale
    check = _checks(sample) if sample.role == "measurements" else np.arange(count)
    correlation[check[asked, None] == check] = 0
    pairs = np.stack(np.broadcast_arrays(asked[:, None], np.arange(count)), axis=-1)
    linked = graph_of(sample.circuit).predicted(pairs) > 0
    # Bursts, drift and leakage correlate many pairs, but add as much to those that a fault flips.
    best_linked = np.where(linked, correlation, 0).max(axis=1)
    excess = np.where(linked, 0, correlation - tuning.ORDER_SIGNIFICANT_PAIR * error)
    strays = excess.max(axis=1) > best_linked
    clear = strays | (
        np.where(linked, correlation - tuning.ORDER_SIGNIFICANT_PAIR * error, 0).max(axis=1) > 0
    )
    if strays.sum() < max(tuning.ORDER_STRAYING * clear.sum(), 2):
        return None
    row, partner = np.unravel_index(np.argmax(excess * strays[:, None]), excess.shape)
    return int(asked[row]), int(partner)


def _by_events(stored: Sample, other: Sample) -> Alternative:
    """A wrong order of measurements breaks parities, so the right one has the fewest events."""
    fewer = stored.events_by_group - other.events_by_group
    decisive = fewer.sum() > tuning.ORDER_FEWER_EVENTS * stored.events_by_group.sum() and _is_positive(fewer)
    if decisive:
        # Moving a bad qubit's bits to where fewer detectors read them removes events too, but adds others.
        change = other.fractions - stored.fractions
        decisive = change[change > 0].sum() < -change[change < 0].sum() / 3
    return Alternative(float(fewer.sum()), bool(decisive))


def _by_pairs(sample: Sample, where: Integers, *, with_observables: bool) -> Alternative:
    """Compare the pairs that only one of two orders of the detectors expects to fire together."""
    graph = graph_of(sample.circuit)
    use = graph.correlations > tuning.ORDER_WEAK_PAIR * graph.correlations.max(initial=0)
    use &= with_observables | (graph.pairs[:, 1] < len(where))
    pairs, correlation = graph.pairs[use], graph.correlations[use]
    where = np.concatenate([where, np.arange(len(where), graph.size)])
    only_stored = graph.predicted(np.argsort(where)[pairs]) < correlation / 4
    only_other = graph.predicted(where[pairs]) < correlation / 4
    if not only_stored.any() or not only_other.any():
        return Alternative()
    stored = sample.share_seen(pairs[only_stored], correlation[only_stored])
    other = sample.share_seen(where[pairs[only_other]], correlation[only_other])
    weights = [np.sum(correlation[only] ** 2) for only in (only_stored, only_other)]
    gain = sample.shots * (weights[1] * other.mean() - weights[0] * stored.mean())
    decisive = other.mean() > max(2 * stored.mean(), tuning.ORDER_MISSING / 4) and _is_positive(other)
    return Alternative(float(gain), bool(decisive and _is_positive(other - stored)))


def _telling_pairs(sample: Sample) -> NDArray[np.bool_]:
    """Mark the pairs of detectors that a wrong order would lose."""
    graph = graph_of(sample.circuit)
    use = graph.pairs[:, 1] < len(sample.fractions)
    if sample.role == "measurements":
        first, second = _checks(sample)[graph.pairs[use]].T
        use[use] = first != second
    return np.asarray(
        use & (graph.correlations > tuning.ORDER_WEAK_PAIR * graph.correlations[use].max(initial=0))
    )


def _checks(sample: Sample) -> Integers:
    grid = layout_of(sample.circuit).grid
    return np.nonzero(grid >= 0)[1][np.argsort(grid[grid >= 0])]


def _is_positive(by_group: Floats) -> bool:
    return bool(by_group.mean() > tuning.ORDER_SIGNIFICANT * by_group.std(ddof=1) / len(by_group) ** 0.5)
