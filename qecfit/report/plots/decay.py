"""The counts with their fits, and what the fits leave."""

from collections.abc import Iterator
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from numpy.typing import NDArray

from qecfit.inference.decay.result import DecayFit
from qecfit.inference.decay.series import Floats
from qecfit.report.plots import style
from qecfit.report.plots.style import Look
from qecfit.report.plots.subject import Paulis, Subject, chosen_fits, one_experiment

_CURVE_POINTS = 50


@dataclass(frozen=True)
class _Trace:
    """The points of one Pauli and setting."""

    fit: DecayFit
    setting: int
    look: Look
    points: NDArray[np.bool_]

    @property
    def cycles(self) -> Floats:
        return self.fit.series.cycles[self.points]

    def draw(self, ax: Axes, values: Floats, low: Floats, high: Floats, shift: Floats | float = 0) -> None:
        x, colour = self.cycles + shift, self.look.colour
        ax.vlines(x, low[self.points], high[self.points], color=colour, linewidth=0.9)
        ax.plot(x, values[self.points], linestyle="", marker=self.look.marker, markersize=3.2, color=colour)


def plot_decay(result: Subject | DecayFit, *, paulis: Paulis = None, ax: Axes | None = None) -> Axes:
    """Plot the failure probability against the cycles, with the fit, its band and any model's curve.

    The bars show shot noise alone. Bars and band are at the confidence of the analysis.
    """
    fits = {pauli: fit for pauli, fit in chosen_fits(result, paulis).items() if len(fit.series)}
    ax = style.axes(ax)
    if not fits:
        return style.say_empty(ax, "There are no counts to fit.")
    logarithmic = _cycle_axis(ax, fits)
    traces, entries = _traces(fits)
    for trace in traces:
        fit, series, cycles = trace.fit, trace.fit.series, trace.cycles
        trace.draw(ax, series.errors / series.shots, *series.interval(fit.confidence))
        if fit.determined:
            spread = np.linspace(cycles[0], cycles[-1], _CURVE_POINTS)
            if logarithmic:
                spread = np.geomspace(cycles[0] + 1, cycles[-1] + 1, _CURVE_POINTS) - 1
            # The transient exists only at whole cycles, and only at the first few.
            grid = np.unique(np.minimum(np.rint([*spread, *cycles[0] + np.arange(5)]), cycles[-1]))
            middle, low, high = fit.curve(grid, setting=trace.setting, with_transient=True)
            ax.plot(grid, middle, color=trace.look.colour, linewidth=1)
            if len(traces) <= len(style.COLOURS):
                ax.fill_between(
                    grid, np.maximum(low, 0), high, color=trace.look.colour, alpha=0.2, linewidth=0
                )
    if any(fit.determined for fit in fits.values()):
        entries.append(style.line_key("fit", "-"))
    if not isinstance(result, DecayFit) and (comparison := one_experiment(result).comparison):
        predictions = [one for p in fits if (one := comparison.rb if p == "rb" else comparison.paulis.get(p))]
        for predicted in predictions:
            ax.plot(predicted.cycles, predicted.probability, "--", color="black", linewidth=0.9)
        entries += [style.line_key("theory", "--")] * bool(predictions)
    ax.set_ylabel("failure probability per shot")
    one_failure = 1 / max(fit.series.shots.max() for fit in fits.values())
    if logarithmic and ax.get_ylim()[1] > 100 * one_failure:
        least = min((fit.series.errors / fit.series.shots).min() for fit in fits.values())
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(max(least, one_failure))), linscale=0.3)
        ax.set_ylim(-0.2 * one_failure, 2 * max(fit.series.interval(0.99)[1].max() for fit in fits.values()))
    else:
        ax.set_ylim(bottom=-0.02 * ax.get_ylim()[1])
    style.legend(ax, entries)
    return ax


def plot_residuals(result: Subject | DecayFit, *, paulis: Paulis = None, ax: Axes | None = None) -> Axes:
    """Plot the measured expectation value less the fitted exponential, inside the bound's envelope.

    The bars show shot noise, and their pale ends add the fitted scatter. The envelope is the widest of the
    Paulis shown, and runs off the axes at the first cycles.
    """
    fits = {pauli: fit for pauli, fit in chosen_fits(result, paulis).items() if fit.determined}
    ax = style.axes(ax)
    if not fits:
        return style.say_empty(ax, "No rate is determined, so there are no residuals.")
    logarithmic = _cycle_axis(ax, fits)
    traces, entries = _traces(fits)
    cycles = np.unique(np.concatenate([trace.cycles for trace in traces]))
    step = 0 if logarithmic else min(0.012 * np.ptp(cycles), 0.6 * np.diff(cycles).min() / len(traces))
    reach = 0.0
    for at, trace in enumerate(traces):
        fit, shift = trace.fit, step * (at - (len(traces) - 1) / 2)
        residuals, sigmas = fit.residuals, NormalDist().inv_cdf((1 + fit.confidence) / 2)
        shot, whole = sigmas * fit.series.shot_noise, sigmas * fit.point_noise
        ends = (residuals - whole)[trace.points], (residuals + whole)[trace.points]
        ax.vlines(trace.cycles + shift, *ends, color=trace.look.colour, linewidth=2.2, alpha=0.25)
        trace.draw(ax, residuals, residuals - shot, residuals + shot, shift)
        reach = max(reach, np.abs(ends).max())
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    if bounds := [fit.bound for fit in fits.values() if fit.bound]:
        widest = max(bounds, key=lambda bound: bound.epsilon)
        end = np.clip(widest.first_cycle_below(reach / 300), cycles[0], cycles[-1])
        grid = np.linspace(cycles[0], end, _CURVE_POINTS)
        envelope = np.minimum(widest.at(grid), 3 * reach)
        shade = {"facecolor": "#e4e4e4", "edgecolor": "#999999", "linewidth": 0.5}
        ax.fill_between(grid, -envelope, envelope, zorder=0, **shade)  # type: ignore[arg-type]
        obstacle = not isinstance(result, DecayFit) and one_experiment(result).theorem.obstacle
        guaranteed = not obstacle and all(bound.within_theorem for bound in bounds)
        entries.append((Patch(**shade), "bound" if guaranteed else "bound (no guarantee)"))  # type: ignore[arg-type]
    ax.set(ylabel="λ(K) − fitted exponential", ylim=(-1.1 * reach, 1.1 * reach))
    style.legend(ax, entries)
    return ax


def _cycle_axis(ax: Axes, fits: dict[str, DecayFit]) -> bool:
    """Set up the x axis, and say whether most points would crowd at the left of a linear one."""
    cycles = np.unique(np.concatenate([fit.series.cycles for fit in fits.values()]))
    logarithmic = bool(np.median(cycles) < cycles[-1] / 25 and cycles[-1] >= 100)
    if logarithmic:
        ax.set_xscale("symlog", linthresh=1, linscale=0.3)
    style.whole_cycles(ax)
    return logarithmic


def _traces(fits: dict[str, DecayFit]) -> tuple[list[_Trace], list[style.Entry]]:
    """Return the traces and their legend. Settings get their own looks where there are few enough."""
    looks = style.looks(list(fits))
    settings = sum(len(fit.series.settings) for fit in fits.values())
    apart = len(fits) < settings <= len(style.COLOURS)

    def each() -> Iterator[tuple[_Trace, str]]:
        pairs = [(pauli, at) for pauli, fit in fits.items() for at in range(len(fit.series.settings))]
        for number, (pauli, at) in enumerate(pairs):
            series, look, name = fits[pauli].series, looks[pauli], pauli
            if apart:
                look, name = (
                    Look.number(number),
                    f"{pauli} {'/'.join(filter(None, series.settings[at]))}".strip(),
                )
            elif len(series.settings) > 1:
                name = f"{pauli} ({len(series.settings)} settings)"
            yield _Trace(fits[pauli], at, look, series.setting == at), name

    named = list(each())
    keys = {name: trace.look.key(name) for trace, name in named if name}
    return [trace for trace, _ in named], list(keys.values())
