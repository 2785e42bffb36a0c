"""Choosing the cycle counts and shots of a memory experiment, and predicting its precision."""

import math
from dataclasses import asdict, dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np

from qecfit.analysis.dataset_result import Analysis
from qecfit.analysis.run import analyze
from qecfit.core.displayed import Displayed
from qecfit.core.estimate import Notice
from qecfit.core.options import Options, require_between, require_whole
from qecfit.core.serialization import JsonForm, Serialized
from qecfit.errors import OptionError
from qecfit.inference.decay.fitting import fit_series
from qecfit.inference.decay.result import rate_from_error
from qecfit.inference.decay.series import Floats, Series

_POINTS = (12, 24, 48)
_TRIALS = 41
_MOST_SHOTS = 10**13


@dataclass(frozen=True, kw_only=True)
class Plan(Displayed, Serialized):
    """A design for one measurement basis.

    Attributes
    ----------
    cycles, shots
        The cycle counts to run, and the shots to take at each of them.
    precision
        The half width to expect of the default fit's interval, relative to the error per cycle. It is the
        median over simulated experiments, and None if most of them determine no rate.
    error_per_cycle, amplitude, scatter
        What the plan assumes of the device.
    """

    cycles: tuple[int, ...]
    shots: int
    precision: float | None
    confidence: float
    error_per_cycle: float
    amplitude: float
    scatter: float
    warnings: tuple[Notice, ...] = ()

    _json = JsonForm(add=("total_shots", "total_cycles", "_version"))

    @property
    def total_shots(self) -> int:
        """The shots over all cycle counts."""
        return self.shots * len(self.cycles)

    @property
    def total_cycles(self) -> int:
        """The QEC cycles over all shots."""
        return self.shots * sum(self.cycles)

    _version = 1


@dataclass(frozen=True)
class _Device:
    error_per_cycle: float
    amplitude: float
    scatter: float

    def expectation(self, cycles: Floats, factor: Floats | float = 1.0) -> Floats:
        return np.minimum(
            self.amplitude * np.exp(-rate_from_error(self.error_per_cycle) * factor * cycles), 1
        )

    def relative_error(self, cycles: Floats, shots: float) -> float:
        """Return the rate's relative standard error by Fisher information, for ranking designs."""
        # The transient takes the first point.
        cycles = cycles[1:]
        expectation, exponent = self.expectation(cycles), rate_from_error(self.error_per_cycle) * cycles
        noise = (1 - expectation**2 + 1 / shots) / shots
        weight = expectation**2 / (noise + (self.scatter * exponent * expectation) ** 2) + 1e-200
        return 1 / math.sqrt(weight @ (exponent - weight @ exponent / weight.sum()) ** 2 + 1e-300)


def plan(
    *,
    error_per_cycle: float | None = None,
    model: Any = None,
    pilot: Any = None,
    total_shots: float | None = None,
    total_cycles: float | None = None,
    precision: float | None = None,
    amplitude: float | None = None,
    scatter: float | None = None,
    max_cycles: int = 1000,
    points: int | None = None,
    confidence: float = 0.95,
    seed: int = 0,
) -> Plan:
    """Plan one basis of a memory experiment.

    Parameters
    ----------
    error_per_cycle, model, pilot
        Give one: a guessed rate; a noise model; or one experiment's data or `Analysis`. Of several Paulis the
        plan serves the one with the smallest rate, which is the hardest to measure.
    total_shots, total_cycles, precision
        Give one: a budget of shots; a budget of QEC cycles over all shots; or the relative half width that
        the interval should reach, such as 0.05.
    amplitude, scatter
        C_prep C_meas and the relative run-to-run scatter of the rate. They default to the model's or the
        pilot's, or else to 0.99 and 0.
    max_cycles
        The longest run that the apparatus allows.
    points
        How many cycle counts to use: by default 12, or more where scatter limits the precision.

    Examples
    --------
    >>> design = plan(error_per_cycle=0.003, total_shots=120_000)
    >>> design.shots, design.precision < 0.05
    (10000, True)
    """
    options = Options(confidence=confidence, seed=seed)
    _exactly_one(error_per_cycle=error_per_cycle, model=model, pilot=pilot)
    _exactly_one(total_shots=total_shots, total_cycles=total_cycles, precision=precision)
    device = _device(error_per_cycle, model, pilot, options)
    if amplitude is not None:
        device = replace(device, amplitude=require_between("amplitude", amplitude, 2, 0.99))
    if scatter is not None:
        device = replace(device, scatter=scatter and require_between("scatter", scatter, 1, 0.05))
    longest = require_whole("max_cycles", max_cycles, 4)
    counts = _POINTS if points is None else (require_whole("points", points, 4),)
    if counts[0] > 1000:
        raise OptionError(f"points is {points}. Give at most 1000.")
    designs = {count: _designs(device, count, longest) for count in counts}

    warnings = []
    if precision is not None:
        wanted = require_between("precision", precision, 1, 0.05)
        cycles, shots, reached = _reach(device, designs, wanted, options)
        if reached is None or reached > 1.15 * wanted:
            text = f"A precision of {wanted:.2%} is out of reach of one such sweep."
            warnings.append(
                Notice("out-of-reach", f"{text} Repeat the sweep, use more points, or reduce the scatter.")
            )
    else:
        name, given = ("total_cycles", total_cycles) if total_shots is None else ("total_shots", total_shots)
        cycles, shots = _spend(device, designs, name, require_whole(name, given, 1))
        reached = _simulate(device, cycles, shots, options)
        if reached is None or reached > 0.7:
            warnings.append(
                Notice("budget-too-small", "This budget will give little more than a limit on the rate.")
            )
    if cycles[-1] > 0.8 * longest and longest * rate_from_error(device.error_per_cycle) < 0.5:
        warnings.append(
            Notice("runs-too-short", f"Runs longer than {longest} cycles would do better; see --max-cycles.")
        )
    return Plan(
        cycles=tuple(int(count) for count in cycles),
        shots=shots,
        precision=reached,
        confidence=options.confidence,
        warnings=tuple(warnings),
        **asdict(device),
    )


def _exactly_one(**arguments: Any) -> None:
    if sum(value is not None for value in arguments.values()) != 1:
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in arguments)
        raise OptionError(f"A plan needs exactly one of {flags}.")


def _device(error_per_cycle: float | None, model: Any, pilot: Any, options: Options) -> _Device:
    if error_per_cycle is not None:
        return _Device(require_between("error_per_cycle", error_per_cycle, 0.5, 0.003), 0.99, 0.0)
    if model is not None:
        from qecfit.theory import TheoryResult, derive

        decays = (
            model if isinstance(model, TheoryResult) else derive(model, seed=options.seed)
        ).paulis.values()
        devices = [_Device(d.error_per_cycle or 0, d.amplitude or 1, 0.0) for d in decays]
    else:
        analysis = pilot if isinstance(pilot, Analysis) else analyze(pilot, options)
        if len(analysis.experiments) > 1:
            raise OptionError(
                f"The pilot data holds {len(analysis.experiments)} experiments, such as "
                f"{analysis.experiments[0].name}. Choose one with --where."
            )
        devices = [
            _Device(fit.error_per_cycle.value or 0, fit.amplitude.value or 1, fit.scatter.value or 0)
            for fit in analysis.experiments[0].decays.values()
            if fit.error_per_cycle.low
        ]
    if not (devices := [device for device in devices if 0 < device.error_per_cycle < 0.5]):
        raise OptionError("The model or pilot data gives no rate to plan for. Give --error-per-cycle.")
    return min(devices, key=lambda device: device.error_per_cycle)


def _designs(device: _Device, points: int, longest: int) -> list[Floats]:
    """List evenly and quadratically spaced sweeps from 1 on. Unlike two points, they can show a misfit."""
    top = max(min(longest, 3 / rate_from_error(device.error_per_cycle)), 4)
    lasts = np.unique(np.rint(np.geomspace(min(top, points), top, 30)))
    spacings = (np.linspace(0, 1, points) ** power for power in (1, 2))
    sweeps = [np.unique(np.rint(1 + spacing * (last - 1))) for spacing in spacings for last in lasts]
    return [sweep for sweep in sweeps if len(sweep) == max(map(len, sweeps))]


def _spend(device: _Device, designs: dict[int, list[Floats]], name: str, budget: int) -> tuple[Floats, int]:
    """Return the best design for a budget. More points must earn their keep by a tenth in precision."""
    best = []
    for rank, sweeps in enumerate(designs.values()):
        for sweep in sweeps:
            cost = len(sweep) if name == "total_shots" else int(sweep.sum())
            if shots := min(budget // cost, _MOST_SHOTS):
                best.append((device.relative_error(sweep, shots) * 1.1**rank, sweep, shots))
    if not best:
        raise OptionError(f"{name} is {budget}, too small for one shot at each cycle count. Raise it.")
    return min(best, key=lambda option: option[0])[1:]


def _reach(
    device: _Device, designs: dict[int, list[Floats]], wanted: float, options: Options
) -> tuple[Floats, int, float | None]:
    """Find the fewest shots that reach a precision, correcting the quick estimate by simulation."""
    budgets = np.geomspace(1e3, 1e13, 201).astype(np.int64).tolist()
    gain, tried = 1.2 * NormalDist().inv_cdf((1 + options.confidence) / 2), []
    for _ in range(3):
        floor = gain * device.relative_error(*_spend(device, designs, "total_shots", budgets[-1]))
        low, high = 0, len(budgets) - 1
        while low < high:
            middle = (low + high) // 2
            quick = gain * device.relative_error(*_spend(device, designs, "total_shots", budgets[middle]))
            # Near the floor that scatter sets, more shots buy nothing.
            low, high = (low, middle) if quick <= max(0.97 * wanted, 1.1 * floor) else (middle + 1, high)
        cycles, shots = _spend(device, designs, "total_shots", budgets[low])
        reached = _simulate(device, cycles, shots, options)
        tried.append((cycles, shots, reached))
        if 1.1 * floor > wanted or (reached is not None and 0.9 * wanted <= reached <= wanted):
            break
        gain = 2 * gain if reached is None else reached / device.relative_error(cycles, shots)
    enough = [one for one in tried if one[2] is not None and one[2] <= wanted]
    return min(enough, key=lambda one: one[1] * len(one[0])) if enough else tried[-1]


def _simulate(device: _Device, cycles: Floats, shots: int, options: Options) -> float | None:
    """Return the median relative half width of the default fit over simulated experiments."""
    rng = options.random_generator(cycles, shots)
    factors = np.exp(device.scatter * rng.standard_normal((_TRIALS, len(cycles))))
    errors = rng.binomial(shots, (1 - device.expectation(cycles, factors)) / 2)
    # A median over many fits needs few samples from each.
    fits = fit_series(
        [Series.from_counts(cycles, shots, row) for row in errors], replace(options, effective_samples=400)
    )
    widths = [
        ((fit.error_per_cycle.high or 0) - (fit.error_per_cycle.low or 0)) / 2 if fit.determined else math.inf
        for fit in fits
    ]
    median = float(np.median(widths)) / device.error_per_cycle
    return median if math.isfinite(median) else None
