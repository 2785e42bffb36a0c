"""The error budget."""

from dataclasses import replace
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from qecfit.analysis.budget.leading import leading_budget
from qecfit.analysis.budget.result import ErrorBudget
from qecfit.core.estimate import Estimate
from qecfit.errors import OptionError
from qecfit.report.plots import style
from qecfit.report.plots.looks import GREY, INK, Look, Pen, pauli_looks
from qecfit.report.plots.subject import Paulis, Subject, experiment_looks, experiments_of

_MOST_SOURCES = 12
_QUANTITIES = {
    "share": "share of the model's error per cycle",
    "halving_gain": "fall in error per cycle if the source is halved",
    "sensitivity": "d ln(error per cycle) / d ln(strength)",
}


def plot_budget(
    result: Subject | ErrorBudget,
    *,
    quantity: str = "share",
    paulis: Paulis = None,
    ax: Axes | None = None,
    color: Any = None,
    label: str | None = None,
    **keywords: Any,
) -> Axes:
    """Plot the twelve largest noise sources of a model, the largest on top.

    Below the shares, a hatched bar shows the part of the measured rate that the model leaves unexplained.

    Parameters
    ----------
    result
        An experiment or its budget; or an analysis or a list of experiments, which are set side by side.
        An experiment shows its budget at the fitted noise if it has one.
    quantity
        ``"share"``, ``"halving_gain"`` or ``"sensitivity"``, as in `qecfit.BudgetEntry`.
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
    >>> model = qecfit.NoiseModel(code="repetition", data_noise=(0.01, 0, 0), measurement_noise=0.05)
    >>> qecfit.plot_budget(qecfit.error_budget(model)).get_yticklabels()[0].get_text()
    'measurement_noise'
    """
    if quantity not in _QUANTITIES:
        raise OptionError(f"quantity is {quantity!r}. Choose one of {', '.join(_QUANTITIES)}.")
    shown = _shown_budgets(result, paulis, Pen(color, label, keywords))
    values = [
        {one.source: getattr(one, quantity) for one in budget if one.pauli == pauli}
        for budget, pauli, *_ in shown
    ]
    sizes: dict[str, float] = {}
    for source, estimate in (item for own in values for item in own.items() if item[1].value is not None):
        sizes[source] = sizes.get(source, 0) + estimate.value
    if not sizes:
        return style.say_empty(style.axes(ax), "There is no error budget.")
    sources = sorted(sizes, key=lambda name: -sizes[name])[:_MOST_SOURCES]
    beyond = [budget.totals[pauli].unexplained for budget, pauli, *_ in shown]
    names = sources + (
        ["unexplained part of the measured rate"]
        if quantity == "share" and any(one.value for one in beyond)
        else []
    )
    ax = style.axes(ax, style.rows_size(round(len(names) * min(0.8 + 0.5 * len(shown), 3))))
    height = 0.76 / len(shown)
    for number, (own, (_, _, look, _)) in enumerate(zip(values, shown, strict=True)):
        shift = height * (number - (len(shown) - 1) / 2)
        estimates = [own.get(source, Estimate()) for source in sources]
        _draw_bars(ax, [row + shift for row in range(len(sources))], estimates, look, height)
        if len(names) > len(sources):
            _draw_bars(ax, [len(sources) + shift], [beyond[number]], look, height, hatch="////", fill=False)
    if len(names) > len(sources):
        ax.axhline(len(sources) - 0.5, color=GREY, linewidth=0.5)
    ax.axvline(0, color=INK, linewidth=0.6)
    style.name_rows(ax, names)
    ax.set_xlabel(_QUANTITIES[quantity])
    style.few_ticks(ax)
    if quantity != "sensitivity":
        ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    style.legend(ax, list({name: look.key(name) for _, _, look, name in shown}.values()))
    return ax


def _shown_budgets(
    result: Subject | ErrorBudget, paulis: Paulis, pen: Pen
) -> list[tuple[ErrorBudget, str, Look, str]]:
    """List each budget and Pauli to draw, with its look and its name in the legend."""
    owners: list[tuple[ErrorBudget, tuple[Look, str] | None]]
    if isinstance(result, ErrorBudget):
        owners = [(result, None)]
    else:
        experiments = experiments_of(result)
        looks = experiment_looks(experiments)
        owners = [(budget, looks.get(one)) for one in experiments if (budget := leading_budget(one))]
    held = list(dict.fromkeys(pauli for budget, _ in owners for pauli in budget.totals))
    wanted = held if paulis is None or not held else [paulis] if isinstance(paulis, str) else list(paulis)
    if missing := [pauli for pauli in wanted if pauli not in held]:
        raise OptionError(f"There is no budget for {missing[0]!r}. It has {', '.join(held)}.")
    shown = []
    for budget, own in owners:
        for pauli, look in pauli_looks(p for p in wanted if p in budget.totals).items():
            name = own[1] + f", {pauli}" * (len(wanted) > 1) if own else pauli
            look = replace(look, colour=own[0].colour) if own else look
            shown.append((budget, pauli, pen.over(look, name if own or len(wanted) > 1 else ""), name))
    return shown


def _draw_bars(
    ax: Axes, rows: list[float], estimates: list[Estimate], look: Look, height: float, **bar: Any
) -> None:
    drawn = [(row, one) for row, one in zip(rows, estimates, strict=True) if one.value is not None]
    if drawn:
        at, (value, low, high) = (
            [row for row, _ in drawn],
            zip(*((e.value, e.low, e.high) for _, e in drawn), strict=True),
        )
        ax.barh(
            at,
            value,
            0.9 * height,
            color=look.colour,
            edgecolor=look.colour,
            alpha=0.45,
            linewidth=0.4,
            **bar,
        )
        look.bars(ax, at, low, high, across=True)
        look.points(ax, value, at)
