"""The error that decays share because their batches were the same good and bad nights."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from qecfit.data.order import place_values
from qecfit.inference.decay.result import DecayFit, rate_from_error
from qecfit.inference.decay.series import BatchName, Floats

# The share by which the variance of the batches' rates may differ from that which their fit found.
_MISMATCH = 0.4
# The scatter of single runs that the prior finds typical, and that which the batches may have failed to show.
_TYPICAL, _UNSEEN = 0.08, 0.03
# However many batches there are, this share of the prior's sizes is kept for what they all have in common.
_LEAST_LEFT = 0.1


def repeated(fit: DecayFit) -> bool:
    """Say whether a decay sums batches whose rates differ."""
    return bool(fit.series.spread.drift or fit.series.spread.scatter)


def scatter_left(fit: DecayFit) -> float:
    """Return the factor on the prior's scatter that suits the sums of a Bayesian fit's batches.

    Repeats measure the scatter of single runs, and their sum averages it down.
    """
    spread = fit.series.spread
    if fit.posterior is None or not repeated(fit):
        return 1.0
    return float(np.clip(np.hypot(spread.scatter, _UNSEEN) / spread.count**0.5 / _TYPICAL, _LEAST_LEFT, 1))


def batch_error(fit: DecayFit) -> float:
    """Return the error that a Bayesian rate has as the mean of a few batches."""
    spread = fit.series.spread
    if fit.posterior is None or not spread.drift:
        return 0.0
    return float(rate_from_error(fit.error_per_cycle.value or 0) * spread.error_of_mean)


def batch_errors(fits: Sequence[DecayFit]) -> Floats:
    """Return columns that, times standard normal numbers, give those errors jointly: (fit, column).

    Two decays covary as the rates of their batches of the same name, or the nearest time, do.
    """
    errors = np.array([batch_error(fit) for fit in fits])
    drifting = np.flatnonzero(errors)
    columns: dict[object, Floats] = {}
    noise, unit = np.zeros((2, len(drifting)))
    chosen = [fits[at] for at in drifting.tolist()]
    for row, (fit, names) in enumerate(zip(chosen, _common_names(chosen), strict=True)):
        rates = {
            name: (rate_from_error(value), batch.relative_error)
            for name, batch in zip(names, fit.batches, strict=True)
            if (value := batch.error_per_cycle.value) is not None
        }
        mean = sum(rate for rate, _ in rates.values()) / max(len(rates), 1)
        for name, (rate, error) in rates.items() if len(rates) > 1 else ():
            departure = (rate - mean) / (len(rates) * (len(rates) - 1)) ** 0.5
            columns.setdefault(name, np.zeros(len(drifting)))[row] = departure
            noise[row] += (rate * (error or 0) / len(rates)) ** 2
        # In units of the standard error that the fit found.
        unit[row] = (
            rate_from_error(fit.error_per_cycle.value or 0)
            * fit.series.spread.drift
            / fit.series.spread.count**0.5
        )
    departures = np.array(list(columns.values())).reshape(len(columns), len(drifting)) / unit
    covariance = departures.T @ departures - np.diag(noise / unit**2)
    # Setting every variance to the fit's own would spoil the cancellation in a ratio by their small mismatch.
    # But where the batches' rates are too rough to agree with the fit, its value stands.
    rough = np.flatnonzero(np.abs(covariance.diagonal() - 1) > _MISMATCH)
    covariance[rough, rough] = 1
    size = np.sqrt(covariance.diagonal())
    values, vectors = np.linalg.eigh((covariance / np.outer(size, size)).clip(-1, 1))
    root = vectors * np.sqrt(values.clip(0))
    result = np.zeros((len(fits), len(drifting)))
    result[drifting] = root * (size * errors[drifting] / np.linalg.norm(root, axis=1))[:, None]
    return result


def _common_names(fits: Sequence[DecayFit]) -> list[list[BatchName]]:
    """Name each fit's batches. One that has only a time takes that of the fullest fit's batch beside it."""
    names = [[batch.time if batch.batch is None else batch.batch for batch in fit.batches] for fit in fits]
    timed = [own for own, fit in zip(names, fits, strict=True) if all(b.batch is None for b in fit.batches)]
    fullest = max(timed, key=len, default=[])
    axis, anchors = place_values(fullest)
    for own in timed if axis != "order" and len(fullest) > 1 else ():
        own_axis, times = place_values(own)
        if own_axis == axis and len(own) > 1:
            nearest = _nearest(anchors, times)
            for at in np.flatnonzero(_nearest(times, anchors)[nearest] == np.arange(len(own))).tolist():
                own[at] = fullest[nearest[at]]
    return names


def _nearest(rising: Floats, values: Floats) -> NDArray[np.intp]:
    return np.searchsorted((rising[1:] + rising[:-1]) / 2, values)
