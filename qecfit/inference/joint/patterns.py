"""The ways in which the scatter of runs may be spread over the decays of a device."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from qecfit.inference.decay.series import Floats

# Pairs of the share of the shared variance that stays within one basis, and its prior weight. The bases are
# separate runs, and a fault such as dephasing harms only one of them.
_WITHIN_BASIS = ((0.0, 0.4), (0.4, 0.2), (0.8, 0.2), (1.0, 0.2))
# The prior weight of scatter that grows with the distance d. A change of the physical noise moves the rate by
# (d + 1)/2 times as much.
_GROWING = 0.15


@dataclass(frozen=True, eq=False)
class Pattern:
    """How much each decay feels of the scatter.

    Attributes
    ----------
    weight
        The prior probability.
    gains
        Each decay's factor on all scatter.
    loadings
        Shape (decay, cause). Each run has these independent causes, and a row has the length 1.
    """

    weight: float
    gains: Floats
    loadings: Floats


def patterns_for(
    gains: Floats, distances: Sequence[float | None], bases: Sequence[Hashable]
) -> list[Pattern]:
    """List the patterns that these decays could tell apart. The first has one cause, and these `gains`."""
    ones = np.ones(len(bases))
    growths, sharings = [(1.0, gains)], [(1.0, ones[:, None])]
    sizes = np.array([(distance or 0) + 1 for distance in distances])
    if 1 < sizes.min() < sizes.max():
        growths = [(1 - _GROWING, gains), (_GROWING, gains * sizes / np.median(sizes))]
    member = memberships(bases)
    if 1 < (count := member.shape[1]) < len(bases):
        sharings = [(_WITHIN_BASIS[0][1], ones[:, None])] + [
            (weight, member @ np.linalg.cholesky(1 - share + share * np.eye(count)))
            for share, weight in _WITHIN_BASIS[1:]
        ]
    return [Pattern(a * b, grown, loadings) for (a, grown), (b, loadings) in product(growths, sharings)]


def memberships(values: Sequence[Hashable]) -> Floats:
    """Return a row for each value, with a 1 in the column that equal values share."""
    return np.array([[own == value for value in dict.fromkeys(values)] for own in values], dtype=float)
