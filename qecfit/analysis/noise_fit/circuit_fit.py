"""Fitting a factor for each noise source of stim circuits to the measured detection statistics.

The method is generalised least squares with the model's own covariance, iterated (quasi-likelihood). The
equations are almost linear, so the profile likelihood is that of a normal with factors held above 0.
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np
from scipy.optimize import nnls
from scipy.sparse.linalg import splu
from scipy.special import chdtrc, stdtrit

from qecfit.analysis.circuits import wording
from qecfit.analysis.circuits.simulate import simulate_circuits
from qecfit.analysis.comparison.reference import Reference
from qecfit.analysis.noise_fit.result import Combination, FittedStrength, NoiseFit
from qecfit.analysis.pipeline import analyze_experiments
from qecfit.core.estimate import Estimate
from qecfit.core.options import Options
from qecfit.data.experiments import Experiment
from qecfit.inference.decay.profile import profile_interval
from qecfit.inference.decay.selection import in_window
from qecfit.inference.decay.series import Floats
from qecfit.syndromes.noise.equations import DetectionEquations
from qecfit.syndromes.records import counted_settings

_MAX_STEPS = 20
_MISFIT = 0.01
# No channel is scaled beyond this probability.
_MAX_PROBABILITY = 0.45
# Among factors that fit alike, this weak pull picks those nearest 1. Intervals have a far weaker one.
_PULL = 1e-2
_INTERVAL_PULL = 1e-7


def fit_circuit_noise(
    experiment: Experiment,
    options: Options,
    *,
    vary: Sequence[str] | None = None,
    decoder: Any = None,
    jobs: int | None = 1,
    executor: Executor | None = None,
) -> NoiseFit:
    """Fit the factors, and compare the logical counts with the circuits at those factors.

    The arguments are those of `qecfit.fit_noise`.
    """
    fit, factors = fit_factors(experiment, options, vary)
    (prediction,) = simulate_circuits(
        [experiment], options, decoder=decoder, factors=factors, jobs=jobs, executor=executor
    )
    assert prediction is not None
    reference = Reference("refitted circuits", experiments=(prediction.counts,))
    counts_alone = replace(
        experiment, records=replace(experiment.records, packed_syndromes=np.zeros(0, dtype=object))
    )
    (result,) = analyze_experiments([counts_alone], options=options, reference=reference)
    return replace(fit, refitted=result.comparison, warnings=fit.warnings + prediction.warnings)


def fit_factors(
    experiment: Experiment, options: Options, vary: Sequence[str] | None = None
) -> tuple[NoiseFit, dict[str, float]]:
    """Return the fit, and the best factors, which include those that the data leaves open."""
    records = experiment.records.select(in_window(experiment.records.cycles, options))
    settings = [one for one in counted_settings(records) if one.circuit]
    if not settings:
        raise wording.no_detection_statistics()
    equations = DetectionEquations(settings)
    sources = list(equations.probabilities)
    names = sources if vary is None else list(dict.fromkeys([vary] if isinstance(vary, str) else vary))
    if not names or not set(names) <= set(sources):
        raise wording.unknown_source(next((name for name in names if name not in sources), None), sources)
    free = [sources.index(name) for name in names]
    limits = np.array([max(_MAX_PROBABILITY / max(equations.probabilities[name]), 1) for name in names])

    factors, converged = np.ones(len(sources)), False
    for _ in range(_MAX_STEPS):
        residuals, slopes = equations.linearise(factors)
        slopes, start = slopes[:, free], factors[free]
        solve = splu(equations.covariance(factors), permc_spec="MMD_AT_PLUS_A").solve
        weighted = solve(slopes)
        information = slopes.T @ weighted
        # The normal equations are information @ factors = pull.
        pull = information @ start + weighted.T @ residuals
        best = np.minimum(_least(*_pulled(information, pull, _PULL))[0], limits)
        factors[free] = best
        if converged := (best - start) @ information @ (best - start) < 0.01:
            break

    misses = residuals - slopes @ (best - start)
    freedom = len(misses) - np.linalg.matrix_rank(information, tol=1, hermitian=True)
    p_value = float(chdtrc(freedom, misses @ solve(misses))) if freedom > 0 else None
    information, pull = _pulled(information, pull, _INTERVAL_PULL)
    covariance = np.linalg.inv(information)
    unbounded, score = covariance @ pull, NormalDist().inv_cdf((1 + options.confidence) / 2)
    notices = [] if converged else [wording.NOT_CONVERGED]
    if p_value is not None and p_value < _MISFIT:
        moves = _jackknife(
            information, slopes, weighted, residuals - slopes @ (unbounded - start), equations.places
        )
        covariance = covariance + moves.T @ moves
        # A few places carry each factor, so their scatter is known only roughly (Welch and Satterthwaite).
        places = np.diag(covariance) ** 2 / np.maximum((moves**4).sum(axis=0), 1e-300)
        scores = stdtrit(np.maximum(places, 2), (1 + options.confidence) / 2)
        information = np.linalg.inv(covariance)
        notices.append(wording.detections_misfit(p_value))
    else:
        scores = np.full(len(names), score)
    low, high = _intervals(information, unbounded, np.sqrt(np.diag(covariance)), scores, limits)
    low, high = np.minimum(low, best), np.where(high < limits, np.maximum(high, best), np.inf)

    # A factor that is near 0 for all the data knows has no relative error, so it gets its nominal size.
    point = np.where(low > 0, best, np.maximum(best, 1))
    curvatures, directions = np.linalg.eigh(information * np.outer(point, point))
    combinations = tuple(
        Combination.along(names, direction, float(np.sqrt(max(curvature, 0))), score)
        for curvature, direction in zip(curvatures[::-1], directions.T[::-1], strict=True)
    )
    loose = {name for one in combinations if not one.determined for name in one.leading}
    known = (high < 4 * low) | (np.isfinite(high) & [name not in loose for name in names])
    if not known.all():
        open_names = [name for name, fixed in zip(names, known, strict=True) if not fixed]
        notices.append(
            wording.sources_undetermined(
                open_names, [one.leading for one in combinations if not one.determined]
            )
        )
    if not equations.exact:
        notices.append(wording.FIRST_ORDER)
    fit = NoiseFit(
        model="circuits",
        confidence=options.confidence,
        intervals="profile",
        strengths={
            name: FittedStrength(
                float(np.mean(equations.probabilities[name])),
                Estimate(best[at] if known[at] else None, low[at], high[at]),
            )
            for at, name in enumerate(names)
        },
        combinations=combinations,
        p_value=p_value,
        scatter=0.0,
        warnings=tuple(notices),
    )
    return fit, dict(zip(names, best.tolist(), strict=True))


def _pulled(information: Floats, pull: Floats, strength: float) -> tuple[Floats, Floats]:
    """Add a pull toward 1 to the normal equations, large enough to outlast their rounding."""
    added = strength + 1e-12 * np.diag(information)
    return (information + information.T) / 2 + np.diag(added), pull + added


def _least(information: Floats, pull: Floats) -> tuple[Floats, float]:
    """Return the factors of 0 or more that minimise x @ information @ x - 2 pull @ x, and that minimum."""
    if not len(pull):
        return pull, 0.0
    root = np.linalg.cholesky(information)
    best = nnls(root.T, np.linalg.solve(root, pull), maxiter=100 * len(pull))[0]
    return best, float(best @ information @ best - 2 * pull @ best)


def _jackknife(information: Floats, slopes: Floats, weighted: Floats, misses: Floats, places: Any) -> Floats:
    """Return, as (place, source), how far the factors move when each check or pair of checks is left out."""
    moves = []
    for place in range(places.max() + 1):
        own = places == place
        moves.append(
            np.linalg.solve(information - weighted[own].T @ slopes[own], weighted[own].T @ misses[own])
        )
    return np.array(moves)


def _intervals(
    information: Floats, unbounded: Floats, errors: Floats, scores: Floats, limits: Floats
) -> Floats:
    """Return the low and high ends of each factor's profile interval, with all factors at 0 or more."""
    information = (information + information.T) / 2
    pull = information @ unbounded
    best, least = _least(information, pull)

    def rise_of(at: int, value: float) -> float:
        rest = np.arange(len(best)) != at
        others = _least(information[np.ix_(rest, rest)], (pull - information[at] * value)[rest])[1]
        return float(others + information[at, at] * value**2 - 2 * pull[at] * value - least)

    def rise(values: Floats) -> tuple[Floats, None]:
        return np.array([[rise_of(at, value) for at, value in enumerate(side)] for side in values]), None

    return profile_interval(rise, np.minimum(best, limits), errors, scores**2, (0.0, limits), tolerance=1e-3)
