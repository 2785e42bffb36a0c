"""The channel fit's priors and thresholds, each with its reason."""

from typing import NamedTuple

# Prior probabilities of how the qubit turns: not at all; by one angle; by an angle that varies about its
# mean; or by one whose mean is zero, as under a quasi-static field. Rotations get less than even odds so that
# Pauli data keeps its intervals, and enough that an unproven one widens them.
MOTIONS = {"still": 0.7, "fixed": 0.2, "jittering": 0.03, "random": 0.07}
# The shares of a fixed or random rotation's prior that lie exactly on X, Y and Z. Detunings and stray fields
# turn about Z. The rest is isotropic.
ALIGNED = (0.08, 0.08, 0.44)

# Relaxation is nearly always along Z. Noise along a tilted axis also gives Gamma off-diagonal entries.
DISSIPATIONS = {"pauli": 0.8, "damping along Z": 0.13, "damping": 0.05, "tilted": 0.02}


class SettlingPrior(NamedTuple):
    """A rate that settles in `length` cycles, and by how much of itself it starts too low.

    That share is `mean`, with the spread `shared` for all bases together and `own` for each. The prior
    probability is `weight`, or `weight_with_boundary` where the decoder may use earlier cycles.
    """

    length: float
    mean: float
    shared: float
    own: float
    weight: float
    weight_with_boundary: float


# None; Theorem 1's, which is worth up to a cycle's errors; two of leakage, which causes up to 60% of the
# settled errors; and a decoder's time boundary, which can spare the first cycles all of them.
TRANSIENTS = (
    SettlingPrior(1.0, 0.0, 0.0, 0.0, 0.55, 0.2),
    SettlingPrior(0.5, 0.3, 1.0, 0.4, 0.35, 0.3),
    SettlingPrior(2.5, 0.4, 0.25, 0.15, 0.049, 0.1),
    SettlingPrior(6.0, 0.4, 0.25, 0.15, 0.049, 0.1),
    SettlingPrior(4.0, 1.0, 0.5, 0.2, 0.002, 0.3),
)
SLOW_FROM = 2.0

# Relative scatter of the rate between runs: each run's own, that which the runs of one cycle count share, and
# the prior probability. Hardware shows 5 to 15% of either.
SCATTERS = ((0.0, 0.0, 0.72), (0.07, 0.0, 0.11), (0.3, 0.0, 0.03), (0.03, 0.09, 0.14))
# Beyond so many cycle counts, shared scatter averages out and would only cost time.
MOST_SHARED_COUNTS = 40
MOST_CYCLE_COUNTS = 1000

# Radians by which prepared states may lean, and the prior probability that they do. Without this, a constant
# cross term would pass for a rotation.
MISALIGNMENT, MISALIGNED = 0.03, 0.25
# The contrast is all but free; it may exceed 1.
CONTRAST = 0.5

# The posterior probability from which a term is reported.
FOUND = 0.9
# The model misfits where its chi-square, scatter allowed for, is this rare. Cross terms are left out where it
# is also so many times its expected size, and the other points fit.
MISFIT_LEVEL = 1e-3
GROSS_MISFIT = 2.0
# An axis is given where its draws, as unit vectors, have a mean at least this long: within about 25 degrees.
AXIS_KNOWN = 0.9

DRAWS = 2000
STORED_DRAWS = 1000
