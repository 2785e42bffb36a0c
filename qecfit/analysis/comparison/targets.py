"""A model's prediction for one series, in the same form for theory and for simulated counts."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import softmax

from qecfit.analysis.comparison.rate_likelihood import Profile, RateCurve
from qecfit.core.estimate import Estimate
from qecfit.errors import ModelError
from qecfit.inference.decay.result import rate_from_error
from qecfit.inference.decay.series import Floats, Series
from qecfit.inference.decay.transients import bound_at_rate

if TYPE_CHECKING:
    from qecfit.theory import TheoryResult

# Other preparation or readout noise moves the early cycles by up to about this many times what it moves the
# amplitude or the first point.
_TRANSIENT_PER_MISFIT = 3.0
# Dividing by the references removes a single cycle's preparation and readout errors to about this share.
_REFERENCE_ACCURACY = 0.2
_ENOUGH_FAILURES = 20
_CURVE_POINTS = 200

# A series is named by its Pauli or `RB`, and by whether it is of the single-cycle protocol.
Key = tuple[str, bool]


@dataclass(frozen=True, eq=False, kw_only=True)
class Target:
    """The prediction -ln(lambda) = offset + shift + rate K at the points of `series`.

    Attributes
    ----------
    rate
        None where simulated counts do not determine it.
    offset
        None where only an exponential is predicted, and the early cycles are unknown.
    pointwise
        Whether each point is predicted by itself, so that the shift is 0 and the rate needs no error.
    shift, shift_error
        For each setting. NaN where the model says nothing of it.
    relaxation
        The factor by which the effect of other preparation or readout noise shrinks per cycle.
    extra_noise
        For each point, the variance of its prediction over that of its shot noise.
    start_probability, start_counts
        What 0 cycles give: the exact failure probability, or the simulated (errors, shots).
    amplitude, reported_rate, cycles, probability
        The prediction as it is shown beside the measured figures.
    """

    series: Series
    single_cycle: bool = False
    rate: RateCurve | None
    offset: Floats | None
    pointwise: bool = False
    shift: Floats | float = 0.0
    shift_error: Floats | float = 0.0
    relaxation: float = 0.0
    extra_noise: Floats | float = 0.0
    start_probability: float | None = None
    start_counts: tuple[float, float] | None = None
    amplitude: Estimate = Estimate()
    reported_rate: RateCurve | None = None
    cycles: Floats
    probability: Floats

    def profile(self, scatters: Floats) -> Profile:
        """Fit the series around this prediction."""
        series, predicted = self.series, self.rate.best if self.rate else 0.0
        offset = np.zeros(len(series)) if self.offset is None else self.offset
        first = _exponent(series.deficit)[series.starts]

        def allowance(rate: float, shifts: Floats) -> Floats:
            if self.single_cycle:
                return np.asarray(_REFERENCE_ACCURACY * first[series.setting] * (series.cycles == 0))
            if self.offset is None:
                size, relaxation = rate + first, bound_at_rate(rate).epsilon
            else:
                misfit = first - (offset + predicted * series.cycles)[series.starts]
                size = _TRANSIENT_PER_MISFIT * np.maximum(abs(misfit), abs(shifts))
                relaxation = self.relaxation
            return np.asarray(np.minimum(size, 1)[series.setting] * relaxation**series.cycles)

        def inflation(rate: float) -> Floats | float:
            # The prediction's noise is also in the denominator of the ratio of the rates.
            return self.extra_noise * (max(rate / predicted, 1) if predicted else 1)

        return Profile(series, offset, scatters, allowance=allowance, inflation=inflation, reach=predicted)


def from_theory(theory: "TheoryResult", name: str, series: Series, score: float) -> Target:
    """Predict a memory series of the Pauli `name`, or the series ``"rb"``."""

    def probability(cycles: Floats) -> Floats:
        if series.outcome.kind != "any":
            return theory.failure_probability(name, cycles)
        return _any_failure(theory, name, cycles)

    deficit = series.outcome.deficit(probability(series.cycles))
    if deficit.max() > 1 + 1e-9:
        raise ModelError(
            f"The model {theory.name!r} predicts that {name} fails more often than a guess would, so it "
            "has no decay to compare with. Check its noise strengths and its decoder."
        )
    decay = theory.decays.get(name)
    relevant = [decay] if decay else list(theory.paulis.values())
    if decay and decay.amplitude and decay.error_per_cycle is not None and decay.error_per_cycle < 0.5:
        rate, amplitude = rate_from_error(decay.error_per_cycle), decay.amplitude
    else:
        # Where no single eigenvalue rules, the slope over the measured range stands in for the rate.
        alive = np.append(series.cycles[(deficit < 0.99) & (series.cycles > 0)], 2)
        ends = np.array([1, alive.max()])
        early, late = _exponent(series.outcome.deficit(probability(ends)))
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
            deficit < 1 - 1e-6, _exponent(deficit) - rate * series.cycles, -math.log(abs(amplitude))
        ),
        pointwise=theory.samples is None,
        shift_error=shift_error,
        relaxation=min(
            max(max(d.second_eigenvalue_abs * math.exp(rate), d.perturbation_norm or 0) for d in relevant), 1
        ),
        start_probability=float(probability(np.zeros(1))[0]),
        amplitude=Estimate(amplitude, amplitude - score * shift_error, amplitude + score * shift_error),
        cycles=cycles,
        probability=probability(cycles),
    )


def single_cycle_from_theory(theory: "TheoryResult", pauli: str, series: Series) -> Target | None:
    """Predict a single-cycle series from Lambda_1, if the model has one."""
    if not theory.probabilities:
        return None
    error = max(d.standard_errors.get("lambda1", 0) for d in theory.paulis.values())
    rate = float(_exponent(series.outcome.deficit(np.array(_single_cycle_failure(theory, pauli)))))
    return Target(
        series=series,
        single_cycle=True,
        rate=RateCurve.normal(rate, error),
        offset=np.zeros(len(series)),
        pointwise=True,
        extra_noise=(error / series.shot_noise) ** 2 * (series.cycles.min() > 0),
        cycles=np.zeros(0),
        probability=np.zeros(0),
    )


def from_counts(
    simulated: Series, series: Series, prior: Floats, score: float, *, single_cycle: bool
) -> Target:
    """Predict a series from simulated counts of the same Pauli. `prior` has rows of (scatter, weight)."""
    nothing = np.zeros(0)
    bare = Target(
        series=simulated,
        single_cycle=single_cycle,
        rate=None,
        offset=None,
        cycles=nothing,
        probability=nothing,
    )
    profile = bare.profile(prior[:, 0])
    chances = softmax(np.log(prior[:, 1]) + profile.evidence)
    target = replace(bare, series=series)
    if profile.has_rate:
        rate, shifts, errors = profile.curve(chances), chances @ profile.shifts, chances @ profile.shift_error
        # One simulated setting stands for every measured one; several are matched by name.
        names = series.settings if len(simulated.settings) > 1 else simulated.settings * len(series.settings)
        index = [simulated.settings.index(name) if name in simulated.settings else -1 for name in names]
        cycles, shown = _plotted_cycles(series), max(index[0], 0)
        deficit = -np.expm1(-np.maximum(shifts[shown] + rate.best * cycles, 0))
        target = replace(
            target,
            rate=rate,
            reported_rate=rate,
            shift=np.append(shifts, np.nan)[index],
            shift_error=errors[index],
            amplitude=Estimate(
                *np.exp(np.minimum(-shifts[shown] + errors[shown] * np.array([0, -score, score]), 700))
            ),
            cycles=cycles,
            probability=series.outcome.probability(deficit),
        )
    if len(simulated.settings) > 1:
        return target
    if simulated.cycles[0] == 0:
        target = replace(target, start_counts=(simulated.errors[0], simulated.shots[0]))
    return _paired(target, simulated)


def _paired(target: Target, simulated: Series) -> Target:
    """Go point by point where every measured cycle count was simulated well: early cycles then cancel."""
    series = target.series
    if not np.isin(series.cycles, simulated.cycles).all() or (
        target.single_cycle and series.cycles.min() == 0
    ):
        return target
    at = np.searchsorted(simulated.cycles, series.cycles)
    errors, shots = simulated.errors[at], simulated.shots[at]
    deficit = series.outcome.deficit((errors + 0.5) / (shots + 1))
    if (
        (errors < _ENOUGH_FAILURES) & (series.cycles > 0) | (1 - deficit < 10 * simulated.shot_noise[at])
    ).any():
        return target
    exponent = _exponent(deficit)
    rate = target.rate.best if target.rate else float(exponent.max() / max(series.cycles.max(), 1))
    return replace(
        target,
        rate=RateCurve.normal(rate),
        offset=exponent - rate * series.cycles,
        pointwise=True,
        shift=0.0,
        shift_error=0.0,
        relaxation=bound_at_rate(rate).epsilon,
        extra_noise=series.shots / shots,
    )


def _any_failure(theory: "TheoryResult", letter: str, cycles: Floats) -> Floats:
    """Return the probability that some logical qubit fails when all are read in the basis `letter`."""
    read = [pauli for pauli in theory.paulis if not set(pauli) - {"I", letter}]
    total = np.sum([theory.failure_probability(pauli, cycles) for pauli in read], axis=0)
    return np.asarray(2 * total / (len(read) + 1))


def _single_cycle_failure(theory: "TheoryResult", pauli: str) -> float:
    """Return the failure probability of the single-cycle protocol; for one letter, that any qubit fails."""
    if pauli in theory.paulis:
        return theory.paulis[pauli].flip_probability or 0.0
    return math.fsum(p for error, p in theory.probabilities.items() if set(error) - {"I", pauli})


def _exponent(deficit: Floats) -> Floats:
    return np.asarray(-np.log1p(-np.minimum(deficit, 1 - 1e-6)))


def _plotted_cycles(series: Series) -> Floats:
    low, high = series.cycles.min(), series.cycles.max()
    even, early = (
        np.linspace(low, high, _CURVE_POINTS // 2),
        np.geomspace(low + 1, high + 1, _CURVE_POINTS // 2) - 1,
    )
    return np.unique(np.rint(np.concatenate([even, early, series.cycles[:_CURVE_POINTS]])))
