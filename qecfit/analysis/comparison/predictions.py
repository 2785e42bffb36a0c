"""Predicting a measured series, from a derived model or from simulated counts."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from qecfit.analysis.comparison.fitted import fit_targets
from qecfit.analysis.comparison.rate_curve import RateCurve
from qecfit.analysis.comparison.target import Target, exponent
from qecfit.core.estimate import Estimate
from qecfit.core.options import Options
from qecfit.errors import ModelError
from qecfit.inference.decay.curve import Curve
from qecfit.inference.decay.result import rate_from_error
from qecfit.inference.decay.series import Floats, Series
from qecfit.inference.model.transients import bound_at_rate

if TYPE_CHECKING:
    from qecfit.theory import TheoryResult

_ENOUGH_FAILURES = 20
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
    return Target(
        series=series,
        rate=curve,
        reported_rate=curve,
        offset=np.where(
            deficit < 1 - 1e-6, exponent(deficit) - rate * series.cycles, -math.log(abs(amplitude))
        ),
        pointwise=theory.samples is None,
        shift=np.array([0 if match else np.nan for match in matches]),
        shift_error=shift_error,
        relaxation=min(
            max(max(d.second_eigenvalue_abs * math.exp(rate), d.perturbation_norm or 0) for d in relevant), 1
        ),
        start_probability={
            at: float(probability(np.zeros(1), at)[0]) for at, match in enumerate(matches) if match
        },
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
    rate = float(exponent(series.outcome.deficit(np.array(_single_cycle_failure(theory, pauli)))))
    return Target(
        series=series,
        single_cycle=True,
        rate=RateCurve.normal(rate, error),
        offset=np.zeros(len(series)),
        pointwise=True,
        extra_noise=(error / series.shot_noise) ** 2 * (series.cycles.min() > 0),
    )


def from_counts(
    simulated: Series, series: Series, options: Options, score: float, *, single_cycle: bool
) -> Target:
    """Predict a series from simulated counts of the same Pauli."""
    (fit,), scatter = fit_targets([Target(series=simulated, single_cycle=single_cycle)], options)
    # One simulated setting stands for every measured one; several are matched by name.
    names = series.settings if len(simulated.settings) > 1 else simulated.settings * len(series.settings)
    index = np.array([simulated.settings.index(name) if name in simulated.settings else -1 for name in names])
    first = simulated.starts[index]
    target = Target(
        series=series,
        single_cycle=single_cycle,
        shift=np.where(index < 0, np.nan, 0),
        start_counts={
            int(at): (simulated.errors[first[at]], simulated.shots[first[at]])
            for at in np.flatnonzero((index >= 0) & (simulated.cycles[first] == 0))
        },
    )
    settled, transient = fit.settled, scatter.mean(fit.settled.transient)
    if fit.profile.has_rate:
        rate, shifts, errors = (
            fit.rate(scatter),
            scatter.mean(settled.shifts),
            scatter.mean(settled.shift_error),
        )
        cycles, shown = _plotted_cycles(series), max(index[0], 0)
        early = np.interp(
            cycles, *(values[simulated.setting == shown] for values in (simulated.cycles, transient))
        )
        limits = -shifts[shown] + errors[shown] * np.array([0, -score, score])
        target = replace(
            target,
            rate=rate,
            reported_rate=rate,
            transient_error=math.sqrt(scatter.mean(settled.rate_error**2 - fit.profile.fit.rate_error**2)),
            shift=np.append(shifts, np.nan)[index],
            shift_error=errors[index],
            amplitude=Estimate(*np.exp(np.minimum(limits, 700))),
            cycles=cycles,
            probability=np.maximum(
                Curve(series.outcome, cycles, rate.best, shifts[shown] + early).probability, 0
            ),
        )
    points = {point: at for at, point in enumerate(zip(simulated.setting, simulated.cycles, strict=True))}
    at = np.array([points.get(point, -1) for point in zip(index[series.setting], series.cycles, strict=True)])
    if (at < 0).any() or (single_cycle and series.cycles.min() == 0):
        return target
    return _paired(target, simulated, at, transient[at])


def _paired(target: Target, simulated: Series, at: NDArray[np.intp], transient: Floats) -> Target:
    """Go point by point where every measured point was simulated well: the early cycles then cancel."""
    series, errors, shots = target.series, simulated.errors[at], simulated.shots[at]
    deficit = series.outcome.deficit((errors + 0.5) / (shots + 1))
    if (
        (errors < _ENOUGH_FAILURES) & (series.cycles > 0) | (1 - deficit < 10 * simulated.shot_noise[at])
    ).any():
        return target
    decayed = exponent(deficit)
    rate = target.rate.best if target.rate else float(decayed.max() / max(series.cycles.max(), 1))
    return replace(
        target,
        rate=RateCurve.normal(rate),
        transient_error=0.0,
        offset=decayed - rate * series.cycles,
        simulated_transient=transient,
        pointwise=True,
        shift=0.0,
        shift_error=0.0,
        relaxation=bound_at_rate(rate).epsilon,
        # A simulated point that stands for several measured ones gives them all the same error.
        extra_noise=np.bincount(at, series.shots)[at] / shots,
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
