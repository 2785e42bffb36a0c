"""Running emcee with proposals fitted to the posterior: it starts, tunes and stops by itself."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import emcee
import numpy as np

from qecfit.inference.decay.bayes.convergence import diagnose
from qecfit.inference.decay.bayes.mixture import Mixture
from qecfit.inference.decay.series import Floats

Density = Callable[[Floats], Floats]

_WALKERS = 16
_TRIAL_POINTS = 800
_TUNING_ROUNDS = 12
_GOOD_EFFICIENCY = 0.4
_POOR_EFFICIENCY = 0.1
_BURN_IN = 10
_MAX_R_HAT = 1.05
# Sampling gives up after this many draws for each effective sample that was asked for.
_DRAWS_PER_SAMPLE = 300
# The estimate of the effective sample size is noisy, and stopping on it would favour lucky values.
_MARGIN = 1.1


@dataclass(frozen=True)
class Chains:
    """Draws as (chain, draw, dimension), the first coordinate's effective size, and the worst R-hat."""

    draws: Floats
    effective_samples: float
    r_hat: float
    converged: bool


class _IndependenceMove(emcee.moves.Move):  # type: ignore[misc]
    """Metropolis-Hastings with proposals that ignore the walkers, so that many steps share one evaluation."""

    def __init__(self, density: Density, proposal: Mixture, rng: np.random.Generator) -> None:
        self.density, self.proposal, self.rng = density, proposal, rng
        self.queue: list[tuple[Floats, ...]] = []
        self.last_log_prob = self.log_weight = np.empty(0)

    def prepare(self, steps: int, walkers: int) -> None:
        points = self.proposal.draw(self.rng, steps * walkers)
        log_prob = self.density(points).reshape(steps, walkers)
        log_weight = log_prob - self.proposal.log_density(points).reshape(steps, walkers)
        slack = self.rng.standard_exponential((steps, walkers))
        self.queue = list(zip(points.reshape(steps, walkers, -1), log_prob, log_weight, slack, strict=True))

    def propose(self, model: Any, state: Any) -> tuple[Any, Any]:
        if not np.array_equal(state.log_prob, self.last_log_prob):  # another move has shifted the walkers
            self.log_weight = state.log_prob - self.proposal.log_density(state.coords)
        points, log_prob, log_weight, slack = self.queue.pop()
        accepted = log_weight + slack > self.log_weight
        np.copyto(state.coords, points, where=accepted[:, None])
        np.copyto(state.log_prob, log_prob, where=accepted)
        np.copyto(self.log_weight, log_weight, where=accepted)
        self.last_log_prob = state.log_prob.copy()
        return state, accepted


def sample(
    density: Density, guess: Mixture, rng: np.random.Generator, effective_samples: int
) -> Chains | None:
    """Sample until the first coordinate has `effective_samples`. None means that no start was found."""
    proposal, points, log_weights = _tune(density, guess, rng)
    efficiency, dimension = _efficiency(log_weights), points.shape[1]
    move = _IndependenceMove(density, proposal, rng)
    moves, walkers, burn_in = [(move, 1.0)], _WALKERS, _BURN_IN
    if efficiency < _POOR_EFFICIENCY:
        # The mixture has not caught the posterior's shape, so the walkers also learn from each other.
        moves.append((emcee.moves.DEMove(), 2.0))
        walkers, burn_in = max(2 * _WALKERS, 4 * dimension), 100
    if np.isfinite(log_weights).sum() < walkers:
        return None
    # Gumbel noise draws by weight without replacement, so the walkers start apart and near the posterior.
    start = points[np.argsort(-log_weights - rng.gumbel(size=len(points)))[:walkers]]
    sampler = emcee.EnsembleSampler(walkers, dimension, density, moves=moves, vectorize=True)
    state = emcee.State(
        start, density(start), random_state=np.random.RandomState(rng.integers(2**32)).get_state()
    )

    wanted = _MARGIN * effective_samples
    most = math.ceil(_DRAWS_PER_SAMPLE * effective_samples / walkers)
    steps = burn_in + min(math.ceil(1.7 * wanted / max(efficiency, 0.2) / walkers), most)
    while True:
        move.prepare(steps, walkers)
        with np.errstate(invalid="ignore"):
            state = sampler.run_mcmc(state, steps, skip_initial_state_check=True)
        discard = burn_in if len(moves) == 1 else max(burn_in, sampler.iteration // 4)
        draws = sampler.get_chain(discard=discard).transpose(1, 0, 2)
        reached, r_hat = diagnose(draws[..., 0])
        if reached >= wanted or sampler.iteration >= most:
            r_hat = max(r_hat, *(diagnose(draws[..., at])[1] for at in range(1, dimension)))
            converged = reached >= effective_samples and r_hat <= _MAX_R_HAT
            if converged or sampler.iteration >= most:
                return Chains(draws, reached, r_hat, converged)
        growth = np.clip(1.15 * wanted / max(reached, 1) - 1, 0.25, 1.5)
        steps = min(math.ceil(growth * sampler.iteration), most - sampler.iteration, 2000)


def _tune(density: Density, guess: Mixture, rng: np.random.Generator) -> tuple[Mixture, Floats, Floats]:
    """Improve the proposal by importance sampling. Return the best, with its points and log weights."""
    proposal, fitted = guess, guess.thinned(8)
    size, trials = _TRIAL_POINTS, []
    for _ in range(_TUNING_ROUNDS):
        points = proposal.draw(rng, size)
        log_weights = density(points) - proposal.log_density(points)
        efficiency = _efficiency(log_weights)
        trials.append((efficiency, proposal, points, log_weights))
        stalled = len(trials) > 2 and efficiency < 1.1 * trials[-2][0]
        if efficiency >= _GOOD_EFFICIENCY or (stalled and efficiency > 1.5 * _POOR_EFFICIENCY):
            break
        if efficiency == 0:
            fitted = Mixture(fitted.weights, fitted.centres, 16 * fitted.scales)
        else:
            # Capping the largest weights keeps a few points from collapsing the fit.
            cap = np.sort(log_weights[np.isfinite(log_weights)])[-8:][0]
            weights = np.exp(np.minimum(log_weights - cap, 0))
            fitted = fitted.refitted(points, weights).refitted(points, weights)
        proposal = fitted.blended(guess.thinned(8), 0.1)
        size = max(2 * _TRIAL_POINTS, 200 * points.shape[1])
    return max(reversed(trials), key=lambda trial: trial[0])[1:]


def _efficiency(log_weights: Floats) -> float:
    """Return the effective share of importance samples."""
    if not np.isfinite(log_weights).any():
        return 0.0
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / (weights @ weights) / len(weights))
