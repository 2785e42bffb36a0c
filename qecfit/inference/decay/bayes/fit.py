"""The default fit: an exponential, a fast or slow transient, and run-to-run scatter."""

import math
from dataclasses import replace

import numpy as np

from qecfit.core import tuning
from qecfit.core.estimate import Estimate, Notice
from qecfit.core.options import Options
from qecfit.inference.decay import wording
from qecfit.inference.decay.bayes.coordinates import StandardCoordinates
from qecfit.inference.decay.bayes.density import JointDensity, Parameters
from qecfit.inference.decay.bayes.sampler import Chains, sample
from qecfit.inference.decay.bayes.unpooling import unpool
from qecfit.inference.decay.likelihood import deviance
from qecfit.inference.decay.parts import Posterior, SettingFit, TransientFit
from qecfit.inference.decay.plain.log_linear import pilot_rate, rough_rate
from qecfit.inference.decay.pooling import Pool, pool_settings
from qecfit.inference.decay.result import DecayFit, error_from_rate
from qecfit.inference.decay.series import Floats, Series
from qecfit.inference.model.points import Indices
from qecfit.inference.model.transients import BOUNDARY, FAST, LEAKAGE

# A first, small set of replicates settles most p-values. A low one gets the second.
_REPLICATES = (150, 1000)
_STORED_DRAWS = 4000
# An interval whose ends are in this ratio has a low end set by the prior's shape, not by the data.
_REACHES_ZERO = 0.005


def build_posterior(series: Series, options: Options) -> tuple[StandardCoordinates, list[Pool]]:
    """Return the posterior of the pooled settings, and the pools.

    Theorem 1's bound is taken at a pilot rate: a weighted line's or, for the worst case, the upper end of the
    default model's 95% interval.
    """
    pooled, pools = pool_settings(series)
    signs = np.array([pool.sign for pool in pools])
    pilot = pilot_rate(pooled) if options.amplitude is None else rough_rate(pooled, options.amplitude)
    if options.residual == "worst-case" and options.amplitude is None:
        usual = JointDensity(pooled, replace(options, residual="transient"), pilot, signs)
        pilot = StandardCoordinates(usual).rate_quantile(0.975)
    return StandardCoordinates(JointDensity(pooled, options, pilot, signs)), pools


def fit_bayes(series: Series, options: Options) -> DecayFit:
    """Sample the posterior and summarise it."""
    rng = options.random_generator(series.cycles, series.shots, series.errors, series.setting)
    # Proposals outside the support overflow or give NaN, which the density turns into -inf.
    with np.errstate(all="ignore"):
        try:
            target, pools = build_posterior(series, options)
            chains = sample(target, rng, options.effective_samples, options.sampler)
        except np.linalg.LinAlgError:
            chains = None
        if chains is None:
            return DecayFit(series=series, method="bayes", warnings=(wording.no_start(),))
        return _summarise(series, pools, target, chains, rng, options)


def _summarise(
    series: Series,
    pools: list[Pool],
    target: StandardCoordinates,
    chains: Chains,
    rng: np.random.Generator,
    options: Options,
) -> DecayFit:
    density, confidence = target.density, options.confidence
    # Slow chains are thinned for storage, by little enough to lose next to no effective samples.
    count = chains.draws[..., 0].size
    kept = chains.draws[:, :: max(count // max(_STORED_DRAWS, int(6 * chains.effective_samples)), 1)]
    shape, points = kept.shape[:2], kept.reshape(-1, target.dimension)
    at = target.parameters(points)[0]
    log_amplitude, transient = unpool(series, pools, density, at, rng)
    stretch = density.stretch(at)
    rate, asymptote = at.slope * stretch, series.outcome.asymptote / stretch
    scatter = _draw_scatter(density, at, rng)
    # A draw's ratio stands for its whole cell.
    ratio = at.ratio + at.cases.transients.ratio_width[at.component] * rng.uniform(-0.5, 0.5, len(points))
    chi = np.exp(-rate)

    for size in _REPLICATES:
        p_value = _predictive_p_value(density, _some(at, rng.permutation(len(points))[:size]), rng)
        if p_value > 0.1:
            break
    error = Estimate.from_draws(rate, confidence).map(error_from_rate)
    usual = Estimate.from_draws(rate, 0.95)
    low, high = usual.low or 0, usual.high or 0
    warnings: list[Notice] = []
    if not chains.converged:
        warnings.append(wording.not_converged(chains.effective_samples, chains.r_hat, options))
    if _amplitude_is_left_to_prior(density, at):
        warnings.append(wording.prior_dependent(options, only_a_range=high > 3 * low))
        error = replace(error, value=None) if high > 3 * low else error
    if low < _REACHES_ZERO * high or not series.errors.any():
        error = replace(error, low=0.0)

    def estimate(draws: Floats) -> Estimate:
        return Estimate.from_draws(draws, confidence) if density.has_transient else Estimate()

    level = Estimate.from_draws(asymptote, confidence) if density.asymptote_prior else None
    return DecayFit(
        series=replace(series, outcome=replace(series.outcome, level=level.value)) if level else series,
        method="bayes",
        error_per_cycle=error,
        asymptote=level,
        settings=tuple(
            SettingFit(*names, Estimate.from_draws(logarithm, confidence).map(math.exp), estimate(residual))
            for names, logarithm, residual in zip(series.settings, log_amplitude.T, transient.T, strict=True)
        ),
        p_value=p_value if len(series) > 1 else None,
        scatter=Estimate.from_draws(scatter, confidence) if len(series) > 1 else Estimate(),
        point_scatter=Estimate.from_draws(at.cases.scatter[at.case], confidence).value,
        transient_ratio=estimate(ratio * chi),
        transient_found=_transient_found(density, at, ratio, confidence) if density.has_transient else None,
        posterior=Posterior(
            rate=rate.reshape(shape),
            log_amplitude=log_amplitude.reshape(*shape, -1).copy(),
            scatter=scatter.reshape(shape),
            transient=transient.reshape(*shape, -1).copy() if density.has_transient else None,
            transient_ratio=(at.ratio * chi).reshape(shape) if density.has_transient else None,
            effective_samples=chains.effective_samples,
            r_hat=chains.r_hat,
            converged=chains.converged,
            sampler=chains.sampler,
            asymptote=asymptote.reshape(shape) if level else None,
        ),
        warnings=tuple(warnings),
    )


def _some(at: Parameters, which: Indices) -> Parameters:
    return Parameters(at.cases, at.case[which], at.variables[:, which])


def _transient_found(density: JointDensity, at: Parameters, ratio: Floats, confidence: float) -> TransientFit:
    """Summarise the transient, given draws of its `ratio`."""
    kinds = at.cases.transients.kind
    shares = np.bincount(at.component, minlength=len(kinds)) / len(at.case)
    chances = {kind: float(shares[kinds == kind].sum()) for kind in (FAST, LEAKAGE, BOUNDARY)}
    # The slow kinds' shortest lengths can lie within the theorem.
    beyond = float(np.mean(~at.fast & (ratio > density.bound.epsilon)))
    size = Estimate.from_draws(density.size(at).mean(axis=0) / at.slope, confidence)
    slow = beyond > tuning.SLOW_TRANSIENT_SEEN
    seen = slow or not size.holds(0)
    length = Estimate.from_draws(-1 / np.log(np.abs(ratio)), confidence) if seen else Estimate()
    kind = max((LEAKAGE, BOUNDARY) if slow else chances, key=chances.__getitem__) if seen else None
    return TransientFit(kind, slow, chances, size, length)


def _draw_scatter(density: JointDensity, at: Parameters, rng: np.random.Generator) -> Floats:
    """Return the scatter between runs for each draw: the fit's own, and what the batches show."""
    spread, count = density.series.spread, len(at.case)
    # A draw lies anywhere in the cell that its size stands for.
    own = at.cases.scatter[at.case] * np.exp(at.cases.scatter_cell[at.case] * rng.uniform(-0.5, 0.5, count))
    if not spread.drift and not spread.scatter:
        return np.asarray(np.hypot(own, np.sqrt(np.mean(density.series.known_scatter**2))))
    # Each variance between batches has the scaled inverse chi-square distribution of a sample variance.
    freedom = (spread.count - 1) * np.array([1, len(density.series)])
    variances = np.square([spread.drift, spread.scatter]) * freedom / rng.chisquare(freedom, (count, 2))
    variances[:, 1] *= np.minimum(spread.rate / at.slope, 2) ** 2 if spread.rate else 1
    return np.asarray(np.sqrt(own**2 + variances.sum(axis=1)))


def _predictive_p_value(density: JointDensity, at: Parameters, rng: np.random.Generator) -> float:
    """Return the share of draws whose beta-binomial replicate fits worse than the data."""
    series, curve = density.series, density.curve(at)
    shots, errors, limit = series.shots[:, None], series.errors[:, None], density.point_limit[:, None]
    dispersion, deficit = curve.dispersion(shots, density.scatter(at)), curve.deficit
    if limit.any():
        noise = series.shot_noise[:, None] * np.sqrt(dispersion) * rng.standard_normal(deficit.shape)
        deficit = np.clip(series.deficit[:, None] + noise, deficit - limit, deficit + limit)
    p = np.clip(series.outcome.probability(deficit) / curve.stretch, 1e-30, 1 - 1e-15)
    concentration = np.clip((shots - 1) / (dispersion - 1 + 1e-30) - 1, 1e-3, 1e25)
    run = np.where(dispersion > 1.001, rng.beta(p * concentration, (1 - p) * concentration), p)
    whole = np.maximum(np.rint(shots), 1)
    replicate = rng.binomial(whole.astype(np.int64), run).astype(float)
    difference = ((deviance(p, whole, replicate) - deviance(p, shots, errors)) / dispersion).sum(axis=0)
    return float((np.sum(difference >= 0) + 1) / (len(difference) + 1))


def _amplitude_is_left_to_prior(density: JointDensity, at: Parameters) -> bool:
    """Say whether the data hardly fixes the amplitude, so that the rate hangs on its prior."""
    if density.known_offset is not None:
        return False
    # Points whose residual may be as large as the signal say next to nothing of the decay.
    spare_points = len(density.series) - len(density.starts) - np.sum(density.point_limit > 0.3)
    return bool(
        spare_points <= 0 or density.offset(at).std(axis=1).min() >= 0.55 * tuning.AMPLITUDE_LOG_WIDTH
    )
