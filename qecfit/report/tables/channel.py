"""The tables of the logical channel, and of the intervals of Theorem 1's figures."""

from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.paulis import LETTERS
from qecfit.report.tables.table import Column, Table


def logical_channel_table(experiment: ExperimentResult) -> Table:
    """Return the rotation and the damping, in one row."""
    columns = [
        *(Column("rotation per cycle (rad)"), Column("axis (X, Y, Z)", "text")),
        *(Column("its spread between shots"), Column("damping per cycle"), Column("p-value", "p-value")),
    ]
    if (channel := experiment.logical_channel) is None:
        return Table.of("Logical channel", columns, [])
    rotation = channel.rotation
    axis = ", ".join(f"{round(x, 2) + 0:.2f}" for x in rotation.axis) if rotation.axis else None
    row = rotation.angle, axis, rotation.spread, channel.damping, channel.p_value
    return Table.of("Logical channel", columns, [row])


def transfer_matrix_table(experiment: ExperimentResult) -> Table:
    """Return the Pauli transfer matrix of one cycle, with a row for each output."""
    channel = experiment.logical_channel
    matrix = (channel.transfer_matrix.round(6) + 0).tolist() if channel else []
    return Table.of(
        "Pauli transfer matrix of one cycle",
        [Column("output", "text"), *(Column(f"from {letter}", "fidelity") for letter in LETTERS)],
        ((letter, *row) for letter, row in zip(LETTERS, matrix, strict=False)),
    )


def bound_interval_table(experiment: ExperimentResult) -> Table:
    """Return the bound's figures over the interval of f1, and of each Pauli's flip probability."""
    theorem = experiment.theorem
    columns = {
        "epsilon": Column("epsilon"),
        "G_prime": Column("G prime"),
        "G": Column("G"),
        "cycles": Column("within the tolerance from K", "whole"),
        "below_shot_noise_at": Column("below shot noise from K", "whole"),
    }
    figures = {"all": theorem.intervals} | {pauli: one.intervals for pauli, one in theorem.per_pauli.items()}
    return Table.of(
        "The bound's figures with their intervals",
        [Column("Pauli", "text"), *columns.values()],
        ((pauli, *map(intervals.get, columns)) for pauli, intervals in figures.items() if intervals),
    )
