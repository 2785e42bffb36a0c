"""Effective sample size and R-hat, after Vehtari et al., Bayesian Analysis 16, 667 (2021).

Both compare chains with each other, so a stuck walker lowers them. emcee's autocorrelation time does not.
"""

import numpy as np
from scipy import special

from qecfit.inference.decay.series import Floats


def diagnose(draws: Floats) -> tuple[float, float]:
    """Return the bulk effective sample size and split R-hat of draws shaped (chain, draw).

    Draws that never move give 0 and infinity, never NaN.
    """
    half = draws.shape[1] // 2
    chains = _normal_scores(np.concatenate([draws[:, :half], draws[:, -half:]]))
    centred = chains - chains.mean(axis=1, keepdims=True)
    spectrum = np.abs(np.fft.rfft(centred, 2 * half, axis=1)) ** 2
    autocovariance = np.fft.irfft(spectrum.mean(axis=0), 2 * half)[:half] / half
    within = autocovariance[0] * half / (half - 1)
    if not within > 1e-20:
        return 0.0, np.inf
    total = autocovariance[0] + chains.mean(axis=1).var(ddof=1)
    correlation = 1 - (within - autocovariance) / total
    correlation[0] = 1
    # Geyer's initial monotone sequence: sums of neighbours are positive and falling for a reversible chain.
    pairs = correlation[: half // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum() - 1
    return float(chains.size / max(time, 1)), float(np.sqrt(total / within))


def _normal_scores(values: Floats) -> Floats:
    _, index, counts = np.unique(values.ravel(), return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return np.asarray(special.ndtri((ranks - 3 / 8) / (values.size + 1 / 4))[index].reshape(values.shape))


def split_r_hat(draws: Floats) -> float:
    """Return the largest split R-hat over the coordinates of draws shaped (chain, draw, coordinate)."""
    half = draws.shape[1] // 2
    chains = np.concatenate([draws[:, :half], draws[:, -half:]])
    within = chains.var(axis=1, ddof=1).mean(axis=0) + 1e-300
    return float(np.sqrt((half - 1) / half + chains.mean(axis=1).var(axis=0, ddof=1) / within).max())
