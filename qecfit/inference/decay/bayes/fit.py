"""The default fit: an exponential, a residual within Theorem 1's bound, and run-to-run scatter."""

import math
from dataclasses import replace

import numpy as np

from qecfit.bound import MAX_INFIDELITY, ResidualBound
from qecfit.core.estimate import Estimate, Notice
from qecfit.core.options import Options
from qecfit.core.priors import AMPLITUDE_LOG_WIDTH, Priors
from qecfit.inference.decay.bayes.density import DecayPosterior, Parameters
from qecfit.inference.decay.bayes.laplace import approximate, rate_quantile
from qecfit.inference.decay.bayes.mixture import Mixture
from qecfit.inference.decay.bayes.pooling import Pool, pool_settings, unpool
from qecfit.inference.decay.bayes.sampler import Chains, sample
from qecfit.inference.decay.determinacy import only_a_range
from qecfit.inference.decay.likelihood import deviance
from qecfit.inference.decay.log_linear import rough_rate
from qecfit.inference.decay.result import DecayFit, Posterior, SettingFit, error_from_rate
from qecfit.inference.decay.series import Floats, Series

_PROPOSAL_COMPONENTS = 24
_REPLICATES = 1000
_STORED_DRAWS = 12_000
# An interval whose ends are in this ratio has a low end set by the prior's shape, not by the data.
_REACHES_ZERO = 0.005


def build_posterior(series: Series, options: Options) -> tuple[DecayPosterior, Mixture]:
    """Return the posterior and its quick approximation.

    The residual bound is taken at a pilot fit's median rate or, for the worst case, at the upper end of its
    95% interval. The pilot itself allows the widest transient that the theorem ever does.
    """
    start = rough_rate(series)
    widest = ResidualBound.from_infidelity(MAX_INFIDELITY)
    pilot = DecayPosterior(
        series, "none" if options.residual == "none" else "transient", widest, options.priors
    )
    quantile = 0.975 if options.residual == "worst-case" else 0.5
    error = error_from_rate(rate_quantile(approximate(pilot, start), quantile))
    posterior = DecayPosterior(series, options.residual, ResidualBound.from_infidelity(error), options.priors)
    return posterior, approximate(posterior, start)


def fit_bayes(series: Series, options: Options) -> DecayFit:
    """Sample the posterior and summarise it."""
    rng = options.random_generator(series.cycles, series.shots, series.errors, series.setting)
    pooled, pools = pool_settings(series)
    try:
        posterior, guess = build_posterior(pooled, options)
        # Flattening the weights keeps some proposals on the wide components that hold the tails.
        flatter = guess.weights**0.7
        guess = replace(guess, weights=flatter / flatter.sum()).thinned(_PROPOSAL_COMPONENTS)
        chains = sample(posterior.log_density, guess, rng, options.effective_samples)
    except np.linalg.LinAlgError:
        chains = None
    if chains is None:
        notice = Notice(
            "not-converged",
            "The sampler found no parameters that both the data and the priors allow, so there is no "
            "estimate. Check the priors, and compare with --method ml.",
        )
        return DecayFit(series=series, method="bayes", residual=options.residual, warnings=(notice,))
    return _summarise(series, pools, posterior, chains, rng, options)


def _summarise(
    series: Series,
    pools: list[Pool],
    posterior: DecayPosterior,
    chains: Chains,
    rng: np.random.Generator,
    options: Options,
) -> DecayFit:
    confidence = options.confidence
    # Slow chains are thinned for storage, by little enough to lose next to no effective samples.
    count = chains.draws[..., 0].size
    kept = chains.draws[:, :: max(count // max(_STORED_DRAWS, int(12 * chains.effective_samples)), 1)]
    shape, coordinates = kept.shape[:2], kept.reshape(-1, posterior.dimension)
    pooled, exponential, deficit = posterior.evaluate(posterior.straighten(coordinates))
    scatter = _draw_scatter(posterior, coordinates, rng)
    total_scatter = np.hypot(scatter, np.sqrt(np.mean(posterior.series.known_scatter**2)))

    # The data says nothing of a transient far below its noise, so that keeps its prior.
    unseen = np.setdiff1d(np.arange(len(pools)), posterior.active)
    pooled.transient[:, unseen] = (
        rng.uniform(-1, 1, (len(scatter), len(unseen))) * posterior.transient_limit[unseen]
    )
    if not len(posterior.active):
        pooled.transient_ratio[:] = rng.uniform(-1, 1, len(scatter)) * posterior.bound.epsilon
    parameters = unpool(series, pools, posterior, pooled, total_scatter, rng)
    transient, ratio = parameters.transient, parameters.transient_ratio
    has_transient = options.residual == "transient"

    some = rng.permutation(len(scatter))[:_REPLICATES]
    p_value = _predictive_p_value(
        posterior, pooled.rate[some], exponential[some], deficit[some], scatter[some], rng
    )
    error = Estimate.from_draws(pooled.rate, confidence).map(error_from_rate)
    warnings = _warnings(chains, total_scatter, p_value, options)
    if (notice := _prior_dependence(posterior, pooled, options)) is not None:
        warnings.append(notice)
        if notice.code == "rate-not-determined":
            error = replace(error, value=None)
    if np.divide(*np.quantile(pooled.rate, [0.025, 0.975])) < _REACHES_ZERO or not series.errors.any():
        error = replace(error, low=0.0)
    return DecayFit(
        series=series,
        method="bayes",
        residual=options.residual,
        error_per_cycle=error,
        settings=tuple(
            SettingFit(
                *names,
                Estimate.from_draws(parameters.log_amplitude[:, at], confidence).map(math.exp),
                Estimate.from_draws(transient[:, at], confidence) if has_transient else Estimate(),
            )
            for at, names in enumerate(series.settings)
        ),
        p_value=p_value,
        scatter=Estimate.from_draws(total_scatter, confidence),
        transient_ratio=Estimate.from_draws(ratio, confidence) if has_transient else Estimate(),
        posterior=Posterior(
            rate=parameters.rate.reshape(shape),
            log_amplitude=parameters.log_amplitude.reshape(*shape, -1),
            scatter=total_scatter.reshape(shape),
            transient=transient.reshape(*shape, -1) if has_transient else None,
            transient_ratio=ratio.reshape(shape) if has_transient else None,
            effective_samples=chains.effective_samples,
            r_hat=chains.r_hat,
            converged=chains.converged,
        ),
        warnings=tuple(warnings),
    )


def _draw_scatter(posterior: DecayPosterior, coordinates: Floats, rng: np.random.Generator) -> Floats:
    """Draw the scatter, which the sampler summed out, for each point of the chains."""
    # A walker that stays put repeats its point, which need not be evaluated again.
    moved = np.concatenate([[True], (coordinates[1:] != coordinates[:-1]).any(axis=1)])
    density = posterior.log_density_by_scatter(coordinates[moved])
    cumulative = np.exp(density - density.max(axis=1, keepdims=True)).cumsum(axis=1)[moved.cumsum() - 1]
    index = (cumulative < rng.random((len(coordinates), 1)) * cumulative[:, -1:]).sum(axis=1)
    if posterior.priors.scatter != Priors().scatter:
        return np.asarray(posterior.scatters[index])
    # The default values stand for a continuum, so a draw lies anywhere up to halfway to its neighbours.
    position = index + rng.uniform(-0.5, 0.5, len(index))
    logarithm = np.interp(position, np.arange(1, len(posterior.scatters)), np.log(posterior.scatters[1:]))
    return np.where(index > 0, np.exp(logarithm), 0)


def _predictive_p_value(
    posterior: DecayPosterior,
    rate: Floats,
    exponential: Floats,
    deficit: Floats,
    scatter: Floats,
    rng: np.random.Generator,
) -> float:
    """Return the share of draws whose beta-binomial replicate fits worse than the data."""
    series = posterior.series
    shots, limit = series.shots, posterior.point_limit
    excess = posterior.sensitivity(rate, exponential, deficit) * (
        scatter[:, None] ** 2 + series.known_scatter**2
    )
    if limit.any():
        likely = series.deficit + series.shot_noise * np.sqrt(1 + excess) * rng.standard_normal(deficit.shape)
        deficit = np.clip(likely, deficit - limit, deficit + limit)
    p = np.clip(series.outcome.probability(deficit), 1e-30, 1 - 1e-15)
    concentration = np.clip((shots - 1) / (excess + 1e-30) - 1, 1e-3, 1e25)
    run = np.where(excess > 1e-3, rng.beta(p * concentration, (1 - p) * concentration), p)
    whole = np.maximum(np.rint(shots), 1)
    replicate = rng.binomial(whole.astype(np.int64), run).astype(float)
    difference = ((deviance(p, whole, replicate) - deviance(p, shots, series.errors)) / (1 + excess)).sum(
        axis=1
    )
    return float((np.sum(difference >= 0) + 1) / (len(difference) + 1))


def _warnings(chains: Chains, scatter: Floats, p_value: float, options: Options) -> list[Notice]:
    warnings = []
    if not chains.converged:
        warnings.append(
            Notice(
                "not-converged",
                f"Sampling did not converge (effective sample size {chains.effective_samples:.0f} of "
                f"{options.effective_samples}, R-hat {chains.r_hat:.2f}), so do not rely on this interval. "
                "Fit fewer preparations at once, or compare with --method ml.",
            )
        )
    if np.mean(scatter > 0) > 0.997:
        typical = float(np.median(scatter))
        size = f"{100 * typical:.2g}%" if typical < 0.995 else "100% or more"
        verdict = (
            "The interval includes it."
            if typical < 0.4
            else "That is too much for one rate to describe these runs; look at the residuals."
        )
        warnings.append(
            Notice(
                "excess-scatter",
                f"The points scatter more than shot noise explains, as if the rate varied by {size} from run "
                f"to run. {verdict}",
            )
        )
    if p_value < 0.01:
        warnings.append(
            Notice(
                "poor-fit",
                f"The model does not describe these counts even with scatter (p = {p_value:.1g}), so the "
                "interval may be too narrow. Look at the residuals.",
            )
        )
    return warnings


def _prior_dependence(posterior: DecayPosterior, draws: Parameters, options: Options) -> Notice | None:
    """Notice where the data leaves the amplitude to its prior, and the rate hangs on that."""
    spare_points = len(posterior.series) - len(posterior.starts) - posterior.free_points
    if spare_points > 0 and draws.log_amplitude.std(axis=0).min() < 0.55 * AMPLITUDE_LOG_WIDTH:
        return None
    cure = "Add cycle counts from 2 on at which the failure probability is still well below its limit"
    if options.residual != "none":
        cure += ", or use --residual none to take the first cycle counts at face value"
    low, high = np.quantile(draws.rate, [0.025, 0.975])
    if high > 3 * low:
        return only_a_range(f"The range given rests on the prior. {cure}.")
    return Notice(
        "prior-dependent", f"The data hardly fixes the amplitude, so its prior shapes the rate. {cure}."
    )
