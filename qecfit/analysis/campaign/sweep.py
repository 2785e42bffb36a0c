"""Rates and suppression against a swept label, and where the suppression factor passes 1."""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from qecfit.analysis.campaign import wording
from qecfit.analysis.campaign.grouping import is_number
from qecfit.analysis.campaign.suppression import DistanceMean, Suppression
from qecfit.core.digits import normal_score
from qecfit.core.estimate import Estimate
from qecfit.core.frames import Tabular, flat_row
from qecfit.core.options import Options
from qecfit.core.serialization import Serialized, stored_as
from qecfit.data.experiments import Label
from qecfit.errors import OptionError
from qecfit.inference.decay.series import Floats

_DRAWS = 4000


@stored_as("SweepPoint")
@dataclass(frozen=True)
class SweepPoint:
    """The mean error per cycle at one value of the swept label and one distance.

    Attributes
    ----------
    value
        Of the swept label.
    distance
        None where the experiments have none.
    error_per_cycle
        The mean over patches and bases.

    Examples
    --------
    >>> SweepPoint(0.001, 3, Estimate(2e-4, 1e-4, 3e-4)).distance
    3
    """

    value: float
    distance: float | None
    error_per_cycle: Estimate


@stored_as("Sweep")
@dataclass(frozen=True, kw_only=True)
class Sweep(Serialized, Tabular):
    """Rates and suppression against one numeric label, for one combination of the other labels.

    Attributes
    ----------
    label, labels
        The name of the swept label, and the other labels.
    rates
        In order of distance, and then of the swept value.
    values, factors
        The swept values that have a suppression factor, in rising order, and those factors.

    Examples
    --------
    >>> import qecfit
    >>> data = qecfit.from_arrays(
    ...     cycles=[1, 9], shots=10**4, errors=[[10, 90], [40, 350]], pauli="Z", p=[[0.001], [0.002]]
    ... )
    >>> (sweep,) = qecfit.analyze(data, method="ml", sweep="p").sweeps
    >>> [(point.value, round(point.error_per_cycle.value, 3)) for point in sweep.rates]
    [(0.001, 0.001), (0.002, 0.004)]
    """

    label: str
    labels: dict[str, Label]
    rates: tuple[SweepPoint, ...]
    values: tuple[float, ...] = ()
    factors: tuple[Estimate, ...] = ()

    def to_rows(self) -> list[dict[str, Any]]:
        """Return one flat row for each distance and swept value.

        Returns
        -------
        list of dict
            ``value``, ``distance``, the mean error per cycle, and the suppression factor at that value.

        Examples
        --------
        >>> Sweep(label="p", labels={}, rates=(SweepPoint(0.001, 3, Estimate()),)).to_rows()[0]["value"]
        0.001
        """
        factors = dict(zip(self.values, self.factors, strict=True))
        return [flat_row(vars(one) | {"factor": factors.get(one.value, Estimate())}) for one in self.rates]


@stored_as("Crossing")
@dataclass(frozen=True, kw_only=True)
class Crossing(Serialized):
    """Where the suppression factor passes 1: the threshold, as the measured distances show it.

    Attributes
    ----------
    label, labels
        The name of the swept label, and the other labels.
    value
        Of the swept label. The interval includes the error of interpolating between the measured values.
    by_pauli
        The same for each Pauli alone that has one crossing. Large codes stop helping at the first of these.
    on_a_line
        False if a factor next to the crossing has the warning ``not-a-line``. The crossing then depends on
        which distances were run.

    Examples
    --------
    >>> import qecfit
    >>> errors = [[[100, 890], [50, 448]], [[400, 3490], [800, 6760]]]
    >>> data = qecfit.from_arrays(
    ...     cycles=[1, 9], shots=10**5, errors=errors, pauli="Z", distance=[[3], [5]], p=[[[0.01]], [[0.04]]]
    ... )
    >>> (crossing,) = qecfit.analyze(data, method="ml", sweep="p").crossings
    >>> round(crossing.value.value, 3)
    0.02
    """

    label: str
    labels: dict[str, Label]
    value: Estimate
    by_pauli: dict[str, Estimate] = field(default_factory=dict)
    on_a_line: bool = True


def check_sweep(labels: Sequence[Mapping[str, Label]], sweep: str | None) -> None:
    """Refuse a swept label that the experiments lack, or whose values are not numbers."""
    if sweep is None:
        return
    values = {name: {one[name] for one in labels} - {None, ""} for name in labels[0] if name != "distance"}
    usable = [name for name, found in values.items() if found and all(map(is_number, found))]
    if sweep not in usable:
        raise OptionError(
            wording.cannot_sweep(sweep, values.get(sweep), [name for name in usable if len(values[name]) > 1])
        )


def collect_sweeps(
    label: str, means: Sequence[DistanceMean], suppression: Sequence[Suppression]
) -> tuple[Sweep, ...]:
    """Arrange the means and factors of single settings along the swept label."""

    def others(labels: Mapping[str, Label]) -> tuple[tuple[str, Label], ...]:
        return tuple(item for item in labels.items() if item[0] != label)

    rates, factors = defaultdict(list), defaultdict[Any, dict[float, Estimate]](dict)
    for mean in means:
        if is_number(value := mean.labels[label]):
            rates[others(mean.labels)].append(SweepPoint(value, mean.distance or None, mean.error_per_cycle))
    for fit in suppression:
        if is_number(value := fit.labels[label]) and fit.factor != Estimate():
            factors[others(fit.labels)][value] = fit.factor
    return tuple(
        Sweep(
            label=label,
            labels=dict(key),
            rates=tuple(sorted(points, key=lambda point: (point.distance or 0, point.value))),
            values=tuple(sorted(factors[key])),
            factors=tuple(factors[key][value] for value in sorted(factors[key])),
        )
        for key, points in rates.items()
    )


def find_crossings(sweep: Sweep, suppression: Sequence[Suppression], options: Options) -> list[Crossing]:
    """Return a crossing wherever the factor is surely above 1 at one value and surely below at another."""
    fits = {fit.labels[sweep.label]: fit for fit in suppression if sweep.labels.items() <= fit.labels.items()}
    own = [fits[value] for value in sweep.values]
    by_pauli = {
        pauli: _passes(sweep.values, [fit.by_pauli.get(pauli, Estimate()) for fit in own], options)
        for pauli in sorted({pauli for fit in own for pauli in fit.by_pauli})
    }
    return [
        Crossing(
            label=sweep.label,
            labels=sweep.labels,
            value=value,
            by_pauli={pauli: found[0][0] for pauli, found in by_pauli.items() if len(found) == 1},
            on_a_line=all(
                fit.on_a_line for at, fit in zip(sweep.values, own, strict=True) if first <= at <= last
            ),
        )
        for value, first, last in _passes(sweep.values, sweep.factors, options)
    ]


def _passes(
    swept: Sequence[float], factors: Sequence[Estimate], options: Options
) -> list[tuple[Estimate, float, float]]:
    """Return each place where the factors pass 1, and the two swept values that surely enclose it."""
    known = [
        (value, factor.value, factor.low, factor.high)
        for value, factor in zip(swept, factors, strict=True)
        if factor.value and factor.low and factor.high
    ]
    if len(known) < 2:
        return []
    values, *ends = np.array(known, dtype=float).T
    height, low, high = np.log(ends)
    error = np.maximum(high - low, 1e-12) / 2 / normal_score(options.confidence)
    # A rate is close to a power of the noise, so ln(factor) is close to a line in its logarithm.
    logarithmic = values[0] > 0
    place = np.log(values) if logarithmic else values
    crossings = []
    for first, last in itertools.pairwise(np.flatnonzero(low * high > 0).tolist()):
        if height[first] * height[last] < 0:
            root = _root(place, height, error, first, last, options)
            value = root.map(np.exp) if logarithmic else root
            crossings.append((value, values[first], values[last]))
    return crossings


def _root(place: Floats, height: Floats, error: Floats, first: int, last: int, options: Options) -> Estimate:
    """Find the zero of a weighted line through the points from `first` to `last`.

    A parabola that takes in one more point on each side says how far a bend would move the zero, and that
    counts as one more standard error.
    """
    x = (place - place[first]) / (place[last] - place[first])
    inner, outer = slice(first, last + 1), slice(max(first - 1, 0), last + 2)
    rng = options.random_generator(len(x), first, last, "crossing")
    # The first column has no noise, and gives the best value.
    noise = rng.standard_normal((len(x), _DRAWS)) * (np.arange(_DRAWS) > 0)
    heights = height[:, None] + error[:, None] * noise
    level, slope = polynomial.polyfit(x[inner], heights[inner], 1, w=1 / error[inner])
    roots = -level / slope
    if len(x[outer]) > 2:
        parabola = polynomial.polyfit(x[outer], height[outer], 2, w=1 / error[outer])
        shift = polynomial.polyval(np.clip(roots[0], 0, 1), parabola) / slope[0]
        roots[1:] += shift * rng.standard_normal(_DRAWS - 1)
    roots = place[first] + roots.clip(0, 1) * (place[last] - place[first])
    interval = Estimate.from_draws(roots, options.confidence)
    return Estimate(roots[0], interval.low, interval.high)
