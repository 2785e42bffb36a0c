"""Finding the runs that were bad for most decays of a device at once."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from qecfit.core import tuning
from qecfit.core.options import Options
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.model.decays import DecayPoints, Decays
from qecfit.inference.model.joint import scatter_is_evident
from qecfit.inference.model.solver import solve
from qecfit.inference.model.terms import Regressor

_MOST_RUNS = 3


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

    This is Rosner's search for several outliers: the worst run gets a term of its own and the rest are tested
    again, so that two bad runs do not hide each other. The first cycle count is not tested, since a transient
    looks the same. The cycle counts in `known` were outliers of single decays, and need only show in most.
    """
    model = Decays([DecayPoints.of(fit) for fit in fits], options, transients=fits[0].residual == "transient")
    points, terms, count = model.points, model.terms(alike=True), len(model.cycles)
    weight = model.response / (points.variance + (tuning.TYPICAL_SCATTER * model.response) ** 2)
    information = np.bincount(model.run, weight * model.response, count) + 1e-300
    score = np.bincount(model.run, weight * model.residual, count) / np.sqrt(information)
    broad: list[BadRun] = []
    found, evident = list[BadRun](), True
    for run in 1 + np.argsort(-score[1:])[: min(_MOST_RUNS, np.bincount(model.group).max() // 4)]:
        there = model.run == run
        terms.append(Regressor(f"run {run}", there * model.response))
        solution = solve(points, terms)
        effect = solution.effect(terms[-1].name)
        excess = float(effect.weight @ effect.value)
        # The decays that are precise enough to show this excess, and those with a fair part of it.
        able = there & (np.sqrt(points.variance) < excess * model.response)
        shown = int(np.sum(able & (model.residual > excess * model.response / 4)))
        if shown >= max(tuning.BAD_FOR_MOST * able.sum(), 2):
            broad.append(BadRun(int(model.cycles[run]), excess, shown))
            if effect.p_value(1) * count < tuning.FALSE_ALARMS or model.cycles[run] in known:
                found, evident = list(broad), scatter_is_evident(solution)
    return found, evident
