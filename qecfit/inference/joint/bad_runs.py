"""Finding the runs that were bad for most decays of a device at once."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, softmax

from qecfit.core.options import Options
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.joint.evidence import weigh_scatters
from qecfit.inference.joint.shared_scatter import EVIDENT, scatter_prior
from qecfit.inference.joint.tangent import Tangent

_FALSE_ALARMS = 0.01
_MOST_RUNS = 3
# The share of the decays that must show a run's excess. Half of them lie above their curve anyway.
_MOST_DECAYS = 0.6


@dataclass(frozen=True)
class BadRun:
    """The run at one cycle count: by what share it raised the rate, and in how many decays that shows."""

    cycles: int
    excess: float
    decays: int


def find_bad_runs(
    fits: Sequence[DecayFit], options: Options, known: Collection[int] = ()
) -> tuple[list[BadRun], bool]:
    """Return the runs beyond the scatter of the others, and whether scatter is evident without them.

    This is Rosner's search for several outliers: the worst run is set aside and the rest are tested again,
    so that two bad runs do not hide each other. The first cycle count is not tested, since a transient looks
    the same. The cycle counts in `known` were outliers of single decays, and need only show in most.
    """
    tangents = [Tangent.of(fit, options) for fit in fits]
    sizes, log_prior = scatter_prior(options)
    scales = np.ones(len(fits))
    suspects: list[BadRun] = []
    broad: list[BadRun] = []
    found: list[BadRun] = []
    for _ in range(min(_MOST_RUNS, max(len(tangent.cycles) for tangent in tangents) // 4)):
        evidence = weigh_scatters(tangents, sizes, scales, without=[run.cycles for run in suspects])
        precision = np.maximum(evidence.precision, 1e-12)
        score = evidence.score / np.sqrt(precision)
        # The posterior of the scatters with each run's own change set free: axes (own, shared, run).
        freed = (evidence.log_likelihood + log_prior)[..., None] + (score**2 - np.log(precision)) / 2
        weights = softmax(freed, axis=(0, 1))
        tails = (weights * ndtr(-score)).sum(axis=(0, 1))
        worst = 1 + int(tails[1:].argmin())
        excess = float((weights * evidence.score / precision)[..., worst].sum())
        shown, able = _decays_that_show(tangents, evidence.cycles[worst], excess)
        suspects.append(BadRun(int(evidence.cycles[worst]), excess, shown))
        if shown >= max(_MOST_DECAYS * able, 2):
            broad.append(suspects[-1])
            if tails[worst] * len(tails) < _FALSE_ALARMS or suspects[-1].cycles in known:
                found = list(broad)
    if not found:
        return [], True
    rest = weigh_scatters(tangents, sizes, scales, without=[run.cycles for run in found])
    return found, bool(softmax(rest.log_likelihood + log_prior)[0, 0] < EVIDENT)


def _decays_that_show(tangents: Sequence[Tangent], cycles: float, excess: float) -> tuple[int, int]:
    """Count the decays with a fair part of this excess there, and those precise enough to show it."""
    shown = able = 0
    for tangent in tangents:
        there = tangent.select(tangent.cycles == cycles)
        if len(there.cycles) and np.sqrt(there.variance[0]) < excess * there.response[0]:
            able += 1
            shown += bool(there.residual[0] > excess * there.response[0] / 4)
    return shown, able
