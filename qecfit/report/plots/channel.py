"""The single-cycle channel, the logical channel, and measured rates against a model's."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm
from matplotlib.lines import Line2D

from qecfit.analysis.comparison.result import compared_decays
from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.core.digits import normal_score
from qecfit.data.states import AXES, USUAL_NAMES, Eigenstate, eigenstate
from qecfit.errors import OptionError
from qecfit.inference.channel.logical.uses import fitted_curves
from qecfit.inference.channel.result import SingleCycle
from qecfit.paulis import LETTERS
from qecfit.report.plots import style
from qecfit.report.plots.looks import GREY, INK, Look, Pen, pauli_looks
from qecfit.report.plots.subject import Subject, experiment_looks, experiments_of
from qecfit.report.wording.phrases import short_names

_NO_CHANNEL = "No logical channel was fitted. It takes named states, in three bases or with cross terms."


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


def plot_bloch(
    result: Subject,
    *,
    states: str | Sequence[str] | None = None,
    ax: Axes | None = None,
    color: Any = None,
    label: str | None = None,
    **keywords: Any,
) -> Axes:
    """Plot the measured Bloch components against the logical channel's fit.

    Each is multiplied by its state's sign, so that opposite states coincide unless there is damping.

    Parameters
    ----------
    result
        An experiment. Of several, the first that has a logical channel.
    states
        The prepared states to show, such as ``["+", "-"]``. By default, all.
    ax, color, label, **keywords
        As for `plot_decay`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import qecfit
    >>> analysis = qecfit.analyze(qecfit.load_example("tomography"), method="ml")
    >>> qecfit.plot_bloch(analysis, states="+").get_xlabel()
    'cycles K'
    """
    pen, experiment, ax = Pen(color, label, keywords), _first_with_channel(result), style.axes(ax)
    if (channel := experiment.logical_channel) is None:
        return style.say_empty(ax, _NO_CHANNEL)
    points, confidence, looks, entries = channel.points, experiment.options.confidence, pauli_looks(AXES), []
    held = [state for state in USUAL_NAMES if points.of_state(state).any()]
    names = [states] if isinstance(states, str) else states
    wanted = held if names is None else [_held_state(name, held) for name in names]
    for at, state in enumerate(wanted):
        cycles, low, middle, high = fitted_curves(channel, state, confidence)
        for basis in np.unique(points.basis[points.of_state(state)]):
            own = points.select(points.of_state(state) & (points.basis == basis))
            name = f"|{USUAL_NAMES[state]}> in {AXES[basis]}"
            look = pen.over(replace(looks[AXES[basis]], marker=looks[state.pauli].marker), name)
            hollow: dict[str, Any] = {"markerfacecolor": "white"} if state.sign < 0 else {}
            measured = state.sign * own.expectation
            margin = normal_score(confidence) * np.sqrt(own.variance(measured))
            x = own.cycles + style.shifts(len(wanted))[at] * points.longest / 25
            ax.fill_between(cycles, low[basis], high[basis], color=look.colour, alpha=0.15, linewidth=0)
            look.line(ax, cycles, middle[basis], linestyle=":" if hollow else "-")
            look.bars(ax, x, measured - margin, np.minimum(measured + margin, 1))
            look.points(ax, x, measured, **hollow)
            handle, text = look.key(name)
            if isinstance(handle, Line2D):
                handle.set(**hollow)
            entries.append((handle, text))
    style.whole_cycles(ax)
    ax.set_ylabel("Bloch component × the state's sign")
    style.legend(ax, entries)
    return ax


def plot_transfer_matrix(result: Subject, *, ax: Axes | None = None) -> Axes:
    """Plot the Pauli transfer matrix of one cycle. The colours show how far it lies from the identity.

    Parameters
    ----------
    result
        An experiment. Of several, the first that has a logical channel.
    ax
        The axes to draw on. By default, new ones.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import qecfit
    >>> analysis = qecfit.analyze(qecfit.load_example("tomography"), method="ml")
    >>> qecfit.plot_transfer_matrix(analysis).get_ylabel()
    'output'
    """
    channel, ax = _first_with_channel(result).logical_channel, style.axes(ax)
    if channel is None:
        return style.say_empty(ax, _NO_CHANNEL)
    matrix = channel.transfer_matrix
    departure = matrix - np.eye(4)
    largest = max(float(np.abs(departure).max()), 1e-12)
    # The limits keep the colours pale enough for dark text.
    norm = SymLogNorm(largest / 10, vmin=-40 * largest, vmax=40 * largest)
    ax.imshow(departure, cmap="RdBu_r", norm=norm, aspect="auto")
    digits = int(np.clip(2 - np.floor(np.log10(largest)), 4, 8))
    for (row, column), value in np.ndenumerate(matrix):
        text = f"{value:g}" if value in (0, 1) else f"{round(value, digits) + 0:.{digits}f}"
        ax.text(column, row, text.replace("-", "−"), ha="center", va="center", color=INK)
    ax.set(xticks=range(4), yticks=range(4), xticklabels=list(LETTERS), yticklabels=list(LETTERS))
    ax.set(xlabel="input", ylabel="output")
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    return ax


def _first_with_channel(result: Subject) -> ExperimentResult:
    experiments = experiments_of(result)
    return next((one for one in experiments if one.logical_channel), experiments[0])


def _held_state(name: str, held: Sequence[Eigenstate]) -> Eigenstate:
    if (state := eigenstate(str(name))) is None or state not in held:
        raise OptionError(
            f"No state {name!r} was prepared. There are {', '.join(map(USUAL_NAMES.__getitem__, held))}."
        )
    return state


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
        return [(result, Look(), "the cycle alone"), (result.raw, Look(GREY, "s"), "with its ends")]
    return [(result, Look(), "")]
