"""Simulating the circuits of experiments: counts to compare with, and the error budget."""

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qecfit.analysis.budget import wording as budget_wording
from qecfit.analysis.budget.result import ErrorBudget, ranked
from qecfit.analysis.budget.sampled import SimulatedPoint, sampled_budget
from qecfit.analysis.circuits import wording
from qecfit.analysis.circuits.plan import (
    SHOTS_PER_MEASURED,
    WORK_LIMIT,
    SimulationPlan,
    plan_simulation,
    whole_groups,
)
from qecfit.analysis.circuits.result import CircuitSimulation
from qecfit.core.estimate import Notice
from qecfit.core.options import Options
from qecfit.core.parallel import map_in_order
from qecfit.data.experiments import Experiment, Records
from qecfit.inference.decay.selection import series_of
from qecfit.paulis import RB
from qecfit.syndromes.decoding import Decoder
from qecfit.theory.circuits.tasks import SimulationTask, TaskResult, run_task, work_per_shot

# A budget's simulation goes on until the interval of every share reaches no further than this from its value.
SHARE_PRECISION = 0.03
# Less work than this is done before other processes would have started.
_WORK_FOR_PROCESSES = 2e8


@dataclass(frozen=True, eq=False)
class CircuitPrediction:
    """What the circuits predict for one experiment. `counts` has the experiment's labels."""

    counts: Experiment
    simulation: CircuitSimulation
    budget: ErrorBudget | None
    warnings: tuple[Notice, ...]


def simulate_circuits(
    experiments: Sequence[Experiment],
    options: Options,
    *,
    budget: bool = False,
    decoder: Any = None,
    factors: Mapping[str, float] | None = None,
    by_element: bool = False,
    jobs: int | None = 1,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> list[CircuitPrediction | None]:
    """Simulate each experiment's circuits. One without any gets None.

    An experiment's result follows from its circuits, its shots and the seed. `factors` scale the simulated
    noise by source, and leave the decoder as it is. With `by_element` the sources are elements.
    """
    given = Decoder.several(decoder)
    plans = [plan_simulation(experiment, options, given) for experiment in experiments]
    if not any(plans):
        raise wording.no_circuits()

    def run(wanted: dict[SimulationPlan, list[SimulationTask]]) -> dict[SimulationPlan, list[TaskResult]]:
        results = _run_tasks([task for tasks in wanted.values() for task in tasks], jobs, executor, progress)
        return {plan: [results[task] for task in tasks] for plan, tasks in wanted.items()}

    scaling = tuple((factors or {}).items())
    tasks = {plan: _tasks(plan, options.seed, scaling, by_element, budget) for plan in plans if plan}
    results, budgets = run(tasks), {}
    # Further shots sharpen only the budget, so that asking for one never moves the comparison.
    multiples, unfinished, stage = dict.fromkeys(tasks, 1.0), list(tasks) if budget else [], 0
    while unfinished:
        stage, more = stage + 1, {}
        for plan in unfinished:
            budgets[plan] = _budget(plan, results[plan], options)
            needed = min(multiples[plan] * _shortfall(budgets[plan]), WORK_LIMIT / plan.work)
            if plan.stopped_by != "request" and needed > 1.1 * multiples[plan]:
                extra, multiples[plan] = needed - multiples[plan], needed
                more[plan] = [
                    replace(task, shots=whole_groups(extra * task.shots), counts=False, stream=(stage,))
                    for task in tasks[plan]
                ]
        for plan, added in run(more).items():
            results[plan] = [old + new for old, new in zip(results[plan], added, strict=True)]
        unfinished = list(more)
    return [_prediction(plan, results[plan], budgets.get(plan)) if plan else None for plan in plans]


def _tasks(
    plan: SimulationPlan, seed: int, factors: tuple[tuple[str, float], ...], by_element: bool, budget: bool
) -> list[SimulationTask]:
    return [
        SimulationTask(
            one.circuit,
            one.decoder,
            tuple(map(plan.observables, one.rows)),
            shots,
            seed,
            factors,
            by_element,
            responses=budget,
        )
        for one, shots in zip(plan.circuits, plan.shots, strict=True)
    ]


def _run_tasks(
    tasks: list[SimulationTask],
    jobs: int | None,
    executor: Executor | None,
    progress: Callable[[int, int], None] | None,
) -> dict[SimulationTask, TaskResult]:
    """Run each distinct task once, in parts."""
    parts = [(task, part) for task in dict.fromkeys(tasks) for part in task.split()]
    if (
        jobs is None
        and sum(part.shots * work_per_shot(part.circuit) for _, part in parts) < _WORK_FOR_PROCESSES
    ):
        jobs = 1
    results: dict[SimulationTask, TaskResult] = {}
    with closing(
        map_in_order(run_task, [part for _, part in parts], jobs=jobs, executor=executor)
    ) as finished:
        for done, ((task, _), result) in enumerate(zip(parts, finished, strict=True), 1):
            results[task] = results[task] + result if task in results else result
            if progress:
                progress(done, len(parts))
    return results


def _simulated_records(plan: SimulationPlan, results: list[TaskResult]) -> Records:
    """Return one record for each circuit and Pauli, in that order."""
    measured = plan.experiment.records
    groups = [rows for one in plan.circuits for rows in one.rows.values()]
    like = measured.select(np.array([rows[0] for rows in groups]))
    # A circuit that serves several preparations, as through sweep bits, predicts them all alike.
    alike = any(len(set(zip(measured.prep[rows], measured.meas[rows], strict=True))) > 1 for rows in groups)
    blank = np.full(len(groups), "", dtype=object)
    return Records(
        cycles=like.cycles,
        pauli=like.pauli,
        shots=np.repeat(plan.shots, [len(one.rows) for one in plan.circuits]),
        errors=np.concatenate([result.failures for result in results]),
        discards=np.zeros(len(groups), dtype=np.int64),
        protocol=like.protocol,
        prep=blank if alike else like.prep,
        meas=blank if alike else like.meas,
        run=blank,
        flip_counts=blank,
    )


def _budget(plan: SimulationPlan, results: list[TaskResult], options: Options) -> ErrorBudget:
    records = _simulated_records(plan, results)
    responses = [response for result in results for response in result.responses]
    entries, totals = [], {}
    for pauli, series in series_of(replace(plan.experiment, records=records)).items():
        memory = (records.pauli == pauli) & (records.protocol == "memory")
        points = [
            SimulatedPoint(
                int(records.cycles[row]),
                (records.pauli[row], records.prep[row], records.meas[row]),
                responses[row],
            )
            for row in np.flatnonzero(records.protocol == "rb" if pauli == RB else memory)
        ]
        # A matching decoder's time boundary lasts about as many cycles as the distance.
        own, totals[pauli] = sampled_budget(pauli, points, series.outcome, options, series.distance or 2)
        entries += own
    return ErrorBudget(entries=ranked(entries), totals=totals)


def _shortfall(budget: ErrorBudget) -> float:
    """Return how many times its shots would make the budget precise enough: 1 if it is, and at most 10."""
    widths = [
        math.inf if one.share.high is None else one.share.high - (one.share.value or 0) for one in budget
    ]
    ratio = max(widths, default=0) / SHARE_PRECISION
    return 1 if ratio <= 1 else min(1.3 * ratio**2, 10)


def _prediction(
    plan: SimulationPlan, results: list[TaskResult], budget: ErrorBudget | None
) -> CircuitPrediction:
    pairs = list(zip(plan.circuits, plan.shots, strict=True))
    simulation = CircuitSimulation(
        decoder=", ".join(dict.fromkeys(one.decoder.name for one in plan.circuits)),
        circuits=len(pairs),
        shots=sum(plan.shots),
        relative_error=max(math.sqrt(one.measured / shots) for one, shots in pairs),
        stopped_by=plan.stopped_by,
        budget_shots=round(sum(t.responses[0].sums[:, 0, 0].sum() for t in results if t.responses)),
    )
    warnings = plan.warnings
    if plan.stopped_by == "limit":
        wanted = SHOTS_PER_MEASURED * max(one.measured for one in plan.circuits)
        warnings += (wording.stopped_early(simulation, wanted),)
    if budget is not None:
        each = simulation.budget_shots // len(pairs)
        budget = replace(budget, warnings=budget_wording.sampled_notices(budget, 2 * SHARE_PRECISION, each))
    counts = replace(plan.experiment, records=_simulated_records(plan, results), decoding="history")
    return CircuitPrediction(counts, simulation, budget, warnings)
