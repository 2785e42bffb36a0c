"""Running emcee on a posterior that is close to a standard normal: it starts, tunes and stops by itself."""

import math
from dataclasses import dataclass
from typing import Any

import emcee
import numpy as np

from qecfit.inference.decay.bayes.convergence import diagnose, split_r_hat
from qecfit.inference.decay.bayes.coordinates import StandardCoordinates
from qecfit.inference.decay.series import Floats

# Independent proposals suit many short walks. Those of several walkers are joined into each chain.
_MOST_WALKERS, _LEAST_STEPS, _CHAINS = 256, 7, 8
_TRIAL_POINTS = 512
_TUNING_ROUNDS = 6
_GOOD_EFFICIENCY = 0.45
_HOPELESS_EFFICIENCY = 0.02
_MAX_R_HAT = 1.05
# Each sampler gives up after this many draws for each effective sample that was asked for.
_DRAWS_PER_SAMPLE = {"tuned": 60, "ensemble": 300}
# The estimate of the effective sample size is noisy, and stopping on it would favour lucky values.
_MARGIN = 1.1


@dataclass(frozen=True)
class Chains:
    """Draws as (chain, draw, coordinate), the rate's effective size, the worst R-hat, and the sampler."""

    draws: Floats
    effective_samples: float
    r_hat: float
    converged: bool
    sampler: str


@dataclass(frozen=True)
class _Proposal:
    """A standard normal for the first coordinate, and a multivariate Student-t for the others."""

    centre: Floats
    root: Floats

    @property
    def freedom(self) -> float:
        # Few degrees, for tails wider than the posterior's, but more in many dimensions.
        return max(5.0, 1.5 * len(self.centre))

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        points = rng.standard_normal((size, len(self.centre) + 1))
        spread = np.sqrt(self.freedom / rng.chisquare(self.freedom, (size, 1)))
        points[:, 1:] = self.centre + (points[:, 1:] * spread) @ self.root.T
        return points

    def log_density(self, points: Floats) -> Floats:
        distance = np.square(np.linalg.inv(self.root) @ (points[:, 1:] - self.centre).T).sum(axis=0)
        power = (self.freedom + len(self.centre)) / 2
        return np.asarray(-(points[:, 0] ** 2) / 2 - power * np.log1p(distance / self.freedom))

    def refitted(self, points: Floats, log_weights: Floats) -> "_Proposal":
        """Move towards the moments of importance samples, or widen if there are next to none."""
        finite = np.sort(log_weights[np.isfinite(log_weights)])
        if len(finite) < 8:
            return _Proposal(self.centre, 3 * self.root)
        # Capping the largest weights keeps a few points from collapsing the fit.
        weights = np.exp(np.minimum(log_weights - finite[-8], 0))
        weights /= weights.sum()
        centre = weights @ points[:, 1:]
        offsets, trust = points[:, 1:] - centre, 1 / (1 + 3 * len(centre) * (weights @ weights))
        scale = trust * (offsets.T * weights) @ offsets + (1 - trust) * self.root @ self.root.T
        return _Proposal(centre, np.linalg.cholesky(scale))


class _Proposer:
    """The proposal function of `emcee.moves.MHMove`, and the log probability that goes with it.

    The proposals ignore the walkers, so the density of those for many steps is worked out in one call.
    """

    def __init__(self, target: StandardCoordinates, proposal: _Proposal, rng: np.random.Generator) -> None:
        self.target, self.proposal, self.rng = target, proposal, rng
        self.queue: list[tuple[Floats, ...]] = []
        self.latest: tuple[Floats, ...] = ()

    def prepare(self, steps: int, walkers: int) -> None:
        points = self.proposal.draw(self.rng, steps * walkers)
        columns = points, self.proposal.log_density(points), self.target.log_density(points)
        self.queue = list(zip(*(c.reshape(steps, walkers, *c.shape[1:]) for c in columns), strict=True))

    def propose(self, walkers: Floats, random: Any) -> tuple[Floats, Floats]:
        self.latest = self.queue.pop()
        return self.latest[0], self.proposal.log_density(walkers) - self.latest[1]

    def log_probability(self, points: Floats) -> Any:
        known = self.latest and points is self.latest[0]
        return (self.latest[2] if known else self.target.log_density(points)).tolist()


def sample(
    target: StandardCoordinates, rng: np.random.Generator, effective_samples: int, sampler: str
) -> Chains | None:
    """Sample until the rate has `effective_samples`. None means that no start was found.

    With `sampler` "auto", Metropolis-Hastings with the solver's mixture as its proposal runs first, and
    emcee's ensemble moves take over if that fails.
    """
    walkers = max(64, 4 * target.dimension)
    efficiency, proposal, points, log_prob = _tune(target, rng, max(_TRIAL_POINTS, 3 * walkers))
    if np.isfinite(log_prob).sum() < walkers:
        return None
    log_weight = log_prob - proposal.log_density(points)

    def start(chosen: Any) -> Any:
        seeded = np.random.RandomState(rng.integers(2**32)).get_state()
        return emcee.State(points[chosen], log_prob[chosen], random_state=seeded)

    if sampler == "auto" and efficiency > _HOPELESS_EFFICIENCY:
        # Resampling by weight starts the walkers in the posterior.
        weight = np.exp(log_weight - log_weight.max())
        draws = _MARGIN * effective_samples * (2.6 / efficiency - 1.45)
        count = min(_CHAINS * math.ceil(draws / _LEAST_STEPS / _CHAINS), _MOST_WALKERS)
        state = start(rng.choice(len(points), count, p=weight / weight.sum()))
        if (
            chains := _run(target, state, _Proposer(target, proposal, rng), effective_samples, draws)
        ).converged:
            return chains
    # Gumbel noise draws by weight without replacement, so that the walkers start apart.
    state = start(np.argsort(-log_weight - rng.gumbel(size=len(points)))[:walkers])
    return _run(target, state, None, effective_samples, 400 * walkers)


def _run(
    target: StandardCoordinates, state: Any, proposer: _Proposer | None, effective_samples: int, first: float
) -> Chains:
    """Make `first` draws, and lengthen the chains until they have converged."""
    name, walkers = "tuned" if proposer else "ensemble", len(state.coords)
    if proposer:
        density, moves = proposer.log_probability, [(emcee.moves.MHMove(proposer.propose), 1.0)]
    else:
        density, moves = target.log_density, [(emcee.moves.DEMove(), 0.8), (emcee.moves.StretchMove(), 0.2)]
    sampler = emcee.EnsembleSampler(walkers, target.dimension, density, moves=moves, vectorize=True)
    wanted = _MARGIN * effective_samples
    most = math.ceil(_DRAWS_PER_SAMPLE[name] * max(effective_samples, 500) / walkers)
    steps = max(min(1 + math.ceil(first / walkers), most, 400), 5)
    while True:
        if proposer:
            proposer.prepare(steps, walkers)
        state = sampler.run_mcmc(state, steps, skip_initial_state_check=True)
        draws = sampler.get_chain(discard=1 if proposer else sampler.iteration // 4).transpose(1, 0, 2)
        draws = draws.reshape(_CHAINS if proposer else walkers, -1, target.dimension)
        reached, r_hat = diagnose(target.rate(draws.reshape(-1, target.dimension)).reshape(len(draws), -1))
        r_hat = max(r_hat, split_r_hat(draws))
        converged = reached >= effective_samples and r_hat <= _MAX_R_HAT
        # Chains that have used a quarter of their steps for a fortieth of the goal will not get there.
        hopeless = sampler.iteration >= most / 4 and reached < wanted / 40
        if (converged and reached >= wanted) or sampler.iteration >= most or hopeless:
            return Chains(draws, reached, r_hat, converged, name)
        growth = np.clip(max(1.15 * wanted / max(reached, 1), (r_hat - 1) / 0.04) - 1, 0.2, 1.5)
        steps = min(math.ceil(growth * sampler.iteration), most - sampler.iteration, 2000)


def _tune(
    target: StandardCoordinates, rng: np.random.Generator, size: int
) -> tuple[float, _Proposal, Floats, Floats]:
    """Improve the proposal by importance sampling. Return the best one's efficiency, itself and its trial."""
    proposal = _Proposal(np.zeros(target.dimension - 1), np.eye(target.dimension - 1))
    trials: list[tuple[float, _Proposal, Floats, Floats]] = []
    for _ in range(_TUNING_ROUNDS):
        points = proposal.draw(rng, size * (3 if trials else 1))
        log_prob = target.log_density(points)
        log_weights = log_prob - proposal.log_density(points)
        weights = np.exp(log_weights - max(log_weights.max(), -1e300))
        efficiency = float(weights.sum() ** 2 / (weights @ weights + 1e-300) / len(weights))
        trials.append((efficiency, proposal, points, log_prob))
        if efficiency >= _GOOD_EFFICIENCY / len(trials):
            break
        proposal = proposal.refitted(points, log_weights)
    return max(reversed(trials), key=lambda trial: trial[0])
