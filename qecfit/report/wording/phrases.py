"""Small pieces of wording that the terminal, the page and the plots share."""

import re
from collections.abc import Sequence

from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.data.experiments import describe_labels
from qecfit.paulis import RB

# Control characters, halves of surrogate pairs, and what XML forbids.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def visible(text: object) -> str:
    r"""Spell out the characters that would steer a terminal or break a file. All else stays as typed.

    >>> print(visible("a\x1b[31m<é>"))
    a\x1b[31m<é>
    """
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], str(text))


def count(number: int, noun: str) -> str:
    """Write a number with its noun.

    >>> count(1, "record"), count(1200, "record")
    ('1 record', '1,200 records')
    """
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def share(number: int, total: int, noun: str = "") -> str:
    """Write how many of a total.

    >>> share(2, 14), share(14, 14, "decay"), share(1, 1, "decay")
    ('2 of 14', 'all 14 decays', 'the decay')
    """
    whole = count(total, noun) if noun else f"{total:,}"
    if number != total:
        return f"{number:,} of {whole}"
    if total == 2:
        return f"both {noun}s" if noun else "both"
    return f"all {whole}" if total > 1 else f"the {noun or 'one'}"


def some(names: Sequence[str], most: int, separator: str = "; ") -> str:
    """List the first few names, and count the rest."""
    rest = f"{separator}and {len(names) - most:,} more" if len(names) > most else ""
    return separator.join(names[:most]) + rest


def varying_labels(experiments: Sequence[ExperimentResult]) -> list[str]:
    """Return the names of the labels that tell these experiments apart."""
    first = experiments[0].labels
    return [name for name in first if any(e.labels.get(name) != first[name] for e in experiments)]


def common_labels(experiments: Sequence[ExperimentResult]) -> str:
    """Describe the labels that all these experiments share."""
    varying = varying_labels(experiments)
    return describe_labels({k: v for k, v in experiments[0].labels.items() if k not in varying})


def short_names(experiments: Sequence[ExperimentResult]) -> dict[ExperimentResult, str]:
    """Name each experiment by the labels that tell it from the others."""
    varying = varying_labels(experiments)
    return {
        e: describe_labels({name: e.labels.get(name) for name in varying})
        or ("unlabelled" if varying else "")
        for e in experiments
    }


def decay_names(experiments: Sequence[ExperimentResult]) -> dict[tuple[ExperimentResult, str], str]:
    """Name each decay by its experiment and its key in `fits`, as far as these tell it from the others."""
    several = len({key for e in experiments for key in e.fits}) > 1 or len(experiments) == 1
    return {
        (e, key): ", ".join(filter(None, (name, ("benchmarking" if key == RB else key) if several else "")))
        for e, name in short_names(experiments).items()
        for key in e.fits
    }
