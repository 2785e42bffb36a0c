"""The sentences on rotations and damping, and on what the settings cannot show of them."""

import math

import numpy as np

from qecfit.core import tuning
from qecfit.core.digits import format_estimate, format_number
from qecfit.core.estimate import Notice
from qecfit.data.states import AXES, USUAL_NAMES, Eigenstate
from qecfit.inference.channel.logical import bloch
from qecfit.inference.channel.logical.points import FIRST, SECOND, BlochPoints, Mask
from qecfit.inference.channel.logical.result import LogicalChannel
from qecfit.inference.channel.wording import listed

SINGLE_CYCLE_CROSS_TERMS = Notice(
    "single-cycle-unused",
    "Cross terms of the single-cycle protocol were left out. To measure a rotation, give them the protocol "
    "memory, and take them at several cycle counts.",
)
_ALSO_SETTLES = (
    "Beside the rotation, the other errors take several cycles to settle, as with leakage or a decoder's "
    "time boundary. f1 is that of the settled cycle."
)
_TILTED = (
    "The cross terms show noise along an axis between X, Y and Z, which no Pauli channel has. The transfer "
    "matrix holds it, and f1 allows for it."
)


def departures(channel: LogicalChannel) -> list[Notice]:
    """Describe each term that refutes Pauli noise, and a slow transient that a rotation would hide."""
    describe = {"coherent-error": _rotation, "damping": _damping}
    notices = [Notice(c, describe[c](channel) if c in describe else _TILTED) for c in channel.departures]
    if (
        "coherent-error" in channel.departures
        and channel.term_probabilities["slow-transient"] > tuning.TERM_FOUND
    ):
        notices.append(Notice("slow-transient", _ALSO_SETTLES))
    return notices


def _rotation(channel: LogicalChannel) -> str:
    rotation, main = channel.rotation, _main_axis(channel)
    if rotation.axis and max(map(abs, rotation.axis)) < 0.99:
        about = f" about ({', '.join(f'{x:.2f}' for x in rotation.axis)})"
    else:
        about = f" about {AXES[main]}" if _squares(channel)[main] > 0.75 * _squares(channel).sum() else ""
    seen = f"Each cycle rotates the logical qubit by {format_estimate(rotation.angle)} rad{about}."
    if channel.term_probabilities["varying-angle"] > tuning.TERM_FOUND:
        seen = (
            f"The logical qubit rotates{about} by an angle that varies from shot to shot, by "
            f"{format_estimate(rotation.spread)} rad per cycle."
        )
    effect = (
        "Its errors grow as K^2, so an exponential overstates the error of one cycle; f1 allows for that."
    )
    if channel.points.shows_sense[main] and not rotation.angle.low:
        return f"{seen} {effect} With no mean angle, only the bend shows it, and strong leakage bends alike."
    if channel.points.shows_sense[main]:
        return f"{seen} {effect}"
    if (rotation.angle.low or 0) * channel.points.longest > math.pi / 2:
        return f"{seen} {effect} {_measure(main)} to find its sense."
    return (
        f"{seen} {effect} Without cross terms, an angle that varies from shot to shot or leakage would bend "
        f"the curves much alike, and f1's interval spans them. {_measure(main)} to tell them apart."
    )


def _damping(channel: LogicalChannel) -> str:
    shift = np.mean(channel.draws.parameters[:, bloch.SHIFT], axis=0)
    main = int(np.abs(shift).argmax())
    toward = USUAL_NAMES[Eigenstate(AXES[main], 1 if shift[main] > 0 else -1)]
    mostly = "" if shift[main] ** 2 > 0.9 * shift @ shift else "mostly "
    return (
        f"The logical qubit relaxes {mostly}toward |{toward}>, with a damping of "
        f"{format_estimate(channel.damping)} per cycle. A basis's error per cycle is the mean of its two "
        "eigenstates', and describes neither alone."
    )


def undetermined(channel: LogicalChannel) -> tuple[str, ...]:
    """Say what these settings cannot show, and which setting would."""
    points, sentences = channel.points, []
    if not points.shows_rate.all():
        missing = _letters(~points.shows_rate)
        sentences.append(
            f"The decay of {missing} is undetermined, and with it f1. Measure the eigenstates of {missing} "
            "in their own basis."
        )
    if not points.shows_angle.all():
        blind = ~points.shows_angle
        sentences.append(
            f"A rotation about {_letters(blind)} is undetermined, and taken to be zero. "
            f"{_measure(*np.flatnonzero(blind))}."
        )
    if (unsigned := points.shows_angle & ~points.shows_sense).any():
        sentences.append(
            f"A rotation about {_letters(unsigned, 'or')} shows only as a bend, which leaves its sense open. "
            f"{_measure(*np.flatnonzero(unsigned))}."
        )
    if not points.shows_shift.all():
        missing = _letters(~points.shows_shift)
        sentences.append(
            f"Damping along {missing} is undetermined, and taken to be zero. Prepare both eigenstates of "
            f"{missing}."
        )
    if points.step > 1:
        sentences.append(
            f"All cycle counts are multiples of {points.step}, so angles above "
            f"{math.pi / points.step:.2g} rad pass for smaller ones. Add a run of one cycle."
        )
    return tuple(sentences)


def or_rotation(channel: LogicalChannel) -> str:
    """Name a rotation as another cause of a bend."""
    return (
        f"A rotation of up to {format_number(channel.rotation.angle.high or math.pi, 2)} rad per cycle would "
        f"bend the curves alike, and f1's interval spans both. {_measure(_main_axis(channel))} to tell them "
        "apart."
    )


def explained(channel: LogicalChannel) -> str:
    """Say that a flagged check is a symptom of what the channel fit found."""
    cause = "rotation" if "coherent-error" in channel.departures else "damping"
    return f"The logical channel's {cause} explains this."


def cross_terms_unused(points: BlochPoints, *, saturated: bool) -> Notice:
    """Say why cross terms gave no channel."""
    cure = "Measure them, and a state in its own basis, at two or more cycle counts, such as 0, 1, 2 and 4."
    if saturated:
        cure = "Measure at fewer cycles, where every basis still has a signal."
    elif len(np.unique(points.cycles)) > tuning.MOST_CYCLE_COUNTS:
        cure = f"The channel fit takes up to {tuning.MOST_CYCLE_COUNTS} cycle counts."
    return Notice(
        "rate-not-determined",
        f"The cross terms were not fitted, so rotation and damping are undetermined. {cure}",
    )


def unphysical_cross_terms(points: BlochPoints, worst: int) -> Notice:
    """Say that the cross terms were left out, since no channel explains them."""
    return Notice(
        "poor-fit",
        f"No physical channel explains the cross terms, least of all {_point(points, worst)}. They were left "
        "out, so the rotation's axis and sense are undetermined. Check that errors counts the outcomes "
        "opposite to the state's sign (-1 for 0, + and +i; +1 for 1, - and -i), and measure that setting "
        "again, from 0 cycles on.",
    )


def misfit(points: BlochPoints, worst: int, ratio: float) -> Notice:
    """Say that no channel explains the points, and where they miss most."""
    signs = " Check the sign convention of the cross terms." if points.crossed[worst] else ""
    return Notice(
        "poor-fit",
        f"No channel that repeats every cycle explains these counts, least of all {_point(points, worst)}. "
        f"The channel's errors were scaled by {math.sqrt(ratio):.2g}, and its rotation and damping are "
        f"not to be trusted.{signs} Measure that setting again.",
    )


def _point(points: BlochPoints, at: int) -> str:
    return (
        f"|{USUAL_NAMES[points.state(at)]}> measured in {AXES[points.basis[at]]} at K = {points.cycles[at]}"
    )


def _squares(channel: LogicalChannel) -> np.typing.NDArray[np.float64]:
    """Return the mean square of the angle about each axis."""
    parameters = channel.draws.parameters
    spread = bloch.angle_covariance(parameters).diagonal(axis1=1, axis2=2)
    return np.asarray((parameters[:, bloch.OMEGA] ** 2 + spread).mean(axis=0))


def _main_axis(channel: LogicalChannel) -> int:
    return int(_squares(channel).argmax())


def _measure(*axes: int) -> str:
    """Name the cross terms that follow a rotation about each of these axes."""
    settings = [f"|{USUAL_NAMES[Eigenstate(AXES[FIRST[at]], 1)]}> in {AXES[SECOND[at]]}" for at in axes]
    return f"Measure {listed(settings)}"


def _letters(chosen: Mask, joint: str = "and") -> str:
    return listed([AXES[at] for at in np.flatnonzero(chosen)]).replace("and", joint)
