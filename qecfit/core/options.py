"""The options of an analysis, as one frozen object."""

import contextlib
import hashlib
import math
from dataclasses import dataclass, field
from numbers import Integral, Real

import numpy as np

from qecfit.core.priors import Priors, are_default
from qecfit.core.serialization import JsonForm, Serialized, stored_as
from qecfit.errors import OptionError, did_you_mean

METHODS = ("bayes", "ml", "log-linear")
SAMPLERS = ("auto", "ensemble")
RESIDUALS = ("transient", "worst-case", "none")


@stored_as("Options")
@dataclass(frozen=True, kw_only=True)
class Options(Serialized):
    """How to analyse a dataset. `analyze` takes this whole, or its fields as keywords.

    Parameters
    ----------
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

    Examples
    --------
    >>> Options(method="ml", min_cycles=3).confidence
    0.95
    """

    method: str = "bayes"
    residual: str = "transient"
    min_cycles: int | None = None
    max_cycles: int | None = None
    confidence: float = 0.95
    seed: int = 0
    cycle_time: float | None = None
    tolerance: float = 1e-3
    target_error_per_cycle: float = 1e-6
    effective_samples: int = 1000
    priors: Priors = field(default_factory=Priors)
    amplitude: float | None = None
    sampler: str = "auto"
    sweep: str | None = None
    simulated_shots: int | None = None
    asymptote: float | str | None = None

    _json = JsonForm(add=("_priors",))

    def __post_init__(self) -> None:
        for name, choices in (("method", METHODS), ("residual", RESIDUALS), ("sampler", SAMPLERS)):
            if (value := getattr(self, name)) not in choices:
                raise OptionError(
                    f"{name} is {value!r}. Choose one of {', '.join(choices)}."
                    + did_you_mean(str(value), choices)
                )
        for name, least in (("min_cycles", 0), ("max_cycles", 0), ("seed", 0), ("effective_samples", 100)):
            if (value := getattr(self, name)) is not None or not name.endswith("cycles"):
                object.__setattr__(self, name, require_whole(name, value, least))
        if self.simulated_shots is not None:
            object.__setattr__(
                self, "simulated_shots", require_whole("simulated_shots", self.simulated_shots, 1)
            )
        for name, most, example in (
            ("confidence", 1, 0.95),
            ("tolerance", 1, 0.001),
            ("target_error_per_cycle", 0.5, 1e-6),
            ("cycle_time", math.inf, 1.1e-6),
            ("amplitude", math.inf, 1),
        ):
            if (value := getattr(self, name)) is not None or name not in ("cycle_time", "amplitude"):
                object.__setattr__(self, name, require_between(name, value, most, example))
        if self.max_cycles is not None and (self.min_cycles or 0) > self.max_cycles:
            raise OptionError(
                f"min_cycles is {self.min_cycles}, above max_cycles, {self.max_cycles}. Swap them."
            )
        object.__setattr__(self, "asymptote", _checked_asymptote(self.asymptote, self.method))
        if not isinstance(self.priors, Priors):
            raise OptionError(f"priors is {self.priors!r}. Pass a qecfit.Priors.")

    @property
    def _priors(self) -> str:
        return "default" if are_default(self.priors) else "custom"

    def random_generator(self, *keys: object) -> np.random.Generator:
        """Return a generator that no other experiment can disturb.

        Parameters
        ----------
        *keys
            Arrays of numbers, or plain values with a stable ``repr``. With the seed, they fix its
            stream. Arrays count by their whole parts, since a last bit varies with the processor.

        Returns
        -------
        numpy.random.Generator

        Examples
        --------
        >>> Options().random_generator("a").random() == Options().random_generator("a").random()
        True
        """
        digest = hashlib.blake2b(digest_size=16)
        for key in keys:
            # An irrational shift keeps averaged counts, such as halves, away from the edges.
            whole = np.floor(key + 1 / math.e).astype("<f8") if isinstance(key, np.ndarray) else None
            digest.update(repr(key).encode() if whole is None else whole.tobytes())
        return np.random.default_rng([self.seed, int.from_bytes(digest.digest())])


def _checked_asymptote(value: float | str | None, method: str) -> float | str | None:
    if value == "fit" and method == "log-linear":
        raise OptionError(
            "A log-linear fit cannot fit the asymptote. Give it a number, or choose another method."
        )
    if value is None or value == "fit":
        return value
    with contextlib.suppress(ValueError, TypeError):
        if 0 < float(value) < 1:
            return float(value)
    raise OptionError(f"asymptote is {value!r}. Give a failure probability above 0 and below 1, or 'fit'.")


def require_whole(name: str, value: object, least: int) -> int:
    """Return an option as an int, or refuse it."""
    if not isinstance(value, Real) or not (isinstance(value, Integral) or float(value).is_integer()):
        raise OptionError(f"{name} is {value!r}. Give a whole number, {least} or more.")
    whole = int(value) if isinstance(value, Integral) else int(float(value))
    if whole < least:
        raise OptionError(f"{name} is {value!r}. Give a whole number, {least} or more.")
    return whole


def require_between(name: str, value: object, most: float, example: float) -> float:
    """Return an option as a float strictly between 0 and `most`, or refuse it."""
    if not isinstance(value, Real) or not 0 < float(value) < most:
        limit = "" if most == math.inf else f" and below {most}"
        raise OptionError(f"{name} is {value!r}. Give a number above 0{limit}, such as {example}.")
    return float(value)
