"""The single-cycle channel, and measured rates against a model's."""

from matplotlib.axes import Axes

from qecfit.inference.channel.result import SingleCycle
from qecfit.report.plots import style
from qecfit.report.plots.style import Look
from qecfit.report.plots.subject import Subject, one_experiment


def plot_channel(result: Subject | SingleCycle, *, ax: Axes | None = None) -> Axes:
    """Plot the Pauli error probabilities of Lambda_1. A thick bar is a range that the data leaves open.

    Above three logical qubits it shows each measured Pauli's flip probability instead.
    """
    channel = result if isinstance(result, SingleCycle) else one_experiment(result).single_cycle
    if channel is None:
        return style.say_empty(style.axes(ax), "The data says nothing of the single-cycle channel.")
    full = len(channel.probabilities) > 1
    versions = {"corrected": channel, "raw": channel.raw} if channel.raw else {"": channel}
    values = {name: one.probabilities if full else one.flip_probabilities for name, one in versions.items()}
    paulis = [pauli for pauli in next(iter(values.values())) if pauli.strip("I")]
    ax = style.axes(ax, style.rows_size(len(paulis)))
    for number, estimates in enumerate(values.values()):
        shift, look = (
            0.25 * (number - (len(values) - 1) / 2),
            Look(style.GREY, "s") if number else Look.number(0),
        )
        for at, pauli in enumerate(paulis):
            one = estimates.get(pauli)
            if one is None or one.high is None or (one.value is None and one.high > 0.9):
                style.mark_row(ax, at, "not determined")
            else:
                width, alpha = (5, 0.5) if one.value is None else (1.1, 1)
                ax.hlines(at + shift, one.low or 0, one.high, color=look.colour, linewidth=width, alpha=alpha)
                if one.value is not None:
                    ax.plot(one.value, at + shift, marker=look.marker, markersize=4, color=look.colour)
    style.name_rows(ax, paulis)
    quantity = "error probability" if full else "flip probability"
    ax.set_xlabel(f"{quantity} per cycle" + " (first order)" * channel.first_order)
    ax.set_xlim(left=0)
    style.few_ticks(ax)
    if channel.raw:
        style.legend(ax, [Look.number(0).key("corrected"), Look(style.GREY, "s").key("raw")])
    return ax


def plot_comparison(result: Subject, *, ax: Axes | None = None) -> Axes:
    """Plot the measured over the predicted rate for each Pauli."""
    comparison = one_experiment(result).comparison
    if comparison is None:
        return style.say_empty(style.axes(ax), "No model was compared with.")
    paulis = comparison.paulis | ({"rb": comparison.rb} if comparison.rb else {})
    ax, entries = style.axes(ax, style.rows_size(len(paulis))), []
    kinds = {
        "decays": [one.rate_ratio for one in paulis.values()],
        "single cycles": [one.single_cycle_ratio for one in paulis.values()],
    }
    kinds = {name: ratios for name, ratios in kinds.items() if any(ratio.high for ratio in ratios)}
    for number, (name, ratios) in enumerate(kinds.items()):
        shift, look = 0.25 * (number - (len(kinds) - 1) / 2), Look.number(2 * number)
        style.draw_estimates(ax, [at + shift for at in range(len(paulis))], ratios, look, across=True)
        entries.append(look.key(name))
    if not entries:
        return style.say_empty(ax, "The data gives no rate to compare.")
    ax.axvline(1, color="black", linestyle="--", linewidth=0.9)
    style.name_rows(ax, list(paulis))
    ax.set_xlabel("measured over predicted rate")
    style.few_ticks(ax)
    style.legend(ax, entries)
    return ax
