"""Coverage and width of the figures made of many decays, on simulated data and with default options.

python benchmarks/campaigns.py means --trials 200 [--only shared]
python benchmarks/campaigns.py offsets | line | threshold | nights | steps | asymptote | willow
"""

import argparse
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

import qecfit
from qecfit.analysis.campaign.line import fit_line
from qecfit.core.estimate import width_of
from qecfit.inference.decay.result import rate_from_error

Z95 = 1.96


@dataclass(frozen=True)
class Device:
    """Patches by distance, whose mean rates lie on a line. Each run's rate is log-normal about its mean."""

    patches: tuple[tuple[int, int], ...] = ((3, 2), (5, 1), (7, 1))
    paulis: str = "XZ"
    cycles: tuple[int, ...] = (10, 30, 50, 70, 90, 110, 130, 150)
    shots: int = 50_000
    rate: float = 0.006
    factor: float = 2.0
    amplitude: float = 0.99
    shared: float = 0.0
    by_basis: float = 0.0  # scatter that only the decays of one Pauli share
    own: float = 0.0
    skewed: bool = False  # the shared changes are exponential, and not normal: a few runs are much worse
    fading: float = 0.0  # the scatter falls with this power of the cycle count, about the middle one
    nights: int = 1  # batches, whose rates differ by 15% for the whole device
    own_nights: float = 0.0  # and by this much more for each decay
    off_line: float = 0.0  # each distance's true mean lies off the line by this share, anew in each trial
    growing: bool = False  # the scatter is in proportion to (d + 1)/2
    boundary: float = 0.0  # the share of the settled error that is missing at first; it lasts d/4 cycles
    leakage: float = 0.0  # the same over five cycles, and at d = 5 only

    def mean(self, distance):
        return self.rate / self.factor ** ((distance - 3) / 2)

    def rates(self):
        """List (distance, patch, Pauli, error per cycle). They differ by up to 20% within a distance."""
        rows = []
        for distance, count in self.patches:
            sizes = (np.linspace(0.9, 1.1, n) if n > 1 else [1] for n in (count, len(self.paulis)))
            spread = np.outer(*sizes)
            rows += [
                (distance, patch, pauli, self.mean(distance) * spread[patch, at])
                for patch in range(count)
                for at, pauli in enumerate(self.paulis)
            ]
        return rows

    def runs(self, rng, distance, pauli):
        """Return each run's factor on the rate, as (decay, cycle count)."""
        count = len(self.cycles)
        scale = (distance + 1) / 6 if self.growing else 1
        scale = scale * (self.cycles / np.median(self.cycles)) ** -self.fading
        basis = np.unique(pauli[:, 0], return_inverse=True)[1]
        shared = rng.exponential(size=count) - 1 if self.skewed else rng.standard_normal(count)
        change = self.shared * shared + self.own * rng.standard_normal((len(distance), count))
        change = change + self.by_basis * rng.standard_normal((len(self.paulis), count))[basis]
        return np.exp(scale * change - scale**2 * (self.shared**2 + self.by_basis**2 + self.own**2) / 2)

    def simulate(self, rng):
        distance, patch, pauli, error = (
            np.array(column)[:, None] for column in zip(*self.rates(), strict=True)
        )
        cycles = np.array(self.cycles)
        if self.off_line:
            error = error * rng.lognormal(0, self.off_line, distance.max() + 1)[distance]
        run = self.runs(rng, distance, pauli)
        batches = {}
        if self.nights > 1:
            run = run * rng.lognormal(-(0.15**2) / 2, 0.15, (self.nights, 1, 1))
            own = self.own_nights
            run = run * rng.lognormal(-(own**2) / 2, own, (self.nights, len(error), 1))
            batches["batch"] = np.arange(self.nights)[:, None, None]
        exposure = cycles + self.boundary * distance / 4 * np.expm1(-4 * cycles / distance)
        exposure = exposure + (distance == 5) * self.leakage * 5 * np.expm1(-cycles / 5)
        failure = (1 - self.amplitude * (1 - 2 * error * run) ** exposure) / 2
        errors = rng.binomial(self.shots, failure)
        return qecfit.from_arrays(
            cycles=cycles,
            shots=self.shots,
            errors=errors,
            pauli=pauli,
            distance=distance,
            patch=patch,
            **batches,
        )


class WillowLike(Device):
    """Each run is one of Willow's, picked at random: it has the relative residuals of all its 28 decays."""

    def runs(self, rng, distance, pauli):
        return 1 + rng.choice(willow_residuals(), len(self.cycles), axis=1)


@cache
def willow_residuals():
    """Leave out the first cycle count, whose residual the amplitude takes up, and the noisy last three."""
    analysis = qecfit.analyze(qecfit.load_example("willow"))
    ordered = sorted(analysis.experiments, key=lambda experiment: experiment.labels["distance"])
    fits = [one.decays[pauli] for one in ordered for pauli in "XZ"]
    residuals = [-fit.residuals / (1 - fit.series.deficit - fit.residuals) for fit in fits]
    decayed = [rate_from_error(fit.error_per_cycle.value) * fit.series.cycles for fit in fits]
    relative = np.divide(residuals, decayed)[:, 1:-3]
    return relative - relative.mean(axis=1, keepdims=True)


SMALL = Device(paulis="Z", cycles=(1, 5, 10, 20, 40, 60, 90, 120), shots=20_000)
SHORT = replace(SMALL, cycles=(1, 3, 5, 9, 13, 19, 25), shots=50_000, rate=0.01)
DEVICES = {
    "independent": Device(own=0.08),
    "shared": Device(shared=0.08),
    "upper limits": Device(
        patches=((3, 2), (5, 8)), paulis="Z", shots=2000, rate=1e-4, factor=30, amplitude=0.9996
    ),
    "no scatter": SMALL,
    "both, growing with d": replace(SMALL, shared=0.06, own=0.04, growing=True),
    "nights": replace(SMALL, cycles=(2, 10, 30, 60), shots=10_000, nights=12),
    "time boundary": replace(SHORT, shared=0.04, boundary=0.5),
    "leakage at d = 5": replace(SHORT, patches=((3, 2), (5, 1)), leakage=0.3),
    "within a basis": Device(by_basis=0.06, shared=0.04, own=0.02),
    "skewed": Device(paulis="Z", shots=20_000, shared=0.08, own=0.03, skewed=True),
    "fading": Device(paulis="Z", shots=20_000, shared=0.05, own=0.02, fading=0.5),
    "Willow's runs": WillowLike(
        patches=((3, 9), (5, 4), (7, 1)), cycles=tuple(range(10, 251, 20)), rate=0.007
    ),
    "one basis at a time": Device(cycles=(1, 4, 8, 16, 24, 32, 48, 64, 80, 100), shots=30_000, by_basis=0.1),
    "five nights": replace(SMALL, nights=5, own_nights=0.04, shared=0.03, own=0.02),
    "long sweeps on ten nights": Device(paulis="Z", shots=5000, nights=10),
    "five cycle counts": replace(SMALL, cycles=(3, 12, 30, 60, 100), shared=0.1, own=0.05),
    "many patches": Device(patches=((3, 12), (5, 6), (7, 2)), paulis="Z", shots=20_000, own=0.15),
}


def summary(estimates, truth):
    """Write the coverage, and the median width over the width that the spread of the values needs."""
    held = np.mean([one.holds(truth) for one in estimates])
    full = np.array([(e.value, e.low, e.high) for e in estimates], dtype=float).reshape(-1, 3)
    value, low, high = full[np.isfinite(full).all(axis=1)].T
    return f"{held:.1%}, {np.median(high - low) / (2 * Z95 * value.std(ddof=1)):.2f}"


def inverse(factor, value):
    """Turn a factor over, so that it stays near normal, and has a value, where a mean is barely resolved."""
    low, high = 1 / (factor.high or np.inf), 1 / (factor.low or 1e-300)
    return qecfit.Estimate(1 / factor.value if factor.value else value, low, high)


def means(arguments):
    print("| data | d = 3 | d = 5 | factor | first step | ratio | `not-a-line` | bad run | limits |")
    for number, (name, device) in enumerate(DEVICES.items()):
        if arguments.only and not name.startswith(tuple(arguments.only.split(","))):
            continue
        rng, found, flags = np.random.default_rng([arguments.seed, number]), defaultdict(list), []
        for _ in range(arguments.trials):
            analysis = qecfit.analyze(device.simulate(rng), method=arguments.method)
            (fit,) = analysis.suppression
            by_distance = {mean.distance: mean.error_per_cycle for mean in fit.means}
            ratio = analysis.ratio({"distance": 3, "patch": 0}, {"distance": 3, "patch": 1}, pauli="Z").ratio
            step = by_distance[5].value / by_distance[3].value
            factors = (inverse(factor, step) for factor in (fit.factor, fit.steps[0].factor))
            figures = by_distance[3], by_distance[5], *factors, ratio
            limits = np.mean([e.decays["Z"].error_per_cycle.low == 0 for e in analysis.select(distance=5)])
            for at, figure in enumerate(figures):
                found[at].append(figure)
            flags.append([has(fit, "not-a-line"), has(analysis, "outlier"), limits])
        first, second, *_ = (row[3] for row in device.rates() if row[2] == "Z")
        truths = device.mean(3), device.mean(5), 1 / device.factor, 1 / device.factor, first / second
        cells = [summary(found[at], truth) for at, truth in enumerate(truths)]
        print("|", " | ".join([name, *cells, *(f"{x:.1%}" for x in np.mean(flags, axis=0))]), "|", flush=True)


def has(result, code):
    return any(notice.code == code for notice in result.warnings)


def offsets(arguments):
    """Run the whole analysis on three distances whose true means lie 5% off the line."""
    print("| shots | `factor` | `general_factor` | `not-a-line` |")
    for shots in (10_000, 50_000, 1_000_000):
        device = Device(patches=((3, 1), (5, 1), (7, 1)), paulis="Z", shots=shots, off_line=0.05)
        rng = np.random.default_rng([arguments.seed, shots])
        fits = [
            qecfit.analyze(device.simulate(rng), method=arguments.method).suppression[0]
            for _ in range(arguments.trials)
        ]
        general = [fit.general_factor for fit in fits if fit.on_a_line]
        cells = (
            summary([fit.factor for fit in fits], 2),
            summary(general, 2),
            f"{1 - len(general) / len(fits):.0%}",
        )
        print(f"| {shots:,} |", " | ".join(cells), "|", flush=True)


def line(arguments):
    """Test the line alone, on normal means whose true values lie off it."""
    rng, offsets = np.random.default_rng(arguments.seed), (0, 0.02, 0.05, 0.1, 0.2)
    print("| distances | error of a mean |", " | ".join(f"{x:.0%} off" for x in offsets), "|")
    for count, error in ((3, 0.002), (3, 0.005), (3, 0.01), (3, 0.02), (5, 0.01)):
        distances, cells = 3.0 + 2 * np.arange(count), []
        for offset in offsets:
            found = []
            for _ in range(arguments.trials):
                best = -np.log(2) * distances / 2 + rng.normal(0, np.hypot(offset, error), count)
                draws = best[:, None] + rng.normal(0, error, (count, 2000))
                fit = fit_line(distances, np.ones(count), best, draws, rng)
                interval = qecfit.Estimate.from_draws(fit.draws[0], 0.95)
                found.append(replace(interval, value=fit.best[0]).map(np.exp))
            cells.append(summary(found, 2))
        print(f"| {count} | {error:.1%} |", " | ".join(cells), "|", flush=True)


def threshold(arguments):
    """Sweep p across 0.01, with 3d rounds at each distance and the amplitude assumed."""
    rng, distance = np.random.default_rng(arguments.seed), np.array([3, 5, 7])
    print("| sweep | crossings found | coverage, width |")
    for name, values, shots, bend in (
        ("coarse", [0.004, 0.006, 0.008, 0.012, 0.015], 100_000, 0),
        ("coarse, bent", [0.004, 0.006, 0.008, 0.012, 0.015], 100_000, 1),
        ("fine, few shots", [0.007, 0.008, 0.009, 0.01, 0.011, 0.012, 0.013], 3000, 1),
    ):
        p = np.array(values)[:, None]
        rate = 0.01 * (p * (1 + bend) / (0.01 + bend * p)) ** ((distance + 1) / 2)
        found = []
        for _ in range(arguments.trials):
            errors = rng.binomial(shots, (1 - (1 - 2 * rate) ** (3 * distance)) / 2)
            data = qecfit.from_arrays(
                cycles=3 * distance, shots=shots, errors=errors, pauli="Z", distance=distance, p=p
            )
            analysis = qecfit.analyze(data, amplitude=1, sweep="p", method=arguments.method)
            found += [crossing.value for crossing in analysis.crossings[:1]]
        print(f"| {name} | {len(found)} of {arguments.trials} | {summary(found, 0.01)} |", flush=True)


def nights(arguments):
    """Simulate 30 nights of six cycle counts, with 5% scatter from night to night."""
    rng, night = np.random.default_rng(arguments.seed), np.arange(30)[:, None]
    cycles = np.array([1, 5, 10, 20, 40, 80])
    print("| nights | change: coverage, width | drift | night 21 outlying | another outlying |")
    for name, rise, spike in (("steady", 1, 1), ("30% rise, night 21 at 1.5 times", 1.3, 1.5)):
        found, flags = [], []
        for _ in range(arguments.trials):
            rate = 0.003 * rise ** (night / 29) * rng.lognormal(0, 0.05, night.shape)
            rate[21] *= spike
            errors = rng.binomial(10_000, (1 - 0.99 * (1 - 2 * rate) ** cycles) / 2)
            data = qecfit.from_arrays(cycles=cycles, shots=10_000, errors=errors, pauli="Z", batch=night)
            (trend,) = qecfit.analyze(data, method=arguments.method).trends
            names = {run.name for run in trend.outliers}
            found.append(trend.change.map(lambda change: 1 + change))
            flags.append([trend.drifts, "21" in names, bool(names - {"21"})])
        cells = [name, summary(found, rise), *(f"{x:.1%}" for x in np.mean(flags, axis=0))]
        print("|", " | ".join(cells), "|", flush=True)


def steps(arguments):
    """Simulate 24 nights of five cycle counts, with a rate near 0.005 that scatters, steps or ramps."""
    night, cycles = np.arange(24)[:, None], np.array([1, 10, 20, 40, 60])
    rows = {f"{x:.0%} scatter": (x, "steady") for x in (0, 0.04, 0.08, 0.15)}
    rows |= {"4% scatter, a step of 30%": (0.04, "step"), "4% scatter, a ramp of 50%": (0.04, "drift")}
    print("| nights | warning `drift` | `drift` | `step` | dated to one night | `current`: coverage, width |")
    for number, (name, (scatter, truth)) in enumerate(rows.items()):
        rng, flags, current = np.random.default_rng([arguments.seed, number]), [], []
        for _ in range(arguments.trials):
            at = rng.integers(4, 21)
            level = {"steady": 1 + 0 * night, "step": 1 + 0.3 * (night >= at), "drift": 1 + 0.5 * night / 23}[
                truth
            ]
            rate = 0.005 * level * rng.lognormal(-(scatter**2) / 2, scatter, night.shape)
            errors = rng.binomial(5000, (1 - 0.98 * (1 - 2 * rate) ** cycles) / 2)
            data = qecfit.from_arrays(cycles=cycles, shots=5000, errors=errors, pauli="Z", batch=night)
            analysis = qecfit.analyze(data, method=arguments.method)
            (trend,) = analysis.trends
            dated = len(trend.changes) == 1 and abs(int(trend.changes[0].at) - at) <= 1
            verdicts = [trend.verdict == one for one in ("drift", "step")]
            flags.append([has(analysis.experiments[0], "drift"), *verdicts, dated and truth == "step"])
            current.append(trend.current.map(lambda error, now=0.005 * level[-1, 0]: error / now))
        cells = [name, *(f"{x:.1%}" for x in np.mean(flags, axis=0)), summary(current, 1)]
        print("|", " | ".join(cells), "|", flush=True)


def asymptote(arguments):
    """Simulate benchmarking with 5e-4 per Clifford, whose survival levels off between 0.45 and 0.60."""
    print("| longest sequence | default: coverage, width | `ml` with a free asymptote | with 1/2 |")
    for lengths in ((2, 52, 102, 152, 202, 302, 402), (2, 100, 250, 500, 1000, 2000)):
        rng, length, found = np.random.default_rng([arguments.seed, len(lengths)]), np.array(lengths), []
        for _ in range(arguments.trials):
            level = rng.uniform(0.45, 0.6)
            survival = level + (0.98 - level) * (1 - 2 * 0.0005) ** length
            errors = rng.binomial(4000, 1 - survival, (10, len(length)))
            data = qecfit.from_arrays(
                cycles=length,
                shots=4000,
                errors=errors,
                pauli="Z",
                protocol="rb",
                batch=np.arange(10)[:, None],
            )
            options = {}, {"method": "ml", "asymptote": "fit"}, {"method": "ml"}
            found.append(
                [qecfit.analyze(data, **one).experiments[0].rb.error_per_clifford for one in options]
            )
        held, width = np.array([[(e.holds(0.0005), width_of(e) / 0.0005) for e in row] for row in found]).T
        cells = [
            f"{a:.1%}, {b:.2f}" for a, b in zip(held.mean(axis=1), np.median(width, axis=1), strict=True)
        ]
        print(f"| {lengths[-1]} |", " | ".join(cells), "|", flush=True)


def willow(arguments):
    """Compare the intervals with the jackknife that leaves out one cycle count at a time."""

    def figures(data):
        (fit,) = qecfit.analyze(data, method=arguments.method).suppression
        means = {f"mean, d = {mean.distance}": mean.error_per_cycle for mean in fit.means}
        steps = {f"step from d = {step.from_distance}": step.factor for step in fit.steps}
        return means | {"factor": fit.factor} | steps

    data = qecfit.load_example("willow")
    parts = [figures(data.isel(record=data.cycles.values != k)) for k in np.unique(data.cycles)]
    print("| figure | estimate | its width over the jackknife's |")
    for name, whole in figures(data).items():
        error = np.std([part[name].value for part in parts]) * (len(parts) - 1) ** 0.5
        print(f"| {name} | {whole} | {(whole.high - whole.low) / (2 * Z95 * error):.2f} |")


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (means, offsets, line, threshold, nights, steps, asymptote, willow)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--method", default="bayes")
    parser.add_argument("--only", help="the starts of the names of some rows, with commas between")
    arguments = parser.parse_args()
    parts[arguments.part](arguments)
