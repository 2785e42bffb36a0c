"""How well the error per cycle is known, and what it hangs on."""

import numpy as np
from matplotlib.axes import Axes

from qecfit.analysis.experiment_result import OtherFits
from qecfit.analysis.other_fits import add_other_fits
from qecfit.core.estimate import Estimate
from qecfit.errors import OptionError
from qecfit.inference.decay.result import DecayFit
from qecfit.report.plots import style
from qecfit.report.plots.subject import Paulis, Subject, chosen_fits, one_experiment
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


def plot_fit_window(result: Subject, *, paulis: Paulis = None, ax: Axes | None = None) -> Axes:
    """Plot the plain fit's rate against the first cycle count fitted, over the band of the analysis's fit."""
    fits, others = chosen_fits(result, paulis), _other_fits(result, paulis)
    ax, looks = style.axes(ax), style.looks(list(fits))
    others = {
        p: other for p, other in others.items() if any(e.value is not None for e in other.by_first_cycle)
    }
    if not others:
        return style.say_empty(ax, "No window of three or more cycle counts determines a rate.")
    firsts = sorted({first for other in others.values() for first in other.first_cycles})
    for (pauli, other), shift in zip(others.items(), _shifts(len(others)), strict=True):
        rate, look = fits[pauli].error_per_cycle, looks[pauli]
        if rate.value is not None and rate.low is not None and rate.high is not None:
            ax.axhspan(rate.low, rate.high, color=look.colour, alpha=0.15, linewidth=0)
        places = [firsts.index(first) + shift for first in other.first_cycles]
        style.draw_estimates(ax, places, other.by_first_cycle, look)
    _keep_in_view(
        ax, [e for p, o in others.items() for e in (fits[p].error_per_cycle, *o.by_first_cycle[:3])]
    )
    every = -(-sum(len(str(first)) + 1 for first in firsts) // 40)
    ax.set_xticks(range(0, len(firsts), every), [str(first) for first in firsts[::every]])
    ax.set(xlabel="first cycle count fitted", ylabel=style.RATE_LABEL)
    ax.ticklabel_format(axis="y", useOffset=False)
    style.legend(ax, [looks[pauli].key(pauli) for pauli in others])
    return ax


def plot_assumptions(result: Subject, *, paulis: Paulis = None, ax: Axes | None = None) -> Axes:
    """Plot the rate from the default, the worst-case and the plain fit side by side."""
    others = _other_fits(result, paulis)
    ax, looks = style.axes(ax), style.looks(list(others))
    others = {p: other for p, other in others.items() if set(other.by_assumption.values()) != {Estimate()}}
    if not others:
        return style.say_empty(ax, "No fit determines a rate.")
    for (pauli, other), shift in zip(others.items(), _shifts(len(others)), strict=True):
        rates = [other.by_assumption[name] for name in ASSUMPTIONS]
        style.draw_estimates(ax, [at + shift for at in range(len(rates))], rates, looks[pauli])
    if any(rate.low == 0 for other in others.values() for rate in other.by_assumption.values()):
        ax.set_ylim(0, 1.1 * ax.get_ylim()[1])
    ax.set_xticks(range(len(ASSUMPTIONS)), list(ASSUMPTIONS.values()))
    ax.set(xlabel="fit", ylabel=style.RATE_LABEL, xlim=(-0.5, len(ASSUMPTIONS) - 0.5))
    ax.ticklabel_format(axis="y", useOffset=False)
    style.legend(ax, [looks[pauli].key(pauli) for pauli in others])
    return ax


def plot_posterior(
    result: Subject | DecayFit,
    *,
    paulis: Paulis = None,
    parameter: str = "error_per_cycle",
    against: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the posterior of a variable of `DecayFit.draws`, or its draws against those of another.

    Of several settings, the first is shown.
    """
    names = [parameter] if against is None else [parameter, against]
    for name in names:
        if name not in _PARAMETERS:
            raise OptionError(f"There is no parameter {name!r}. Choose one of {', '.join(_PARAMETERS)}.")
    fits = chosen_fits(result, paulis)
    ax, looks, entries = style.axes(ax), style.looks(list(fits)), []
    for pauli, fit in fits.items():
        if fit.posterior is None or not all(name in fit.draws for name in names):
            continue
        draws = fit.draws.isel(setting=0, missing_dims="ignore")
        x, *y = (draws[name].values.ravel() for name in names)
        look = looks[pauli]
        if y:
            every = slice(None, None, max(len(x) // _DOTS, 1))
            ax.scatter(
                x[every], y[0][every], 5, look.colour, marker=look.marker, alpha=0.4, lw=0, rasterized=True
            )
        else:
            heights, edges = np.histogram(x, 24, tuple(np.quantile(x, [0.001, 0.999])))
            ax.stairs(heights / heights.max(), edges, color=look.colour, alpha=0.2, fill=True)
            ax.stairs(heights / heights.max(), edges, color=look.colour)
            ax.plot(np.median(x), 1.06, marker=look.marker, markersize=4, color=look.colour)
        entries.append(look.key(pauli))
    if not entries:
        return style.say_empty(ax, "There are no draws. The Bayesian fit makes them for a determined rate.")
    ax.set(
        xlabel=_PARAMETERS[parameter], ylabel=_PARAMETERS[against] if against else "posterior density, scaled"
    )
    ax.ticklabel_format(axis="y", useOffset=False)
    style.few_ticks(ax)
    style.legend(ax, [entry for entry in entries if entry[1]])
    return ax


def _other_fits(result: Subject, paulis: Paulis) -> dict[str, OtherFits]:
    experiment = one_experiment(result)
    others = experiment.other_fits or add_other_fits([experiment])[0]
    return {pauli: others[pauli] for pauli in chosen_fits(experiment, paulis)}


def _shifts(count: int) -> list[float]:
    return [min(0.18, 0.7 / count) * (at - (count - 1) / 2) for at in range(count)]


def _keep_in_view(ax: Axes, estimates: list[Estimate]) -> None:
    """Keep the wide intervals of the last windows from flattening these."""
    if ends := [end for estimate in estimates for end in (estimate.low, estimate.high) if end is not None]:
        margin, (bottom, top) = 2 * (max(ends) - min(ends)), ax.get_ylim()
        ax.set_ylim(max(bottom, min(ends) - margin), min(top, max(ends) + margin))
