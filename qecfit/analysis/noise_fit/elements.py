"""From the posterior of the factors to what is said of each role and each element."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from qecfit.analysis.noise_fit.circuit_wording import name_element
from qecfit.analysis.noise_fit.result import Combination, FittedElement, FittedStrength
from qecfit.core.digits import normal_score
from qecfit.core.estimate import Estimate
from qecfit.syndromes.noise.equations import DetectionEquations
from qecfit.syndromes.noise.factors import FactorFit

# A factor whose interval spans more than this is given as a range, without a value.
_WIDEST = 4.0
# The chance that any element of a device that follows its calibration is called off.
_FALSE_ALARMS = 0.01
# A calibration is never exact, so an element is off only if its whole interval lies beyond this factor.
_LEAST_OFF = 1.4
# Two elements act alike if their effects on the whitened statistics have this cosine.
_ALIKE = 0.999


def role_strengths(
    equations: DetectionEquations, fit: FactorFit, confidence: float
) -> tuple[dict[str, FittedStrength], tuple[Combination, ...], dict[str, float]]:
    """Return each role's factor, the products of them that are fixed, and the best factors.

    Where elements have their own, a role's is their mean, weighted by their calibrated errors.
    """
    posterior, count, score = fit.posterior, len(fit.roles), normal_score(confidence)
    members = np.array([[element.role == role for element in equations.elements] for role in fit.roles])
    errors = members * (equations.uses * equations.nominal)
    best = errors @ fit.factors / errors.sum(axis=1)
    if len(posterior.mode) == count:
        covariance, (low, high, _) = posterior.covariance, posterior.marginals(confidence)
    else:
        parts = (errors * fit.factors)[:, fit.free] / (errors @ fit.factors)[:, None]
        covariance = parts @ posterior.covariance[count:, count:] @ parts.T
        low, high = (best * np.exp(sign * score * np.sqrt(np.diag(covariance))) for sign in (-1, 1))

    # What the data fixes is judged without the priors. A factor that may be 0 gets its nominal size.
    sizes = np.where(high < _WIDEST * low, 1, np.maximum(1 / best, 1))
    information = (np.linalg.inv(covariance) - np.diag(posterior.weights[:count])) * np.outer(sizes, sizes)
    curvatures, directions = np.linalg.eigh(information)
    combinations = tuple(
        Combination.along(fit.roles, direction, float(np.sqrt(max(curvature, 0))), score)
        for curvature, direction in zip(curvatures[::-1], directions.T[::-1], strict=True)
    )
    loose = {name for one in combinations if not one.determined for name in one.leading}
    nominal = errors.sum(axis=1) / (members @ equations.uses)
    strengths = {}
    for at, role in enumerate(fit.roles):
        known = role not in loose or high[at] < 2 * low[at]
        factor = Estimate(best[at] if known else None, low[at], high[at])
        strengths[role] = FittedStrength(float(nominal[at]), factor)
    return strengths, combinations, dict(zip(fit.roles, best.tolist(), strict=True))


def fitted_elements(
    equations: DetectionEquations, fit: FactorFit, names: Mapping[int, str], confidence: float
) -> tuple[FittedElement, ...]:
    """Return the elements, the most clearly off first. `names` are the lab's for its qubits."""
    posterior, first = fit.posterior, len(fit.roles)
    best, (low, high, scores) = posterior.mode, posterior.marginals(confidence)
    off = np.abs(scores) > -ndtri(_FALSE_ALARMS / 2 / len(fit.free))
    at_least = np.maximum(low, 1 / high)
    off &= at_least > _LEAST_OFF
    # Of those that are off, significance alone would put a small but well-measured factor before a large one.
    clearness = np.where(off, at_least, np.abs(scores))
    twins = _acting_alike(fit)
    # An excess that another element could carry leaves both open, from ordinary to all of it.
    for at, rivals in posterior.rivals(confidence).items():
        low[at] = min(low[at], posterior.ordinary_low(at, confidence))
        for rival in rivals:
            high[rival.index] = max(high[rival.index], rival.high)
            twins[at].append(rival.index)
            twins[rival.index].append(at)
    elements = {}
    for at, position in enumerate(fit.free.tolist(), first):
        element = equations.elements[position]
        known = off[at] or high[at] < _WIDEST * low[at]
        elements[at] = FittedElement(
            source=name_element(element.role, element.qubits, names),
            role=element.role,
            qubits=element.qubits,
            nominal=float(equations.nominal[position]),
            factor=Estimate(best[at] if known else None, low[at], high[at]),
            off=bool(off[at]),
        )
    return tuple(
        replace(elements[at], same_as=tuple(elements[other].source for other in dict.fromkeys(twins[at])))
        for at in sorted(elements, key=lambda at: (not off[at], -clearness[at]))
    )


def _acting_alike(fit: FactorFit) -> list[list[int]]:
    """List for each factor the others that move the detection statistics in the same way."""
    information = fit.likelihood.information
    sizes = np.sqrt(np.diag(information))
    return [
        [other for other in np.flatnonzero(row > _ALIKE * size * sizes).tolist() if other != at and size > 0]
        for at, (row, size) in enumerate(zip(information, sizes, strict=True))
    ]
