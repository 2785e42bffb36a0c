"""The binomial likelihood of an experiment as a function of the factors on a model's noise strengths."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from qecfit.analysis.comparison.compare import shared_shots
from qecfit.analysis.comparison.expansion import Expansion
from qecfit.analysis.comparison.target import exponent
from qecfit.core.options import Options
from qecfit.data.experiments import Experiment
from qecfit.inference.decay.likelihood import signed_root_deviance
from qecfit.inference.decay.profile import profile_interval
from qecfit.inference.decay.selection import in_window, series_by_pauli, series_of
from qecfit.inference.decay.series import Floats, Series
from qecfit.inference.model.decays import Decays
from qecfit.inference.model.points import Points
from qecfit.inference.model.solution import Solution
from qecfit.inference.model.solver import solve
from qecfit.inference.model.terms import Regressor, Scatter, SharedScatter
from qecfit.theory.exact import spectrum
from qecfit.theory.exact.derivation import marginal_of
from qecfit.theory.exact.spectrum import Chain, flipping_errors, read_together
from qecfit.theory.exact.strengths import AdjustableModel


class NoiseLikelihood:
    """The points of an experiment that a model predicts, and their deviance.

    Attributes
    ----------
    decays, singles
        The series of memory and benchmarking, and of the single-cycle protocol.
    unknown
        The (pauli, prep, meas) that were left out because the model lacks them.
    singles_unused
        Why single-cycle records were left out, if they were: ``"references"`` or ``"no-channel"``.
    own, shared, drift
        The relative scatters that are allowed for, and the relative error that drifting batches leave.
    batches_differ
        Whether batches or repeats show drift or scatter.
    sharing
        The most series that were read from the same shots. They count as copies, which is cautious.
    """

    def __init__(self, model: AdjustableModel, experiment: Experiment, options: Options) -> None:
        self.model, self.qubits, self.converged = model, experiment.logical_qubits, True
        records, nominal = experiment.records, model.transfer(np.ones(len(model.names)))
        inside = records.select(in_window(records.cycles, options))
        self.decays: dict[str, Series] = {}
        self.unknown: list[tuple[str, str, str]] = []
        for name, series in series_of(replace(experiment, records=inside)).items():
            known = np.array([nominal.match(name, *names) is not None for names in series.settings])
            self.unknown += [(name, *series.settings[at]) for at in np.flatnonzero(~known)]
            if known.any():
                self.decays[name] = series.select(known[series.setting])
        single = records.select(records.protocol == "single-cycle")
        self.singles = series_by_pauli(single.select(single.cycles == 1), self.qubits, "single-cycle")
        imperfect, self.singles_unused = single.errors[single.cycles == 0].any(), ""
        if self.singles and (imperfect or marginal_of(nominal.cycle) is None):
            self.singles, self.singles_unused = {}, "references" if imperfect else "no-channel"
        self.series = [*self.decays.values(), *self.singles.values()]
        self.shots, self.errors, cycles = (
            np.concatenate([[], *(getattr(series, key) for series in self.series)])
            for key in ("shots", "errors", "cycles")
        )
        self.sharing = min(shared_shots(experiment), max(len(self.decays), len(self.singles)))
        # The runs at one cycle count share their scatter. Both kinds are in units of each point's shot noise.
        self._run = np.unique(cycles, return_inverse=True)[1]
        self._response, self._noise = np.zeros(len(cycles)), np.ones(len(cycles))
        self.own = self.shared = 0.0
        self.drift = max((one.spread.error_of_mean for one in self.series), default=0.0)
        self.batches_differ = bool(self.drift) or any(one.known_scatter.any() for one in self.series)

    def probabilities(self, factors: Floats) -> Floats:
        """Return each point's failure probability."""
        transfer, parts = self.model.transfer(factors), []
        for name, series in self.decays.items():
            read = [name] if series.outcome.kind == "rb" else self._read(name)
            for at, names in enumerate(series.settings):
                cycles, ends = (
                    series.cycles[series.setting == at].astype(np.int64),
                    transfer.match(name, *names),
                )
                deficits = [Chain.of(transfer, pauli, *ends or ()).deficits(cycles) for pauli in read]
                deficit = np.mean(deficits, axis=0)
                if series.exposure_ratio is not None:
                    # Summed batches of different rates decay more slowly than their mean rate says.
                    deficit = -np.expm1(-exponent(deficit) * series.exposure_ratio[series.setting == at])
                parts.append(series.outcome.asymptote * deficit)
        if self.singles:
            channel = transfer.cycle.sum(axis=1) @ transfer.cycle[:, :, 0].sum(axis=0)
            for name, series in self.singles.items():
                flips = np.mean([flipping_errors(pauli) @ channel for pauli in self._read(name)])
                parts.append(np.full(len(series), 2 * series.outcome.asymptote * flips))
        return np.asarray(np.clip(np.concatenate(parts), 1e-30, 1 - 1e-15))

    def residuals(self, factors: Floats) -> Floats:
        """Return the signed roots of the deviance, made independent under the scatter that is allowed for."""
        return self._whiten(signed_root_deviance(self.probabilities(factors), self.shots, self.errors))

    def jacobian(self, factors: Floats) -> Floats:
        """Return the change of each residual per relative change of each strength, as (point, strength)."""
        middle = self.probabilities(factors)
        scale = np.sqrt(self.shots / (middle * (1 - middle)))
        return np.array([self._whiten(scale * slope) for slope in self._slopes(factors, middle).T]).T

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

    def solve_scatter(self, factors: Floats, options: Options) -> Solution:
        """Solve the linear model about the curve at these factors, with each setting as one of its decays.

        The term ``"strengths"`` has a slot for each combination that the data fixes. Its unit is the standard
        error that `residuals` gives it. This also sets the points' response to scatter, which that uses.
        """
        transfer, probabilities = self.model.transfer(factors), self.probabilities(factors)
        parts = np.split(probabilities, np.cumsum([len(series) for series in self.series])[:-1])
        names, expansions = [*self.decays, *[""] * len(self.singles)], []
        for name, series, p in zip(names, self.series, parts, strict=True):
            curve = exponent(series.outcome.deficit(p))
            rate = curve[0]
            if name:
                # Scatter acts on the cycles' errors, not on those of preparation and readout.
                read = name if series.outcome.kind == "rb" else self._read(name)[0]
                rate = exponent(np.array(spectrum.solve(Chain.of(transfer, read)).deficit or 0.0))
            for own in np.arange(len(series.settings))[:, None] == series.setting:
                expansions.append(Expansion(series.select(own), curve[own], float(rate)))
        self._response = np.concatenate(
            [one.curve.decayed / np.sqrt(one.shot_variance) for one in expansions]
        )
        self._noise = np.concatenate([one.variance / one.shot_variance for one in expansions])

        effects, singular, directions = np.linalg.svd(self.jacobian(factors), full_matrices=False)
        fixed = slice(max(sum(singular > 1), 1))
        slopes = directions[fixed] @ self._slopes(factors, probabilities).T / singular[fixed, None].clip(1e-9)
        slopes /= np.concatenate([one.curve.by_offset for one in expansions])
        edges = np.cumsum([len(one.series) for one in expansions])[:-1]
        options = replace(options, amplitude=None)

        def decays(values: Floats) -> Decays:
            pairs = zip(expansions, np.split(values, edges), strict=True)
            return Decays([one.points(own) for one, own in pairs], options, transients=False)

        model = decays(np.concatenate([one.residual for one in expansions]))
        columns = np.array([decays(slope).points.value for slope in slopes])
        terms = [
            Regressor("strengths", columns),
            # Batches drift because the strengths do, so no shape of the curve can tell the two apart.
            Regressor("drift", self._whiten(self._response) @ effects[:, fixed] @ columns, width=self.drift),
            *(term for term in model.terms(alike=True) if isinstance(term, Scatter | SharedScatter)),
        ]
        return solve(Points(model.points.value, self.sharing * model.points.variance), terms)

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

    def _slopes(self, factors: Floats, probabilities: Floats) -> Floats:
        """Return the change of each failure probability per relative change of each strength."""
        steps = 1 - 1e-5 * np.eye(len(factors))
        return np.array([probabilities - self.probabilities(factors * step) for step in steps]).T / 1e-5

    def _whiten(self, values: Floats) -> Floats:
        """Multiply by an inverse root of the covariance, which is diagonal plus one term for each run."""
        deviation = np.sqrt(self.sharing * self._noise + (self.own * self._response) ** 2)
        values, common = values / deviation, self.shared * self._response / deviation
        size = np.sqrt(1 + np.bincount(self._run, common**2))
        along = np.bincount(self._run, common * values) / (size * (1 + size))
        return np.asarray(values - common * along[self._run])

    def _read(self, name: str) -> list[str]:
        return [name] if len(name) == self.qubits else read_together(name, self.qubits)
