"""The footprint of a sweep: the distance and the qubits that reach the target rate at each swept value."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import Polynomial

from qecfit.analysis.campaign.grouping import distance_of, is_number
from qecfit.analysis.campaign.suppression import DistanceMean, Suppression
from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.core.estimate import Estimate, Notice
from qecfit.core.serialization import Serialized, stored_as
from qecfit.data.experiments import Label
from qecfit.data.names import words

# The names of a code's size, the more telling first. A bare n may count the data qubits alone.
_QUBIT_NAMES = (
    r"(n|num|numberof|total)?(physical|phys|total)?qubits?(count|total)?",
    r"n?q",
    r"(n|num)?dataqubits|n",
)
# A quadratic in the distance must give the data's qubit counts to within this share.
_QUBITS_WITHIN = 0.02


@stored_as("Footprint")
@dataclass(frozen=True, kw_only=True)
class Footprint(Serialized):
    """The smallest code that reaches the target error per cycle, at one value of the swept label.

    Attributes
    ----------
    label, value, labels
        The swept label, its value here, and the other labels.
    target_error_per_cycle
        The rate to reach.
    distance
        Where the suppression's line reaches it, rounded up to a distance of the parity that was fitted.
        Empty where the rate does not fall with the distance.
    on_a_line
        False with the warning ``not-a-line``. Nothing is then extrapolated, and `distance` is the first that
        was run and reaches the target, if one surely does.
    qubits, qubits_label
        The size of that code, and the label that gives the sizes. Between and beyond the distances that were
        run, it follows a quadratic through three or more of them.
    largest_distance
        The largest that the line was fitted to.
    decades_beyond
        How many powers of ten the target lies below the lowest rate on that line; 0 if it lies among them.

    Examples
    --------
    >>> import qecfit
    >>> errors = [[10000, 89000], [1000, 9000], [100, 900]]
    >>> codes = {"distance": [[3], [5], [7]], "qubits": [[17], [49], [97]]}
    >>> data = qecfit.from_arrays(cycles=[1, 9], shots=10**7, errors=errors, pauli="Z", p=0.001, **codes)
    >>> (found,) = qecfit.analyze(data, method="ml", sweep="p", target_error_per_cycle=3e-9).footprints
    >>> found.distance.value, found.qubits.value
    (15.0, 449.0)
    """

    label: str
    value: float
    labels: dict[str, Label]
    target_error_per_cycle: float
    distance: Estimate = Estimate()
    qubits: Estimate = Estimate()
    qubits_label: str | None = None
    largest_distance: float | None = None
    decades_beyond: float | None = None
    on_a_line: bool = True


def find_footprints(
    suppression: Sequence[Suppression], results: Sequence[ExperimentResult], sweep: str | None
) -> tuple[Footprint, ...]:
    """Return a footprint for each swept value that has a suppression factor, in rising order."""
    found = [
        _footprint(fit, results, sweep, value)
        for fit in suppression
        if sweep and is_number(value := fit.labels[sweep]) and fit.factor != Estimate()
    ]
    order = list(dict.fromkeys(tuple(one.labels.values()) for one in found))
    return tuple(sorted(found, key=lambda one: (order.index(tuple(one.labels.values())), one.value)))


def extrapolation_warning(footprints: Sequence[Footprint]) -> tuple[Notice, ...]:
    """Say how far beyond the data the footprints reach, if they do."""
    beyond = [one for one in footprints if one.decades_beyond and one.distance.value]
    if not beyond:
        return ()
    far = max(beyond, key=lambda one: one.decades_beyond or 0)
    text = (
        f"The footprint is extrapolated, by up to {far.decades_beyond:.1f} powers of ten in the rate: at "
        f"{far.label} = {far.value:g}, from distance {far.largest_distance:g} to {far.distance.value:g}. Its "
        "interval assumes that the suppression factor holds that far, with no error floor."
    )
    return (Notice("extrapolated", text),)


def _footprint(fit: Suppression, results: Sequence[ExperimentResult], label: str, value: float) -> Footprint:
    others = {name: own for name, own in fit.labels.items() if name != label}
    target = fit.target_error_per_cycle
    bare = Footprint(label=label, value=value, labels=others, target_error_per_cycle=target)
    fitted = [mean for mean in fit.means if mean.fitted]
    if not fitted:
        return bare
    # With both parities, the line is that of the odd distances.
    odd = any(mean.distance % 2 for mean in fitted)
    distance = fit.distance_needed.map(lambda needed: 2 * math.ceil((needed - odd) / 2) + odd)
    if not fit.on_a_line:
        distance = _among_measured([mean for mean in fit.means if bool(mean.distance % 2) == odd], target)
    if distance == Estimate():
        return replace(bare, on_a_line=fit.on_a_line)
    lowest = min(mean.error_per_cycle.value or math.inf for mean in fitted)
    # The code is the same at every swept value, so all of them tell of its size.
    name, sizes = _sizes([e for e in results if others.items() <= e.labels.items()], odd)
    return replace(
        bare,
        distance=distance,
        qubits=distance.map(_size_at(sizes)) if sizes else Estimate(),
        qubits_label=name,
        largest_distance=max(mean.distance for mean in fitted),
        decades_beyond=max(math.log10(lowest / target), 0.0) * fit.on_a_line,
        on_a_line=fit.on_a_line,
    )


def _among_measured(means: Sequence[DistanceMean], target: float) -> Estimate:
    """Find the first distance that was run and reaches the target, unless none surely does."""

    def first(end: str) -> float | None:
        rates = ((mean.distance, getattr(mean.error_per_cycle, end)) for mean in means)
        return next((distance for distance, rate in rates if rate is not None and rate <= target), None)

    return Estimate(first("value"), first("low"), first("high")) if first("high") else Estimate()


def _sizes(results: Sequence[ExperimentResult], odd: bool) -> tuple[str | None, dict[float, float]]:
    """Find the label that counts qubits, and its one value at each distance of the parity."""
    for pattern in _QUBIT_NAMES:
        for name in results[0].labels:
            if re.fullmatch(pattern, "".join(words(name))):
                pairs = {
                    (distance, size)
                    for e in results
                    if (distance := distance_of(e)) and bool(distance % 2) == odd
                    if is_number(size := e.labels[name])
                }
                if 1 < len(pairs) == len(dict(pairs)) and all(size >= distance for distance, size in pairs):
                    return name, dict(pairs)
    return None, {}


def _size_at(sizes: Mapping[float, float]) -> Callable[[float], float]:
    """Return the qubits as a function of the distance, which gives NaN where the data does not fix them."""
    distances, qubits = np.array(sorted(sizes.items()), dtype=float).T
    curve = Polynomial.fit(distances, qubits, 2) if len(sizes) > 2 else None
    if curve and (
        not np.allclose(curve(distances), qubits, rtol=_QUBITS_WITHIN) or curve.deriv(2)(0) < -_QUBITS_WITHIN
    ):
        curve = None
    return lambda distance: sizes.get(distance) or (round(float(curve(distance))) if curve else math.nan)
