"""How far each rate moves when one cycle count is left out: errors that assume nothing about the scatter.

Real runs are not normal, not equally noisy at all cycle counts, and not shared in a simple pattern. The
jackknife needs none of that, but is noisy, so it is blended with the model. For a linear fit, leaving out
point k moves the rate by w_k e_k / (1 - h_k), with the point's weight w, residual e and leverage h.
"""

from dataclasses import dataclass

import numpy as np

from qecfit.inference.decay.series import Floats

# A point with less than this share of its error left in its residual cannot be left out.
_LEAST_FREEDOM = 1e-4


@dataclass(frozen=True, eq=False)
class Jackknife:
    """One rate's jackknife.

    Attributes
    ----------
    changes
        For each cycle count. They are scaled so that, if the fit's variances are right, the expected sum of
        their squares is the rate's variance from the runs. The plain jackknife's is larger.
    freedom
        The degrees of freedom of that sum (Satterthwaite's). It is small where few points carry the fit.
    """

    changes: Floats
    freedom: float

    @classmethod
    def of(cls, design: Floats, inverse: Floats, residual: Floats, variance: Floats) -> "Jackknife":
        """Leave out each point of the fit that `Tangent.solver` gives for these variances."""
        error = np.sqrt(variance)
        # This is also the covariance of the residuals, in units of the points' errors.
        left = np.eye(len(design)) - design @ inverse * error / error[:, None]
        free = left.diagonal() > _LEAST_FREEDOM
        lever = np.where(free, inverse[0] * error / np.where(free, left.diagonal(), 1), 0)
        covariance = lever[:, None] * left * lever
        if not (expected := np.trace(covariance)) > 0:
            return cls(np.zeros(len(design)), 0.0)
        scale = np.sqrt(inverse[0] ** 2 @ variance / expected)
        changes = scale * lever * (left @ (residual / error))
        return cls(changes, float(expected**2 / np.sum(covariance**2)))
