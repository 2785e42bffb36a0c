"""Coverage of lifetimes, gains and ratios, on simulated data and with default options.

python -m benchmarks.lifetimes gains | decoders | runs [--trials 200] [--seed 0] [--only PATTERN]
python -m benchmarks.lifetimes willow
"""

import argparse
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

import qecfit
from qecfit.core.digits import format_duration
from qecfit.data.decoders import JointFailures

Z95 = 1.96
CYCLE = 1e-6
CYCLES = np.array([10, 30, 50, 70, 90, 110, 130, 150])


def run_factors(rng, scatter, size):
    """Each run's rate over the mean rate."""
    return np.exp(scatter * rng.standard_normal(size) - scatter**2 / 2)


def in_time(rng, lifetimes, *, shots=2000, damping=0.0, scatter=0.0):
    """Six states at nine uneven delays. With `damping`, Z relaxes to that value and not to 0."""
    delays = 2.5 * max(lifetimes.values()) * np.linspace(0, 1, 9) ** 1.5
    parts = []
    for pauli, lifetime in lifetimes.items():
        for sign in "+-":
            left = np.exp(-delays / lifetime * run_factors(rng, scatter, len(delays)))
            mean = 0.95 * (int(f"{sign}1") * left + (pauli == "Z") * damping * (1 - left))
            measured = 2 * rng.binomial(shots, (1 + mean) / 2) / shots - 1
            parts.append({"state": sign + pauli, "t_us": 1e6 * delays, "signed_expectation": measured})
    return pd.concat(map(pd.DataFrame, parts)).assign(shots=shots)


def in_cycles(rng, lifetimes, *, shots=20_000, scatter=0.0, shared=1.0):
    """Both eigenstates of each Pauli at eight cycle counts. `shared` multiplies the rate at each of them."""
    parts = []
    for pauli, lifetime in lifetimes.items():
        left = np.exp(-CYCLES * CYCLE / lifetime * shared * run_factors(rng, scatter, len(CYCLES)))
        for sign in "+-":
            measured = int(f"{sign}1") * (1 - 4 * rng.binomial(shots // 2, (1 - 0.98 * left) / 2) / shots)
            parts.append({"state": sign + pauli, "cycles": CYCLES, "signed_expectation": measured})
    return pd.concat(map(pd.DataFrame, parts)).assign(shots=shots // 2)


def average_lifetime(lifetimes):
    return 3 / sum(1 / lifetime for lifetime in lifetimes.values())


@dataclass(frozen=True)
class Memory:
    """A logical qubit, and a physical one that relaxes with T1 = 80 µs and T2 = 110 µs."""

    y_share: float = 0.7  # the rate of Y over the sum of those of X and Z
    bases: str = "XYZ"
    timed: bool = False
    scatter: float = 0.0
    shared: float = 0.0
    shots: int = 20_000
    figures: bool = False  # the reference is given as T1 and T2, each measured to 8%

    def trial(self, rng):
        """Return the memory's result, its true lifetime and its true gain."""
        logical = {"X": 200e-6, "Y": 1 / (self.y_share * (1 / 200e-6 + 1 / 260e-6)), "Z": 260e-6}
        physical = {"X": 110e-6, "Y": 110e-6, "Z": 80e-6}
        measured = {pauli: logical[pauli] for pauli in self.bases}
        if self.timed:
            table = in_time(rng, measured, shots=self.shots // 10, scatter=self.scatter)
        else:
            shared = run_factors(rng, self.shared, len(CYCLES))
            table = in_cycles(rng, measured, shots=self.shots, scatter=self.scatter, shared=shared)
        table, reference = table.assign(kind="logical"), {"kind": "physical"}
        if self.figures:
            t1, t2 = np.array([physical["Z"], physical["X"]]) * (1 + 0.08 * rng.standard_normal(2))
            reference = {
                "t1": t1,
                "t2": t2,
                "t1_error": 0.08 * physical["Z"],
                "t2_error": 0.08 * physical["X"],
            }
        else:
            qubit = in_time(rng, physical, shots=self.shots // 10, damping=0.96, scatter=self.scatter)
            table = pd.concat([table, qubit.assign(kind="physical")])
        found = qecfit.analyze(table, cycle_time=CYCLE, reference=reference).experiments
        lifetime = average_lifetime(logical)
        return found, (lifetime, average_lifetime(physical), lifetime / average_lifetime(physical))


MEMORIES = {
    "X, Y and Z in cycles": Memory(),
    "X, Y and Z in time": Memory(timed=True),
    "X, Y and Z in time, 200 shots a point": Memory(timed=True, shots=2000),
    "X, Y and Z; 5% own and 5% shared scatter": Memory(scatter=0.05, shared=0.05),
    "without Y, whose rate is the sum of the others": Memory(bases="XZ", y_share=1.0),
    "without Y, whose rate is their difference": Memory(bases="XZ", y_share=3 / 23),
    "reference as T1 and T2, each to 8%": Memory(figures=True),
}


def gains(rng, memory, trials):
    held, values, widths = [], [], []
    for _ in range(trials):
        found, truths = memory.trial(rng)
        logical = found[0]
        estimates = logical.lifetime_seconds, logical.lifetime.reference.lifetime_seconds, logical.gain
        held.append([e != qecfit.Estimate() and e.holds(t) for e, t in zip(estimates, truths, strict=True)])
        values.append(logical.gain.value or np.nan)
        widths.append((logical.gain.high or np.inf) - (logical.gain.low or 0))
    needed = 2 * Z95 * np.std(values)
    width = "a range" if np.isnan(needed) else f"{np.median(widths) / needed:.2f}"
    return [*(f"{share:.1%}" for share in np.mean(held, axis=0)), width]


@dataclass(frozen=True)
class Decoders:
    """Two decoders of the same shots. Each cycle flips both, or one alone, at these rates of -ln(lambda)."""

    both: float = 0.008
    alone: tuple[float, float] = (0.003, 0.002)
    paulis: str = "XZ"
    cycles: tuple[int, ...] = tuple(CYCLES)
    shots: int = 20_000
    ends: float = 0.003  # what preparation and readout add to each one's own -ln(lambda)
    scatter: float = 0.0  # of each run, which both decoders read
    own_scatter: float = 0.0  # of what each gets wrong alone
    boundary: tuple[float, float] = (
        0.0,
        0.0,
    )  # the cycles' worth of errors that each one's first cycles lack

    @property
    def ratio(self):
        first, second = (-np.expm1(-self.both - own) for own in self.alone)
        return first / second

    def table(self, exposure, factors=(1.0, 1.0)):
        """The probabilities of (first right or wrong, second right or wrong), with the point last."""
        cycles = np.array(self.cycles)
        lacking = [-size * np.expm1(-cycles / 1.5) for size in self.boundary]
        common = np.exp(-0.015 - self.both * (exposure - max(lacking, key=sum)))
        first, second = (
            np.exp(-self.ends - own * factor * (exposure - lack) - self.both * (max(lacking, key=sum) - lack))
            for own, factor, lack in zip(self.alone, factors, lacking, strict=True)
        )
        signs = np.array([1, -1])
        a, b = signs[:, None, None], signs[None, :, None]
        return (1 + a * common * first + b * common * second + a * b * first * second) / 4

    def dataset(self, rng, *, paired=True):
        rows, size = [], len(self.cycles)
        for pauli in self.paulis:
            exposure = np.array(self.cycles) * run_factors(rng, self.scatter, size)
            tables = self.table(exposure, run_factors(rng, self.own_scatter, (2, size)))
            for cycles, table in zip(self.cycles, tables.reshape(4, -1).T, strict=True):
                drawn = rng.multinomial(self.shots, table)
                counts = dict(zip([("0", "0"), ("0", "1"), ("1", "0"), ("1", "1")], drawn, strict=True))
                for own, errors in enumerate((drawn[2] + drawn[3], drawn[1] + drawn[3])):
                    joint = JointFailures(("a", "b"), own, counts).to_text() * paired
                    rows.append((cycles, pauli, errors, "ab"[own], joint))
        names = "cycles", "pauli", "errors", "decoder", "packed_decoders"
        return qecfit.from_arrays(
            shots=self.shots, distance=5, **dict(zip(names, zip(*rows, strict=True), strict=True))
        )

    def implied_width(self):
        """The width of ln(ratio)'s interval from the 2 by 2 tables alone: two exponentials and shot noise."""
        cycles = np.array(self.cycles, dtype=float)
        table = self.table(cycles)
        failed = np.array([table[1].sum(axis=0), table[:, 1].sum(axis=0)])
        cross = table[1, 1] - failed[0] * failed[1]
        information = np.zeros((4, 4))
        for at, k in enumerate(cycles):
            p = failed[:, at]
            covariance = np.diag(p * (1 - p)) + cross[at] * (1 - np.eye(2))
            slopes = np.kron(np.diag(0.5 - p), [1, k])
            information += self.shots * slopes.T @ np.linalg.solve(covariance, slopes)
        gradient = np.kron([1 / (self.both + self.alone[0]), -1 / (self.both + self.alone[1])], [0, 1])
        return 2 * Z95 * np.sqrt(gradient @ np.linalg.solve(information, gradient) / len(self.paulis))


SHORT = (1, 3, 5, 9, 13, 17, 21, 25)
DECODERS = {
    "a ratio of 1.1": Decoders(),
    "equally good": Decoders(alone=(0.002, 0.002)),
    "equally good; 8% scatter between runs": Decoders(alone=(0.002, 0.002), scatter=0.08),
    "equally good; their own failures scatter by 15%": Decoders(alone=(0.002, 0.002), own_scatter=0.15),
    "equally good, seldom apart; Z, 2 to 30 cycles": Decoders(
        0.03, (0.0005, 0.0005), "Z", (2, 6, 12, 18, 24, 30), 5000
    ),
    "a ratio of 1.1; Z, 1 to 25 cycles": Decoders(0.05, (0.015, 0.008), "Z", SHORT, 50_000),
    "like matching and correlated matching; Z, 1 to 25 cycles": Decoders(
        0.0048, (0.0054, 0.0023), "Z", SHORT, boundary=(0.5, 0.0)
    ),
    "equally good, unlike time boundaries; Z, 1 to 25 cycles": Decoders(
        0.05, (0.01, 0.01), "Z", SHORT, 50_000, boundary=(0.6, 0.4)
    ),
}


def decoders(rng, pair, trials):
    sides = [({"decoder": "a"}, {"decoder": "b"})]
    found = [qecfit.analyze(pair.dataset(rng), ratios=sides).ratios[0] for _ in range(trials)]
    unpaired = qecfit.analyze(pair.dataset(rng, paired=False), ratios=sides).ratios[0]
    widths = [np.log(one.ratio.high / one.ratio.low) / pair.implied_width() for one in (*found, unpaired)]
    return [*_verdicts(found, pair.ratio), f"{np.median(widths[:-1]):.2f}", f"{widths[-1]:.1f}"]


def _verdicts(ratios, truth):
    held = np.mean([one.ratio != qecfit.Estimate() and one.ratio.holds(truth) for one in ratios])
    return f"{held:.1%}", f"{np.mean([one.verdict != 'undecided' for one in ratios]):.1%}"


# The scatter of each point, that which a run's bases share at one cycle count, and the second run's rate.
RUNS = {
    "no scatter": (0.0, 0.0, 1.0),
    "8% scatter": (0.08, 0.0, 1.0),
    "3% scatter, about the shot noise": (0.03, 0.0, 1.0),
    "8% scatter that a run's bases share": (0.0, 0.08, 1.0),
    "8% scatter; the second run is 15% worse": (0.08, 0.0, 1.15),
}


def runs(rng, setting, trials):
    own, shared, worse = setting
    found = []
    for _ in range(trials):
        tables = [
            in_cycles(
                rng,
                {"X": 200e-6 / factor, "Z": 260e-6 / factor},
                scatter=own,
                shared=run_factors(rng, shared, len(CYCLES)),
            ).assign(stage=stage)
            for stage, factor in (("before", 1), ("after", worse))
        ]
        found += qecfit.analyze(pd.concat(tables), ratios=[({"stage": "after"}, {"stage": "before"})]).ratios
    return _verdicts(found, worse)


def willow():
    data = qecfit.load_example("willow")
    reference = {"lifetime": 119e-6, "lifetime_error": 13e-6}
    print(
        "| method | error per cycle | lifetime | at its shortest | gain | at its least |\n" + "|---" * 6 + "|"
    )
    for method in ("bayes", "log-linear"):
        analysis = qecfit.analyze(data, method=method, cycle_time=1.1e-6, reference=reference)
        found = analysis.experiment(distance=7).lifetime
        times = (format_duration(one, paper=True) for one in (found.seconds, found.shortest_seconds))
        cells = (
            f"{analysis.mean(distance=7).error_per_cycle:paper}",
            *times,
            found.gain,
            f"{found.least_gain:paper}",
        )
        print(f"| `{method}` | {' | '.join(map(str, cells))} |")


TABLES = {
    "gains": (gains, MEMORIES, ["lifetime", "reference's lifetime", "gain", "gain's width"]),
    "decoders": (
        decoders,
        DECODERS,
        ["holds the ratio", "`higher` or `lower`", "width", "width if unpaired"],
    ),
    "runs": (runs, RUNS, ["holds the ratio", "`higher` or `lower`"]),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=[*TABLES, "willow"])
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="")
    given = parser.parse_args()
    if given.table == "willow":
        return willow()
    measure, rows, headings = TABLES[given.table]
    print(f"| data | {' | '.join(headings)} |\n" + "|---" * (len(headings) + 1) + "|")
    for number, (name, row) in enumerate(rows.items()):
        if re.search(given.only, name):
            cells = measure(np.random.default_rng([given.seed, number]), row, given.trials)
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
