"""Holding an experiment against a model: predicted beside measured figures, and a calibrated verdict."""

from collections import Counter
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from qecfit.analysis.comparison.predictions import from_counts, from_theory, single_cycle_from_theory
from qecfit.analysis.comparison.reference import Reference
from qecfit.analysis.comparison.result import Comparison, Pair, PauliComparison
from qecfit.analysis.comparison.target import Key, Target
from qecfit.analysis.comparison.verdict import judge
from qecfit.analysis.comparison.wording import (
    coverage_notices,
    mismatch_notices,
    not_compared,
    summary,
    verdict_notices,
)
from qecfit.core.digits import normal_score
from qecfit.core.estimate import Estimate
from qecfit.core.options import Options
from qecfit.core.spelling import spell
from qecfit.data.experiments import Experiment, describe_labels
from qecfit.errors import ModelError
from qecfit.inference.channel.estimation import estimate_single_cycle
from qecfit.inference.channel.result import SingleCycle
from qecfit.inference.decay.curve import Curve
from qecfit.inference.decay.fitting import fit_series
from qecfit.inference.decay.result import DecayFit, error_from_rate
from qecfit.inference.decay.selection import in_window, series_by_pauli, series_of
from qecfit.inference.decay.series import Series
from qecfit.paulis import RB

if TYPE_CHECKING:
    from qecfit.theory import TheoryResult


def compare(
    experiment: Experiment,
    decays: dict[str, DecayFit],
    rb: DecayFit | None,
    single_cycle: SingleCycle | None,
    reference: Reference,
    options: Options,
) -> Comparison | None:
    """Compare one experiment with a model.

    The verdict comes from the counts inside the fit window, so it is the same for every fit method, and it
    draws no random numbers. The fits supply the measured figures that stand beside the predicted ones.

    Parameters
    ----------
    experiment, decays, rb, single_cycle
        The data, and what was fitted to it.
    reference
        The model, from `prepare_reference`.

    Returns
    -------
    Comparison or None
        None where there is nothing to compare, as when no simulated experiment matches.

    Raises
    ------
    ModelError
        If the model does not suit the experiment, or predicts none of what was measured.
    """
    theory, simulated = reference.theory, reference.match(experiment)
    if (source := theory or simulated) is None:
        return None
    require_same_qubits(reference.name, source.logical_qubits, experiment)
    score = normal_score(options.confidence)
    fits = decays | ({RB: rb} if rb else {})
    # A model predicts the asymptote too, so a fitted one does not apply.
    measured = {
        (name, False): replace(fit.series, outcome=replace(fit.series.outcome, level=None))
        for name, fit in fits.items()
        if len(fit.series)
    }
    measured |= _single_cycle_series(experiment)
    counts = _simulated_series(simulated, options) if simulated else {}
    targets = _targets(theory, measured, score) if theory else from_counts(counts, measured, options, score)
    left_out = [key for key in measured if key not in targets]
    if left_out and not targets:
        raise ModelError(not_compared(reference, left_out))
    if (
        not targets
        or not (verdict := judge(list(targets.values()), options, shared_shots(experiment))).p_values
    ):
        return None
    keys = list(targets)
    ratios = {
        keys[at]: rate.over(predicted, score)
        for at, rate in verdict.rates.items()
        if (predicted := targets[keys[at]].rate)
    }
    eigenvalues, f1 = (
        _channel_of_counts(source, options)
        if isinstance(source, Experiment)
        else _channel_of_theory(source, score)
    )
    beside = {
        name: _beside(
            targets.get((name, False)),
            fits.get(name),
            Pair(
                eigenvalues.get(name, Estimate()),
                single_cycle.eigenvalues.get(name, Estimate()) if single_cycle else Estimate(),
            ),
            (ratios.get((name, False), Estimate()), ratios.get((name, True), Estimate())),
            score,
        )
        for name, _ in keys
    }
    if options.amplitude is not None:
        for name in beside.keys() & {name for name, single in keys if not single}:
            fixed = _with_fixed_amplitude(targets[name, False], counts.get((name, False)), options)
            beside[name] = replace(beside[name], error_per_cycle=Pair(fixed, fits[name].error_per_cycle))
    cause = verdict.cause(1 - options.confidence)
    return Comparison(
        model=reference.name,
        source="counts" if theory is None else "exact" if theory.samples is None else "sampled",
        verdict="inconsistent" if cause else "consistent",
        p_value=verdict.p_value,
        cause=cause,
        rate_p_value=verdict.p_values.get("rate"),
        summary=summary(cause, verdict, keys, ratios),
        paulis={name: one for name, one in beside.items() if name != RB},
        rb=beside.get(RB),
        f1=Pair(f1, single_cycle.f1 if single_cycle else Estimate()),
        first_order=bool(single_cycle and single_cycle.first_order),
        warnings=(
            *verdict_notices(cause, verdict),
            *mismatch_notices(
                experiment,
                simulated.decoding if simulated else "per-cycle",
                bool(simulated and simulated.records.discards.any()),
            ),
            *coverage_notices(reference, targets, left_out),
        ),
    )


def require_same_qubits(model: str, logical_qubits: int, experiment: Experiment) -> None:
    """Refuse a model with another number of logical qubits than the data."""
    if logical_qubits != experiment.logical_qubits:
        raise ModelError(
            f"The model {model!r} has {logical_qubits} logical qubit(s), but "
            f"{describe_labels(experiment.labels) or 'the data'} has {experiment.logical_qubits}. Give a "
            f"model of the code that was run, or pick its experiments with {spell('where')}. If the counts "
            "say that any of the model's qubits failed, add "
            f"{spell('set', {'logical_qubits': logical_qubits})}."
        )


def shared_shots(experiment: Experiment) -> int:
    """Return the most records that were, or may have been, read from the same shots."""
    records = experiment.records
    most = max(Counter(run for run in records.run.tolist() if run).values(), default=1)
    # Without a run, the Paulis of several logical qubits may still come from one measurement of them all.
    unmarked = {pauli for pauli in records.pauli[records.run == ""].tolist() if len(pauli) > 1}
    return int(max(most, min(len(unmarked), 2**experiment.logical_qubits - 1)))


def _targets(theory: "TheoryResult", measured: dict[Key, Series], score: float) -> dict[Key, Target]:
    found = {
        (name, single): single_cycle_from_theory(theory, name, series)
        if single
        else from_theory(theory, name, series, score)
        for (name, single), series in measured.items()
    }
    return {key: target for key, target in found.items() if target}


def _single_cycle_series(experiment: Experiment) -> dict[Key, Series]:
    records = experiment.records
    records = records.select((records.protocol == "single-cycle") & (records.cycles <= 1))
    # They are read like a memory's, so that they too carry the distance.
    as_memory = replace(records, protocol=np.full(len(records.cycles), "memory", dtype=object))
    every = series_of(replace(experiment, records=as_memory))
    return {(pauli, True): series for pauli, series in every.items() if series.cycles.any()}


def _simulated_series(simulated: Experiment, options: Options) -> dict[Key, Series]:
    """Return the simulated series, in the same window of cycles as the data where that leaves a decay."""
    found = _single_cycle_series(simulated)
    for name, series in series_of(simulated).items():
        inside = series.select(in_window(series.cycles, options))
        found[name, False] = inside if len(inside) > len(inside.settings) else series
    return found


def _channel_of_theory(theory: "TheoryResult", score: float) -> tuple[dict[str, Estimate], Estimate]:
    def estimate(value: float | None, error: float) -> Estimate:
        return (
            Estimate()
            if value is None
            else Estimate(value, value - score * error, min(value + score * error, 1))
        )

    return (
        {name: estimate(d.lambda1, d.standard_errors.get("lambda1", 0)) for name, d in theory.paulis.items()},
        estimate(theory.f1, theory.standard_errors.get("f1", 0)),
    )


def _channel_of_counts(simulated: Experiment, options: Options) -> tuple[dict[str, Estimate], Estimate]:
    """Estimate Lambda_1 from the simulated counts just as from measured ones."""
    channel = estimate_single_cycle(simulated, {}, options)
    if channel is None:
        series = series_by_pauli(simulated.records, simulated.logical_qubits)
        fits = dict(zip(series, fit_series(list(series.values()), options), strict=True))
        channel = estimate_single_cycle(simulated, fits, options)
    return (channel.eigenvalues, channel.f1) if channel else ({}, Estimate())


def _with_fixed_amplitude(target: Target, simulated: Series | None, options: Options) -> Estimate:
    """Fit the prediction as the data was fitted, so that its rate too includes preparation and readout."""
    series, plain = target.series, replace(options, method="ml")
    if simulated is not None:
        return fit_series([simulated], plain)[0].error_per_cycle
    assert target.offset is not None and target.rate is not None
    curve = Curve(series.outcome, series.exposure, target.rate.best, target.offset)
    expected = replace(series, errors=series.shots * np.maximum(curve.probability, 0), batch_counts=None)
    value = fit_series([expected], plain)[0].error_per_cycle.value
    return Estimate(value, value, value)


def _beside(
    target: Target | None,
    fit: DecayFit | None,
    lambda1: Pair,
    ratios: tuple[Estimate, Estimate],
    score: float,
) -> PauliComparison:
    rate = target.reported_rate if target else None
    return PauliComparison(
        error_per_cycle=Pair(
            rate.estimate(score).map(error_from_rate) if rate else Estimate(),
            fit.error_per_cycle if fit else Estimate(),
        ),
        amplitude=Pair(target.amplitude if target else Estimate(), fit.amplitude if fit else Estimate()),
        lambda1=lambda1,
        rate_ratio=ratios[0],
        single_cycle_ratio=ratios[1],
        cycles=target.cycles if target else np.zeros(0),
        probability=target.probability if target else np.zeros(0),
    )
