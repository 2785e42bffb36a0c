"""The counts with their fits, and what the fits leave."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from qecfit.analysis.lifetimes.delay_fit import as_fitted
from qecfit.core.digits import normal_score, time_unit
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.decay.series import Floats
from qecfit.report.plots import style
from qecfit.report.plots.looks import GREY, MARKERS, Look, Pen
from qecfit.report.plots.subject import Paulis, Shown, Subject, shown_decays

_CURVE_POINTS = 40
# With more curves than this, bands would hide one another.
_MOST_BANDS = 7


@dataclass(frozen=True)
class _Trace:
    """The points of one decay and setting."""

    fit: DecayFit
    setting: int
    look: Look
    name: str
    # The axis's length of one of the fit's cycles, which in an experiment in time are fine steps.
    scale: float = 1.0

    @property
    def points(self) -> NDArray[np.bool_]:
        return np.asarray(self.fit.series.setting == self.setting)

    @property
    def cycles(self) -> Floats:
        return self.fit.series.cycles[self.points]

    def draw(self, ax: Axes, values: Floats, low: Floats, high: Floats, shift: float = 0) -> None:
        self.look.bars(ax, self.scale * self.cycles + shift, low[self.points], high[self.points])
        self.look.points(ax, self.scale * self.cycles + shift, values[self.points])


def plot_decay(
    result: Subject | DecayFit,
    *,
    paulis: Paulis = None,
    ax: Axes | None = None,
    color: Any = None,
    label: str | None = None,
    **keywords: Any,
) -> Axes:
    """Plot the failure probability against the cycles, with the fit, its band and any model's curve.

    The bars show shot noise alone. Bars and band are at the confidence of the analysis. Experiments in time
    are drawn against time, unless there are experiments in cycles to draw.

    Parameters
    ----------
    result
        An experiment or one of its fits; or an analysis or a list of experiments, which are overlaid.
    paulis
        The Pauli or Paulis to show. By default, all.
    ax
        The matplotlib axes to draw on. By default, new ones.
    color, label, **keywords
        The colour, the name in the legend, and keywords of matplotlib's ``Line2D``, such as ``marker``.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import qecfit
    >>> analysis = qecfit.analyze(qecfit.load_example("willow"), method="log-linear")
    >>> qecfit.plot_decay(analysis.select(distance=5), paulis="Z", marker="x").get_xlabel()
    'cycles K'
    """
    every = shown_decays(result, paulis, Pen(color, label, keywords))
    counted = [one for one in every if len(one.fit.series)]
    shown = counted or [replace(one, fit=fit) for one in every if len((fit := as_fitted(one.fit)).series)]
    ax = style.axes(ax)
    if not shown:
        return style.say_empty(ax, "There are no counts to fit.")
    traces = _traces(shown) if counted else _time_axis(ax, _traces(shown))
    logarithmic = bool(counted) and _cycle_axis(ax, shown)
    for trace in traces:
        series = trace.fit.series
        trace.draw(ax, series.errors / series.shots, *series.interval(trace.fit.confidence))
        if trace.fit.determined and len(trace.cycles) > 1:
            _draw_fit(ax, trace, logarithmic, band=len(traces) <= _MOST_BANDS)
    entries = [trace.look.key(trace.name) for trace in traces]
    predicted = [(one.look, curve) for one in shown if (curve := one.predicted) and len(curve.cycles)]
    for look, curve in predicted:
        look.line(ax, curve.cycles, curve.probability, linestyle="--")
    if predicted:
        entries += [style.line_key("fit", "-"), style.line_key("theory", "--")]
    ax.set_ylabel("failure probability per shot")
    _probability_axis(ax, [one.fit for one in shown], logarithmic)
    style.legend(ax, entries)
    return ax


def plot_residuals(
    result: Subject | DecayFit,
    *,
    paulis: Paulis = None,
    ax: Axes | None = None,
    color: Any = None,
    label: str | None = None,
    **keywords: Any,
) -> Axes:
    """Plot the measured expectation value less the fitted exponential.

    The bars show shot noise, and their pale ends add the fitted scatter. Where Theorem 1 offers a bound,
    dotted lines mark the widest of the decays shown. They run off the axes at the first cycles.

    Parameters
    ----------
    result, paulis, ax, color, label, **keywords
        As for `plot_decay`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import qecfit
    >>> fit = qecfit.fit_decay([1, 10, 20, 40], 10_000, [105, 361, 634, 1129], method="ml")
    >>> qecfit.plot_residuals(fit, color="black").get_ylabel()
    'λ(K) − fitted exponential'
    """
    shown = [one for one in shown_decays(result, paulis, Pen(color, label, keywords)) if one.fit.determined]
    ax = style.axes(ax)
    if not shown:
        return style.say_empty(ax, "No rate is determined, so there are no residuals.")
    logarithmic, traces = _cycle_axis(ax, shown), _traces(shown)
    cycles = np.unique(np.concatenate([trace.cycles for trace in traces]))
    apart = not logarithmic and len(cycles) > 1
    step = min(0.012 * np.ptp(cycles), 0.6 * np.diff(cycles).min() / len(traces)) if apart else 0
    reach = max(ax.get_ylim()[1] / 1.1, 0) if ax.has_data() else 0.0
    for at, trace in enumerate(traces):
        fit, shift = trace.fit, step * (at - (len(traces) - 1) / 2)
        residuals, sigmas = fit.residuals, normal_score(fit.confidence)
        shot, whole = sigmas * fit.series.shot_noise, sigmas * fit.point_noise
        low, high = (residuals - whole)[trace.points], (residuals + whole)[trace.points]
        trace.look.bars(ax, trace.cycles + shift, low, high, linewidth=2.2, alpha=0.25)
        trace.draw(ax, residuals, residuals - shot, residuals + shot, shift)
        reach = max(reach, np.abs([low, high]).max())
    ax.axhline(0, color=GREY, linewidth=0.6)
    entries = [trace.look.key(trace.name) for trace in traces]
    bounds = [one.fit.bound for one in shown if one.fit.bound and one.fit.bound.within_theorem]
    if len(bounds) == len(shown) and not any(s.experiment and s.experiment.theorem.obstacle for s in shown):
        widest = max(bounds, key=lambda bound: bound.epsilon)
        end = np.clip(widest.first_cycle_below(reach / 300), cycles[0], cycles[-1])
        grid = np.linspace(cycles[0], end, _CURVE_POINTS)
        if (envelope := widest.at(grid))[-1] < reach:
            ax.plot(grid, envelope, grid, -envelope, color=GREY, linestyle=":", linewidth=1)
            entries.append(style.line_key("bound of Theorem 1", ":"))
    ax.set(ylabel="λ(K) − fitted exponential", ylim=(-1.1 * reach, 1.1 * reach))
    style.legend(ax, entries)
    return ax


def _draw_fit(ax: Axes, trace: _Trace, logarithmic: bool, *, band: bool) -> None:
    first, last = trace.cycles[0], trace.cycles[-1]
    count = _CURVE_POINTS if band else _CURVE_POINTS // 3
    spread = np.geomspace(first + 1, last + 1, count) - 1 if logarithmic else np.linspace(first, last, count)
    # The transient exists only at whole cycles, and changes fastest at the first few.
    grid = np.unique(np.minimum(np.rint([*spread, *first + np.arange(5)]), last))
    middle, low, high = trace.fit.curve(grid, setting=trace.setting, with_transient=True)
    trace.look.line(ax, trace.scale * grid, middle)
    if band:
        ax.fill_between(
            trace.scale * grid, np.maximum(low, 0), high, color=trace.look.colour, alpha=0.2, linewidth=0
        )


def _cycle_axis(ax: Axes, shown: Sequence[Shown]) -> bool:
    """Set up the x axis, and say whether most points would crowd at the left of a linear one."""
    cycles = np.unique(np.concatenate([one.fit.series.cycles for one in shown]))
    logarithmic = bool(np.median(cycles) < cycles[-1] / 25 and cycles[-1] >= 100)
    if logarithmic:
        ax.set_xscale("symlog", linthresh=1, linscale=0.3)
    style.whole_cycles(ax)
    return logarithmic


def _time_axis(ax: Axes, traces: Sequence[_Trace]) -> list[_Trace]:
    """Set up the x axis for decays in time, and scale their steps to its unit."""
    steps = [trace.fit.cycle_time or 0 for trace in traces]
    unit, name = time_unit(max(step * trace.cycles[-1] for step, trace in zip(steps, traces, strict=True)))
    ax.set_xlabel(f"time ({name})")
    return [replace(trace, scale=step / unit) for step, trace in zip(steps, traces, strict=True)]


def _probability_axis(ax: Axes, fits: Sequence[DecayFit], logarithmic: bool) -> None:
    """Use a logarithmic y axis where the cycles, or the decays' sizes, span decades."""
    shares = [fit.series.errors / fit.series.shots for fit in fits]
    one_failure = 1 / max(fit.series.shots.max() for fit in fits)
    ends = [max(share.max(), one_failure) for share in shares]
    top = ax.dataLim.y1
    if (logarithmic or max(ends) > 30 * min(ends)) and top > 100 * one_failure:
        least = min(share.min() for share in shares)
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(max(least, one_failure))), linscale=0.3)
        ax.set_ylim(-0.2 * one_failure, 2 * top)
    else:
        ax.set_ylim(-0.02 * top, 1.05 * top)


def _traces(shown: Sequence[Shown]) -> list[_Trace]:
    """Split the decays by setting. A few settings keep their Pauli's colour, and get markers of their own."""
    traces = []
    for one in shown:
        settings = one.fit.series.settings
        for at, setting in enumerate(settings):
            look, name = one.look, one.name
            if len(settings) > 1 and len(settings) * len(shown) <= len(MARKERS):
                look = replace(look, marker=MARKERS[at])
                name = f"{name} {'/'.join(filter(None, setting))}".strip()
            traces.append(_Trace(one.fit, at, look, name))
    return traces
