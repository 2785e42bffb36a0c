"""Detectors that fire much more or less often, beside their model, than the rest of the device."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from qecfit.core.serialization import stored_as
from qecfit.syndromes.lags import Floats, Integers

_FALSE_ALARMS = 0.01
# A calibration is never exact, so smaller departures are not named however significant they are.
_LEAST_FACTOR = {"check": 1.25, "detector": 1.5}
# One faulty measurement fires two detectors of a check, and the typical factor has an error too.
_VARIANCE_FACTOR = 2.5


@stored_as("OutlyingDetector")
@dataclass(frozen=True)
class OutlyingDetector:
    """A check, or one of its detectors, that stands out.

    Attributes
    ----------
    detectors
        stim's indices of its detectors.
    position
        The check's coordinates, if the circuit gives any.
    cycle
        The cycle of a single detector, counted from 1. None for a check in all its cycles.
    measured, predicted
        The detection fraction, and the circuit's.
    factor
        How many times as many errors it sees as the rest of the device would suggest.
    qubit
        The qubit that the check is read from, with the lab's name for it. Empty if that is not known.

    Examples
    --------
    >>> grid, fractions = np.array([[0, 1, 2]]), np.full(3, 0.1)
    >>> find_outliers(grid, [()] * 3, np.array([0.1, 0.1, 0.2]), fractions, shots=10_000)[0].detectors
    (2,)
    """

    detectors: tuple[int, ...]
    position: tuple[float, ...]
    cycle: int | None
    measured: float
    predicted: float
    factor: float
    qubit: str = ""


def find_outliers(
    grid: Integers, positions: Sequence[tuple[float, ...]], measured: Floats, predicted: Floats, shots: int
) -> tuple[OutlyingDetector, ...]:
    """Return the checks and the single detectors that stand out, the furthest first.

    Fractions are compared as rates of errors, -ln(1 - 2p)/2, which add. A check is held against the median
    check. A detector is held against its own check and its own cycle. `grid` and `positions` are as in
    `DetectorLayout`.
    """
    present = grid >= 0  # (cycles, checks)
    seen, model = (np.where(present, values[grid], 0) for values in (measured, predicted))
    floor = 0.1 / shots
    rates, expected = (-np.log1p(-2 * np.clip(p, floor, 0.499)) / 2 * present for p in (seen, model))
    by_check = rates.sum(axis=0) / expected.sum(axis=0)
    by_cycle = rates.sum(axis=1) / (expected @ by_check)
    found = []

    def stands_out(kind: str, factor: Floats, usual: Floats, fired: Floats, trials: Floats) -> Floats:
        deviance = 2 * trials * (special.rel_entr(fired, usual) + special.rel_entr(1 - fired, 1 - usual))
        limit = special.chdtri(1, _FALSE_ALARMS / 2 / factor.size) * _VARIANCE_FACTOR
        return np.asarray((deviance > limit) & (np.maximum(factor, 1 / factor) > _LEAST_FACTOR[kind]))

    if grid.shape[1] > 2:
        typical, sizes = np.median(by_check), present.sum(axis=0)
        usual, fired = _fraction(expected * typical).sum(axis=0) / sizes, seen.sum(axis=0) / sizes
        for check in np.flatnonzero(
            stands_out("check", by_check / typical, usual, fired, shots * sizes)
        ).tolist():
            found.append(
                OutlyingDetector(
                    detectors=tuple(grid[present[:, check], check].tolist()),
                    position=positions[check],
                    cycle=None,
                    measured=float(fired[check]),
                    predicted=float(model[:, check].sum() / sizes[check]),
                    factor=float(by_check[check] / typical),
                )
            )
    fitted = (expected * by_check * by_cycle[:, None])[present]
    factors = rates[present] / fitted
    # One hot detector raises what is expected of its check and its cycle, so only those above are named.
    hot = stands_out("detector", factors, _fraction(fitted), seen[present], np.array(shots)) * (factors > 1)
    for (cycle, check), factor in zip(np.argwhere(present)[hot > 0], factors[hot > 0], strict=True):
        found.append(
            OutlyingDetector(
                detectors=(int(grid[cycle, check]),),
                position=positions[check],
                cycle=int(cycle) + 1,
                measured=float(seen[cycle, check]),
                predicted=float(model[cycle, check]),
                factor=float(factor),
            )
        )
    return tuple(sorted(found, key=lambda one: -abs(np.log(one.factor))))


def _fraction(rate: Floats) -> Floats:
    return np.asarray(-np.expm1(-2 * rate) / 2)
