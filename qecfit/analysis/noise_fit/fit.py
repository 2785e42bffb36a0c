"""Fitting a model's noise strengths to an experiment's counts, through the exact curves."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import chdtrc, stdtrit

from qecfit.analysis.comparison.compare import require_same_qubits
from qecfit.analysis.comparison.fitted import ScatterFound
from qecfit.analysis.comparison.wording import mismatch_notices, unknown_settings
from qecfit.analysis.noise_fit import wording
from qecfit.analysis.noise_fit.circuit_wording import needs_circuits
from qecfit.analysis.noise_fit.likelihood import NoiseLikelihood
from qecfit.analysis.noise_fit.result import Combination, FittedStrength, NoiseFit
from qecfit.core import tuning
from qecfit.core.digits import normal_score
from qecfit.core.estimate import Estimate, width_of
from qecfit.core.options import Options
from qecfit.core.spelling import spell
from qecfit.data.experiments import Experiment, describe_labels, split_experiments
from qecfit.data.validate import validate
from qecfit.errors import DataError, OptionError
from qecfit.inference.decay.series import Floats
from qecfit.inference.model.solution import Solution
from qecfit.theory.exact.strengths import AdjustableModel
from qecfit.theory.model.model_file import ModelSource, as_model

if TYPE_CHECKING:
    import xarray as xr

# Profiling solves the model about a thousand times, so it is the default only up to this cost.
_MAX_PROFILE_OPERATIONS = 4e8


def fit_noise(
    dataset: "xr.Dataset | Experiment",
    model: ModelSource,
    *,
    vary: Sequence[str] | None = None,
    profile: bool | None = None,
    options: Options | None = None,
    decoder: Any = None,
    jobs: int | None = 1,
    executor: Executor | None = None,
    elements: bool = False,
    budget: bool = False,
) -> NoiseFit:
    """Fit a model's noise strengths to one experiment by maximum likelihood.

    Parameters
    ----------
    dataset
        One experiment.
    model
        A `NoiseModel` or the path of a model file. Its values are the starting point. Or ``"circuits"``: the
        noise sources of the records' own stim circuits, which are fitted to the detection statistics.
    vary
        The strengths to fit. The default is each that the model has of ``data_noise``, ``measurement_noise``
        (or a circuit's noisy instructions, such as ``DEPOLARIZE2``), ``prep``, ``readout`` and, with
        benchmarking data, ``gates``. ``prep:NAME`` is one of several preparations, ``cycle`` scales all noise
        of the cycle together, and ``data_noise.z`` or ``prep.x`` one Pauli alone.
    profile
        Whether intervals come from the profile likelihood or from its curvature. The default profiles all
        but slow models.
    options
        Its confidence, its window of cycles and its prior on scatter apply.
    decoder, jobs, executor
        As for `qecfit.analyze`. They serve the simulation of the refitted circuits.
    elements, budget
        For ``"circuits"``: whether to fit each qubit and coupler by itself, and whether to give the error
        budget at the fitted noise.

    Returns
    -------
    NoiseFit
        Each strength with its interval, and the combinations of them that the data fixes.

    Examples
    --------
    >>> import qecfit
    >>> data, model = qecfit.load_example("five-qubit"), qecfit.example_path("five-qubit.toml")
    >>> round(fit_noise(data, model, vary=["cycle"]).strengths["cycle"].factor.value, 1)
    1.0
    """
    options, experiment = options or Options(), _one_experiment(dataset)
    if isinstance(model, str) and model.lower() == "circuits":
        from qecfit.analysis.noise_fit.circuit_fit import fit_circuit_noise

        return fit_circuit_noise(
            experiment,
            options,
            vary=vary,
            elements=elements,
            budget=budget,
            decoder=decoder,
            jobs=jobs,
            executor=executor,
        )
    if elements:
        raise needs_circuits()
    if budget:
        raise OptionError(
            f"A budget at the fitted noise needs {spell('model', 'circuits')}. For a model file's own "
            "budget, use qecfit.error_budget."
        )
    model = as_model(model)
    require_same_qubits(model.name, model.code.logical_qubits, experiment)
    adjustable = AdjustableModel(model, vary, gates=bool((experiment.records.protocol == "rb").any()))
    likelihood = NoiseLikelihood(adjustable, experiment, options)
    notices = mismatch_notices(experiment, "per-cycle", post_selected=False)
    left_out = [unknown_settings(likelihood.unknown, "so that is left out of the noise fit")] * bool(
        likelihood.unknown
    )
    if not likelihood.series:
        cure = left_out[0].message if left_out else "Widen the window of cycles."
        raise DataError(f"No records are left to fit the noise to. {cure}")

    best, deviance = likelihood.minimise(np.ones(len(adjustable.names)))
    informative = np.sum((likelihood.shots * likelihood.probabilities(best) > 0.01) | (likelihood.errors > 0))
    freedom = informative / likelihood.sharing - np.linalg.matrix_rank(likelihood.jacobian(best), tol=1)
    p_value = float(chdtrc(freedom, deviance)) if freedom > 0 else None
    score = normal_score(options.confidence)
    scatter = ScatterFound.of(likelihood.solve_scatter(best, options))
    missed = p_value is not None and p_value < tuning.NOISE_MISFIT
    if missed or likelihood.batches_differ or (freedom > 0 and scatter.none < tuning.SCATTER_DOUBTED):
        likelihood.own, likelihood.shared = scatter.own, scatter.shared
        best, deviance = likelihood.minimise(best)
        score = _critical_score(likelihood.solve_scatter(best, options), options.confidence)
        # What scatter does not explain widens the intervals too, as in a least-squares fit.
        if unexplained := bool(freedom > 0 and chdtrc(freedom, deviance) < tuning.NOISE_MISFIT):
            score = max(score, stdtrit(freedom, (1 + options.confidence) / 2)) * math.sqrt(deviance / freedom)
        if missed:
            notices.append(wording.misfit(math.hypot(scatter.own, scatter.shared), unexplained=unexplained))
    if profile is None:
        profile = adjustable.builder.exact_cost()[1] <= _MAX_PROFILE_OPERATIONS
    strengths, combinations = _intervals(likelihood, best, deviance, score, profile=profile)
    return NoiseFit(
        model=model.name,
        confidence=options.confidence,
        intervals="profile" if profile else "linear",
        strengths=strengths,
        combinations=combinations,
        p_value=p_value,
        scatter=math.hypot(likelihood.own, likelihood.shared),
        shared_scatter=likelihood.shared,
        warnings=(
            *notices,
            *left_out,
            *wording.limits(likelihood.singles_unused, converged=likelihood.converged, profiled=profile),
            *wording.undetermined(combinations),
        ),
    )


def _critical_score(solution: Solution, confidence: float) -> float:
    """Return how many standard errors an interval needs, given that the size of the scatter is uncertain.

    The quantile of the solution's mixture takes the place of Student's.
    """
    slots = range(solution.coefficients("strengths").mean.shape[1])
    return max(width_of(solution.effect("strengths", slot).estimate(confidence)) for slot in slots) / 2


def _intervals(
    likelihood: NoiseLikelihood, best: Floats, deviance: float, score: float, *, profile: bool
) -> tuple[dict[str, FittedStrength], tuple[Combination, ...]]:
    names = likelihood.model.names
    # A strength that is near 0 for all the data knows has no relative error, so it gets a typical size.
    typical = max(min(best.max(), 1), 1e-3)
    point = np.maximum(best, 1e-3 * typical)
    point = np.where(score * likelihood.curvature(point)[2] > 1, np.maximum(best, typical), point)
    singular, directions, errors = likelihood.curvature(point)
    combinations = tuple(
        Combination.along(names, *pair, score) for pair in zip(directions, singular, strict=True)
    )
    loose = {name for one in combinations if not one.determined for name in one.leading}
    strengths = {}
    for at, name in enumerate(names):
        error, low, high = errors[at] * point[at], 0.0, math.inf
        if profile:
            low, high = likelihood.profile_ends(best, at, error, deviance, score)
        elif score * errors[at] < 0.5:
            low, high = max(best[at] - score * error, 0), best[at] + score * error
        known = high < 4 * low or (name not in loose and math.isfinite(high))
        factor = Estimate(best[at] if known else None, low, high)
        strengths[name] = FittedStrength(float(likelihood.model.nominal[at]), factor)
    return strengths, combinations


def _one_experiment(dataset: "xr.Dataset | Experiment") -> Experiment:
    if isinstance(dataset, Experiment):
        return dataset
    first, *others = split_experiments(validate(dataset))
    if others:
        raise DataError(
            f"The data holds {len(others) + 1} experiments, and a model describes one. Pick it with "
            f"{spell('where')}; the first is {describe_labels(first.labels)}."
        )
    return first
