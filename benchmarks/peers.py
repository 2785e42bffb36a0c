"""qecfit beside its peers, on the same data: python -m benchmarks.peers [TRIALS [REGIME ...]]."""

import contextlib
import io
import os
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from statistics import NormalDist

import lmfit
import numpy as np
from threadpoolctl import threadpool_limits

import qecfit
from benchmarks.regimes import REGIMES, Regime, draw_trials, matching_regimes
from qecfit.inference.decay.bayes.convergence import diagnose
from qecfit.inference.decay.bayes.fit import build_posterior
from qecfit.inference.decay.series import Series

SCORE = NormalDist().inv_cdf(0.975)
Peer = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[float, float]]


def load_peers() -> dict[str, Peer]:
    """Return each installed peer as a function from (cycles, shots, errors) to a 95% interval."""
    peers: dict[str, Peer] = {}
    try:
        from deltakit_explorer import analysis
    except ImportError:
        print("deltakit-explorer is not installed, so it is left out.", file=sys.stderr)
    else:

        def likelihood(cycles, shots, errors):
            fit = analysis.fit_logical_error_per_round_asymmetric(cycles, errors, shots, num_sigmas=SCORE)
            return fit.leppr_low, fit.leppr_high

        def line(cycles, shots, errors):
            p = errors / shots
            fit = analysis.compute_logical_error_per_round(cycles, p, np.sqrt(p * (1 - p) / shots))
            return fit.leppr - SCORE * fit.leppr_stddev, fit.leppr + SCORE * fit.leppr_stddev

        peers |= {"deltakit likelihood": likelihood, "deltakit line": line}
    try:
        from qec_util.performance import LogicalErrorProbDecayModel
    except ImportError:
        print("qec-util is not installed, so it is left out.", file=sys.stderr)
    else:

        def least_squares(cycles, shots, errors):
            model = LogicalErrorProbDecayModel()
            guess = model.guess(errors / shots, x=cycles)
            rate = model.fit(errors / shots, rounds=cycles, params=guess).params["error_rate"]
            return rate.value - SCORE * rate.stderr, rate.value + SCORE * rate.stderr

        peers["qec-util"] = least_squares
    return peers


def run_peer(peer: Peer, regime: Regime, errors: np.ndarray) -> list[tuple[float, float]]:
    cycles, intervals = np.array(regime.cycles), []
    for row in errors:
        try:
            intervals.append(peer(cycles, np.full(len(cycles), regime.shots * regime.batches), row))
        except Exception:  # a peer that refuses the data gives no interval
            intervals.append((np.nan, np.nan))
    return intervals


def run_qecfit(dataset: object, method: str) -> list[tuple[float, float]]:
    results = qecfit.analyze(dataset, method=method).experiments
    return [(e.decays["Z"].error_per_cycle.low, e.decays["Z"].error_per_cycle.high) for e in results]


def timed(function: Callable, *arguments: object) -> tuple[object, float]:
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def lmfit_samples_per_second(regime: Regime, errors: np.ndarray) -> float:
    """Run lmfit's emcee wrapper on qecfit's posterior, with its walkers started in the posterior already."""
    posterior = build_posterior(Series.from_counts(regime.cycles, regime.shots, errors), qecfit.Options())[0]
    start = np.random.default_rng(0).standard_normal((2000, posterior.dimension))
    start = start[np.isfinite(posterior.log_density(start))][:32]
    params = lmfit.create_params(**{f"x{at}": value for at, value in enumerate(start[0])})

    def log_density(values):
        return float(posterior.log_density(np.array([[value.value for value in values.values()]]))[0])

    def run():
        return lmfit.minimize(
            log_density, params, method="emcee", nan_policy="propagate", float_behavior="posterior",
            nwalkers=32, steps=300, burn=50, pos=start, seed=0, progress=False,
        )  # fmt: skip

    # lmfit prints that the chain is short. Its effective size is measured below either way.
    with contextlib.redirect_stdout(io.StringIO()):
        result, seconds = timed(run)
    return diagnose(result.chain[..., 0].T)[0] / seconds


def main(trials: int = 100, *names: str) -> None:
    peers = load_peers()
    for method in ("bayes", "ml"):
        run_qecfit(draw_trials("clean", 2)[0], method)  # imports are not part of the time per decay
    print(
        f"| regime | method | coverage | width | no interval | ms per decay | over deltakit |\n{'|---' * 7}|"
    )
    regimes = REGIMES | matching_regimes()
    for name in names or regimes:
        regime, (dataset, truths) = regimes[name], draw_trials(name, trials)
        # The peers know no batches, so they get the sums.
        errors = dataset.errors.values.reshape(trials, regime.batches, -1).sum(axis=1)
        runs = {f"qecfit {method}": timed(run_qecfit, dataset, method) for method in ("bayes", "ml")}
        runs |= {label: timed(run_peer, peer, regime, errors) for label, peer in peers.items()}
        reference = runs.get("deltakit likelihood", (None, np.nan))[1]
        for label, (intervals, seconds) in runs.items():
            low, high = np.array(intervals, dtype=float).T
            coverage, width = np.mean((low <= truths) & (truths <= high)), np.nanmedian((high - low) / truths)
            quality = f"{coverage:.0%} | {width:.3f} | {np.isnan(high - low).sum()}"
            print(
                f"| {name} | {label} | {quality} | {1e3 * seconds / trials:.1f} | {seconds / reference:.2f} "
                "|",
                flush=True,
            )
    clean = REGIMES["clean"]
    errors = clean.errors(np.random.default_rng(0))
    fit, seconds = timed(qecfit.fit_decay, clean.cycles, clean.shots, errors)
    print(
        f"\nEffective samples per second in `clean`: {fit.posterior.effective_samples / seconds:,.0f}", end=""
    )
    print(f", and {lmfit_samples_per_second(clean, errors):.0f} through lmfit's emcee.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as logs, threadpool_limits(1), warnings.catch_warnings():
        os.environ["LOG_DIRECTORY"] = logs  # deltakit writes a log file there on import
        warnings.simplefilter("ignore")
        main(*map(int, sys.argv[1:2]), *sys.argv[2:])
