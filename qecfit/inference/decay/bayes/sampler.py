"""Running emcee on a posterior that is close to a standard normal: it starts, tunes and stops by itself."""

import math
from dataclasses import dataclass
from typing import Any

import emcee
import numpy as np

from qecfit.inference.decay.bayes.convergence import diagnose, split_r_hat
from qecfit.inference.decay.bayes.coordinates import StandardCoordinates
from qecfit.inference.decay.series import Floats

_WALKERS = 40
_TRIAL_POINTS = 400
_TUNING_ROUNDS = 6
_GOOD_EFFICIENCY = 0.45
_HOPELESS_EFFICIENCY = 0.02
_MOST_TRIES = 64
_MAX_R_HAT = 1.05
# Each sampler gives up after this many draws for each effective sample that was asked for.
_DRAWS_PER_SAMPLE = {"tuned": 20, "ensemble": 300}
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


class _MultipleTryMove(emcee.moves.Move):  # type: ignore[misc]
    """Multiple-try Metropolis with independent proposals (Liu, Liang and Wong, JASA 95, 121 (2000)).

    The proposals ignore the walkers, so those of many steps are evaluated in one call. A step picks one of
    its tries by importance weight w, and takes it with probability (others + w) / (others + the walker's w).
    """

    def __init__(
        self, target: StandardCoordinates, proposal: _Proposal, tries: int, rng: np.random.Generator
    ):
        self.target, self.proposal, self.tries, self.rng = target, proposal, tries, rng
        self.queue: list[tuple[Floats, ...]] = []
        self.log_weight: Floats | None = None

    def prepare(self, steps: int, walkers: int) -> None:
        size = steps * walkers
        points = self.proposal.draw(self.rng, self.tries * size)
        log_prob = self.target.log_density(points)
        log_weight = log_prob - self.proposal.log_density(points)
        top = max(log_weight.max(), -1e300)
        sums = np.exp(log_weight - top).reshape(self.tries, size).cumsum(axis=0)
        picked = (sums < self.rng.random(size) * sums[-1]).sum(axis=0) * size + np.arange(size)
        others = np.maximum(sums[-1] - np.exp(log_weight[picked] - top), 0)
        # A walker moves if its own log weight is below this.
        threshold = np.log(sums[-1] / self.rng.random(size) - others) + top
        columns = (points[picked], log_prob[picked], log_weight[picked], threshold)
        self.queue = list(zip(*(c.reshape(steps, walkers, *c.shape[1:]) for c in columns), strict=True))

    def propose(self, model: Any, state: Any) -> tuple[Any, Any]:
        if self.log_weight is None:
            self.log_weight = state.log_prob - self.proposal.log_density(state.coords)
        points, log_prob, log_weight, threshold = self.queue.pop()
        accepted = self.log_weight < threshold
        np.copyto(state.coords, points, where=accepted[:, None])
        np.copyto(state.log_prob, log_prob, where=accepted)
        np.copyto(self.log_weight, log_weight, where=accepted)
        return state, accepted


def sample(
    target: StandardCoordinates, rng: np.random.Generator, effective_samples: int, sampler: str
) -> Chains | None:
    """Sample until the rate has `effective_samples`. None means that no start was found.

    With `sampler` "auto" the tuned sampler runs first, and emcee's ensemble moves take over if it fails.
    """
    walkers = max(64, 4 * target.dimension)
    efficiency, proposal, points, log_prob = _tune(target, rng, max(_TRIAL_POINTS, 3 * walkers))
    if np.isfinite(log_prob).sum() < walkers:
        return None
    # Gumbel noise draws by weight without replacement, so the walkers start apart and near the posterior.
    best = np.argsort(proposal.log_density(points) - log_prob - rng.gumbel(size=len(points)))

    def start(count: int) -> Any:
        seeded = np.random.RandomState(rng.integers(2**32)).get_state()
        return emcee.State(points[best[:count]], log_prob[best[:count]], random_state=seeded)

    if sampler == "auto" and efficiency > _HOPELESS_EFFICIENCY:
        move = _MultipleTryMove(target, proposal, round(1.25 / efficiency), rng)
        few = _WALKERS if effective_samples > 600 else _WALKERS // 2
        if (chains := _run(target, start(few), move, effective_samples)).converged:
            return chains
    return _run(target, start(walkers), None, effective_samples)


def _run(
    target: StandardCoordinates, state: Any, move: _MultipleTryMove | None, effective_samples: int
) -> Chains:
    """Lengthen the chains until they have converged, with `move` or else with emcee's own moves."""
    name, walkers = "ensemble" if move is None else "tuned", len(state.coords)
    moves = move or [(emcee.moves.DEMove(), 0.8), (emcee.moves.StretchMove(), 0.2)]
    sampler = emcee.EnsembleSampler(
        walkers, target.dimension, target.log_density, moves=moves, vectorize=True
    )
    wanted = _MARGIN * effective_samples
    most = math.ceil(_DRAWS_PER_SAMPLE[name] * max(effective_samples, 500) / walkers)
    steps = min(400 if move is None else 2 + max(math.ceil(1.6 * wanted / walkers), 30), most)
    while True:
        if move is not None:
            move.prepare(steps, walkers)
        state = sampler.run_mcmc(state, steps, skip_initial_state_check=True)
        draws = sampler.get_chain(discard=sampler.iteration // 4 if move is None else 2).transpose(1, 0, 2)
        rate = target.parameters(draws.reshape(-1, target.dimension))[0].rate
        reached, r_hat = diagnose(rate.reshape(walkers, -1))
        r_hat = max(r_hat, split_r_hat(draws))
        converged = reached >= effective_samples and r_hat <= _MAX_R_HAT
        # Chains that have used a quarter of their steps for a fortieth of the goal will not get there.
        hopeless = sampler.iteration >= most / 4 and reached < wanted / 40
        if (converged and reached >= wanted) or sampler.iteration >= most or hopeless:
            return Chains(draws, reached, r_hat, converged, name)
        if move is not None and (reached < 0.6 * wanted or r_hat > _MAX_R_HAT):
            # More tries free a walker that sits where the proposal is thin.
            move.tries = min(3 * move.tries, _MOST_TRIES)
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
