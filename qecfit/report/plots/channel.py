"""The single-cycle channel, and measured rates against a model's."""

from dataclasses import replace
from typing import Any

from matplotlib.axes import Axes

from qecfit.analysis.comparison.result import compared_decays
from qecfit.inference.channel.result import SingleCycle
from qecfit.report.plots import style
from qecfit.report.plots.looks import GREY, INK, Look, Pen, pauli_looks
from qecfit.report.plots.subject import Subject, experiment_looks, experiments_of
from qecfit.report.wording.phrases import short_names


def plot_channel(
    result: Subject | SingleCycle,
    *,
    ax: Axes | None = None,
    color: Any = None,
    label: str | None = None,
    **keywords: Any,
) -> Axes:
    """Plot the Pauli error probabilities of Lambda_1. A thick bar is a range that the data leaves open.

    Above three logical qubits it shows each measured Pauli's flip probability instead.

    Parameters
    ----------
    result
        An experiment or its `SingleCycle`; or an analysis or a list of experiments, which are overlaid.
    ax, color, label, **keywords
        As for `plot_decay`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import qecfit
    >>> analysis = qecfit.analyze(qecfit.load_example("five-qubit"), method="ml")
    >>> qecfit.plot_channel(analysis).get_yticklabels()[0].get_text()
    'X'
    """
    pen, channels = Pen(color, label, keywords), _channels(result)
    if not channels:
        return style.say_empty(style.axes(ax), "The data says nothing of the single-cycle channel.")
    first = channels[0][0]
    full = len(first.probabilities) > 1
    paulis = [
        pauli for pauli in (first.probabilities if full else first.flip_probabilities) if pauli.strip("I")
    ]
    ax, entries = style.axes(ax, style.rows_size(len(paulis))), []
    for (channel, look, name), shift in zip(channels, style.shifts(len(channels)), strict=True):
        look = pen.over(look, name)
        entries.append(look.key(name))
        for at, pauli in enumerate(paulis):
            one = (channel.probabilities if full else channel.flip_probabilities).get(pauli)
            if one is None or one.high is None or (one.value is None and one.high > 0.9):
                if channel is first:
                    style.mark_row(ax, at, "not determined")
            elif one.value is None:
                look.bars(ax, at + shift, one.low or 0, one.high, True, linewidth=5, alpha=0.5)
            else:
                look.bars(ax, at + shift, one.low or 0, one.high, True)
                look.points(ax, one.value, at + shift)
    style.name_rows(ax, paulis)
    quantity = "error probability" if full else "flip probability"
    ax.set_xlabel(f"{quantity} per cycle{' (first order)' if first.first_order else ''}")
    ax.set_xlim(left=0)
    style.few_ticks(ax)
    style.legend(ax, entries)
    return ax


def plot_comparison(
    result: Subject, *, ax: Axes | None = None, color: Any = None, label: str | None = None, **keywords: Any
) -> Axes:
    """Plot the measured over the predicted rate for each Pauli. The model predicts 1.

    Parameters
    ----------
    result
        An experiment, a list of them or an analysis, compared with a model. Each decay gets a row.
    ax, color, label, **keywords
        As for `plot_decay`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import qecfit
    >>> data = qecfit.load_example("five-qubit")
    >>> analysis = qecfit.analyze(data, model=qecfit.example_path("five-qubit.toml"), method="ml")
    >>> qecfit.plot_comparison(analysis).get_xlabel()
    'measured over predicted rate'
    """
    pen, experiments = Pen(color, label, keywords), experiments_of(result)
    rows = [
        (", ".join(filter(None, (name, pauli))), pauli, one)
        for experiment, name in short_names(experiments).items()
        for pauli, one in compared_decays(experiment.comparison).items()
    ]
    if not rows:
        return style.say_empty(style.axes(ax), "No model was compared with.")
    ax = style.axes(ax, style.rows_size(len(rows)))
    kinds = {
        "decays": [one.rate_ratio for _, _, one in rows],
        "single cycles": [one.single_cycle_ratio for _, _, one in rows],
    }
    kinds = {name: ratios for name, ratios in kinds.items() if any(ratio.high for ratio in ratios)}
    if not kinds:
        return style.say_empty(ax, "The data gives no rate to compare.")
    looks, entries = pauli_looks(pauli for _, pauli, _ in rows), []
    for (name, ratios), shift, marker in zip(kinds.items(), style.shifts(len(kinds)), "oD", strict=False):
        name = name if len(kinds) > 1 else ""
        for at, ((_, pauli, _), ratio) in enumerate(zip(rows, ratios, strict=True)):
            look = pen.over(replace(looks[pauli], marker=marker), name)
            style.draw_estimates(ax, [at + shift], [ratio], look, across=True)
        entries.append(pen.over(Look(GREY, marker), name).key(name))
    ax.axvline(1, color=INK, linestyle="--", linewidth=0.9)
    style.name_rows(ax, [name for name, _, _ in rows])
    ax.set_xlabel("measured over predicted rate")
    style.few_ticks(ax)
    style.legend(ax, entries)
    return ax


def _channels(result: Subject | SingleCycle) -> list[tuple[SingleCycle, Look, str]]:
    """List the channels with their looks and names. A lone one comes with its raw form, if it has one."""
    if not isinstance(result, SingleCycle):
        experiments = experiments_of(result)
        own = experiment_looks(experiments)
        found = [(e.single_cycle, *own.get(e, (Look(), ""))) for e in experiments if e.single_cycle]
        if len(experiments) > 1 or not found:
            return found
        result = found[0][0]
    if result.raw:
        return [(result, Look(), "corrected"), (result.raw, Look(GREY, "s"), "raw")]
    return [(result, Look(), "")]
