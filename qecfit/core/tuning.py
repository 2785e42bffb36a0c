"""Every prior and threshold of the statistical model, each with its reason.

The benchmarks' pages say on which simulated devices they were chosen, and test them on others. Tolerances
and sizes that only govern the arithmetic stand beside the code that uses them.
"""

from typing import NamedTuple

# Amplitude

# The width of ln(amplitude) about 0. It allows poor readout, and amplitudes above 1 as on Sycamore.
AMPLITUDE_LOG_WIDTH = 0.5
# Jeffreys's factor on the first point is softened by so many failures. Without the factor, rare failures are
# too readily put down to preparation and readout, and the rate comes out low.
JEFFREYS_FAILURES = 0.03

# Scatter of the rate

# Pairs of a relative scatter from run to run and its weight. Most is on the 3% to 15% that hardware shows.
# The smallest sizes serve data with millions of shots; the largest let a gross misfit widen the interval.
RUN_SCATTER = tuple(
    zip(
        (0.0, 0.00125, 0.0025, 0.005, *(0.01 * 32 ** (step / 8) for step in range(9)), 0.55, 1.0),
        (0.13, 0.015, 0.015, 0.015, 0.03, 0.04, 0.06, 0.09, 0.145, 0.215, 0.185, 0.051, 0.007, 0.001, 0.001),
        strict=True,
    )
)
# About the median of that prior. It stands in until the scatter has been weighed.
TYPICAL_SCATTER = 0.08
# Less than 1% of that prior lies above this.
LARGEST_LIKELY_SCATTER = 0.3
# The same from batch to batch. Calibrations differ more than runs do, so this is flat in the logarithm up to
# 30%, which gives Student's interval for the mean of a few batches.
BATCH_SPREAD = ((0.0, 3.0), *((x, 1 / (1 + (x / 0.3) ** 2)) for x in (0.002 * 1.5**n for n in range(17))))
# A spread between batches counts if it lowers the deviance by this much, which chance does once in forty.
# Repeats that have no batch or time are mostly slices of one run, so they must lower it by more.
SPREAD_SEEN, REPEATS_DISAGREE = 4.0, 9.0
# The weight of no scatter at all that a device's decays share; and of none that those of one basis share. The
# bases are separate runs, and a fault such as dephasing harms only one of them.
NONE_SHARED, NONE_WITHIN_BASIS = 0.4, 0.6
# Batches that differ are separate runs, and show their own scatter. This is the weight of no further scatter,
# which all batches would have to repeat at the same cycle counts.
NONE_REPEATED = 0.8
# The weight of scatter that grows with the distance d. A change of the physical noise moves the rate by
# (d + 1)/2 times as much.
GROWS_WITH_DISTANCE = 0.15
# The weight of each group of decays having a scatter of its own size, for each group beyond the first.
OWN_SIZE_OF_SCATTER = 0.03
# The share of devices whose runs have a heavy upper tail, as Willow's do. Their runs are a mixture with mean
# 0 and variance 1, given as (weight, mean, width).
SKEWED_DEVICES = 0.5
SKEWED_RUNS = ((0.85, -0.27, 0.6), (0.15, 1.53, 1.35))
# A sweep may have missed the tail. It counts as this share of one more run, so many scatters above the rest.
# On Willow about one run in six lies one and a half to two scatters high.
UNSEEN_RUN_WEIGHT, UNSEEN_RUN_EXCESS = 0.25, 2.0
# Scatter is reported, and the plain methods take it up, once less than this posterior weight is left on none.
EVIDENT = 0.01

# Transients. Their sizes follow the Sycamore counts and two simulated curves of matching decoders.


class SlowKind(NamedTuple):
    """A prior weight, cells of the settling length, and the mean and width of the first cycle's shortfall."""

    weight: float
    length_edges: tuple[float, ...]
    shortfall: float
    shortfall_width: float


LEAKAGE = SlowKind(0.24, (1.4, 2.4, 4, 6.7, 11.3), 0.215, 0.17)
# These lengths are in units of the distance.
TIME_BOUNDARY = SlowKind(0.35, (0.07, 0.12, 0.19, 0.3, 0.47), 0.4, 0.4)
# Stands in where the decoder is known to use the history, but the distance is not given.
TYPICAL_DISTANCE = 7.0
# A sweep that reaches this many times the distance has left the time boundary behind.
SETTLED_DISTANCES = 3
# Pairs of a fast transient's size, in cycles' worth of error, and its share of that kind.
FAST_SIZES = ((0.4, 0.6), (1.5, 0.32), (6.0, 0.065))
# Noisy preparation can make it large beside a tiny rate. So this share has sizes that lie these fractions of
# the way from the largest of those to Theorem 1's bound, on a log scale.
FAST_TAIL_SHARE, FAST_TAIL_STEPS = 0.015, (0.5, 1)
# One distance, or one side of a ratio, may depart from the slow transient of all. These are the weights of
# leakage and of a time boundary of its own: leakage depends on the qubits, and the boundary on the decoder.
OWN_TRANSIENT = (0.2, 0.03)
# The same for sides that are patches or bases of one code in one device.
OWN_TRANSIENT_OF_A_PATCH = (0.03, 0.005)
# Otherwise it differs by this share of the prior's width.
ALIKE_TRANSIENT = 0.1
# The weight of leakage and a time boundary together, which several decays can tell from either.
BOTH_TRANSIENTS = 0.01
# A slow transient is named once it has this posterior probability.
SLOW_TRANSIENT_SEEN = 0.95

# Asymptote

# Pairs of a width of the asymptote's relative error and its weight. In benchmarking, leakage and asymmetric
# readout move it by up to a fifth. A user who asks for a fit says nothing of its size.
BENCHMARKING_ASYMPTOTE = ((0.03, 0.5), (0.15, 0.5))
FITTED_ASYMPTOTE = ((0.5, 1.0),)

# Questions

# A rate whose interval starts above this share of its value is close enough to normal for the linear model.
RESOLVED_RATE = 0.5
# The chance that steady runs are said to change, and that one of them is called outlying.
FALSE_ALARMS = 0.01
# The share of a device's decays that must show a run's excess. Half of them lie above their curve anyway.
BAD_FOR_MOST = 0.6
# The logarithm of a run's rate with a larger relative error is far from normal.
RESOLVED_RUN = 0.5
# For choosing between a ramp and steps: the prior odds of one more change, and its usual size in ln(rate).
ODDS_OF_A_CHANGE, SIZE_OF_A_CHANGE = 0.1, 0.5
# The p-values below which a plain and a Bayesian fit are called poor, and the posterior weight of scatter
# from which a single decay reports it. Each is rare enough not to show in a campaign of clean decays.
POOR_PLAIN_FIT, POOR_FIT, SURE_OF_SCATTER = 0.005, 0.01, 0.997
# An interval is wide if it spans this share of its value, and this many times the plain fit's interval.
WIDE_INTERVAL, WIDER_THAN_PLAIN = 0.25, 2.0
# That deserves a warning once more shots could hardly narrow it, or once its ends differ by this factor.
FAR_WIDER_THAN_PLAIN, VERY_WIDE_INTERVAL = 3.0, 2.0
# Beyond so many lifetimes too little signal is left for longer runs to help.
USEFUL_LIFETIMES = 1.5

# Decoders of the same shots

# The weight of no scatter at all in the difference between two decoders. They read the very same runs, so
# only a change in the kind of noise can part them.
ALIKE_DECODERS = 0.8
# The weights of a fast transient in that difference, and of each slow kind. What the device does cancels, but
# the time boundaries of matching and correlated matching differ by about a quarter of a cycle's errors.
DECODERS_FAST_TRANSIENT, DECODERS_SLOW_TRANSIENT = 0.25, 0.05

# Comparison with a model, and its noise fit

# How the false alarms are shared out among the families of tests (Bonferroni), which holds however those are
# correlated. Most go to the rate, which is what users ask about.
TEST_SHARES = {"rate": 0.5, "level": 0.25, "ends": 0.2, "shape": 0.05}
# Scatter cannot be measured from fewer spare points than this.
POINTS_FOR_SCATTER = 3
# From so many failures on a count is close to normal. Below that, shot noise outweighs any usual scatter.
ENOUGH_FAILURES = 20
# Other preparation or readout noise moves the early cycles by up to about this many times what it moves the
# amplitude or the first point.
TRANSIENT_PER_MISFIT = 3.0
# A noise fit is said to miss the data below this p-value, the customary one.
NOISE_MISFIT = 0.05
# Scatter too small to fail that test still widens a noise fit's intervals, so it is allowed for once the
# probability of none is below this. Above it the intervals are the plain likelihood's.
SCATTER_DOUBTED = 0.3

# Planning

# Twice the cycle counts are more work at the apparatus, so they must gain this factor in precision.
COST_OF_MORE_POINTS = 1.1

# The logical channel

# Prior probabilities of how the qubit turns: not at all; by one angle; by an angle that varies about its
# mean; or by one whose mean is zero, as under a quasi-static field. Rotations get less than even odds so that
# Pauli data keeps its intervals, and enough that an unproven one widens them.
MOTIONS = {"still": 0.7, "fixed": 0.2, "jittering": 0.03, "random": 0.07}
# The shares of a fixed or random rotation's prior that lie exactly on X, Y and Z. Detunings and stray fields
# turn about Z. The rest is isotropic.
ALIGNED_ROTATIONS = (0.08, 0.08, 0.44)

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
CHANNEL_TRANSIENTS = (
    SettlingPrior(1.0, 0.0, 0.0, 0.0, 0.55, 0.2),
    SettlingPrior(0.5, 0.3, 1.0, 0.4, 0.35, 0.3),
    SettlingPrior(2.5, 0.4, 0.25, 0.15, 0.049, 0.1),
    SettlingPrior(6.0, 0.4, 0.25, 0.15, 0.049, 0.1),
    SettlingPrior(4.0, 1.0, 0.5, 0.2, 0.002, 0.3),
)
SLOW_SETTLING = 2.0

# Relative scatter of the rate between runs: each run's own, that which the runs of one cycle count share, and
# the prior probability. Hardware shows 5 to 15% of either.
CHANNEL_SCATTERS = ((0.0, 0.0, 0.72), (0.07, 0.0, 0.11), (0.3, 0.0, 0.03), (0.03, 0.09, 0.14))
# Beyond so many cycle counts, shared scatter averages out; and beyond the second, the fit takes too long.
MOST_SHARED_COUNTS = 40
MOST_CYCLE_COUNTS = 1000

# Radians by which prepared states may lean, and the prior probability that they do. Without this, a constant
# cross term would pass for a rotation.
MISALIGNMENT, MISALIGNED = 0.03, 0.25
# The contrast is all but free; it may exceed 1.
CHANNEL_CONTRAST = 0.5

# The posterior probability from which a term is reported.
TERM_FOUND = 0.9
# The model misfits where its chi-square, scatter allowed for, is this rare. Cross terms are left out where it
# is also so many times its expected size, and the other points fit.
CHANNEL_MISFIT_LEVEL = 1e-3
GROSS_MISFIT = 2.0
# An axis is given where its draws, as unit vectors, have a mean at least this long: within about 25 degrees.
AXIS_KNOWN = 0.9


# Model checks

# The chance that an experiment which follows the model has any check flagged.
FAMILY_LEVEL = 0.04
# The level of the tests of all decays together, for a steady change and for a rate that settles. They add to
# the false alarms of the checks, and all must stay within 5%.
SHAPE_LEVEL = 0.01
# That for growth over few cycle counts, which is reached only where the start saves all that it can.
GROWTH_LEVEL = 0.02
# The width of a time boundary's shortfall in a check. The fit's narrower prior is right on average over
# decoders, but a check must not fire on one whose first cycle has next to no errors, as at large distances.
ANY_SHORTFALL = 1.0
# Pairs of the size of a fast transient at Theorem 1's largest ratio, and its weight. These are the root mean
# square of `FAST_SIZES`, and the share of the prior's last cell of ratios.
SLOWEST_FAST = ((0.0, 0.8), (1.8, 0.2))
# The verdict states the change of the rate that would be found this often.
STATED_POWER = 0.8
# Below the first p-value an effect may be too large for one linear step to give its size. Below the second
# its refit may stand in for the test, since no error of the refit's variance could make a finding of it.
SUSPECT, GROSS = 0.02, 1e-6
# After this many lifetimes too little of the decay is left to show its rate.
VISIBLE_LIFETIMES = 3
# Short of this share of the asymptote, a shifted asymptote is just a bend.
NEAR_SATURATION = 0.7
# Above this many cycle counts the residuals give the scatter, and the test for a bend beats that for growth.
FEW_CYCLE_COUNTS = 5
# ln(y) is close to normal where both the failures and lambda are this many standard errors from zero.
RESOLVED_POINT = 3
# Settling is tested over so many cycles, the middle of leakage's lengths, and only where its shortfall is
# known this well. Elsewhere it is just a stray first point.
SETTLING_CYCLES, RESOLVED_SHORTFALL = 4.0, 0.4
# Sweeps whose ends differ by at most this share of their length have one transient, and are averaged.
ALIKE_SWEEPS = 0.4
# Records are one sweep if this share of the variance of their times lies between the points, not within them.
ONE_SWEEP = 0.5
# Above this squared correlation of time and cycle count, drift cannot be told from a bend.
TAKEN_IN_ORDER = 0.8

# The order of raw bits

# Standard errors that make a difference. With a dozen orders tried, chance gives it once in 800 settings.
ORDER_SIGNIFICANT = 4.2
# The same for one among the many pairs that no fault flips.
ORDER_SIGNIFICANT_PAIR = 4.7
# A device may have this many times the errors of its circuit.
ORDER_NOISIEST = 8
# Pairs that the circuit correlates by less than this share of its strongest tell little.
ORDER_WEAK_PAIR = 0.03
# Another order of measurements must remove this share of the events.
ORDER_FEWER_EVENTS = 0.1
# Pairs that show less than this share of the circuit's correlation are not where the circuit puts them.
ORDER_MISSING = 0.35
# Any order of measurements keeps a check's pairs with itself. The rest may be weak on a device whose readout
# is its worst part, so they count as missing only where the detectors also see this many times the errors.
ORDER_RAISED_LEVEL = 1.5
# Of so many detectors, this share must fire mostly with a partner that no fault joins to them.
ORDER_DETECTORS_ASKED, ORDER_STRAYING = 48, 0.2
