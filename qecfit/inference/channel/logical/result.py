"""The fitted channel of one cycle."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qecfit.core.estimate import Estimate, Notice
from qecfit.core.serialization import JsonForm, Serialized, stored_as
from qecfit.inference.channel.logical.points import BlochPoints, Indices
from qecfit.inference.decay.series import Floats


@stored_as("Rotation")
@dataclass(frozen=True)
class Rotation(Serialized):
    """How one cycle turns the Bloch sphere.

    Attributes
    ----------
    angle
        Radians per cycle. Without cross terms, a fixed angle cannot be told from one that varies, and this
        is the root mean square. Where no rotation is found, the upper end is the largest that could hide.
    axis
        A unit vector, by the right-hand rule, or None where the data leaves it or its sense open.
    spread
        The angle's standard deviation from shot to shot.

    Examples
    --------
    >>> import qecfit
    >>> rotation = qecfit.analyze(qecfit.load_example("tomography")).experiments[0].logical_channel.rotation
    >>> round(rotation.angle.value, 2), round(rotation.axis[2], 1)
    (0.06, 1.0)
    """

    angle: Estimate = Estimate()
    axis: tuple[float, ...] | None = None
    spread: Estimate = Estimate()


@stored_as("ChannelDraws")
@dataclass(frozen=True, eq=False)
class ChannelDraws:
    """Equally likely draws of the channel.

    Attributes
    ----------
    parameters
        Shape (draws, parameters), in the order of `qecfit.inference.channel.logical.bloch`.
    flips
        Shape (draws, 3): the probability that one cycle flips X, Y and Z.
    departs
        1 for a draw that is no Pauli channel, else 0.
    """

    parameters: Floats
    flips: Floats
    departs: Indices

    @property
    def f1(self) -> Floats:
        """The draws of f1."""
        return np.asarray(1 - self.flips.sum(axis=1) / 2)


@stored_as("LogicalChannel")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LogicalChannel(Serialized):
    """One cycle on one logical qubit, as the map v -> M v + c of its Bloch vector.

    Attributes
    ----------
    transfer_matrix
        The Pauli transfer matrix: 4 by 4, in the order I, X, Y, Z, with rows as outputs. It is completely
        positive, and has the terms that are likelier present than not. `undetermined` says which of its
        entries the data leaves open.
    rotation
        Its angle and axis.
    damping
        The length of c. For amplitude damping it is gamma.
    f1
        (1 + trace M)/4, averaged over which terms there are. It is undetermined where a basis is missing.
    flip_probabilities
        (1 - M_PP)/2, for each Pauli that was measured on its own eigenstates.
    p_value
        How well one fixed channel, repeated every cycle, fits at shot noise.
    term_probabilities
        The posterior probability of ``"rotation"``, ``"varying-angle"``, ``"damping"``, ``"tilted-noise"``
        and ``"slow-transient"``.
    departures
        The warning codes of what refutes Pauli noise, such as ``"coherent-error"`` and ``"damping"``.
    undetermined
        Sentences on what these settings cannot show, and which setting would.
    warnings
        What needs attention.
    points, draws
        The counts that were fitted, and draws of the posterior.

    Examples
    --------
    >>> import qecfit
    >>> channel = qecfit.analyze(qecfit.load_example("tomography")).experiments[0].logical_channel
    >>> channel.departures, channel.transfer_matrix.shape
    (('coherent-error', 'damping'), (4, 4))
    """

    transfer_matrix: NDArray[np.float64]
    rotation: Rotation
    damping: Estimate
    f1: Estimate
    flip_probabilities: dict[str, Estimate]
    p_value: float | None
    term_probabilities: dict[str, float]
    departures: tuple[str, ...]
    undetermined: tuple[str, ...] = ()
    warnings: tuple[Notice, ...] = ()
    points: BlochPoints
    draws: ChannelDraws

    _json = JsonForm(omit=("points", "draws", "warnings"))

    def __repr__(self) -> str:
        return f"LogicalChannel(f1={self.f1}, angle={self.rotation.angle}, damping={self.damping})"
