"""Predicting a measured series, from a derived model or from simulated counts."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from qecfit.analysis.comparison.expansion import Pilot, with_exposure
from qecfit.analysis.comparison.fitted import Fitted, moments
from qecfit.analysis.comparison.rate_curve import RateCurve
from qecfit.analysis.comparison.target import Key, Target, exponent
from qecfit.core import tuning
from qecfit.core.estimate import Estimate
from qecfit.core.options import Options
from qecfit.errors import ModelError
from qecfit.inference.decay.curve import Curve
from qecfit.inference.decay.result import rate_from_error
from qecfit.inference.decay.series import Floats, Series
from qecfit.inference.model.transients import BOUNDARY, bound_at_rate, transient_prior

if TYPE_CHECKING:
    from qecfit.theory import TheoryResult

_CURVE_POINTS = 200


def from_theory(theory: "TheoryResult", name: str, series: Series, score: float) -> Target:
    """Predict a memory series of the Pauli `name`, or the series of benchmarking."""
    matches = [theory.transfer.match(name, *names) for names in series.settings]

    def probability(cycles: Floats, setting: int = 0) -> Floats:
        prep, meas = matches[setting] or ("", "")
        if series.outcome.kind != "any":
            return theory.failure_probability(name, cycles, prep=prep, meas=meas)
        # Some qubit fails. The Paulis of that basis are each flipped by half of the failures.
        read = [pauli for pauli in theory.paulis if not set(pauli) - {"I", name}]
        total = np.sum([theory.failure_probability(p, cycles, prep=prep, meas=meas) for p in read], axis=0)
        return np.asarray(2 * total / (len(read) + 1))

    points = [probability(series.cycles[series.setting == at], at) for at in range(len(matches))]
    deficit = series.outcome.deficit(np.concatenate(points))
    if deficit.max() > 1 + 1e-9:
        raise ModelError(
            f"The model {theory.name!r} predicts that {name} fails more often than a guess would, so it "
            "has no decay to compare with. Check its noise strengths and its decoder."
        )
    decay = theory.settings.get((name, *(matches[0] or ("", ""))), theory.decays.get(name))
    relevant = [decay] if decay else list(theory.paulis.values())
    if decay and decay.amplitude and decay.error_per_cycle is not None and decay.error_per_cycle < 0.5:
        rate, amplitude = rate_from_error(decay.error_per_cycle), decay.amplitude
    else:
        # Where no single eigenvalue rules, the slope over the measured range stands in for the rate.
        alive = np.append(series.cycles[(deficit < 0.99) & (series.cycles > 0)], 2)
        ends = np.array([1, alive.max()])
        early, late = exponent(series.outcome.deficit(probability(ends)))
        rate = max((late - early) / (ends[1] - 1), 0)
        amplitude = math.exp(rate - early)
    rate_error, shift_error = (
        max(d.standard_errors.get(key, 0) for d in relevant) for key in ("chi", "amplitude")
    )
    cycles = _plotted_cycles(series)
    curve = RateCurve.normal(rate, rate_error * math.exp(rate))
    exact, known = theory.samples is None, np.array([bool(match) for match in matches])
    return Target(
        series=series,
        rate=curve,
        reported_rate=curve,
        offset=np.where(
            deficit < 1 - 1e-6, exponent(deficit) - rate * series.cycles, -math.log(abs(amplitude))
        ),
        pointwise=exact,
        shift=np.where(known, 0, np.nan),
        shift_error=shift_error,
        relaxation=min(
            max(max(d.second_eigenvalue_abs * math.exp(rate), d.perturbation_norm or 0) for d in relevant), 1
        ),
        trials=series.shots,
        chance=np.where(
            known[series.setting] & (exact | (series.cycles == 0)), np.concatenate(points), np.nan
        ),
        amplitude=Estimate(*amplitude + score * shift_error * np.array([0, -1, 1]))
        if matches[0]
        else Estimate(),
        cycles=cycles,
        probability=probability(cycles),
    )


def single_cycle_from_theory(theory: "TheoryResult", pauli: str, series: Series) -> Target | None:
    """Predict a single-cycle series from Lambda_1, if the model has one."""
    if not theory.probabilities:
        return None
    error = max(d.standard_errors.get("lambda1", 0) for d in theory.paulis.values())
    target, failure = Target.of(series, single_cycle=True), _single_cycle_failure(theory, pauli)
    series = target.series
    return replace(
        target,
        rate=RateCurve.normal(float(exponent(series.outcome.deficit(np.array(failure)))), error),
        pointwise=True,
        offset_variance=error**2,
        trials=series.shots,
        chance=np.full(len(series), failure),
    )


def from_counts(
    counts: dict[Key, Series], measured: dict[Key, Series], options: Options, score: float
) -> dict[Key, Target]:
    """Predict each measured series from the simulated counts of the same Pauli, where there are any."""
    simulated = {
        key: Target.of(counts[key], single_cycle=key[1])
        for key, series in measured.items()
        if key in counts and counts[key].outcome == series.outcome
    }
    pilots = {key: Pilot.of(one, options) for key, one in simulated.items() if one.has_rate}
    fit = Fitted(list(pilots.values()), options, settled=True) if pilots else None
    targets = {}
    for key, source in simulated.items():
        target, index, at = _matched(Target.of(measured[key], single_cycle=key[1]), source.series)
        exposure = target.series.exposure
        if fit and key in pilots:
            place = list(pilots).index(key)
            target = replace(target, rate=fit.curves[place], reported_rate=fit.curves[place])
            if not target.single_cycle:
                target = _with_decay(target, fit, place, index, score)
        paired = (at >= 0).all() and not (target.references and target.rate)
        targets[key] = _paired(target, source.series, at, exposure) if paired else target
    return targets


def _matched(target: Target, simulated: Series) -> tuple[Target, NDArray[np.intp], NDArray[np.intp]]:
    """Add the simulated points. Return also the index of each setting and of each point among them, or -1."""
    series = target.series
    # One simulated setting stands for every measured one; several are matched by name.
    names = series.settings if len(simulated.settings) > 1 else simulated.settings * len(series.settings)
    index = np.array([simulated.settings.index(name) if name in simulated.settings else -1 for name in names])
    points = {point: at for at, point in enumerate(zip(simulated.setting, simulated.cycles, strict=True))}
    at = np.array([points.get(point, -1) for point in zip(index[series.setting], series.cycles, strict=True)])
    shown = at[(series.setting == 0) & (at >= 0) & (not target.single_cycle)]
    target = replace(
        target,
        shift=np.where(index < 0, np.nan, 0),
        trials=series.errors + simulated.errors[at],
        chance=np.where(at < 0, np.nan, series.shots / (series.shots + simulated.shots[at])),
        cycles=simulated.cycles[shown],
        probability=(simulated.errors / simulated.shots)[shown],
    )
    return target, index, at


def _with_decay(target: Target, fit: Fitted, place: int, index: NDArray[np.intp], score: float) -> Target:
    """Add the amplitudes, the slow transient and the curve that the simulated decay was fitted with."""
    series, rate, cycles = target.series, fit.curves[place].best, _plotted_cycles(target.series)
    shifts, errors = np.transpose([moments(fit.shift(place, at)) for at in np.maximum(index, 0).tolist()])
    curve = Curve(series.outcome, cycles, rate, shifts[0], rate * fit.transient(place, cycles)[0])
    # The transient grows with the rate, like fewer cycles. Its part at the first point joins the shift.
    (mean, spread), first = fit.transient(place, series.cycles), series.starts[series.setting]
    if BOUNDARY in transient_prior(fit.pilots[place].target.series, rate).kind:
        # The data then has no time boundary beside the simulated one.
        series = replace(series, decoding="per-cycle")
    return replace(
        target,
        series=with_exposure(series, series.exposure + mean - mean[first]),
        transient_spread=spread - spread[:, first],
        common_error=fit.common_error(place),
        shift=np.where(index < 0, np.nan, shifts + rate * mean[series.starts]),
        shift_error=errors,
        amplitude=Estimate(*np.exp(np.minimum(errors[0] * np.array([0, -score, score]) - shifts[0], 700))),
        cycles=cycles,
        probability=np.maximum(curve.probability, 0),
    )


def _paired(target: Target, simulated: Series, at: NDArray[np.intp], exposure: Floats) -> Target:
    """Go point by point where every measured point was simulated well: the early cycles then cancel.

    `exposure` is that of the measured series before it took in the simulated transient.
    """
    series, errors, shots = target.series, simulated.errors[at], simulated.shots[at]
    deficit = series.outcome.deficit((errors + 0.5) / (shots + 1))
    few = (errors < tuning.ENOUGH_FAILURES) & (series.cycles > 0)
    if (few | (1 - deficit < 10 * simulated.shot_noise[at])).any():
        return target
    decayed = exponent(deficit)
    rate = target.rate.best if target.rate else float(decayed.max() / max(series.cycles.max(), 1))
    # A simulated point that stands for several measured ones gives them all the same error.
    copies = np.bincount(at, series.shots)[at] / series.shots
    return replace(
        target,
        rate=RateCurve.normal(rate),
        offset=decayed - rate * (series.exposure + series.cycles - exposure),
        offset_variance=copies * (simulated.shot_noise[at] / (1 - deficit)) ** 2,
        transient_spread=None,
        pointwise=True,
        shift=0.0,
        shift_error=0.0,
        relaxation=bound_at_rate(rate).epsilon,
    )


def _single_cycle_failure(theory: "TheoryResult", pauli: str) -> float:
    """Return the failure probability of the single-cycle protocol; for one letter, that any qubit fails."""
    if pauli in theory.paulis:
        return theory.paulis[pauli].flip_probability or 0.0
    return math.fsum(p for error, p in theory.probabilities.items() if set(error) - {"I", pauli})


def _plotted_cycles(series: Series) -> Floats:
    low, high = series.cycles.min(), series.cycles.max()
    even, early = (
        np.linspace(low, high, _CURVE_POINTS // 2),
        np.geomspace(low + 1, high + 1, _CURVE_POINTS // 2) - 1,
    )
    return np.unique(np.rint(np.concatenate([even, early, series.cycles[:_CURVE_POINTS]])))
