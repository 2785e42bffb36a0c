"""How well the error per cycle is known, and what it hangs on."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from qecfit.analysis.experiment_result import OtherFits
from qecfit.analysis.other_fits import add_other_fits
from qecfit.core.estimate import Estimate
from qecfit.errors import OptionError
from qecfit.inference.decay.result import DecayFit
from qecfit.report.plots import style
from qecfit.report.plots.looks import Pen
from qecfit.report.plots.subject import Paulis, Shown, Subject, shown_decays
from qecfit.report.tables.experiment import ASSUMPTIONS

_PARAMETERS = {
    "error_per_cycle": style.RATE_LABEL,
    "chi": "χ",
    "amplitude": "amplitude",
    "scatter": "relative scatter",
    "transient": "transient r₀",
    "transient_ratio": "transient ratio μ",
}
_DOTS = 500


def plot_fit_window(
    result: Subject,
    *,
    paulis: Paulis = None,
    ax: Axes | None = None,
    color: Any = None,
    label: str | None = None,
    **keywords: Any,
) -> Axes:
    """Plot the plain fit's rate against the first cycle count fitted, over the band of the analysis's fit.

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
    >>> analysis = qecfit.analyze(qecfit.load_example("five-qubit"), method="ml")
    >>> qecfit.plot_fit_window(analysis, paulis="Z").get_xlabel()
    'first cycle count fitted'
    """
    others = _other_fits(shown_decays(result, paulis, Pen(color, label, keywords)))
    others = [(one, other) for one, other in others if any(e.value is not None for e in other.by_first_cycle)]
    ax = style.axes(ax)
    if not others:
        return style.say_empty(ax, "No window of three or more cycle counts determines a rate.")
    firsts = sorted({first for _, other in others for first in other.first_cycles})
    for (one, other), shift in zip(others, style.shifts(len(others)), strict=True):
        rate = one.fit.error_per_cycle
        if rate.value is not None and rate.low is not None and rate.high is not None:
            ax.axhspan(rate.low, rate.high, color=one.look.colour, alpha=0.15, linewidth=0)
        places = [firsts.index(first) + shift for first in other.first_cycles]
        style.draw_estimates(ax, places, other.by_first_cycle, one.look)
    _keep_in_view(
        ax, [e for one, other in others for e in (one.fit.error_per_cycle, *other.by_first_cycle[:3])]
    )
    every = -(-sum(len(str(first)) + 1 for first in firsts) // 40)
    ax.set_xticks(range(0, len(firsts), every), [str(first) for first in firsts[::every]])
    ax.set(xlabel="first cycle count fitted", ylabel=style.RATE_LABEL)
    ax.ticklabel_format(axis="y", useOffset=False)
    style.legend(ax, [one.look.key(one.name) for one, _ in others])
    return ax


def plot_assumptions(
    result: Subject,
    *,
    paulis: Paulis = None,
    ax: Axes | None = None,
    color: Any = None,
    label: str | None = None,
    **keywords: Any,
) -> Axes:
    """Plot the rate from the default, the worst-case and the plain fit side by side.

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
    >>> analysis = qecfit.analyze(qecfit.load_example("five-qubit"), method="ml")
    >>> qecfit.plot_assumptions(analysis, paulis="Z").get_ylabel()
    'error per cycle'
    """
    others = _other_fits(shown_decays(result, paulis, Pen(color, label, keywords)))
    others = [(one, other) for one, other in others if set(other.by_assumption.values()) != {Estimate()}]
    ax = style.axes(ax)
    if not others:
        return style.say_empty(ax, "No fit determines a rate.")
    for (one, other), shift in zip(others, style.shifts(len(others)), strict=True):
        rates = [other.by_assumption[name] for name in ASSUMPTIONS]
        style.draw_estimates(ax, [at + shift for at in range(len(rates))], rates, one.look)
    if any(rate.low == 0 for _, other in others for rate in other.by_assumption.values()):
        ax.set_ylim(0, 1.1 * ax.get_ylim()[1])
    ax.set_xticks(range(len(ASSUMPTIONS)), list(ASSUMPTIONS.values()))
    ax.set(xlabel="fit", ylabel=style.RATE_LABEL, xlim=(-0.5, len(ASSUMPTIONS) - 0.5))
    ax.ticklabel_format(axis="y", useOffset=False)
    style.legend(ax, [one.look.key(one.name) for one, _ in others])
    return ax


def plot_posterior(
    result: Subject | DecayFit,
    *,
    paulis: Paulis = None,
    parameter: str = "error_per_cycle",
    against: str | None = None,
    ax: Axes | None = None,
    color: Any = None,
    label: str | None = None,
    **keywords: Any,
) -> Axes:
    """Plot the posterior of a variable of `DecayFit.draws`, or its draws against those of another.

    Of several settings, the first is shown.

    Parameters
    ----------
    result, paulis, ax, color, label, **keywords
        As for `plot_decay`.
    parameter, against
        The variable along x and, to see draws in place of a density, the one along y.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import qecfit
    >>> analysis = qecfit.analyze(qecfit.load_example("five-qubit"))
    >>> qecfit.plot_posterior(analysis, parameter="chi", against="amplitude").get_ylabel()
    'amplitude'
    """
    names = [parameter] if against is None else [parameter, against]
    for name in names:
        if name not in _PARAMETERS:
            raise OptionError(f"There is no parameter {name!r}. Choose one of {', '.join(_PARAMETERS)}.")
    shown = shown_decays(result, paulis, Pen(color, label, keywords))
    shown = [one for one in shown if one.fit.posterior and all(name in one.fit.draws for name in names)]
    ax = style.axes(ax)
    if not shown:
        return style.say_empty(ax, "There are no draws. The Bayesian fit makes them for a determined rate.")
    for one in shown:
        draws = one.fit.draws.isel(setting=0, missing_dims="ignore")
        x, *y = (draws[name].values.ravel() for name in names)
        if y:
            every = slice(None, None, max(len(x) // _DOTS, 1))
            one.look.points(
                ax, x[every], y[0][every], markersize=2.5, alpha=0.4, markeredgewidth=0, rasterized=True
            )
        else:
            heights, edges = np.histogram(x, 24, tuple(np.quantile(x, [0.001, 0.999])))
            ax.stairs(heights / heights.max(), edges, color=one.look.colour, alpha=0.2, fill=True)
            one.look.line(ax, edges.repeat(2), np.pad(heights.repeat(2), 1) / heights.max())
            one.look.points(ax, np.median(x), 1.06)
    ax.set(
        xlabel=_PARAMETERS[parameter], ylabel=_PARAMETERS[against] if against else "posterior density, scaled"
    )
    ax.ticklabel_format(axis="y", useOffset=False)
    style.few_ticks(ax)
    style.legend(ax, [one.look.key(one.name) for one in shown])
    return ax


def _other_fits(shown: list[Shown]) -> list[tuple[Shown, OtherFits]]:
    """Pair each decay with its other fits, and ask the analysis for those that are still to be made."""
    experiments = dict.fromkeys(one.experiment for one in shown if one.experiment)
    others = {e: e.other_fits or add_other_fits([e])[0] for e in experiments}
    return [(one, others[one.experiment][one.pauli]) for one in shown if one.experiment]


def _keep_in_view(ax: Axes, estimates: list[Estimate]) -> None:
    """Keep the wide intervals of the last windows from flattening these."""
    if ends := [end for estimate in estimates for end in (estimate.low, estimate.high) if end is not None]:
        margin, (bottom, top) = 2 * (max(ends) - min(ends)), ax.get_ylim()
        ax.set_ylim(max(bottom, min(ends) - margin), min(top, max(ends) + margin))
