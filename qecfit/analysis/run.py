"""The entry points: `analyze` for a dataset, `fit_decay` for plain arrays."""

import functools
import importlib.metadata
import math
import platform
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import fields, replace
from typing import Any, TypedDict, Unpack
from warnings import warn

import xarray as xr
from numpy.typing import ArrayLike

from qecfit._version import __version__
from qecfit.analysis.campaign.footprint import extrapolation_warning, find_footprints
from qecfit.analysis.campaign.pairing import find_same_shots
from qecfit.analysis.campaign.ratio import Sides, check_ratios, rate_ratios
from qecfit.analysis.campaign.summary import summarize_campaign
from qecfit.analysis.campaign.sweep import check_sweep
from qecfit.analysis.dataset_result import Analysis, Provenance
from qecfit.analysis.lifetimes.gain import check_reference, with_lifetimes
from qecfit.analysis.lifetimes.reference import GivenReference, ReferenceRequest
from qecfit.analysis.pipeline import NOT_COMPARED, analyze_experiments
from qecfit.core.estimate import Notice, at_confidence
from qecfit.core.options import Options, require_between
from qecfit.core.parallel import map_chunks
from qecfit.core.priors import Priors
from qecfit.core.spelling import spell
from qecfit.data.experiments import split_experiments
from qecfit.data.notices import doubts_of
from qecfit.data.validate import validate
from qecfit.errors import ModelError, OptionError, did_you_mean
from qecfit.inference.decay.fitting import fit_series
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.decay.selection import series_of
from qecfit.io import from_arrays, load
from qecfit.io.sniffing import Source, digest
from qecfit.io.write.atomic import PathLike, input_paths

_ONLY_FOR_DATASETS = ("tolerance", "target_error_per_cycle", "sweep", "simulated_shots")
_ONLY_FOR_BAYES = ("residual", "priors", "sampler", "effective_samples")


class OptionArguments(TypedDict, total=False):
    """The fields of `Options`, as keyword arguments."""

    method: str
    residual: str
    min_cycles: int | None
    max_cycles: int | None
    confidence: float
    seed: int
    cycle_time: float | None
    tolerance: float
    target_error_per_cycle: float
    effective_samples: int
    priors: Priors
    amplitude: float | None
    sampler: str
    sweep: str | None
    simulated_shots: int | None
    asymptote: float | str | None


def analyze(
    dataset: Any,
    options: Options | None = None,
    *,
    model: Any = None,
    jobs: int | None = 1,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
    budget: bool = False,
    fit_noise: bool = False,
    elements: bool = False,
    export_noise: PathLike | None = None,
    overwrite: bool = False,
    decoder: Any = None,
    ratios: Sequence[Sides] = (),
    reference: GivenReference | None = None,
    **changes: Unpack[OptionArguments],
) -> Analysis:
    """Fit every experiment in a dataset, and test what the fits assume.

    It finds each error per cycle, the single-cycle channel, whether the memory is Markovian, and the means,
    suppression and trends across experiments.

    Parameters
    ----------
    dataset
        What `qecfit.load` returned, or anything that it reads without options, such as a path.
    options
        An `Options`, which the keywords from `method` on replace field by field.
    model
        Theory to compare with: a model file, a `NoiseModel`, a `TheoryResult`, or simulated counts
        as a file or a dataset. ``"circuits"`` simulates the stim circuits that the records carry.
    budget
        Also find how the model's error per cycle responds to each of its noise sources.
    fit_noise
        Also fit the model's noise strengths to each experiment, as `qecfit.fit_noise` does.
    elements
        Fit a factor for each qubit's and coupler's noise to the detection events. It implies
        ``model="circuits"`` and `fit_noise`.
    export_noise
        A folder to write the circuits and error models at the fitted noise into. It implies the same.
    overwrite
        Let `export_noise` replace files that are not earlier exports.
    decoder
        For ``model="circuits"``, a name or a sinter decoder. By default, the one that the data was
        read with.
    ratios
        Pairs of label values, a numerator's and a denominator's, as `Analysis.ratio` takes them. They are
        checked before the fit, and saved with the results.
    reference
        The best physical qubit, for each experiment's `gain`. Either ``{"t1": 80e-6, "t2": 120e-6}`` or
        ``{"lifetime": 100e-6}``, in seconds, where ``t1_error``, ``t2_error`` and ``lifetime_error`` may give
        one standard deviation; or the labels of an experiment in the data. The flag's text works too.
    jobs
        The number of processes. None or 0 uses the machine's cores. The results do not depend on
        it.
    executor
        A `concurrent.futures` executor or a Dask client to use instead.
    progress
        Called now and then with the steps done and their total.
    method
        ``"bayes"`` (default); ``"ml"``, plain maximum likelihood; or ``"log-linear"``, as in most
        papers.
    residual
        What the Bayesian fit allows beside the exponential: ``"transient"`` (default), ``"worst-
        case"`` or ``"none"``.
    min_cycles, max_cycles
        The window of cycle counts to fit, ends included. By default, all.
    confidence
        The probability that every interval is meant to hold. By default, 0.95.
    seed
        With the data, this fixes the result. By default, 0.
    cycle_time
        Seconds per cycle, for lifetimes, where the data does not give it.
    tolerance
        The error in outcome probabilities for which Theorem 1 gives the cycles needed.
    target_error_per_cycle
        The rate for which the code distance is extrapolated.
    effective_samples
        Sampling stops once the rate has this effective sample size.
    priors
        The `Priors` of the Bayesian fit.
    amplitude
        Fixes the amplitude, so that one cycle count gives a rate. 1 is sinter's convention.
    sampler
        ``"auto"`` (default), or ``"ensemble"`` for emcee's own moves on the same posterior.
    sweep
        A numeric label, such as ``"p"``, against which to find rates, suppression and the
        threshold.
    simulated_shots
        For ``model="circuits"``, the shots to simulate of each circuit. By default, ten times the
        data's.
    asymptote
        The failure probability that the curve tends to, or ``"fit"``. By default it is that of a fully
        mixed state, from which the Bayesian fit of benchmarking data may depart.

    Returns
    -------
    Analysis

    Examples
    --------
    >>> import qecfit
    >>> analysis = qecfit.analyze(qecfit.load_example("willow"), method="log-linear")
    >>> round(analysis.experiment(distance=7).decays["Z"].error_per_cycle.value, 5)
    0.00156
    """
    options = resolve_options(options, changes)
    dataset = as_dataset(dataset)
    inputs, sources, theory = input_paths(dataset), _lines(dataset.attrs.get("sources")), None
    experiments, predictions = split_experiments(dataset), None
    check_sweep([experiment.labels for experiment in experiments], options.sweep)
    check_ratios(experiments, ratios)
    physical = None if reference is None else ReferenceRequest.parse(reference)
    if physical:
        check_reference(
            physical, {e: e.in_time or bool(e.cycle_time or options.cycle_time) for e in experiments}
        )
    export = None
    if elements or export_noise is not None:
        from qecfit.analysis.noise_fit.each_experiment import require_circuits
        from qecfit.analysis.noise_fit.export import NoiseExport

        model, fit_noise = require_circuits(model), True
        if export_noise is not None:
            export = NoiseExport(export_noise, experiments, inputs, overwrite=overwrite)
    if fit_noise and model is None:
        raise OptionError(
            f"{spell('fit_noise', True)} needs the noise to fit. Add {spell('model', 'FILE.toml')}, or "
            f"{spell('model', 'circuits')}."
        )
    if model is not None or budget or decoder is not None:
        from qecfit.analysis.circuits.predictions import predict

        predictions = predict(
            model,
            experiments,
            options,
            budget=budget,
            decoder=decoder,
            jobs=jobs,
            executor=executor,
            progress=progress,
        )
        theory = predictions.reference
        inputs += theory.paths
        sources += tuple(str(Source.of(path.name, digest(path))) for path in theory.paths if path.is_file())
    if options.method == "bayes":
        import qecfit.inference.decay.bayes.fit  # noqa: F401  Once, here, and not in every forked worker.
    results, failure = map_chunks(
        functools.partial(analyze_experiments, options=options, reference=theory),
        experiments,
        slow=options.method == "bayes",
        jobs=jobs,
        executor=executor,
        progress=progress,
    )
    refusals = [
        notice.message for result in results for notice in result.warnings if notice.code == NOT_COMPARED
    ]
    # The noise of circuits is fitted to the detection events, whatever the logical counts allow.
    if len(refusals) == len(results) and not (fit_noise and predictions and predictions.simulated):
        raise ModelError(refusals[0])
    if predictions:
        results = predictions.add_to(results)
    if fit_noise:
        from qecfit.analysis.noise_fit.each_experiment import add_noise_fits

        simulation = {"decoder": decoder, "jobs": jobs, "executor": executor}
        results, fitted = add_noise_fits(
            results, experiments, model, elements=elements, budget=budget, **simulation
        )
        if export:
            export.write(fitted)

    doubts = tuple(Notice("doubtful-input", doubt.message) for doubt in doubts_of(dataset.attrs))
    same_shots = find_same_shots(experiments)
    campaign = summarize_campaign(results, options, paired=bool(same_shots))
    footprints = find_footprints(campaign.suppression, results, options.sweep)
    warnings = campaign.warnings + extrapolation_warning(footprints) + doubts
    if failure:
        warnings += (
            Notice("workers-failed", f"Workers failed ({failure}), so their share was done in this process."),
        )
    analysis = Analysis(
        options=options,
        experiments=with_lifetimes(campaign.experiments, physical, options),
        ratios=rate_ratios(campaign.experiments, ratios, options, same_shots),
        same_shots=same_shots,
        footprints=footprints,
        suppression=campaign.suppression,
        means=campaign.means,
        sweeps=campaign.sweeps,
        crossings=campaign.crossings,
        trends=campaign.trends,
        provenance=Provenance(
            title=str(dataset.attrs.get("title", "")),
            credit=str(dataset.attrs.get("credit", "")),
            simulated=bool(dataset.attrs.get("simulated")),
            model=theory.name if theory else None,
            sources=sources,
            notices=_lines(dataset.attrs.get("notices")),
            versions=dict(_versions()),
        ),
        warnings=warnings,
        injections=theory.theory.injections if theory and theory.theory else (),
        inputs=tuple(str(path.absolute()) for path in inputs),
    )
    return at_confidence(analysis, options.confidence)


def fit_decay(
    cycles: ArrayLike,
    shots: ArrayLike,
    errors: ArrayLike,
    options: Options | None = None,
    *,
    distance: float | None = None,
    **changes: Unpack[OptionArguments],
) -> DecayFit:
    """Fit one decay from plain arrays.

    Parameters
    ----------
    cycles, shots, errors
        For each point, the number of QEC cycles, the shots, and the shots with a logical error. A
        single number stands for all points.
    distance
        The code distance. With it, the fit allows for the time boundary of a decoder that uses the history.
    options, **changes
        As for `analyze`. A keyword that has no effect on this fit gives a `UserWarning`.

    Returns
    -------
    DecayFit

    Examples
    --------
    >>> fit = fit_decay([1, 10, 20, 40], 10_000, [105, 361, 634, 1129], method="ml")
    >>> round(fit.error_per_cycle.value, 4)
    0.003
    """
    data = from_arrays(cycles=cycles, shots=shots, errors=errors, pauli="Z")
    (experiment,), options = split_experiments(data), resolve_options(options, changes)
    if distance is not None:
        experiment = replace(
            experiment, labels={"distance": require_between("distance", distance, math.inf, 5)}
        )
    unused = _ONLY_FOR_DATASETS + _ONLY_FOR_BAYES * (options.method != "bayes")
    if ignored := [name for name in unused if name in changes]:
        message = f"fit_decay with method={options.method!r} ignores {' and '.join(ignored)}."
        warn(f"{message} Leave that out, or see qecfit.analyze.", stacklevel=2)
    return at_confidence(fit_series([series_of(experiment)["Z"]], options)[0], options.confidence)


def resolve_options(options: Options | None, changes: OptionArguments) -> Options:
    """Apply keyword arguments to the options, refusing names that they do not have."""
    if not isinstance(options, Options | None):
        raise OptionError(f"options is {options!r}. Pass a qecfit.Options, or keywords such as method='ml'.")
    names = [item.name for item in fields(Options)]
    for name in changes:
        if name not in names:
            hint = did_you_mean(name, names) or f" The options are {', '.join(names)}."
            raise OptionError(f"There is no option {name!r}.{hint}")
    return replace(options or Options(), **changes)


def as_dataset(source: Any) -> xr.Dataset:
    """Validate a dataset that has qecfit's form already, and load anything else."""
    if isinstance(source, xr.Dataset) and set(source.dims) == {"record"} and "cycles" in source:
        return validate(source)
    return load(source)


def _lines(value: Any) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else tuple(map(str, () if value is None else value))


@functools.cache
def _versions() -> dict[str, str]:
    libraries = {name: importlib.metadata.version(name) for name in ("numpy", "scipy", "emcee")}
    return {"qecfit": __version__, "python": platform.python_version(), **libraries}
