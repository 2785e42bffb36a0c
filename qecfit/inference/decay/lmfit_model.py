"""The plain decay as an lmfit model, for fixing, bounding and sharing parameters in lmfit's way."""

import inspect
import math
import warnings
from typing import Any

import lmfit
import numpy as np
from numpy.typing import ArrayLike

from qecfit.core.digits import normal_score
from qecfit.core.estimate import Estimate
from qecfit.core.options import require_between
from qecfit.data.validate import validate_columns
from qecfit.errors import DataError, OptionError, did_you_mean
from qecfit.inference.decay.curve import Curve
from qecfit.inference.decay.likelihood import signed_root_deviance
from qecfit.inference.decay.lmfit_result import NO_WEIGHTS, DecayModelResult
from qecfit.inference.decay.plain.log_linear import rough_rate
from qecfit.inference.decay.profile import profile_interval
from qecfit.inference.decay.result import error_from_rate, rate_from_error
from qecfit.inference.decay.series import Floats, Outcome, Series

# Stands for no bound on a parameter.
_FAR = 1e9
# lmfit's default step of 1e-5 in the amplitude would swamp a failure probability of that size.
_FINEST_STEPS = {"epsfcn": float(np.finfo(float).eps)}
_SMALLEST_PROBABILITY = 1e-7


def expected_errors(
    cycles: ArrayLike, shots: ArrayLike, error_per_cycle: float = 0.01, amplitude: float = 1.0
) -> Floats:
    """Return shots (1 - amplitude chi^K)/2, with chi = 1 - 2 error_per_cycle."""
    rate, offset = min(rate_from_error(error_per_cycle), 700), -math.log(max(amplitude, 1e-300))
    curve = Curve(Outcome(), np.asarray(cycles, dtype=float), rate, offset)
    return np.asarray(np.asarray(shots, dtype=float) * curve.probability)


class DecayModel(lmfit.Model):  # type: ignore[misc]
    """Binomial maximum likelihood for amplitude chi^K, with error counts as the data.

    The residuals are signed roots of the deviance, so lmfit's least squares maximises the likelihood and its
    chi-square is the deviance. lmfit's finite differences limit it to rates and failure probabilities above
    1e-7, and `fit` warns where the data resolves smaller ones. It refuses to become part of a composite
    model, which lmfit would fit by unweighted least squares.

    Parameters
    ----------
    prefix
        Goes before the names of the parameters ``error_per_cycle``, ``amplitude`` and ``chi``.

    Examples
    --------
    >>> model, design = DecayModel(), {"cycles": [1, 10, 20, 40], "shots": 10_000}
    >>> params = model.guess([105, 361, 634, 1129], **design)
    >>> params["amplitude"].set(value=0.985, vary=False)
    >>> result = model.fit([105, 361, 634, 1129], params, **design)
    >>> round(model.profile_interval(result, "error_per_cycle").high, 4)
    0.0031
    """

    def __init__(self, prefix: str = "") -> None:
        super().__init__(expected_errors, independent_vars=["cycles", "shots"], prefix=prefix)
        self.set_param_hint("error_per_cycle", min=0, max=0.5)
        self.set_param_hint("amplitude", min=0)
        self.set_param_hint("chi", expr=f"1 - 2 * {prefix}error_per_cycle")

    @property
    def param_names(self) -> Any:
        """The names of the parameters."""
        # lmfit has no hook for being joined: `other + self` and CompositeModel(...) call no method of ours.
        # But every join starts by reading these names.
        frame = inspect.currentframe()
        if frame and frame.f_back and frame.f_back.f_code is lmfit.CompositeModel.__init__.__code__:
            raise OptionError(
                "A DecayModel cannot be joined to another lmfit model, because the result would not use the "
                "binomial likelihood. To share parameters, join the models' residuals in lmfit.minimize."
            )
        return super().param_names

    def guess(self, data: ArrayLike, *, cycles: ArrayLike, shots: ArrayLike) -> Any:
        """Return starting parameters for error counts.

        Parameters
        ----------
        data
            The failures at each point.
        cycles, shots
            The cycle count and the shots of each point.

        Returns
        -------
        lmfit.Parameters

        Examples
        --------
        >>> model, design = DecayModel(), {"cycles": [1, 10, 20], "shots": 10_000}
        >>> round(model.guess([105, 361, 634], **design)["error_per_cycle"].value, 3)
        0.003
        """
        series = Series.from_counts(*_checked(cycles, shots, data))
        if len(series) < 2:
            raise DataError("One cycle count gives no starting rate. Set the parameters with make_params.")
        rate = rough_rate(series)
        first = max(1 - series.deficit[0] - series.shot_noise[0] / 2, 0.05)
        amplitude = first * np.exp(min(rate * series.cycles[0], 3))
        return self.make_params(error_per_cycle=error_from_rate(rate), amplitude=amplitude)

    def fit(
        self, data: ArrayLike, params: Any = None, *, cycles: ArrayLike, shots: ArrayLike, **options: Any
    ) -> Any:
        """Fit error counts by maximum likelihood.

        Parameters
        ----------
        data
            The failures at each point.
        params
            The starting parameters; by default those of `guess`.
        cycles, shots
            The cycle count and the shots of each point.
        **options
            These go to `lmfit.Model.fit`.

        Returns
        -------
        lmfit.model.ModelResult
            Its `plot`, `plot_fit` and `plot_residuals` show the failure probability per shot. Its
            `conf_interval` and `eval_uncertainty` use the binomial noise. `lmfit.model.load_modelresult`
            restores the figures but not the likelihood, so do not fit again from what it returns.

        Examples
        --------
        >>> model, design = DecayModel(), {"cycles": [1, 10, 20], "shots": 10_000}
        >>> round(model.fit([105, 361, 634], **design).params["chi"].value, 3)
        0.994
        """
        if options.get("nan_policy") == "omit":
            cycles, shots, data = _without_gaps(cycles, shots, data)
        cycles, shots, errors = _checked(cycles, shots, data)
        if options.get("weights") is not None:
            raise OptionError(NO_WEIGHTS)
        params = self.guess(errors, cycles=cycles, shots=shots) if params is None else params
        if options.get("method", "leastsq") == "leastsq":
            options["fit_kws"] = _FINEST_STEPS | (options.get("fit_kws") or {})
        # The deviance is on its true scale already, so lmfit must not rescale the covariance by it.
        result = super().fit(errors, params, cycles=cycles, shots=shots, **({"scale_covar": False} | options))
        smallest = min(result.params[f"{self.prefix}error_per_cycle"].value, (errors / shots).min())
        if max(smallest, 1 / shots.max()) < _SMALLEST_PROBABILITY:
            warnings.warn(
                f"lmfit is not accurate for rates or failure probabilities below {_SMALLEST_PROBABILITY:g}. "
                'Use qecfit.fit_decay(..., method="ml") for this data.',
                stacklevel=2,
            )
        # lmfit has no hook for the class of its result.
        result.__class__ = DecayModelResult
        return result

    def residual(self, params: Any, data: ArrayLike, *, cycles: ArrayLike, shots: ArrayLike) -> Floats:
        """Return the residuals. Join those of several models in `lmfit.minimize` to share parameters.

        Parameters
        ----------
        params, data
            The parameters, and the failures at each point.
        cycles, shots
            The cycle count and the shots of each point.

        Returns
        -------
        ndarray
            The signed root of each point's deviance, positive for too many failures.

        Examples
        --------
        >>> model = DecayModel()
        >>> params = model.make_params(error_per_cycle=0.01, amplitude=1)
        >>> model.residual(params, [121], cycles=[1], shots=10_000).round(1).tolist()
        [2.0]
        """
        errors, taken = np.broadcast_arrays(np.asarray(data, dtype=float), np.asarray(shots, dtype=float))
        expected = self.eval(params, cycles=cycles, shots=taken)
        valid = np.clip(expected, 1e-6, taken - 1e-6)
        residual = signed_root_deviance(valid / taken, taken, errors)
        # A steep, finite wall leads the optimiser back from probabilities outside [0, 1].
        return np.asarray(residual + 1e3 * (valid - expected))

    def _residual(self, params: Any, data: ArrayLike, weights: None, **design: Any) -> Floats:
        return self.residual(params, data, cycles=design["cycles"], shots=design["shots"])

    @staticmethod
    def profile_interval(result: Any, name: str, *, confidence: float = 0.95) -> Estimate:
        """Return the profile-likelihood interval of a varied parameter of `fit`'s result.

        Unlike ``result.conf_interval``, it also works with one varied parameter, and near a bound.

        Parameters
        ----------
        result, name
            What `fit` returned, and the parameter.
        confidence
            The probability that the interval is meant to hold.

        Returns
        -------
        Estimate
            An end that the data does not close is the parameter's bound, or None without one.

        Examples
        --------
        >>> model, design = DecayModel(), {"cycles": [1, 10, 20], "shots": 10_000}
        >>> model.profile_interval(model.fit([105, 361, 634], **design), "error_per_cycle").holds(0.003)
        True
        """
        varied = [key for key, parameter in result.params.items() if parameter.vary]
        if name not in varied:
            raise OptionError(
                f"{name!r} was not varied; these were: {', '.join(varied)}.{did_you_mean(name, varied)}"
            )
        score = normal_score(require_between("confidence", confidence, 1, 0.95))
        best = result.params[name]

        def rise(value: float) -> float:
            params = result.params.copy()
            params[name].set(value=value, vary=False)
            if len(varied) > 1:
                # Least squares stalls where a point with no failures has a probability of zero.
                params = lmfit.minimize(
                    result.userfcn,
                    params,
                    "nelder",
                    args=result.userargs,
                    kws=result.userkws,
                    tol=1e-6,
                    calc_covar=False,
                ).params
            residual = result.userfcn(params, *result.userargs, **result.userkws)
            return float(residual @ residual - result.chisqr)

        ends = profile_interval(
            lambda trials: (np.array([rise(trial) for trial in trials]), None),
            best.value,
            min(best.stderr or np.inf, abs(best.value) / 10 + 1e-9),
            score**2,
            (max(best.min, -_FAR), min(best.max, _FAR)),
            tolerance=1e-5,
        )
        return Estimate(best.value, *np.where(np.abs(ends) < _FAR, ends, np.nan))


def _aligned(*columns: ArrayLike) -> list[Floats]:
    try:
        return [np.ravel(values) for values in np.broadcast_arrays(*columns)]
    except ValueError as error:
        raise DataError(
            "cycles, shots and the error counts differ in length. Give one of each per point."
        ) from error


def _without_gaps(cycles: ArrayLike, shots: ArrayLike, errors: ArrayLike) -> list[Floats]:
    columns = _aligned(cycles, shots, errors)
    return [values[~np.isnan(columns[-1].astype(float))] for values in columns]


def _checked(cycles: ArrayLike, shots: ArrayLike, errors: ArrayLike) -> tuple[Floats, Floats, Floats]:
    k, n, y = _aligned(cycles, shots, errors)
    columns = {"cycles": k, "shots": n, "errors": y, "pauli": np.full(len(k), "Z", dtype=object)}
    columns = validate_columns(columns, lambda at: f"point {at}")
    if not columns["shots"].all():
        raise DataError(f"point {columns['shots'].argmin()} has no shots. Leave it out.")
    return columns["cycles"].astype(float), columns["shots"].astype(float), columns["errors"].astype(float)
