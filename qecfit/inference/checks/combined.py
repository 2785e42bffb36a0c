"""The shape of all decays of an experiment together.

Each decay's points are written in cycles' worth of error, and averaged by cycle count. The scatter of the
averages comes from their own residuals, so the test holds however much of it the bases share.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from qecfit.core.estimate import Estimate, width_of
from qecfit.core.options import Options
from qecfit.inference.checks import wording
from qecfit.inference.checks.check import UnadjustedCheck
from qecfit.inference.checks.growth import check_growth
from qecfit.inference.checks.linearised import Linearised, refit_decay
from qecfit.inference.checks.noise import allowed_transients, boundary_distance, largest_scatter
from qecfit.inference.checks.regression import Effect, Regression, scatter_candidates
from qecfit.inference.checks.shape import last_visible_cycle, pool_settings, trend_shape
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.decay.series import Floats, Series
from qecfit.inference.model.transients import FAST, LEAKAGE
from qecfit.paulis import RB

# The level of the tests for a steady change and for a rate that settles.
_LEVEL = 0.01
# That for growth over few cycle counts, which is reached only where the start saves all that it can.
_GROWTH_LEVEL = 0.02
_POWER = 0.8
# Sweeps are averaged if their ends differ by at most this share of their length.
_ALIKE = 0.4
_SETTLING_CYCLES = 4.0
# Settling is tested only where its shortfall is known this well. Elsewhere it is just a stray first point.
_RESOLVED_SHORTFALL = 0.4
# Far beyond any variance that counts, in cycles squared. Points where the signal is gone get this one.
_NO_INFORMATION = 1e30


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
    fits: Mapping[str, DecayFit], options: Options, refits: Mapping[str, Linearised | None] | None = None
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
        refits = {
            name: (one := refit_decay(fit, options)) and pool_settings(one) for name, fit in fits.items()
        }
    usable = {name: model for name, model in refits.items() if model is not None}
    if not (models := [model for name, model in usable.items() if name != RB or len(usable) == 1]):
        return None
    series, worth, variance, exposed = _average(models, any(len(name) > 1 for name in usable if name != RB))
    rates = [float(model.parameters.rate[0]) for model in models]
    first, last = float(series.cycles.min()), max(last_visible_cycle(model) for model in models)
    # Shape (component, point), in cycles' worth. The fastest decay may have the slowest transient.
    transients = allowed_transients(series, max(rates), "transient", 1 / max(rates))

    def fit_line(scatter: Floats, log_prior: Floats) -> Regression:
        noise = variance + (scatter * exposed) ** 2
        regression = transients.regression(worth, noise, log_prior, series)
        return regression.fit(np.ones(1), grouped=True).fit(series.cycles, grouped=True)

    freedom = len(series) - 2 * len(series.settings)
    scatter, log_prior = scatter_candidates(variance, exposed, freedom, largest_scatter(options), fit_line)
    line, kind = fit_line(scatter, log_prior), np.tile(transients.kind, len(scatter))
    bend = trend_shape(series.cycles, first, last)
    # Settling must outlast the time boundary to be told from it.
    length = max(_SETTLING_CYCLES, boundary_distance(series) or 0)
    bent, settling = line.fit(bend), line.fit(length * np.exp(-series.cycles / length))
    if (change := bent.last_effect(kind != LEAKAGE)) is None:
        return None
    # The first candidate has the least scatter and the smallest transient.
    by_shots = float(change.error[0] * (ndtri(1 - _LEVEL / 2) + ndtri(_POWER)))

    def strongest(allowed: NDArray[np.bool_]) -> UnadjustedCheck | None:
        tests = _tests(bent.last_effect(allowed), settling.last_effect(allowed), first, last, options)
        return min(tests, key=lambda test: test.p_value, default=None)

    growths = [test for model in models for test in check_growth(model.series, options)]
    growth = next((test for test in growths if test.p_value * len(growths) < _GROWTH_LEVEL), None)
    departure = strongest(kind != LEAKAGE) or growth
    return CombinedShape(
        first=int(first),
        last=int(last),
        counts=len(np.unique(series.cycles[series.cycles <= last])),
        longest=int(series.cycles.max()),
        change=change.estimate(options.confidence),
        detectable=_detectable(change),
        detectable_by_shots=by_shots,
        departure=departure,
        slow=departure or strongest(kind == FAST),
        distance=boundary_distance(series),
    )


def _average(models: Sequence[Linearised], same_shots: bool) -> tuple[Series, Floats, Floats, Floats]:
    """Return the layout of the averaged points, and three of their properties in cycles.

    Those are the distance from their own decay, its variance, and the cycles that scatter acts on.
    Decays over about the same range of cycle counts are averaged, and count as one setting of the result.
    """
    keys, worths, variances = [], [], []
    spans: list[Floats] = []
    for model in models:
        series, points, rate = model.series, model.points, model.parameters.rate[0]
        group = [_alike_span(spans, own) for own in np.split(series.cycles, series.starts[1:])]
        keys.append(np.array(group)[series.setting] + 1j * series.cycles)
        unit = np.maximum(points.expectation * rate, 1e-100)
        known = (series.known_scatter * series.cycles) ** 2
        variances.append(np.minimum(points.shot_variance / unit**2 + known, _NO_INFORMATION))
        worths.append(np.where(variances[-1] < _NO_INFORMATION, model.data / unit, 0))
    # Complex numbers sort by real and then by imaginary part, as points do by setting and cycles.
    distinct, point = np.unique(np.concatenate(keys), return_inverse=True)
    weight = 1 / np.concatenate(variances)
    total = np.bincount(point, weight)
    # Paulis of several qubits may be read from the same shots, so their errors add in full.
    variance = (np.bincount(point, np.sqrt(weight)) / total) ** 2 if same_shots else 1 / total
    none = np.zeros(len(distinct))
    layout = replace(
        models[0].series,
        cycles=distinct.imag,
        shots=none,
        errors=none,
        known_scatter=none,
        exposure_ratio=None,
        setting=distinct.real.astype(np.int64),
        settings=(("", ""),) * len(spans),
    )
    exposures = [model.points.exponent / model.parameters.rate[0] for model in models]
    worth, exposed = (np.bincount(point, weight * np.concatenate(x)) / total for x in (worths, exposures))
    return layout, worth, variance, exposed


def _alike_span(spans: list[Floats], cycles: Floats) -> int:
    """Return the index of a (first, last) pair like that of `cycles`. Theirs is added if there is none."""
    own = cycles[[0, -1]]
    alike = [at for at, span in enumerate(spans) if np.abs(span - own).max() <= _ALIKE * (span[1] - span[0])]
    if not alike:
        spans.append(own)
    return alike[0] if alike else len(spans) - 1


def _tests(
    change: Effect | None, shortfall: Effect | None, first: float, last: float, options: Options
) -> list[UnadjustedCheck]:
    """Return those of the two tests that find something."""
    tests = []
    if change and change.p_value() < _LEVEL:
        size = change.estimate(options.confidence)
        grows = (size.value or 0) > 0
        words = wording.bend(size, first, last, grows=grows, in_order=False)
        tests.append(
            UnadjustedCheck("growing-rate" if grows else "slow-decay", change.p_value(), size, words)
        )
    if (
        shortfall
        and shortfall.p_value() < _LEVEL
        and shortfall.weight @ shortfall.error < _RESOLVED_SHORTFALL
    ):
        size = shortfall.estimate(options.confidence)
        tests.append(UnadjustedCheck("slow-transient", shortfall.p_value(), size, wording.settling(size)))
    return tests


def _detectable(effect: Effect) -> float:
    """Return the distance from zero to the test's threshold, and on to where it is passed with `_POWER`."""
    intervals = effect.estimate(1 - _LEVEL), effect.estimate(2 * _POWER - 1)
    return sum(width_of(interval) / 2 for interval in intervals)
