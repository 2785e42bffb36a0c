"""The sentences about lifetimes and the physical reference."""

from collections.abc import Iterable, Sequence

from qecfit.core.codes import about_code
from qecfit.core.estimate import Notice
from qecfit.core.spelling import spell
from qecfit.errors import did_you_mean

ALL_ARE_THE_REFERENCE = (
    "Every experiment matches the physical reference, so none is left to compare. Name it by a label that "
    "only the physical qubit has."
)
NO_CYCLES = "This experiment was run in time, and has no cycles to compare or bound."
ONLY_MEMORY = "A duration can stand for cycles only in memory experiments. Give these records their cycles."
MIXED_RATIO = (
    "A ratio needs all its experiments in cycles, or all in time. To compare a memory with a physical qubit, "
    "name that as the reference."
)
_PER_CYCLE_ONLY = ("outside-theorem", "short-sweep", "slow-transient")
_NO_EXPONENTIAL = "so the decay is no exponential, and its lifetime depends on the delays."
_IN_TIME = {
    "amplitude-assumed": "The amplitude was fixed, so the lifetime includes preparation and readout.",
    "asymptote": "Failures level off away from one half, as under damping. Prepare both eigenstates.",
    "few-cycle-counts": "Two delays cannot test the exponential. Measure at more.",
    "growing-rate": f"The rate rises with the delay, as from slow dephasing or a detuning, {_NO_EXPONENTIAL}",
    "independent-qubits-assumed": "The lifetime is per qubit, taking the qubits to fail independently.",
    "no-data": "There are no counts at a delay above 0.",
    "not-a-decay": (
        "Errors fall with the delay, or lie far above one half. Check the signs and, for a qubit that "
        "relaxes, prepare both eigenstates at the same delays."
    ),
    "one-cycle-count": "One delay gives no lifetime unless the amplitude is fixed.",
    "one-eigenstate": (
        "Only one eigenstate was prepared. Under damping that misjudges the lifetime: prepare the other too."
    ),
    "post-selection": "The share of discarded shots changes with the delay. The lifetime is the kept shots'.",
    "saturated": "Every point is as good as random. Measure at shorter delays.",
    "slow-decay": f"The rate falls with the delay, {_NO_EXPONENTIAL}",
    "upper-limit": "Errors do not clearly grow with the delay, so the lifetime has only a lower limit.",
    "wide-interval": "The data cannot rule out scatter between the points, which widens the interval.",
}


def no_reference(given: object) -> str:
    """Refuse what is neither figures nor labels."""
    return (
        f"The physical reference is {given!r}. Give {spell('reference', 't1=80e-6,t2=120e-6')} or "
        f"{spell('reference', 'lifetime=100e-6')}, in seconds, or name an experiment by LABEL=VALUE."
    )


def no_such_figure(name: str, figures: Sequence[str]) -> str:
    """Refuse a label, or a misspelt figure, among figures."""
    hint = did_you_mean(name, figures) or f" Its figures are {', '.join(figures)}; labels cannot join them."
    return f"The physical reference has no figure {name!r}.{hint}"


def figures_incomplete(names: Sequence[str]) -> str:
    """Refuse figures that give no lifetime, or two."""
    return f"The physical reference has {', '.join(names)}. Give both t1 and t2, or else lifetime."


def given_twice(name: str) -> str:
    """Refuse a second value."""
    return f"The physical reference has {name} twice. Keep one."


def no_time(name: str, value: object) -> str:
    """Refuse a figure that is no time."""
    return f"The physical reference has {name}={value}. Give a time above 0, such as 80e-6 (seconds) or 80us."


def t2_too_long(t1: float, t2: float) -> str:
    """Refuse figures that no qubit has."""
    return (
        f"The physical reference has t2 = {t2:g} s and t1 = {t1:g} s, but T2 cannot exceed 2 T1. Check their "
        "order and their units."
    )


def needs_cycle_time() -> str:
    """Refuse a gain without a time."""
    return (
        "A gain over the physical reference needs lifetimes in seconds. Analyse the data with the duration "
        f"of a cycle, such as {spell('cycle_time', 1.1e-6)}."
    )


def in_time(codes: Iterable[str]) -> tuple[Notice, ...]:
    """Word the warnings of a fit in steps for an experiment in time."""
    wanted = [code for code in dict.fromkeys(codes) if code not in _PER_CYCLE_ONLY]
    return tuple(Notice(code, _IN_TIME.get(code) or about_code(code).meaning) for code in wanted)


def eigenstates_unmatched(records: int) -> Notice:
    """Count the records that have no partner."""
    return Notice(
        "dropped-points",
        f"The two eigenstates of a Pauli are averaged at each delay, and {records:,} of the records are left "
        "out for want of the other state.",
    )
