"""The exceptions that qecfit raises for bad input. Each message names the place and the cure."""

import difflib
from collections.abc import Iterable


class QecfitError(ValueError):
    """Input that qecfit cannot use. The command line prints the message and exits with status 2.

    Examples
    --------
    >>> import qecfit
    >>> try:
    ...     qecfit.load("missing.csv")
    ... except qecfit.QecfitError:
    ...     print("refused")
    refused
    """


class DataError(QecfitError):
    """A data file or dataset is missing, damaged, ambiguous or beyond a documented limit.

    Examples
    --------
    >>> import qecfit
    >>> try:
    ...     qecfit.from_arrays(cycles=[1], pauli="Z", shots=10, errors=[11])
    ... except qecfit.DataError:
    ...     print("refused")
    refused
    """


class ModelError(QecfitError):
    """A noise model is invalid, or too large to solve.

    Examples
    --------
    >>> import qecfit
    >>> try:
    ...     qecfit.load_model("missing.toml")
    ... except qecfit.ModelError:
    ...     print("refused")
    refused
    """


class OptionError(QecfitError):
    """An option or argument has a value that makes no sense.

    Examples
    --------
    >>> import qecfit
    >>> try:
    ...     qecfit.Options(confidence=95)
    ... except qecfit.OptionError:
    ...     print("refused")
    refused
    """


class OutputError(QecfitError):
    """A file could not be written. Whatever was at its path is still whole.

    Examples
    --------
    >>> import qecfit
    >>> try:
    ...     qecfit.save(qecfit.load_example("willow"), "no/such/folder.h5")
    ... except qecfit.OutputError:
    ...     print("refused")
    refused
    """


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """Return a sentence to append to a message, or nothing when no choice is close.

    >>> did_you_mean("cycels", ["cycles", "shots"])
    " Did you mean 'cycles'?"
    """
    by_folded = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[close[0]]!r}?" if close else ""
