"""The error that decays share because their batches were the same good and bad nights."""

from collections.abc import Sequence

import numpy as np

from qecfit.inference.decay.result import DecayFit, rate_from_error
from qecfit.inference.decay.series import Floats


def repeated(fit: DecayFit) -> bool:
    """Say whether a decay sums batches whose rates differ."""
    return bool(fit.series.spread.drift or fit.series.spread.scatter)


def batch_error(fit: DecayFit) -> float:
    """Return the standard error that a Bayesian rate has as the mean of a few batches."""
    spread = fit.series.spread
    if fit.posterior is None or not spread.drift:
        return 0.0
    return float(rate_from_error(fit.error_per_cycle.value or 0) * spread.drift / spread.count**0.5)


def batch_errors(fits: Sequence[DecayFit]) -> Floats:
    """Return columns that, times standard normal numbers, give those errors jointly: (fit, column).

    Two decays covary as the rates of their batches of the same name do.
    """
    errors = np.array([batch_error(fit) for fit in fits])
    drifting = np.flatnonzero(errors)
    columns: dict[object, Floats] = {}
    for row, fit in enumerate(fits[at] for at in drifting.tolist()):
        rates = {
            # The times of one batch differ from decay to decay.
            batch.time if batch.batch is None else batch.batch: rate_from_error(value)
            for batch in fit.batches
            if (value := batch.error_per_cycle.value) is not None
        }
        mean = sum(rates.values()) / max(len(rates), 1)
        for name, rate in rates.items() if len(rates) > 1 else ():
            departure = (rate - mean) / (len(rates) * (len(rates) - 1)) ** 0.5
            columns.setdefault(name, np.zeros(len(drifting)))[row] = departure
    departures = np.array(list(columns.values())).reshape(len(columns), len(drifting))
    # Shot noise adds to the variances but not to the covariances, so the fits' own variances stand there.
    correlation = departures.T @ departures / np.outer(errors[drifting], errors[drifting])
    np.fill_diagonal(correlation, 1)
    values, vectors = np.linalg.eigh(correlation.clip(-1, 1))
    root = vectors * np.sqrt(values.clip(0))
    result = np.zeros((len(fits), len(drifting)))
    result[drifting] = root * (errors[drifting] / np.linalg.norm(root, axis=1))[:, None]
    return result
