"""Decoders of the same shots: finding them among the experiments, and dividing their mean rates."""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.analysis.lifetimes.rates import DrawnRate, states_decay_apart
from qecfit.core.options import Options
from qecfit.core.serialization import stored_as
from qecfit.data.decoders import paired_tables
from qecfit.data.experiments import Experiment, Label
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.decay.selection import series_of
from qecfit.inference.decay.series import Series
from qecfit.inference.model.decays import DecayPoints
from qecfit.inference.model.joint import joint_rates
from qecfit.inference.model.pairs import difference_of, paired_factors

Side = Mapping[ExperimentResult, Mapping[str, DecayFit]]


@stored_as("SameShots")
@dataclass(frozen=True, eq=False)
class SameShots:
    """Two experiments that are two decoders of the same shots.

    Attributes
    ----------
    labels
        Those of each.
    both
        For each decay, the shots that they share, with those on which both failed as the errors.
    """

    labels: tuple[dict[str, Label], dict[str, Label]]
    both: dict[str, Series]


def find_same_shots(experiments: Sequence[Experiment]) -> tuple[SameShots, ...]:
    """Pair the experiments whose records hold the joint failures of several decoders."""
    alike: dict[tuple[Label, ...], list[Experiment]] = defaultdict(list)
    for one in experiments:
        if any(one.records.packed_decoders):
            alike[tuple(v for name, v in one.labels.items() if "decod" not in name.casefold())].append(one)
    found = []
    for first, second in (pair for group in alike.values() for pair in itertools.combinations(group, 2)):
        if tables := paired_tables(first.records, second.records):
            shared = first.records.select(np.array([row for row, _, _ in tables]))
            shared = replace(shared, errors=np.array([t[1, 1] for _, _, t in tables]), batch=None, time=None)
            found.append(SameShots((first.labels, second.labels), series_of(replace(first, records=shared))))
    return tuple(found)


def paired_ratio(top: Side, bottom: Side, known: Sequence[SameShots], options: Options) -> DrawnRate | None:
    """Divide the mean errors per cycle pair by pair, or return None unless every decay has one partner."""
    if not known or any(map(states_decay_apart, (*top, *bottom))):
        return None
    shared = {frozenset(tuple(labels.values()) for labels in one.labels): one.both for one in known}
    pairs: list[tuple[DecayFit, DecayFit]] = []
    differences: list[DecayPoints] = []
    for first, second in itertools.product(top, bottom):
        both = shared.get(frozenset(tuple(one.labels.values()) for one in (first, second)), {})
        for pauli in sorted(both.keys() & top[first].keys() & bottom[second].keys()):
            pairs.append((top[first][pauli], bottom[second][pauli]))
            if (difference := difference_of(*pairs[-1], both[pauli])) is None:
                return None
            differences.append(difference)
    counts = [sum(map(len, side.values())) for side in (top, bottom)]
    if not pairs or {len(pairs), *counts, *(len(set(side)) for side in zip(*pairs, strict=True))} != {
        len(pairs)
    }:
        return None
    # The common level only weighs the pairs, and turns rates into errors per cycle.
    level = np.maximum(joint_rates([second for _, second in pairs], options).draws, 1e-300)
    factors = paired_factors(pairs, differences, options, level.shape[1])
    draws = np.expm1(-level * factors).sum(axis=0) / np.expm1(-level).sum(axis=0)
    return DrawnRate(float(np.median(draws)), draws, draws)
