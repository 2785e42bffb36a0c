"""The model checks on simulated data: false alarms, how often real effects are found, and speed.

Run ``python -m benchmarks.checks [false-alarms] [power] [nights] [speed] [--trials N] [--method NAME]``.
"""

import argparse
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

import qecfit
from benchmarks.regimes import REGIMES, Regime, random_regime
from qecfit.core.options import METHODS, Options
from qecfit.data.experiments import Experiment, Records
from qecfit.inference.checks import Check, run_checks
from qecfit.inference.decay.fitting import fit_series
from qecfit.inference.decay.selection import series_of


@dataclass(frozen=True)
class Scenario:
    """A regime with a way of taking the data, and the effects that the checks look for.

    Attributes
    ----------
    settings, batches
        Each setting takes the regime's shots. Batches divide them, in sweeps over the cycle counts.
    slices, interleaved
        Whether the batches, or the settings, of one cycle count share the scatter of one acquisition.
    timing
        ``"shuffled"`` or ``"ordered"`` gives each record a time.
    qubits
        Above 1, a shot fails if any of that many qubits does.
    growth, drift, settings_gap
        Changes of the rate, relative to its mean: over the cycles, over time, and between the settings.
    nights
        The log-normal width of the batches' rates.
    slow_share
        The share of shots that decay at a tenth of the rate.
    asymptote_shift
        Added to the asymptote of one half.
    outlier
        Added to the failure probability of one run at the last cycle count but one.
    discards, loss
        The share of shots discarded at K = 0, and the share of the others lost by the last cycle count.
    """

    regime: Regime
    settings: int = 1
    batches: int = 1
    slices: bool = False
    interleaved: bool = False
    timing: str = ""
    qubits: int = 1
    growth: float = 0.0
    drift: float = 0.0
    settings_gap: float = 0.0
    nights: float = 0.0
    slow_share: float = 0.0
    asymptote_shift: float = 0.0
    outlier: float = 0.0
    discards: float = 0.0
    loss: float = 0.0

    def simulate(self, rng: np.random.Generator) -> Experiment:
        regime = self.regime
        shape = self.batches, self.settings, len(regime.cycles)
        batch, setting, step = np.indices(shape)
        cycles = np.array(regime.cycles)[step]
        order = batch
        if self.timing:
            order = np.arange(batch.size) if self.timing == "ordered" else rng.permutation(batch.size)
            order = order.reshape(shape)
        runs = 1 if self.slices else shape[0], 1 if self.interleaved else shape[1], shape[2]
        rate = -np.log1p(-2 * regime.error_per_cycle) * np.exp(regime.scatter * rng.standard_normal(runs))
        rate = rate * (1 + self.drift * (order / max(order.max(), 1) - 0.5))
        rate *= 1 + self.settings_gap * (setting / max(self.settings - 1, 1) - 0.5)
        if self.nights:
            rate *= np.exp(self.nights * rng.standard_normal((self.batches, 1, 1)))
        first, last = regime.cycles[0], regime.cycles[-1]
        exponent = rate * cycles * (1 + self.growth * (cycles - first - last) / (2 * (last - first)))
        exponent += (
            rate * regime.shortfall * np.expm1(-cycles / regime.settling) / np.expm1(1 / regime.settling)
        )
        decay = (1 - self.slow_share) * np.exp(-exponent) + self.slow_share * np.exp(-exponent / 10)
        amplitude = regime.amplitude ** (1 + setting % 3)
        flip = ((1 - amplitude * decay - regime.transient * regime.ratio**cycles) / 2).clip(0, 1)
        failure = (1 - (1 - flip) ** self.qubits) * (1 + 2 * self.asymptote_shift)
        failure[0, 0, -2] += self.outlier
        taken = regime.shots // self.batches
        kept = rng.binomial(taken, (1 - self.discards) * (1 - self.loss) ** (cycles / last))

        def text(value: str) -> np.ndarray:
            return np.full(batch.size, value, dtype=object)

        records = Records(
            cycles=cycles.ravel(),
            pauli=text("Z"),
            shots=kept.ravel(),
            errors=rng.binomial(kept, failure.clip(0, 1)).ravel(),
            discards=taken - kept.ravel(),
            protocol=text("memory"),
            prep=setting.ravel().astype(str).astype(object) if self.settings > 1 else text(""),
            meas=text(""),
            run=text(""),
            flip_counts=text(""),
            batch=batch.ravel() if self.batches > 1 else None,
            time=order.ravel() if self.timing else None,
        )
        return Experiment({"distance": regime.distance}, records, logical_qubits=self.qubits)


def fit_all(experiments: list[Experiment], options: Options) -> list[dict]:
    """Fit every decay of every experiment in one call."""
    many = [series_of(one) for one in experiments]
    fits = iter(fit_series([series for each in many for series in each.values()], options))
    return [{pauli: next(fits) for pauli in each} for each in many]


def check_all(experiments: Iterable[Experiment], options: Options) -> list[tuple[Check, ...]]:
    """Fit and check each experiment."""
    experiments = list(experiments)
    fits = fit_all(experiments, options)
    return [run_checks(one, decays, options)[0] for one, decays in zip(experiments, fits, strict=True)]


def share_flagged(results: list[tuple[Check, ...]], code: str | None = None) -> float:
    """Return the share of experiments in which the check with this code, or any, is flagged."""
    return float(np.mean([any(c.flagged and code in (None, c.code) for c in checks) for checks in results]))


def has_trend(experiment: Experiment, options: Options) -> bool:
    """Say whether an experiment's batches get the verdict that they drift."""
    columns = {name: getattr(experiment.records, name) for name in ("cycles", "shots", "errors", "batch")}
    trends = qecfit.analyze(qecfit.from_arrays(**columns, pauli="Z"), method=options.method, jobs=1).trends
    return bool(trends and trends[0].drifts)


WAYS = {
    "plain": {},
    "2 settings": {"settings": 2},
    "5 batches": {"batches": 5},
    "20 slices": {"batches": 20, "slices": True},
    "times, 5% discards": {"timing": "shuffled", "discards": 0.05},
    "any of 4 qubits": {"qubits": 4},
}
PLAIN_REGIMES = {
    name: REGIMES[name] for name in ("clean", "short", "rare", "saturated", "transient", "drift")
}
BOUNDARY = Regime(
    (1, 2, 3, 4, 6, 8, 12, 16, 25, 40), 20_000, 0.0028, shortfall=1.1, settling=3.5, distance=11
)
NIGHTLY = Regime((1, 10, 20, 40, 60), 24 * 5_000, 0.005, 0.99)
NULL_REGIMES = {
    **PLAIN_REGIMES,
    "time boundary": BOUNDARY,
    "leakage": REGIMES["leakage"],
    "clean, 3% scatter": replace(REGIMES["clean"], scatter=0.03),
    "drift, 25% scatter": replace(REGIMES["drift"], scatter=0.25),
    "slow transient": replace(REGIMES["transient"], ratio=0.39),
    "random designs": None,
}
POWER_REGIMES = {
    **{name: REGIMES[name] for name in ("clean", "transient", "drift")},
    "few cycles": replace(REGIMES["short"], shots=100_000),
    "long": Regime((1, 5, 10, 20, 30, 50, 75, 100, 150, 200, 300), 20_000, 0.01, 0.98),
}
# The check that should answer, or None for the verdict on runs over time, and the effect.
EFFECTS = {
    "the rate grows by 50%": ("growing-rate", {"growth": 0.5}),
    "the rate grows by 150%": ("growing-rate", {"growth": 1.5}),
    "the rate falls by 50%": ("slow-decay", {"growth": -0.5}),
    "the asymptote is 48%": ("asymptote", {"asymptote_shift": -0.02}),
    "the rate drifts by 15% over 5 batches": (None, {"drift": 0.15, "batches": 5}),
    "the rate drifts by 30% within a shuffled sweep": ("drift", {"drift": 0.3, "timing": "shuffled"}),
    "one run fails 5% more of its shots": ("outlier", {"outlier": 0.05}),
    "2% more shots are lost by the end": ("post-selection", {"loss": 0.02, "discards": 0.05}),
    "two settings differ by 15%": ("settings-differ", {"settings_gap": 0.15, "settings": 2}),
}


def false_alarms(trials: int, options: Options) -> None:
    _header("regime", WAYS)
    for name, regime in NULL_REGIMES.items():
        shares = []
        for way in WAYS.values():
            rng = options.random_generator(name, way)
            experiments = (Scenario(regime or random_regime(rng), **way).simulate(rng) for _ in range(trials))
            shares.append(f"{share_flagged(check_all(experiments, options)):.1%}")
        _row(name, shares)


def power(trials: int, options: Options) -> None:
    _header("effect", POWER_REGIMES)
    for name, (code, effect) in EFFECTS.items():
        shares = []
        for regime in POWER_REGIMES.values():
            scenario, rng = Scenario(regime, **effect), options.random_generator(name)
            experiments = [scenario.simulate(rng) for _ in range(trials)]
            if code:
                share = share_flagged(check_all(experiments, options), code)
            else:
                share = np.mean([has_trend(one, options) for one in experiments])
            shares.append(f"{share:.0%}")
        _row(name, shares)


def nights(trials: int, options: Options) -> None:
    _header("scatter from night to night", ["drift", "outlier", "any check"])
    for scatter in (0.0, 0.05, 0.15):
        scenario, rng = Scenario(NIGHTLY, batches=24, nights=scatter), options.random_generator("nights")
        results = check_all((scenario.simulate(rng) for _ in range(trials)), options)
        _row(f"{scatter:.0%}", [f"{share_flagged(results, code):.1%}" for code in ("drift", "outlier", None)])


def speed(trials: int, options: Options) -> None:
    _header("data", ["CPU time of the checks"])
    rng, clean = options.random_generator(), REGIMES["clean"]
    rows = {
        "10 points": (Scenario(clean), trials),
        "10 points, 2 settings": (Scenario(clean, settings=2), trials),
        "10 points, 5 batches": (Scenario(clean, batches=5), trials),
        "100,000 records": (Scenario(replace(clean, shots=10**7), batches=10**4), 3),
        "1,000,000 records": (Scenario(replace(clean, shots=10**8), batches=10**5), 1),
    }
    for name, (scenario, count) in rows.items():
        experiments = [scenario.simulate(rng) for _ in range(count)]
        fits = fit_all(experiments, options)
        start = time.process_time()
        for experiment, decays in zip(experiments, fits, strict=True):
            run_checks(experiment, decays, options)
        _row(name, [f"{float(f'{1e3 * (time.process_time() - start) / count:.3g}'):,g} ms"])


def _header(first: str, columns: Iterable[str]) -> None:
    columns = list(columns)
    print()
    _row(first, columns)
    print("|---" * (len(columns) + 1) + "|")


def _row(name: str, cells: list[str]) -> None:
    print(f"| {' | '.join([name, *cells])} |", flush=True)


def main() -> None:
    studies = {"false-alarms": false_alarms, "power": power, "nights": nights, "speed": speed}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(studies)}; all by default")
    parser.add_argument("--trials", type=int, default=400)
    parser.add_argument("--method", choices=METHODS, default="ml")
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(studies):
        parser.error(f"unknown study: {', '.join(sorted(unknown))}")
    for name in arguments.studies or studies:
        studies[name](arguments.trials, Options(method=arguments.method))


if __name__ == "__main__":
    main()
