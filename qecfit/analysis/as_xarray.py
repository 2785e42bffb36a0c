"""Results as xarray datasets: the estimates over their labels, and an experiment's joint draws."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import special

from qecfit.core.digits import normal_score
from qecfit.core.estimate import Estimate
from qecfit.core.spelling import spell
from qecfit.data.grid import Grid
from qecfit.data.values import as_label, objects
from qecfit.errors import QecfitError
from qecfit.inference.decay.series import Floats
from qecfit.inference.model.joint import DRAWS, joint_rates

if TYPE_CHECKING:
    from qecfit.analysis.dataset_result import Analysis
    from qecfit.analysis.experiment_result import ExperimentResult

_ENDS = ("value", "low", "high")
_CHAINS = 4
# Two intervals count as the same if their ends differ by at most this share of the width.
_SAME_INTERVAL = 0.15
# For each variable, what a plot calls it, and its units.
_OF_A_DECAY = {
    "error_per_cycle": ("logical error per cycle", ""),
    "chi": ("decay constant chi", ""),
    "amplitude": ("amplitude C_prep C_meas", ""),
    "lifetime_cycles": ("lifetime", "cycles"),
    "lifetime_seconds": ("lifetime", "s"),
}
# The same, after the attribute of the experiment that holds it.
_OF_AN_EXPERIMENT = {
    "f1": ("f1", "single-cycle fidelity f1", ""),
    "average_lifetime_seconds": ("lifetime_seconds", "lifetime of the average fidelity", "s"),
    "gain": ("gain", "gain over the physical reference", ""),
}


def estimates_dataset(analysis: "Analysis") -> xr.Dataset:
    """Return what `Analysis.to_xarray` describes."""
    experiments, taken = analysis.experiments, {"estimate", *_OF_A_DECAY, *_OF_AN_EXPERIMENT}
    labels = {
        f"label_{name}" if name in taken else name: as_label(objects([e.labels[name] for e in experiments]))
        for name in experiments[0].labels
    }
    grid = Grid.of(labels)
    if labels:
        grid.require_dense(list(labels), "experiments", _cure)
    paulis = sorted({pauli for experiment in experiments for pauli in experiment.fits})
    variables: dict[str, Any] = {}
    for name, described in _OF_A_DECAY.items():
        rows = [[_ends(getattr(e.fits.get(pauli), name, None)) for pauli in paulis] for e in experiments]
        cells = grid.spread(np.array(rows, dtype=float).reshape(len(experiments), len(paulis), len(_ENDS)))
        variables[name] = ([*labels, "pauli", "estimate"], cells, _attrs(*described))
    for name, (attribute, long_name, units) in _OF_AN_EXPERIMENT.items():
        cells = grid.spread(np.array([_ends(getattr(e, attribute)) for e in experiments], dtype=float))
        variables[name] = ([*labels, "estimate"], cells, _attrs(long_name, units))
    source = analysis.provenance
    about = {"title": source.title, "credit": source.credit, "simulated": int(source.simulated)}
    return xr.Dataset(
        variables,
        grid.coords | {"pauli": np.array(paulis, dtype=str), "estimate": list(_ENDS)},
        {"method": analysis.options.method, "confidence": analysis.options.confidence}
        | {key: value for key, value in about.items() if value},
    )


def joint_draws(experiment: "ExperimentResult") -> xr.Dataset:
    """Return what `ExperimentResult.draws` describes."""
    rates = _rate_draws(experiment)
    f1 = None if experiment.f1.value is None else _f1_draws(experiment, rates)
    if not rates and f1 is None:
        raise QecfitError("This experiment has no draws, since its data gives neither a rate nor f1.")
    variables: dict[str, Any] = {}
    coords: dict[str, Any] = {}
    if rates:
        stacked = np.stack(list(rates.values()), axis=-1)
        variables["error_per_cycle"] = (("chain", "draw", "pauli"), _in_chains(stacked))
        coords["pauli"] = list(rates)
    if f1 is not None:
        variables["f1"] = (("chain", "draw"), _in_chains(f1))
    draws = xr.Dataset(variables, coords)
    return draws.assign_coords({name: np.arange(draws.sizes[name]) for name in ("chain", "draw")})


def _rate_draws(experiment: "ExperimentResult") -> dict[str, Floats]:
    fits = {p: fit for p, fit in experiment.fits.items() if None not in _ends(fit.error_per_cycle)}
    if not fits:
        return {}
    channel = experiment.logical_channel
    if (
        channel
        and "coherent-error" in channel.departures
        and fits.keys() <= channel.flip_probabilities.keys()
    ):
        # Under a rotation the rates are those of the fitted channel, and no exponential's.
        flips = experiment.options.random_generator("channel draws").permutation(channel.draws.flips)
        return {pauli: flips[:, "XYZ".index(pauli)] for pauli in fits}
    # The joint model says how the rates vary together. Each keeps the distribution of its own fit, so that
    # its draws give the interval that is quoted for it.
    options = experiment.options
    joint = joint_rates(list(fits.values()), options, bases=[pauli.replace("I", "") for pauli in fits]).draws
    rng = options.random_generator(*(fit.series.errors for fit in fits.values()), "draws")
    return {
        pauli: -np.expm1(-np.sort(fit.sample(rng, len(rates))[0])[_ranks(rates)]) / 2
        for (pauli, fit), rates in zip(fits.items(), joint, strict=True)
    }


def _f1_draws(experiment: "ExperimentResult", rates: dict[str, Floats]) -> Floats:
    channel, confidence = experiment.single_cycle, experiment.options.confidence
    assert channel is not None
    size = len(next(iter(rates.values()), ())) or DRAWS
    paulis = [draws for pauli, draws in rates.items() if pauli in experiment.decays]
    if channel.first_order and paulis:
        total: Floats = np.sum(paulis, axis=0)
        infidelity = 2 * total / 4**experiment.logical_qubits
        if _agree(Estimate.from_draws(infidelity, confidence), channel.infidelity):
            return np.asarray(1 - infidelity)
        # The quoted f1 knows more, such as shots that Paulis share or a rotation that could hide. Its draws
        # then only keep the order of the rates'.
        order = _ranks(total)
    else:
        # Single-cycle records are other shots than the decays'.
        order = experiment.options.random_generator("f1 draws").permutation(size)
    return 1 - _quantiles(channel.infidelity, (order + 0.5) / size, confidence)


def _ranks(draws: Floats) -> NDArray[np.intp]:
    return np.argsort(np.argsort(draws, kind="stable"))


def _agree(drawn: Estimate, quoted: Estimate) -> bool:
    found, wanted = np.array([_ends(drawn), _ends(quoted)], dtype=float)
    return bool((np.abs(found - wanted) <= _SAME_INTERVAL * (wanted[2] - wanted[1])).all())


def _quantiles(probability: Estimate, shares: Floats, confidence: float) -> Floats:
    """Return quantiles of the split normal distribution that has this median and this interval."""
    scores = special.ndtri(shares) / normal_score(confidence)
    value, low = probability.value or 0.0, probability.low or 0.0
    high = 1.0 if probability.high is None else probability.high
    return np.asarray(np.clip(value + scores * np.where(scores < 0, value - low, high - value), 0, 1))


def _in_chains(draws: Floats) -> Floats:
    return draws[: len(draws) // _CHAINS * _CHAINS].reshape(_CHAINS, -1, *draws.shape[1:])


def _ends(estimate: Estimate | None) -> list[float | None]:
    return [getattr(estimate, end, None) for end in _ENDS]


def _attrs(long_name: str, units: str) -> dict[str, str]:
    return {"long_name": long_name} | ({"units": units} if units else {})


def _cure(name: str, redundant: bool) -> str:
    if redundant:
        return f"The other labels tell the experiments apart, so load the data with {spell('note', name)}."
    return "Analyse one of its values at a time, or use to_dataframe."
