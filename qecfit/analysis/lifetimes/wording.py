"""The sentences about lifetimes and the physical reference."""

from collections.abc import Sequence

from qecfit.core.spelling import spell
from qecfit.errors import did_you_mean

ALL_ARE_THE_REFERENCE = (
    "Every experiment matches the physical reference, so none is left to compare. Name it by a label that "
    "only the physical qubit has."
)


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
