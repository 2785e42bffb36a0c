"""The noise of stim circuits, fitted to the detection statistics and tested on the logical counts."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qecfit.analysis.budget.fitted import at_fitted_noise
from qecfit.analysis.circuits.predictions import beside_data
from qecfit.analysis.circuits.simulate import simulate_circuits
from qecfit.analysis.comparison.reference import Reference
from qecfit.analysis.noise_fit import circuit_wording as wording
from qecfit.analysis.noise_fit.elements import fitted_elements, role_strengths
from qecfit.analysis.noise_fit.result import NoiseFit
from qecfit.analysis.pipeline import analyze_experiments
from qecfit.core.options import Options
from qecfit.data.experiments import Experiment
from qecfit.inference.decay.selection import in_window
from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.noise.equations import DetectionEquations
from qecfit.syndromes.noise.factors import fit_factors
from qecfit.syndromes.noise.names import qubit_names
from qecfit.syndromes.noise.sources import Element, SourcedCircuit
from qecfit.syndromes.records import counted_settings


@dataclass(frozen=True, eq=False)
class FittedNoise:
    """A fit with its best factors by source, which include those that the data leaves open."""

    result: NoiseFit
    factors: dict[str, float]

    def apply(self, circuit: Circuit) -> Circuit:
        """Return a circuit at the fitted noise."""
        sourced = SourcedCircuit(circuit.parsed, by_element=bool(self.result.elements))
        return replace(circuit, text=sourced.to_text(self.factors))


def fit_circuit_noise(
    experiment: Experiment,
    options: Options,
    *,
    vary: Sequence[str] | None = None,
    elements: bool = False,
    budget: bool = False,
    decoder: Any = None,
    jobs: int | None = 1,
    executor: Executor | None = None,
) -> NoiseFit:
    """Fit the factors, and compare the logical counts with the circuits at those factors.

    The arguments are those of `qecfit.fit_noise` and `qecfit.analyze`.
    """
    noise = fit_to_detections(experiment, options, vary=vary, elements=elements)
    return simulate_fitted(noise, experiment, options, budget, decoder=decoder, jobs=jobs, executor=executor)


def fit_to_detections(
    experiment: Experiment, options: Options, *, vary: Sequence[str] | None = None, elements: bool = False
) -> FittedNoise:
    """Fit a factor for each role in `vary`, or for each of their elements."""
    records = experiment.records.select(in_window(experiment.records.cycles, options))
    settings = counted_settings(records)
    if not (circuits := [one.circuit for one in settings if one.circuit]):
        raise wording.no_detection_statistics()
    if elements and (abstract := [one.name for one in circuits if one.is_error_model]):
        raise wording.no_elements(abstract[0])
    equations = DetectionEquations(settings)
    present = list(equations.roles)
    roles = present if vary is None else list(dict.fromkeys([vary] if isinstance(vary, str) else vary))
    if not roles or not set(roles) <= set(present):
        raise wording.unknown_source(next((name for name in roles if name not in present), None), present)

    fit = fit_factors(equations, roles, by_element=elements)
    p_value, notices = fit.p_value, []
    # Where like elements differ, a role's factor is their mean, and only their own fit says how sure that is.
    if fit.missed and not elements:
        fit = fit_factors(equations, roles, by_element=True)
        notices += [] if fit.missed else [wording.roles_misfit(p_value or 0)]
    if fit.missed:
        notices.append(wording.elements_misfit(fit.p_value or 0, fit.dispersion))
    if not fit.converged:
        notices.append(wording.NOT_CONVERGED)
    if not equations.exact:
        notices.append(wording.FIRST_ORDER)
    strengths, combinations, factors = role_strengths(equations, fit, options.confidence)
    if open_names := [name for name, one in strengths.items() if one.factor.value is None]:
        traded = [one.leading for one in combinations if not one.determined]
        notices.append(wording.sources_undetermined(open_names, traded))
    result = NoiseFit(
        model="circuits",
        confidence=options.confidence,
        intervals="posterior",
        strengths=strengths,
        combinations=combinations,
        p_value=p_value,
        scatter=0.0,
        dispersion=fit.dispersion,
        warnings=tuple(notices),
    )
    if not elements:
        return FittedNoise(result, factors)
    found = fitted_elements(equations, fit, qubit_names(circuits[-1]), options.confidence)
    if off := [one for one in found if one.off]:
        notices.insert(0, wording.elements_off(off, missed=fit.missed))
    coordinates = circuits[-1].parsed.get_final_qubit_coordinates()
    positions = tuple((qubit, at[0], (*at, 0.0)[1]) for qubit, at in sorted(coordinates.items()) if at)
    return FittedNoise(
        replace(result, elements=found, positions=positions, warnings=tuple(notices)),
        {one.key: factor for one, factor in zip(equations.elements, fit.factors.tolist(), strict=True)},
    )


def simulate_fitted(
    noise: FittedNoise, experiment: Experiment, options: Options, budget: bool, **simulation: Any
) -> NoiseFit:
    """Add the test on the logical counts, and if `budget` the error budget at the fitted noise."""
    fit = noise.result
    (prediction,) = simulate_circuits(
        [experiment],
        options,
        budget=budget,
        factors=noise.factors,
        by_element=bool(fit.elements),
        **simulation,
    )
    assert prediction is not None
    reference = Reference("refitted circuits", experiments=(prediction.counts,))
    counts_alone = replace(
        experiment, records=replace(experiment.records, packed_syndromes=np.zeros(0, dtype=object))
    )
    (result,) = analyze_experiments([counts_alone], options=options, reference=reference)
    fit = replace(fit, refitted=result.comparison, warnings=fit.warnings + prediction.warnings)
    if prediction.budget is None:
        return fit
    elements = {Element(one.role, one.qubits).key: one for one in fit.elements}
    intervals = {name: one.factor for name, one in (elements or fit.strengths).items()}
    own = at_fitted_noise(beside_data(prediction.budget, result), noise.factors, intervals)
    entries = [
        replace(entry, source=one.source, role=one.role, qubits=one.qubits)
        if (one := elements.get(entry.source))
        else entry
        for entry in own
    ]
    return replace(fit, budget=replace(own, entries=tuple(entries)), warnings=fit.warnings + own.warnings)
