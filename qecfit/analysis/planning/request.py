"""`plan`: from a user's request to a design, with its warnings."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from qecfit.analysis.dataset_result import Analysis
from qecfit.analysis.planning.designs import Device, Sweeps, cheapest_for_precision
from qecfit.analysis.run import analyze
from qecfit.core.displayed import Displayed
from qecfit.core.estimate import Notice
from qecfit.core.options import Options, require_between, require_whole
from qecfit.core.serialization import JsonForm, Serialized
from qecfit.core.spelling import spell
from qecfit.core.tuning import SETTLED_DISTANCES
from qecfit.errors import OptionError
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.model.transients import has_time_boundary

_POINTS = (12, 24, 48)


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
    confidence
        The probability that this interval is meant to hold.
    error_per_cycle, amplitude, scatter, distance
        What the plan assumes of the device. `distance` is None where the decoder has no time boundary.
    warnings
        Where the request cannot be met, or longer runs would help.

    Examples
    --------
    >>> design = plan(error_per_cycle=0.01, total_cycles=1e6, points=5)
    >>> len(design.cycles), design.total_cycles <= 1e6
    (5, True)
    """

    cycles: tuple[int, ...]
    shots: int
    precision: float | None
    confidence: float
    error_per_cycle: float
    amplitude: float
    scatter: float
    warnings: tuple[Notice, ...] = ()
    distance: float | None = None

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
    distance: int | None = None,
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
    confidence, seed
        The interval's probability, and the seed of the simulated experiments that predict its width.
    distance
        The code distance, for a decoder that uses the history. The sweep then outlasts its time boundary. It
        defaults to the pilot's.

    Returns
    -------
    Plan
        The cycle counts, the shots at each, and the precision to expect.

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
    if distance is not None:
        device = replace(device, distance=require_whole("distance", distance, 2))
    sweeps = Sweeps(device, counts, longest)

    warnings = []
    if precision is not None:
        wanted = require_between("precision", precision, 1, 0.05)
        sweep, shots, reached = cheapest_for_precision(sweeps, wanted, options)
        if reached is None or reached > 1.15 * wanted:
            text = f"A precision of {wanted:.2%} is out of reach of one such sweep."
            warnings.append(
                Notice("out-of-reach", f"{text} Repeat the sweep, use more points, or reduce the scatter.")
            )
    else:
        name, given = ("total_cycles", total_cycles) if total_shots is None else ("total_shots", total_shots)
        budget = require_whole(name, given, 1)
        if (best := sweeps.best(budget, in_cycles=total_shots is None)) is None:
            raise OptionError(
                f"{spell(name)} is {budget}, too small for one shot at each cycle count. Raise it."
            )
        sweep, shots, _ = best
        reached = sweep.simulated_precision(shots, options)
        if reached is None or reached > 0.7:
            warnings.append(
                Notice("budget-too-small", "This budget will give little more than a limit on the rate.")
            )
    if longest < (settled := SETTLED_DISTANCES * (device.distance or 0)) and longest * device.rate < 1.5:
        text = (
            f"The decoder's time boundary may last as long as these runs. Allow {settled:.0f} cycles or more"
        )
        warnings.append(Notice("short-sweep", f"{text} with {spell('max_cycles')}."))
    elif sweep.cycles[-1] > 0.8 * longest and longest * device.rate < 0.5:
        text = f"Runs longer than {longest} cycles would do better"
        warnings.append(Notice("runs-too-short", f"{text}; see {spell('max_cycles')}."))
    return Plan(
        cycles=tuple(int(count) for count in sweep.cycles),
        shots=shots,
        precision=reached,
        confidence=options.confidence,
        warnings=tuple(warnings),
        **asdict(device),
    )


def _exactly_one(**arguments: Any) -> None:
    if sum(value is not None for value in arguments.values()) != 1:
        raise OptionError(f"A plan needs exactly one of {', '.join(map(spell, arguments))}.")


def _device(error_per_cycle: float | None, model: Any, pilot: Any, options: Options) -> Device:
    if error_per_cycle is not None:
        return Device(require_between("error_per_cycle", error_per_cycle, 0.5, 0.003))
    if model is not None:
        from qecfit.theory import TheoryResult, derive

        decays = (
            model if isinstance(model, TheoryResult) else derive(model, seed=options.seed)
        ).paulis.values()
        devices = [Device(d.error_per_cycle or 0, d.amplitude or 1) for d in decays]
    else:
        analysis = pilot if isinstance(pilot, Analysis) else analyze(pilot, options)
        if len(analysis.experiments) > 1:
            raise OptionError(
                f"The pilot data holds {len(analysis.experiments)} experiments, such as "
                f"{analysis.experiments[0].name}. Choose one with {spell('where')}."
            )
        fits = analysis.experiments[0].decays.values()
        devices = [_measured_device(fit) for fit in fits if fit.error_per_cycle.low]
    if not (devices := [device for device in devices if 0 < device.error_per_cycle < 0.5]):
        raise OptionError(
            f"The model or pilot data gives no rate to plan for. Give {spell('error_per_cycle')}."
        )
    return min(devices, key=lambda device: device.error_per_cycle)


def _measured_device(fit: DecayFit) -> Device:
    # Drift between whole sweeps does not blur one of them.
    own = fit.scatter.value if fit.point_scatter is None else fit.point_scatter
    scatter = float(np.hypot(own or 0, fit.series.spread.scatter))
    distance = fit.series.distance if has_time_boundary(fit.series) else None
    return Device(fit.error_per_cycle.value or 0, fit.amplitude.value or 1, scatter, distance)
