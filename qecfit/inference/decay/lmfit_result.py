"""What `DecayModel.fit` returns: lmfit's result, with plots and intervals that suit binomial counts."""

import copy
from typing import Any

import lmfit
import numpy as np
from scipy import special

from qecfit.errors import OptionError

NO_WEIGHTS = "weights has no place here: the likelihood weighs each point by its shots."
_LABEL = "failure probability per shot"
_CURVE_POINTS = 200


class DecayModelResult(lmfit.model.ModelResult):  # type: ignore[misc]
    """An lmfit result whose methods take lmfit's arguments.

    lmfit plots only models of one variable, and takes the noise from the residuals. Here the plots show the
    failure probability per shot against cycles, and the intervals use the known binomial noise.
    """

    def fit(
        self, data: Any = None, params: Any = None, weights: None = None, method: Any = None, **kwargs: Any
    ) -> None:
        """Fit again, with other data, parameters or method."""
        if weights is not None:
            raise OptionError(NO_WEIGHTS)
        if method not in (None, "leastsq"):
            self.kws.pop("epsfcn", None)
        super().fit(data, params, method=method, **kwargs)

    def eval(self, params: Any = None, **kwargs: Any) -> Any:
        """Return the expected failures, at the fit's `cycles` and `shots` or at others."""
        return super().eval(params, **self._design(kwargs))

    def eval_components(self, params: Any = None, **kwargs: Any) -> Any:
        """Return `eval` under the model's name."""
        return super().eval_components(params, **self._design(kwargs))

    def eval_uncertainty(
        self, params: Any = None, sigma: float = 1, dscale: float = 0.01, **kwargs: Any
    ) -> Any:
        """Return the half width of the band about `eval`. ``dely_predicted`` adds the shot noise."""
        design = self.userkws | self._design(kwargs)
        # With endless degrees of freedom, lmfit's Student's t is the normal distribution.
        known_noise = copy.copy(self)
        known_noise.ndata = np.inf
        self.dely = lmfit.model.ModelResult.eval_uncertainty(known_noise, params, sigma, dscale, **design)
        self.dely_comps = getattr(known_noise, "dely_comps", {})
        expected, score = self.eval(params, **design), sigma if sigma >= 1 else special.ndtri((1 + sigma) / 2)
        variance = np.maximum(expected * (1 - expected / np.asarray(design["shots"])), 0)
        self.dely_predicted = np.sqrt(self.dely**2 + score**2 * variance)
        return self.dely

    def conf_interval(self, **kwargs: Any) -> Any:
        """Return lmfit's profile intervals, by the likelihood ratio in place of its F-test."""
        return super().conf_interval(**({"prob_func": _likelihood_ratio} | kwargs))

    def plot_fit(self, *args: Any, **kwargs: Any) -> Any:
        """Draw the measured fractions and the fitted curve, and return the axes."""
        return self._per_shot().plot_fit(*args, **self._drawing(kwargs, curve=len(args) < 6))

    def plot_residuals(self, *args: Any, **kwargs: Any) -> Any:
        """Draw the measured fractions minus the fitted curve, and return the axes."""
        return self._per_shot().plot_residuals(*args, **self._drawing(kwargs, curve=False))

    def plot(self, *args: Any, **kwargs: Any) -> Any:
        """Draw `plot_residuals` above `plot_fit`, and return the figure."""
        return self._per_shot().plot(*args, **self._drawing(kwargs, curve=len(args) < 5))

    def _design(self, given: dict[str, Any]) -> dict[str, Any]:
        """Carry the fit's shots over to other cycle counts, where they were the same at every point."""
        if "shots" in given or np.array_equal(
            given.get("cycles", self.userkws["cycles"]), self.userkws["cycles"]
        ):
            return given
        if np.ptp(self.userkws["shots"]):
            raise OptionError(
                "The fit's points have different numbers of shots, so other cycles need shots too. Give "
                "shots=1 for the failure probability."
            )
        return given | {"shots": self.userkws["shots"][0]}

    def _drawing(self, given: dict[str, Any], *, curve: bool) -> dict[str, Any]:
        """Fill in the defaults, and turn any error bars from counts into fractions."""
        if given.get("yerr") is not None:
            given = given | {"yerr": np.asarray(given["yerr"]) / self.userkws["shots"]}
        points = max(_CURVE_POINTS, len(self.data) + 1)
        return ({"ylabel": _LABEL, "numpoints": points} if curve else {}) | given

    def _per_shot(self) -> Any:
        """Return the same fit as a plain lmfit result, of fractions against cycles alone."""
        model, shots = self.model, self.userkws["shots"]

        def decay(cycles: Any, error_per_cycle: float, amplitude: float) -> Any:
            return model.func(cycles, 1, error_per_cycle, amplitude)

        # The error bars are the shot noise at the fitted curve, and at least that of half a failure.
        fitted = np.clip(self.best_fit, 0.5, shots - 0.5) / shots
        view = lmfit.model.ModelResult(
            lmfit.Model(decay, prefix=model.prefix),
            self.init_params,
            data=self.data / shots,
            weights=np.sqrt(shots / (fitted * (1 - fitted))),
            fcn_kws={"cycles": self.userkws["cycles"]},
        )
        view.params = self.params
        return view


def _likelihood_ratio(best: Any, constrained: Any) -> float:
    """Return the confidence at which a rise of the deviance, with one parameter fixed, rejects its value."""
    return float(special.chdtr(1, max(constrained.chisqr - best.chisqr, 0)))
