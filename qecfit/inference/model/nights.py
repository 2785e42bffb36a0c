"""The error that decays have, and share, as means over a few good and bad batches."""

from collections.abc import Sequence

import numpy as np

from qecfit.core import tuning
from qecfit.data.order import place_values
from qecfit.inference.decay.result import DecayFit, rate_from_error
from qecfit.inference.decay.series import BatchName, Floats
from qecfit.inference.model.points import Indices, Points
from qecfit.inference.model.solver import solve
from qecfit.inference.model.spreads import Spreads
from qecfit.inference.model.terms import Regressor, Scatter, SharedScatter

# So many batches are plenty to measure two spreads.
_MOST_BATCHES = 40


def draw_error_of_nights(fits: Sequence[DecayFit], rng: np.random.Generator, size: int) -> Floats:
    """Draw the relative error of each rate from the spread of its batches, as (decay, draw).

    Batches of the same name, or of the nearest time, are one night. A night moves all its decays alike, and
    each by a part of its own.
    """
    # A mean curve has no batches of its own to go by.
    errors: Floats = np.array([[fit.series.spread.error_of_mean] for fit in fits]) * rng.standard_normal(size)
    drifting = [at for at, fit in enumerate(fits) if fit.series.spread.drift and fit.batches]
    chosen, numbers = [fits[at] for at in drifting], dict[BatchName, int]()
    nights = [[numbers.setdefault(name, len(numbers)) for name in names] for names in _common_names(chosen)]
    stride = len(numbers) // _MOST_BATCHES + 1
    rows = [
        (at, night, share, batch.relative_error * share)
        for at, fit in enumerate(chosen)
        for rank, (night, batch) in enumerate(zip(nights[at], fit.batches, strict=True))
        if batch.relative_error and (night % stride == 0 or (len(nights[at]) < 3 * stride and rank < 3))
        for share in [_rate(batch.error_per_cycle.value) / _rate(fit.error_per_cycle.value)]
    ]
    if not rows:
        return errors
    decay, night, share, error = map(np.array, zip(*rows, strict=True))
    drift, spreads = np.array([fit.series.spread.drift for fit in chosen]), Spreads.of(tuning.BATCH_SPREAD)
    gains = np.array([np.ones(len(chosen)), drift / drift.max()])
    weights = (1 - tuning.OWN_SIZE_OF_SCATTER, tuning.OWN_SIZE_OF_SCATTER)
    solution = solve(
        Points(share, error**2, np.unique(decay, return_inverse=True)[1]),
        [
            Regressor("level", gains[0, decay], own=True),
            Scatter("own", gains[:, decay], spreads, weights),
            *([SharedScatter("night", gains[0, decay], spreads, run=night)] if len(chosen) > 1 else []),
        ],
    )
    cases = solution.draw(rng, size)[0]
    own, case = solution.term("own"), solution.case_of("own")[cases]
    counts = np.array([[len(one)] for one in nights])
    spread = own.sizes[case] * gains[case // len(own.spreads)].T
    errors[drifting] = spread / np.sqrt(counts) * rng.standard_normal(spread.shape)
    if len(chosen) > 1:
        shares = np.array([np.bincount(one, minlength=len(numbers)) for one in nights]) / counts
        root = np.linalg.cholesky(shares @ shares.T + np.diag(1e-6 / counts[:, 0]))
        shared = solution.term("night").sizes[solution.case_of("night")[cases]]
        errors[drifting] += shared * (root @ rng.standard_normal(spread.shape))
    return errors


def _rate(error_per_cycle: float | None) -> float:
    return rate_from_error(error_per_cycle or 0)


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


def _nearest(rising: Floats, values: Floats) -> Indices:
    return np.searchsorted((rising[1:] + rising[:-1]) / 2, values)
