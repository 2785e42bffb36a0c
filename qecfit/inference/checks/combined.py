"""The shape of all decays of an experiment together, tested on their mean."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from qecfit.core import tuning
from qecfit.core.digits import normal_score
from qecfit.core.estimate import Estimate, width_of
from qecfit.core.options import Options
from qecfit.inference.checks import wording
from qecfit.inference.checks.average import average
from qecfit.inference.checks.check import UnadjustedCheck
from qecfit.inference.checks.growth import check_growth
from qecfit.inference.checks.linear_decay import CountedDecay
from qecfit.inference.checks.shape import trend_shape
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.model.solution import Effect
from qecfit.inference.model.transients import BOUNDARY, LEAKAGE, boundary_distance
from qecfit.paulis import RB


@dataclass(frozen=True, kw_only=True)
class CombinedShape:
    """What the decays together say of one exponential after a short transient.

    Attributes
    ----------
    first, last, counts
        The range of cycle counts over which the rate is visible, and how many there are.
    longest
        The largest cycle count, visible or not.
    change
        The change of the rate over that range, relative to its mean.
    detectable, detectable_by_shots
        The change that would be found four times in five, and the same if there were only shot noise.
    departure
        The test that rules out one exponential, even after a decoder's time boundary, or None.
    slow
        The test that shows more than Theorem 1's fast transient, or None.
    distance
        The distance whose time boundary was allowed for, or None.
    """

    first: int
    last: int
    counts: int
    longest: int
    change: Estimate
    detectable: float
    detectable_by_shots: float
    departure: UnadjustedCheck | None
    slow: UnadjustedCheck | None
    distance: float | None


def combine_decays(
    fits: Mapping[str, DecayFit], options: Options, refits: Mapping[str, CountedDecay | None] | None = None
) -> CombinedShape | None:
    """Test the decays for a departure that they have in common. None means that they allow no test.

    Parameters
    ----------
    fits
        The decays by Pauli. That of randomized benchmarking, under `RB`, serves where the others do not.
    refits
        Their refits from `run_checks`, if they are at hand.
    """
    # The question allows for a short transient, whatever the fit was told.
    if refits is None or options.residual != "transient":
        options = replace(options, residual="transient")
        refits = {name: (one := CountedDecay.of(fit, options)) and one.pooled() for name, fit in fits.items()}
    usable = {name: decay for name, decay in refits.items() if decay is not None}
    if not (decays := [decay for name, decay in usable.items() if name != RB or len(usable) == 1]):
        return None
    # Paulis of several qubits may be read from the same shots.
    mean = average(decays, same_shots=any(len(name) > 1 for name in usable if name != RB))
    cycles, distance = mean.series.cycles, boundary_distance(mean.series)
    first, last = float(cycles.min()), max(decay.last_visible_cycle for decay in decays)
    # Settling must outlast the time boundary to be told from it.
    length = max(tuning.SETTLING_CYCLES, distance or 0)
    shapes = trend_shape(cycles, first, last), length * np.exp(-cycles / length)
    change, shortfall = (mean.effect_of(shape, without=[LEAKAGE]) for shape in shapes)
    if change is None:
        return None
    growths = [test for decay in decays for test in check_growth(decay.series, options)]
    growth = next((test for test in growths if test.p_value * len(growths) < tuning.GROWTH_LEVEL), None)
    slow = departure = _strongest(change, shortfall, first, last, options) or growth
    if distance and not departure:
        bend, settling = (mean.effect_of(shape, without=[LEAKAGE, BOUNDARY]) for shape in shapes)
        slow = _strongest(bend, settling, first, last, options)
    # The distance from zero to the test's threshold, and on to where it is passed with the stated power.
    confidences = 1 - tuning.SHAPE_LEVEL, 2 * tuning.STATED_POWER - 1
    return CombinedShape(
        first=int(first),
        last=int(last),
        counts=len(np.unique(cycles[cycles <= last])),
        longest=int(cycles.max()),
        change=change.estimate(options.confidence),
        detectable=sum(width_of(change.estimate(one)) / 2 for one in confidences),
        detectable_by_shots=float(change.error.min() * sum(normal_score(one) for one in confidences)),
        departure=departure,
        slow=slow,
        distance=distance,
    )


def _strongest(
    change: Effect | None, shortfall: Effect | None, first: float, last: float, options: Options
) -> UnadjustedCheck | None:
    """Return the clearer of the tests for a steady change and for settling, if either finds something."""
    tests = []
    if change and (p_value := change.p_value()) < tuning.SHAPE_LEVEL:
        size = change.estimate(options.confidence)
        grows = (size.value or 0) > 0
        words = wording.bend(size, first, last, grows=grows, in_order=False)
        tests.append(UnadjustedCheck("growing-rate" if grows else "slow-decay", p_value, size, words))
    if (
        shortfall
        and (p_value := shortfall.p_value()) < tuning.SHAPE_LEVEL
        and shortfall.weight @ shortfall.error < tuning.RESOLVED_SHORTFALL
    ):
        size = shortfall.estimate(options.confidence)
        tests.append(UnadjustedCheck("slow-transient", p_value, size, wording.settling(size)))
    return min(tests, key=lambda test: test.p_value, default=None)
