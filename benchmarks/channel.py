"""f1 with noisy ends, rotations, damping and post-selection: python -m benchmarks.channel [STUDY ...].

The priors were chosen on devices with Pauli errors of 0.001 each that turn about Z, and on one that leaks.
The devices here have other errors, ends and axes.
"""

import argparse
import itertools
import time
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

import qecfit
from benchmarks.fidelity import Design
from benchmarks.qubit_device import ALL, OWN, Device, unit
from qecfit.bound import MAX_INFIDELITY
from qecfit.core.estimate import width_of
from qecfit.data.experiments import split_experiments
from qecfit.inference.channel.brackets import most_flips
from qecfit.inference.channel.estimation import estimate_single_cycle
from qecfit.inference.channel.logical.fit import fit_logical_channel
from qecfit.inference.decay.fitting import fit_series
from qecfit.inference.decay.selection import series_of
from qecfit.paulis import eigenvalues_from_probabilities
from qecfit.theory import NoiseModel, StabilizerCode, derive

LAB = Device(pauli=(0.0007, 0.0005, 0.0018), contrast=(0.985, 0.975, 0.992), offset=(0.002, 0, 0.004))
PAULI = {
    "1,000 shots": LAB,
    "300 shots, four times the errors": replace(LAB, pauli=(0.003, 0.002, 0.007), shots=300),
    "20,000 shots, 0 to 64 cycles, 5% scatter": replace(
        LAB, shots=20_000, cycles=(0, 1, 2, 4, 8, 16, 32, 64), scatter=0.05
    ),
    "10,000 shots, 40% leakage": replace(LAB, shots=10_000, leakage=(0.4, 4)),
}
NOT_PAULI = {
    "0.03 rad about X": replace(LAB, omega=(0.03, 0, 0)),
    "0.03 rad about (1, -2, 2)": replace(LAB, omega=tuple(0.03 * unit(1, -2, 2))),
    "0.1 rad about Z": replace(LAB, omega=(0, 0, -0.1)),
    "0.4 rad about (2, 1, -1)": replace(LAB, omega=tuple(0.4 * unit(2, 1, -1))),
    "damping 0.3%": replace(LAB, damping=0.003),
    "damping 3%, 0.07 rad about Y": replace(LAB, damping=0.03, omega=(0, 0.07, 0)),
    "0 ± 0.07 rad about Z": replace(LAB, spread=(0, 0, 0.07)),
    "0.1 ± 0.05 rad about (1, 0, 1)": replace(
        LAB, omega=tuple(0.1 * unit(1, 0, 1)), spread=tuple(0.05 * unit(1, 0, 1))
    ),
}


@dataclass(frozen=True)
class NoisyEnds:
    """The single-cycle protocol on an exact model, with noise on the data qubits before and after the cycle.

    `injected` says whether the zero-cycle reference gets the protocol's correctable errors too.
    """

    code: str
    distance: int
    data: float
    misreading: float
    prep: float
    readout: float
    injected: bool = True

    def derived(self, data, readout):
        repetition = self.code == "repetition"
        letters = np.array([1, 0, 0] if repetition else [1, 1, 1])
        model = NoiseModel(
            code=StabilizerCode.from_name(self.code, distance=self.distance if repetition else None),
            data_noise=tuple(data * letters),
            measurement_noise=self.misreading,
            prep_noise=tuple(self.prep * letters),
            readout_noise=tuple(readout * letters),
        )
        return derive(model)

    @cached_property
    def theory(self):
        return self.derived(self.data, self.readout)

    @cached_property
    def failures(self):
        """By Pauli and cycle count. The preparation's noise joins whichever layer of noise comes next."""
        signs, start = eigenvalues_from_probabilities(np.eye(4))[1:], self.theory.syndrome_marginal
        both = 2 if self.code == "repetition" else 4
        data, readout = (x + self.prep - both * x * self.prep for x in (self.data, self.readout))
        joined = self.derived(data, readout).transfer
        after = (signs @ (joined.cycle @ start) * (signs @ self.theory.transfer.readout)).sum(axis=1)
        before = signs @ joined.readout @ (start if self.injected else np.eye(len(start))[0])
        ends = np.maximum((1 - np.array([before, after]).T) / 2, 0)
        return {(pauli, k): ends[at, k] for at, pauli in enumerate("XYZ") for k in (0, 1)}

    def table(self, rng, shots, memory_shots=0):
        rows = [("single-cycle", *setting, shots, chance) for setting, chance in self.failures.items()]
        for pauli in "XYZ" if memory_shots else ():
            chances = enumerate(self.theory.failure_probability(pauli, range(11)))
            rows += [("memory", pauli, cycles, memory_shots, chance) for cycles, chance in chances]
        table = pd.DataFrame(rows, columns=["protocol", "pauli", "cycles", "shots", "errors"])
        errors = rng.binomial(table.shots, table.errors) if rng else np.rint(table.shots * table.errors)
        return table.assign(errors=errors.astype(int), distance=self.distance, decoding="per-cycle")

    def design_width(self):
        """Return the width of the range of eps_1 without shot noise."""
        order = (self.distance + 1) / 2
        before, after = (np.array([self.failures[p, k] for p in "XYZ"]) for k in (0, 1))
        return (after - np.maximum(after ** (1 / order) - before ** (1 / order), 0) ** order).sum() / 2


NOISY_ENDS = {
    "Steane": NoisyEnds("steane", 3, 0.002, 0.02, 0.004, 0.002),
    "Steane, ε₁ just above 1/64": NoisyEnds("steane", 3, 0.0026, 0.026, 0.0005, 0.0005),
    "five-qubit, noisy preparation": NoisyEnds("five-qubit", 3, 0.002, 0.03, 0.01, 0.001),
    "five-qubit, noisy readout": NoisyEnds("five-qubit", 3, 0.003, 0.03, 0.001, 0.01, injected=False),
    "repetition d = 3": NoisyEnds("repetition", 3, 0.01, 0.08, 0.02, 0.02),
    "repetition d = 5": NoisyEnds("repetition", 5, 0.02, 0.04, 0.01, 0.01),
    "repetition d = 7": NoisyEnds("repetition", 7, 0.02, 0.04, 0.02, 0.01),
}


def show(*cells):
    texts = (f"{cell:.1%}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("|", " | ".join(texts), "|", flush=True)


def header(*names):
    print(f"\n| {' | '.join(names)} |\n" + "|---" * len(names) + "|")


def rows_of(cases, arguments):
    """Yield the chosen cases, each with a generator of its own."""
    for name, case in cases.items():
        if arguments.only in name:
            yield name, case, np.random.default_rng([arguments.seed, *name.encode()])


def share(results, test):
    return float(np.mean([test(one) for one in results]))


def warned(result, *codes):
    return any(notice.code in codes for notice in result.warnings)


def ends(arguments):
    header("model", "ε₁", "memory", "trials", "f1 held", "width", "`holds`", "`spam-limited`", "`violated`")
    for name, case, rng in rows_of(NOISY_ENDS, arguments):
        for memory_shots, trials in ((0, arguments.trials), (5000, arguments.trials // 8)):
            tables = (case.table(rng, 100_000, memory_shots) for _ in range(trials))
            results = [qecfit.analyze(qecfit.load(table)).experiments[0] for table in tables]
            width = np.median([width_of(one.f1) for one in results])
            noise = np.median([width_of(one.single_cycle.raw.f1) for one in results])
            show(
                *(name, f"{case.theory.infidelity:.4f}", "yes" if memory_shots else "no", trials),
                share(results, lambda one, case=case: one.f1.holds(case.theory.f1)),
                f"{width / (case.design_width() + noise):.2f}",
                share(results, lambda one: one.theorem.verdict == "holds"),
                share(results, lambda one: warned(one, "spam-limited")),
                share(results, lambda one: one.markovian.verdict == "violated"),
            )


def exact(_):
    """Without shot noise: where the truth lies in the range, and how much of the decays' room it takes."""
    header("code", "models", "range holds", "with bare references", "decays' shortfall", "room taken")
    codes = ("steane", 3), ("five-qubit", 3), *(("repetition", distance) for distance in (3, 5, 7))
    for code, distance in codes:
        held, shortfalls, rooms = ([], []), [], []
        noises = (0.0003, 0.003, 0.02), (0.003, 0.03, 0.08), ((0.01, 0), (0, 0.01), (0.003, 0.003))
        for (data, misreading, noise), injected in itertools.product(itertools.product(*noises), (0, 1)):
            case = NoisyEnds(code, distance, data, misreading, *noise, injected=bool(injected))
            truth, most = case.theory.infidelity, sum(case.failures[p, 1] for p in "XYZ") / 2
            if truth < 2 * MAX_INFIDELITY:
                held[injected].append(most - case.design_width() <= truth <= most)
                seen = sum(one.error_per_cycle for one in case.theory.paulis.values()) / 2
                shortfalls.append(1 - seen / truth)
                rooms.append((truth - seen) / (most_flips(seen) - seen))
        show(
            f"{code}, d = {distance}",
            len(held[1]),
            share(held[1], bool),
            share(held[0], bool),
            float(max(shortfalls)),
            float(max(rooms)),
        )


def analysed(table, *, skip_decays):
    """A channel that is not Pauli takes nothing from the decays' method, so there ml saves time."""
    data = qecfit.load(table)
    if skip_decays and (quick := qecfit.analyze(data, method="ml").experiments[0]).logical_channel.departures:
        return quick
    return qecfit.analyze(data).experiments[0]


def trials_of(cases, arguments):
    """Yield each device with and without cross terms, with its analyses."""
    for name, device, rng in rows_of(cases, arguments):
        for settings in (ALL, OWN):
            one = replace(device, settings=settings)
            tables = [one.table(rng) for _ in range(arguments.trials)]
            found = cases is NOT_PAULI and (settings is ALL or not name.startswith("0.03"))
            results = [analysed(table, skip_decays=found) for table in tables]
            yield (name, "yes" if settings is ALL else "no"), one, tables, results


def pauli(arguments):
    header("device", "cross terms", "f1 covered", "width", "`coherent-error` or `damping`")
    for names, device, tables, results in trials_of(PAULI, arguments):
        widths = []
        for table, result in zip(tables, results, strict=True):
            (experiment,) = split_experiments(qecfit.load(table))
            alone = estimate_single_cycle(experiment, result.decays, result.options)
            widths.append((width_of(result.f1), width_of(alone.f1)))
        show(
            *names,
            share(results, lambda one, device=device: one.f1.holds(device.f1)),
            f"{np.divide(*np.mean(widths, axis=0)):.2f}",
            share(results, lambda one: warned(one, "coherent-error", "damping")),
        )


def not_pauli(arguments):
    header("device", "cross terms", "f1 covered", "width", "angle covered", "damping covered", "found")
    for names, device, _, results in trials_of(NOT_PAULI, arguments):
        # Without cross terms, the angle is the root mean square.
        angle = np.linalg.norm(device.omega + (device.spread if device.settings is OWN else ()))
        wanted = {"coherent-error"} if any(device.omega + device.spread) else set()
        wanted |= {"damping"} if device.damping else set()
        channels = [one.logical_channel for one in results]
        width = np.median([width_of(one.f1) for one in results])
        show(
            *names,
            share(results, lambda one, device=device: one.f1.holds(device.f1)),
            f"{width / replace(device, settings=ALL).told_width():.2f}",
            share(channels, lambda one, angle=angle: one.rotation.angle.holds(angle)),
            share(channels, lambda one, device=device: one.damping.holds(device.damping)),
            share(channels, lambda one, wanted=wanted: wanted <= set(one.departures)),
        )


def detecting_code(errors, rng):
    """Draw a memory that keeps 90% of its shots at the start and 87% in each cycle."""
    design = Design("", errors, 0, protocol="memory", readout=0.0005, joint=False)
    rows = []
    for cycles in range(11):
        kept = int(rng.binomial(20_000, 0.9 * 0.87**cycles))
        drawn = replace(design, shots=kept, memory_cycles=(cycles,)).rows(rng)
        rows += [row | {"shots": 20_000, "discards": 20_000 - kept} for row in drawn]
    return pd.DataFrame(rows).assign(decoding="per-cycle")


def detecting(arguments):
    header("code", "trials", "`violated`", "acceptance covered", "f1 covered")
    cases = {
        "one logical qubit": {"X": 0.0005, "Y": 0.0002, "Z": 0.0009},
        "two logical qubits": {
            "XI": 0.0004,
            "IX": 0.0004,
            "ZI": 0.0003,
            "IZ": 0.0003,
            "XX": 2e-4,
            "ZZ": 2e-4,
        },
    }
    for name, errors, rng in rows_of(cases, arguments):
        trials = arguments.trials // len(next(iter(errors))) ** 2
        tables = (detecting_code(errors, rng) for _ in range(trials))
        results = [qecfit.analyze(qecfit.load(table)).experiments[0] for table in tables]
        fits = [fit for one in results for fit in one.decays.values()]
        show(
            *(name, trials, share(results, lambda one: one.markovian.verdict == "violated")),
            share(fits, lambda fit: fit.acceptance_per_cycle.holds(0.87)),
            share(results, lambda one, errors=errors: one.f1.holds(1 - sum(errors.values()))),
        )


def speed(arguments):
    header("device", "cross terms", "channel fit, CPU ms", "default fit of the decays", "ratio")
    cases, options = {"Pauli": LAB, "0.1 rad about Z": NOT_PAULI["0.1 rad about Z"]}, qecfit.Options()
    for (name, device, rng), settings in itertools.product(rows_of(cases, arguments), (ALL, OWN)):
        times = []
        for _ in range(11):
            (experiment,) = split_experiments(qecfit.load(replace(device, settings=settings).table(rng)))
            series, start = series_of(experiment), time.process_time()
            decays = dict(zip(series, fit_series(list(series.values()), options), strict=True))
            middle = time.process_time()
            fit_logical_channel(experiment, decays, options)
            times.append((time.process_time() - middle, middle - start))
        own, default = 1000 * np.median(times, axis=0)
        show(name, "yes" if settings is ALL else "no", round(own), round(default), f"{own / default:.1f}")


def main():
    studies = {one.__name__: one for one in (exact, ends, pauli, not_pauli, detecting, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(studies)}; all by default")
    parser.add_argument("--trials", type=int, default=400)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", default="", help="run the rows whose name contains this")
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(studies):
        parser.error(f"unknown study: {', '.join(sorted(unknown))}")
    for name in arguments.studies or studies:
        studies[name](arguments)


if __name__ == "__main__":
    main()
