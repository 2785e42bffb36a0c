"""The average fidelity against time, for memories and for the physical reference."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.analysis.lifetimes.delay_fit import as_fitted
from qecfit.analysis.lifetimes.result import PhysicalReference
from qecfit.core.digits import format_duration, time_unit
from qecfit.core.spelling import spell
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.decay.series import Floats
from qecfit.report.plots import style
from qecfit.report.plots.looks import GREY, Entry, Look, Pen
from qecfit.report.plots.subject import Subject, experiment_looks, experiments_of
from qecfit.report.wording.phrases import short_names

_CURVE_POINTS = 120
_MOST_CURVES = 4


def plot_lifetime(
    result: Subject, *, ax: Axes | None = None, color: Any = None, label: str | None = None, **keywords: Any
) -> Axes:
    """Plot the average fidelity against time, with the physical reference dashed.

    The fidelity is 1/2 + (λ_X + λ_Y + λ_Z)/6, where each λ is divided by its fitted amplitude, which takes
    out preparation and readout. Where a basis is missing, the points and the line take its λ to be the
    product of the other two, and a band shows what else it could be. Of many experiments, the longest-lived
    at each distance are shown.

    Parameters
    ----------
    result
        An analysis, an experiment or a list of experiments, with two or three bases and a time.
    ax, color, label, **keywords
        As for `plot_decay`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import qecfit
    >>> data = qecfit.load_example("five-qubit")
    >>> analysis = qecfit.analyze(data, method="ml", cycle_time=1e-6, reference={"lifetime": 100e-6})
    >>> plot_lifetime(analysis).get_xlabel()
    'time (µs)'
    """
    pen, experiments = Pen(color, label, keywords), experiments_of(result)
    ax = style.axes(ax)
    references = [e.lifetime.reference for e in experiments if e.lifetime and e.lifetime.reference]
    named = [one.labels for one in references]
    able = sorted(
        (e for e in experiments if has_fidelity_curve(e)),
        key=lambda e: (e.labels not in named, -_least_lifetime(e)),
    )
    if not able:
        return style.say_empty(ax, f"This needs two bases and a time, as from {spell('cycle_time')}.")
    chosen, best = able, {e.labels.get("distance"): e for e in reversed(able)}
    if len(able) > _MOST_CURVES and len(best) > 1:
        chosen = [e for e in able if e in best.values() or e.labels in named]
    chosen = chosen[:_MOST_CURVES]
    shown, longest = [e for e in experiments if e in chosen], max(chosen, key=_least_lifetime)
    end = max(_seconds(fit).max() for e in shown for fit in _bases(e).values())
    unit, unit_name = time_unit(end)
    grid, looks, names = np.linspace(0, end, _CURVE_POINTS), experiment_looks(shown), short_names(shown)
    entries = []
    for experiment in shown:
        look, name = looks.get(experiment, (Look(), names[experiment] or "logical"))
        look, physical = pen.over(look, name if len(shown) > 1 else ""), experiment.labels in named
        _draw_experiment(
            ax,
            _bases(experiment),
            grid,
            unit,
            look,
            physical=physical,
            band=physical or experiment is longest,
        )
        entries.append(look.key(f"{name} (physical reference)" if physical else name))
    if references and all(e.labels not in named for e in shown):
        entries += _draw_reference(ax, references[0], grid, unit)
    ax.set(xlabel=f"time ({unit_name})", ylabel="average fidelity")
    if len(shown) < len(able):
        note = f"the longest-lived {len(shown)} of {len(able)}" + ", by distance" * (len(best) > 1)
        ax.text(0.02, 0.02, note, transform=ax.transAxes, color=GREY, fontsize="small")
    style.legend(ax, entries)
    return ax


def has_fidelity_curve(experiment: ExperimentResult) -> bool:
    """Say whether an experiment has a time, and a rate in two or three bases."""
    return len(_bases(experiment)) > 1


def _least_lifetime(experiment: ExperimentResult) -> float:
    return experiment.lifetime_seconds.low or 0


def _bases(experiment: ExperimentResult) -> dict[str, DecayFit]:
    """Return the decays of one logical qubit that have a rate and a time."""
    fits = {pauli: as_fitted(fit) for pauli, fit in experiment.decays.items() if len(pauli) == 1}
    return {pauli: fit for pauli, fit in fits.items() if fit.determined and fit.cycle_time}


def _seconds(fit: DecayFit) -> Floats:
    return np.asarray(fit.series.cycles * (fit.cycle_time or math.nan))


def _fidelity(signals: list[Floats]) -> Floats:
    """Return the average fidelity from the three bases' λ, or from two and their product."""
    missing = signals[0] * signals[1] if len(signals) == 2 else 0
    return np.asarray(0.5 + (sum(signals) + missing) / 6)


def _draw_experiment(
    ax: Axes,
    fits: Mapping[str, DecayFit],
    grid: Floats,
    unit: float,
    look: Look,
    *,
    physical: bool,
    band: bool,
) -> None:
    rates = [1 / (fit.lifetime_seconds.value or math.inf) for fit in fits.values()]
    signals = [np.exp(-rate * grid) for rate in rates]
    look.line(ax, grid / unit, _fidelity(signals), **({"linestyle": "--"} if physical else {}))
    if band and len(rates) == 2:
        slowest = _fidelity([*signals, np.exp(-abs(rates[0] - rates[1]) * grid)])
        ax.fill_between(grid / unit, _fidelity(signals), slowest, color=look.colour, alpha=0.12, linewidth=0)
    # A point needs every basis at one time.
    times = functools.reduce(np.intersect1d, map(_seconds, fits.values()))
    look.points(ax, times / unit, _fidelity([_measured(fit, times) for fit in fits.values()]))


def _measured(fit: DecayFit, times: Floats) -> Floats:
    """Return λ at these times: the mean of the settings, over their mean amplitude."""
    amplitudes = np.array([one.amplitude.value or 0 for one in fit.settings])[fit.series.setting]
    at = _seconds(fit) == times[:, None]
    return np.asarray(at @ (1 - fit.series.deficit) / np.maximum(at @ amplitudes, 1e-300))


def _draw_reference(ax: Axes, reference: PhysicalReference, grid: Floats, unit: float) -> list[Entry]:
    seconds = reference.lifetime_seconds
    if not (lifetime := seconds.value or seconds.low):
        return []
    each = [reference.t2, reference.t2, reference.t1 or math.inf] if reference.t2 else [lifetime] * 3

    def curve(stretch: float) -> Floats:
        return _fidelity([np.exp(-grid / (stretch * one)) for one in each])

    ax.plot(grid / unit, curve(1), color=GREY, linestyle="--", linewidth=1.1)
    low, high = ((end or lifetime) / lifetime for end in (seconds.low, seconds.high))
    ax.fill_between(grid / unit, curve(low), curve(high), color=GREY, alpha=0.15, linewidth=0)
    return [style.line_key(f"physical reference, {format_duration(seconds)}", "--")]
