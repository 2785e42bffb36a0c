"""Fitting a model's noise strengths to an experiment's counts, through the exact curves."""

import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, stdtrit

from qecfit.analysis.comparison.compare import require_same_qubits, shared_shots
from qecfit.analysis.noise_fit.result import Combination, FittedStrength, NoiseFit
from qecfit.core.estimate import Estimate, Notice, finite_or_none
from qecfit.core.options import Options
from qecfit.core.spelling import spell
from qecfit.data.experiments import Experiment, describe_labels, split_experiments
from qecfit.data.validate import validate
from qecfit.errors import DataError
from qecfit.inference.decay.likelihood import signed_root_deviance
from qecfit.inference.decay.profile import profile_interval
from qecfit.inference.decay.selection import in_window, series_by_pauli, series_of
from qecfit.inference.decay.series import Floats, Series
from qecfit.theory.exact.derivation import marginal_of
from qecfit.theory.exact.spectrum import Chain, flipping_errors, read_together
from qecfit.theory.exact.strengths import AdjustableModel
from qecfit.theory.model.model_file import ModelSource, as_model

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["NoiseFit", "fit_noise"]

# Profiling solves the model about a thousand times, so it is the default only up to this cost.
_MAX_PROFILE_OPERATIONS = 4e8
_MAX_SCATTER = 0.5
_SMALLEST_POWER = 0.05
_LEADING_POWER = 0.1


def fit_noise(
    dataset: "xr.Dataset | Experiment",
    model: ModelSource,
    *,
    vary: Sequence[str] | None = None,
    profile: bool | None = None,
    options: Options | None = None,
) -> NoiseFit:
    """Fit a model's noise strengths to one experiment by maximum likelihood.

    Parameters
    ----------
    model
        A `NoiseModel` or the path of a model file. Its values are the starting point.
    vary
        The strengths to fit. The default is each that the model has of ``data_noise``, ``measurement_noise``
        (or a circuit's noisy instructions, such as ``DEPOLARIZE2``), ``prep`` and ``readout``. ``cycle``
        scales all noise of the cycle together, and ``data_noise.z`` or ``prep.x`` one Pauli alone.
    profile
        Whether intervals come from the profile likelihood or from its curvature. The default profiles all
        but slow models.
    options
        Its confidence and its window of cycles apply.
    """
    options, model = options or Options(), as_model(model)
    experiment = _one_experiment(dataset)
    require_same_qubits(model.name, model.code.logical_qubits, experiment)
    adjustable = AdjustableModel(model, vary)
    problem = _Problem(adjustable, experiment, options)
    names, notices = adjustable.names, problem.notices
    best, deviance = problem.minimise(np.ones(len(names)))
    informative = np.sum((problem.shots * problem.probabilities(best) > 0.01) | (problem.errors > 0))
    freedom = informative / problem.sharing - np.linalg.matrix_rank(problem.jacobian(best), tol=1)
    p_value = float(chdtrc(freedom, deviance)) if freedom > 0 else None
    score, scatter = NormalDist().inv_cdf((1 + options.confidence) / 2), 0.0
    if p_value is not None and p_value < 0.05:
        for _ in range(3):
            scatter = problem.allow_scatter(best, freedom)
            best, deviance = problem.minimise(best)
        score = stdtrit(freedom, (1 + options.confidence) / 2) * math.sqrt(max(deviance / freedom, 1))
        notices["noise-misfit"] = (
            f"Even the best strengths miss the data by more than shot noise (p = {p_value:.2g}). The "
            f"intervals allow for {scatter:.0%} run-to-run scatter of the rate. If it is the model that is "
            "wrong, so are the strengths."
        )
    if not problem.converged:
        notices["noise-not-converged"] = "The fit did not converge. Start from other values, or vary fewer."
    if profile is None:
        profile = adjustable.builder.exact_cost()[1] <= _MAX_PROFILE_OPERATIONS
    # A strength that is near 0 for all the data knows has no relative error, so it gets a typical size.
    typical = max(min(best.max(), 1), 1e-3)
    point = np.maximum(best, 1e-3 * typical)
    point = np.where(score * problem.curvature(point)[2] > 1, np.maximum(best, typical), point)
    singular, directions, errors = problem.curvature(point)
    combinations = tuple(_combination(names, *pair, score) for pair in zip(directions, singular, strict=True))
    loose = {name for one in combinations if not one.determined for name in _leading(one)}
    strengths = {}
    for at, name in enumerate(names):
        width = score * errors[at] * point[at]
        if profile:
            low, high = problem.profile_ends(best, at, width / score, deviance, score)
        else:
            low, high = (
                (max(best[at] - width, 0), best[at] + width) if score * errors[at] < 0.5 else (0, math.inf)
            )
        known = high < 4 * low or (name not in loose and math.isfinite(high))
        strengths[name] = FittedStrength(
            float(adjustable.nominal[at]), Estimate(best[at] if known else None, low, high)
        )
    if loose:
        notices["noise-undetermined"] = " ".join(_explain(one) for one in combinations if not one.determined)
    if not profile:
        notices["noise-linear-intervals"] = (
            "The intervals come from the likelihood's curvature, and are left open where that is unreliable. "
            "profile=True gives profile intervals, at a higher cost."
        )
    return NoiseFit(
        model=model.name,
        confidence=options.confidence,
        intervals="profile" if profile else "linear",
        strengths=strengths,
        combinations=combinations,
        p_value=p_value,
        scatter=scatter,
        warnings=tuple(Notice(code, message) for code, message in notices.items()),
    )


class _Problem:
    """The binomial likelihood of an experiment as a function of the factors on the strengths."""

    def __init__(self, model: AdjustableModel, experiment: Experiment, options: Options) -> None:
        self.model, self.qubits, self.converged = model, experiment.logical_qubits, True
        self.notices: dict[str, str] = {}
        records = experiment.records
        inside = records.select(in_window(records.cycles, options))
        self.decays = series_of(replace(experiment, records=inside))
        single = records.select(records.protocol == "single-cycle")
        self.singles = series_by_pauli(single.select(single.cycles == 1), self.qubits, "single-cycle")
        imperfect = single.errors[single.cycles == 0].any()
        if self.singles and (
            imperfect or marginal_of(model.transfer(np.ones(len(model.names))).cycle) is None
        ):
            self.singles = {}
            self.notices["noise-single-cycle-unused"] = "The single-cycle records were left out: " + (
                "their references show errors that the model does not describe."
                if imperfect
                else "the model has no Lambda_1."
            )
        every = [*self.decays.values(), *self.singles.values()]
        if not every:
            raise DataError("No records are left to fit the noise to. Widen the window of cycles.")
        self.shots, self.errors = (
            np.concatenate([getattr(s, key) for s in every]) for key in ("shots", "errors")
        )
        self.sharing = min(shared_shots(experiment), max(len(self.decays), len(self.singles)))
        self.weights = np.full(len(self.shots), 1 / self.sharing)

    def probabilities(self, factors: Floats, *, at_start: bool = False) -> Floats:
        """Return each point's failure probability, or what it would be without any cycle."""
        transfer, parts = self.model.transfer(factors), []
        for name, series in self.decays.items():
            cycles, inverse = np.unique(series.cycles.astype(np.int64) * (not at_start), return_inverse=True)
            chains = [
                Chain.of(transfer, p) for p in ([name] if series.outcome.kind == "rb" else self._read(name))
            ]
            parts.append(
                series.outcome.asymptote * np.mean([c.deficits(cycles) for c in chains], axis=0)[inverse]
            )
        if self.singles:
            channel = transfer.cycle.sum(axis=1) @ transfer.cycle[:, :, 0].sum(axis=0) * (not at_start)
            for name, series in self.singles.items():
                flips = np.mean([flipping_errors(pauli) @ channel for pauli in self._read(name)])
                parts.append(np.full(len(series), 2 * series.outcome.asymptote * flips))
        return np.asarray(np.clip(np.concatenate(parts), 1e-30, 1 - 1e-15))

    def residuals(self, factors: Floats) -> Floats:
        """Return the signed roots of the deviance."""
        roots = signed_root_deviance(self.probabilities(factors), self.shots, self.errors)
        return np.asarray(np.sqrt(self.weights) * roots)

    def jacobian(self, factors: Floats) -> Floats:
        """Return the change of each point, in its standard errors, per relative change of each strength."""
        middle = self.probabilities(factors)
        steps = 1 - 1e-5 * np.eye(len(factors))
        slopes = np.array([(middle - self.probabilities(factors * step)) / 1e-5 for step in steps])
        return np.asarray((slopes * np.sqrt(self.weights * self.shots / (middle * (1 - middle)))).T)

    def curvature(self, factors: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the singular values and directions of `jacobian`, and each strength's relative error."""
        padded = np.vstack([self.jacobian(factors), np.zeros((len(factors), len(factors)))])
        _, singular, directions = np.linalg.svd(padded, full_matrices=False)
        return singular, directions, np.linalg.norm(directions / np.maximum(singular, 1e-9)[:, None], axis=0)

    def minimise(self, start: Floats, fixed: int | None = None) -> tuple[Floats, float]:
        """Return the best factors and their deviance, with one factor held at its start if asked."""
        import lmfit

        parameters = lmfit.Parameters()
        for at, limit in enumerate(self.model.limits):
            # A search cannot leave a start on the bound where the curves are quadratic in the strength.
            value = (
                start[at] if at == fixed else np.clip(start[at], 0.02 * min(start.max(), 1), 0.999 * limit)
            )
            parameters.add(f"factor{at}", value=value, min=0, max=limit, vary=at != fixed)

        def factors_of(values: Any) -> Floats:
            return np.array([parameter.value for parameter in values.values()])

        if len(start) > 1 or fixed is None:
            # Padding lets lmfit take fewer points than strengths; the profile then shows what is open.
            result = lmfit.minimize(
                lambda values: np.append(self.residuals(factors_of(values)), np.zeros(len(start))),
                parameters,
                method="least_squares",
                scale_covar=False,
                calc_covar=False,
                max_nfev=100 * (len(start) + 1),
                ftol=1e-6 if fixed is None else 1e-4,
            )
            parameters = result.params
            self.converged &= fixed is not None or bool(result.success)
        best = factors_of(parameters)
        return best, float(np.sum(self.residuals(best) ** 2))

    def allow_scatter(self, factors: Floats, freedom: float) -> float:
        """Weigh the points for the scatter of the rate that brings the deviance down to `freedom`."""
        p, start = self.probabilities(factors), self.probabilities(factors, at_start=True)
        every: list[Series] = [*self.decays.values(), *self.singles.values()]
        ceiling = np.concatenate([np.full(len(series), series.outcome.asymptote) for series in every])
        left, left_at_start = (np.maximum(ceiling - x, 1e-12) for x in (p, start))
        gain = self.shots * (left * np.log(left_at_start / left)) ** 2 / (p * (1 - p))
        squares = signed_root_deviance(p, self.shots, self.errors) ** 2 / self.sharing

        def excess(scatter: float) -> float:
            return float(np.sum(squares / (1 + gain * scatter**2)) - freedom)

        scatter = (
            0.0
            if excess(0) <= 0
            else _MAX_SCATTER
            if excess(_MAX_SCATTER) > 0
            else brentq(excess, 0, _MAX_SCATTER)
        )
        self.weights = 1 / (1 + gain * scatter**2) / self.sharing
        return float(scatter)

    def profile_ends(
        self, best: Floats, at: int, error: float, deviance: float, score: float
    ) -> tuple[float, float]:
        """Find on each side where one factor, with the others refitted, raises the deviance by score^2."""
        fits, limit = {float(best[at]): (best, deviance)}, self.model.limits[at]

        def rise(values: Floats) -> tuple[Floats, None]:
            for value in values.tolist():
                if value not in fits:
                    start = fits[min(fits, key=lambda known: abs(known - value))][0].copy()
                    start[at] = value
                    fits[value] = self.minimise(start, at)
            return np.array([fits[value][1] - deviance for value in values.tolist()]), None

        error = min(max(error, 1e-9), max(best[at], 0.5) / score)
        low, high = profile_interval(rise, best[at], error, score**2, (0.0, limit), tolerance=5e-3)
        return float(low), float(high) if high < limit else math.inf

    def _read(self, name: str) -> list[str]:
        return [name] if len(name) == self.qubits else read_together(name, self.qubits)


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


def _combination(names: list[str], direction: Floats, singular: float, score: float) -> Combination:
    largest = direction[np.abs(direction).argmax()]
    powers = sorted(
        zip(names, (direction / largest).round(2).tolist(), strict=True), key=lambda p: -abs(p[1])
    )
    error = 1 / (singular * abs(largest)) if singular > 1e-3 else math.inf
    return Combination(
        {name: power for name, power in powers if abs(power) >= _SMALLEST_POWER},
        finite_or_none(error),
        bool(score * error < math.log(2)),
    )


def _leading(combination: Combination) -> list[str]:
    return [name for name, power in combination.powers.items() if abs(power) >= _LEADING_POWER]


def _explain(combination: Combination) -> str:
    *others, last = _leading(combination)
    if not others:
        return f"The data says little about {last}: it is not fixed within a factor of 2."
    return f"The data cannot tell {', '.join(others)} and {last} apart: it does not fix {combination}."
