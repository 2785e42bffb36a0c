"""The Markovian model derived from a noise model."""

import math
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qecfit.bound import ResidualBound
from qecfit.core.displayed import Displayed
from qecfit.core.estimate import Notice
from qecfit.core.injection import Injection
from qecfit.core.options import require_whole
from qecfit.core.serialization import JsonForm, Serialized, to_plain
from qecfit.errors import OptionError, did_you_mean
from qecfit.paulis import RB
from qecfit.theory.exact.faults import Floats
from qecfit.theory.exact.spectrum import Chain
from qecfit.theory.exact.transfer import Transfer

_MAX_CYCLES = 10**18
_MAX_JSON_ENTRIES = 2**20
_BOUNDS = ("_bound", "_sharper_bound")
_NEED_INDEPENDENCE = ("f1", "infidelity", "probabilities", "syndrome_marginal", "bound", "sharper_bound")


@dataclass(frozen=True, eq=False, kw_only=True)
class PredictedDecay(Serialized):
    """The decay of one logical Pauli, or of randomized benchmarking.

    Attributes
    ----------
    error_per_cycle
        (1 - chi)/2, to full relative precision however small. None where the leading eigenvalue is complex.
    amplitude, c_meas
        C_prep C_meas and C_meas, in the gauge where a perfect readout has C_meas = 1. None where no single
        eigenvalue leads.
    second_eigenvalue_abs
        The modulus of T_P's second eigenvalue: how fast the transient dies.
    flip_probability
        q_P = (1 - lambda1)/2. Like `perturbation_norm`, it needs syndrome marginal independence.
    perturbation_norm
        The operator norm of 2 sqrt(Sigma) E_P sqrt(Sigma).
    early_deficits
        1 - lambda(K) from K = 0 until only the leading eigenvalue is left. Empty if that takes long.
    standard_errors
        Where faults were sampled: the standard error of each figure, by its name.

    Examples
    --------
    >>> import qecfit
    >>> round(qecfit.derive(qecfit.example_path("five-qubit.toml")).paulis["Z"].chi, 4)
    0.9946
    """

    error_per_cycle: float | None
    amplitude: float | None
    c_meas: float | None
    second_eigenvalue_abs: float
    flip_probability: float | None = None
    perturbation_norm: float | None = None
    early_deficits: Floats
    standard_errors: dict[str, float] = field(default_factory=dict)

    _json = JsonForm(
        omit=("early_deficits", "standard_errors"),
        add=("chi", "c_prep", "lambda1"),
        optional=("lambda1", "flip_probability", "perturbation_norm"),
    )

    @property
    def chi(self) -> float | None:
        """The leading eigenvalue of T_P."""
        return None if self.error_per_cycle is None else 1 - 2 * self.error_per_cycle

    @property
    def c_prep(self) -> float | None:
        """C_prep."""
        return self.amplitude / self.c_meas if self.amplitude is not None and self.c_meas else None

    @property
    def lambda1(self) -> float | None:
        """The Pauli's eigenvalue of Lambda_1."""
        return None if self.flip_probability is None else 1 - 2 * self.flip_probability

    @property
    def bound(self) -> ResidualBound | None:
        """Theorem 1's bound with q_P in place of 1 - f1."""
        return None if self.flip_probability is None else ResidualBound.from_infidelity(self.flip_probability)

    @property
    def sharper_bound(self) -> ResidualBound | None:
        """The operator-norm form of the bound."""
        norm = self.perturbation_norm
        return None if norm is None else ResidualBound.from_perturbation_norm(norm)


@dataclass(frozen=True, eq=False, kw_only=True)
class TheoryResult(Displayed, Serialized):
    """What a noise model predicts. Syndromes are numbered with the first stabilizer as the highest bit.

    Attributes
    ----------
    name, logical_qubits, randomized
        From the model.
    syndrome_decoding_symmetric, syndrome_marginal_independent
        The paper's two properties. Lambda_1, f1 and Theorem 1 need the second.
    cycles
        The cycle counts at which `to_dict` lists the curves. `expectation` takes any others.
    samples
        The number of sampled cycles, or None where the calculation is exact.
    paulis, rb
        The decay of each logical Pauli but the identity, and of logical randomized benchmarking.
    probabilities
        Lambda_1's Pauli error probabilities. Empty without syndrome marginal independence.
    transfer
        The probabilities of each step of an experiment, from which all else follows.
    warnings
        What the model lacks, and how far sampled figures can be trusted.
    standard_errors
        Where faults were sampled: the standard errors of ``"f1"`` and ``"chi_rb"``.
    curve_errors
        Where faults were sampled: the standard errors of lambda at `cycles`, by Pauli and for ``"rb"``.
    settings
        Where the model names its preparations or readouts: the decay for each ``(pauli, prep, meas)``.
        `paulis` and `rb` hold the first of them.
    injections
        What the single-cycle protocol must inject: each syndrome's correctable error with its probability,
        the likeliest first. Empty without syndrome marginal independence.

    Examples
    --------
    >>> import qecfit
    >>> theory = qecfit.derive(qecfit.example_path("five-qubit.toml"))
    >>> round(theory.paulis["Z"].error_per_cycle, 4), theory.syndrome_marginal_independent
    (0.0027, True)
    """

    name: str
    logical_qubits: int
    cycles: tuple[int, ...]
    samples: int | None
    syndrome_decoding_symmetric: bool
    syndrome_marginal_independent: bool
    randomized: bool
    paulis: dict[str, PredictedDecay]
    rb: PredictedDecay
    probabilities: dict[str, float]
    transfer: Transfer = field(repr=False)
    standard_errors: dict[str, float] = field(default_factory=dict)
    curve_errors: dict[str, Floats] = field(default_factory=dict)
    warnings: tuple[Notice, ...] = ()
    settings: dict[tuple[str, str, str], PredictedDecay] = field(default_factory=dict)
    injections: tuple[Injection, ...] = ()

    _json = JsonForm(
        omit=("paulis", "rb", "transfer", "curve_errors", "settings"),
        add=(
            "_method",
            "_paulis",
            "chi_rb",
            "_rb",
            "f1",
            "infidelity",
            "syndrome_marginal",
            *_BOUNDS,
            "_settings",
        ),
        optional=(*_NEED_INDEPENDENCE, "standard_errors", "settings", "injections"),
    )

    @property
    def infidelity(self) -> float | None:
        """1 - f1, to full relative precision."""
        return math.fsum(list(self.probabilities.values())[1:]) if self.probabilities else None

    @property
    def f1(self) -> float | None:
        """The single-cycle logical entanglement fidelity."""
        return None if self.infidelity is None else 1 - self.infidelity

    @property
    def chi_rb(self) -> float | None:
        """The decay constant of logical randomized benchmarking."""
        return self.rb.chi

    @property
    def bound(self) -> ResidualBound | None:
        """Theorem 1's bound. It guarantees nothing unless its ``within_theorem`` is true."""
        return None if self.infidelity is None else ResidualBound.from_infidelity(self.infidelity)

    @property
    def sharper_bound(self) -> ResidualBound | None:
        """The operator-norm form of the bound, at the largest norm of any Pauli."""
        norms = [p.perturbation_norm for p in self.paulis.values() if p.perturbation_norm is not None]
        return ResidualBound.from_perturbation_norm(max(norms)) if norms else None

    @property
    def transition_matrix(self) -> Floats:
        """gamma[out, in], the probability of each output syndrome given the input syndrome."""
        return np.asarray(self.transfer.cycle.sum(axis=0))

    @property
    def syndrome_marginal(self) -> Floats | None:
        """The distribution of the output syndrome, where it does not depend on the input."""
        return self.transfer.cycle[:, :, 0].sum(axis=0) if self.syndrome_marginal_independent else None

    @property
    def conditional_channels(self) -> Floats:
        """The Pauli probabilities ``[out, in, error]`` of the logical channel, given both syndromes.

        Errors are in the order I, X, Y, Z (II, IX, ...). A transition that never happens has the identity.
        """
        channels = np.moveaxis(self.transfer.cycle, 0, -1).copy()
        channels[channels.sum(axis=-1) == 0, 0] = 1
        return np.asarray(channels / channels.sum(axis=-1, keepdims=True))

    def expectation(
        self, pauli: str, cycles: ArrayLike, *, prep: str | None = None, meas: str | None = None
    ) -> Floats:
        """Return the exact lambda(K).

        Parameters
        ----------
        pauli
            A logical Pauli, or ``"rb"``.
        cycles
            Any cycle counts up to 1e18.
        prep, meas
            Where the model names its preparations and readouts: which. The default is the first of each that
            serves `pauli`.

        Returns
        -------
        numpy.ndarray
            One value for each cycle count.

        Examples
        --------
        >>> import qecfit
        >>> qecfit.derive(qecfit.example_path("five-qubit.toml")).expectation("Z", [0, 1]).round(3).tolist()
        [0.976, 0.974]
        """
        return 1 - self._deficits(pauli, cycles, prep, meas)

    def failure_probability(
        self, pauli: str, cycles: ArrayLike, *, prep: str | None = None, meas: str | None = None
    ) -> Floats:
        """Return the exact failure probability per shot, to full relative precision however small.

        Parameters
        ----------
        pauli, cycles, prep, meas
            As for `expectation`.

        Returns
        -------
        numpy.ndarray
            One value for each cycle count.

        Examples
        --------
        >>> import qecfit
        >>> theory = qecfit.derive(qecfit.NoiseModel(code="repetition", data_noise=(0.1, 0, 0)))
        >>> theory.failure_probability("Z", [1]).round(6).tolist()
        [0.028]
        """
        return self._deficits(pauli, cycles, prep, meas) * self._asymptote(pauli)

    @property
    def decays(self) -> dict[str, PredictedDecay]:
        """The decays of `paulis`, and that of benchmarking under ``"rb"``."""
        return self.paulis | {RB: self.rb}

    def to_dict(self, *, matrices: bool = False) -> dict[str, Any]:
        """Return the form used in JSON.

        Parameters
        ----------
        matrices
            Add `transition_matrix` and `conditional_channels`.

        Returns
        -------
        dict
            What needs syndrome marginal independence is left out where the model lacks it.

        Examples
        --------
        >>> import qecfit
        >>> qecfit.derive(qecfit.example_path("five-qubit.toml")).to_dict()["method"]
        'exact'
        """
        if matrices and self.transfer.cycle.size > _MAX_JSON_ENTRIES:
            raise OptionError(
                f"The conditional channels hold {self.transfer.cycle.size} numbers, too many for JSON. "
                "Read transition_matrix and conditional_channels from Python."
            )
        added = ("transition_matrix", "conditional_channels") if matrices else ()
        return super().to_dict() | {name: to_plain(getattr(self, name)) for name in added}

    def _asymptote(self, pauli: str) -> float:
        return asymptote(pauli, self.logical_qubits)

    def _deficits(self, pauli: str, cycles: ArrayLike, prep: str | None, meas: str | None) -> Floats:
        if (decay := self.decays.get(pauli)) is None:
            raise OptionError(
                f"pauli is {pauli!r}. Give 'rb' or a logical Pauli such as {'Z' * self.logical_qubits!r}."
                + did_you_mean(str(pauli), self.paulis)
            )
        if prep or meas:
            known = [key for key in self.settings if key[0] == pauli]
            found = [key for key in known if (prep or key[1], meas or key[2]) == key[1:]]
            if not found:
                raise OptionError(
                    f"The model has no prep={prep!r} with meas={meas!r} for {pauli}. Its pairs are: "
                    f"{', '.join(str(key[1:]) for key in known) or 'none with names'}."
                )
            decay = self.settings[found[0]]
        counts = cycle_counts(cycles)
        last, error = len(decay.early_deficits) - 1, decay.error_per_cycle
        if last < 0 or error is None or error >= 0.5:
            distinct, inverse = np.unique(counts, return_inverse=True)
            return Chain.of(self.transfer, pauli, prep, meas).deficits(distinct)[inverse]
        early = decay.early_deficits[np.minimum(counts, last)]
        return np.asarray(
            early - (1 - early) * np.expm1(np.maximum(counts - last, 0) * math.log1p(-2 * error))
        )

    @property
    def _method(self) -> str:
        return "exact" if self.samples is None else "sampled"

    @property
    def _paulis(self) -> dict[str, Any]:
        return {pauli: self._with_curve(pauli, decay) for pauli, decay in self.paulis.items()}

    @property
    def _rb(self) -> dict[str, Any]:
        return self._with_curve(RB, self.rb)

    @property
    def _settings(self) -> list[dict[str, Any]]:
        return [
            {"pauli": name, "prep": prep, "meas": meas} | self._with_curve(name, decay, prep=prep, meas=meas)
            for (name, prep, meas), decay in self.settings.items()
        ]

    def _with_curve(self, name: str, decay: PredictedDecay, **setting: str) -> dict[str, Any]:
        listed = decay.to_dict()
        listed["expectation"] = self.expectation(name, self.cycles, **setting)
        listed["failure_probability"] = self.failure_probability(name, self.cycles, **setting)
        if decay.bound is not None:
            listed["bound"] = self._constants(decay.bound)
            listed["sharper_bound"] = self._constants(decay.sharper_bound)
        if self.samples is not None:
            listed["standard_errors"] = decay.standard_errors | (
                {} if setting else {"expectation": self.curve_errors[name]}
            )
        return listed

    @property
    def _bound(self) -> dict[str, Any] | None:
        return self._constants(self.bound)

    @property
    def _sharper_bound(self) -> dict[str, Any] | None:
        return self._constants(self.sharper_bound)

    def _constants(self, bound: ResidualBound | None) -> dict[str, Any] | None:
        if bound is None:
            return None
        values = (bound.epsilon, bound.g_prime, bound.g(self.logical_qubits)) if bound.within_theorem else ()
        return {"applies": bound.within_theorem} | dict(zip_longest(("epsilon", "G_prime", "G"), values))


def asymptote(name: str, logical_qubits: int) -> float:
    """Return the failure probability of a guess, for a logical Pauli or for `RB`."""
    return 1 - 0.5**logical_qubits if name == RB else 0.5


def cycle_counts(cycles: ArrayLike) -> NDArray[np.int64]:
    """Return cycle counts as a 1-D array, or refuse them."""
    counts = [require_whole("cycles", value, 0) for value in np.ravel(np.asarray(cycles, dtype=object))]
    if not counts or max(counts) > _MAX_CYCLES:
        raise OptionError(f"cycles is {cycles!r}. Give one or more counts up to 1e18, such as 0, 1, 5.")
    return np.array(counts, dtype=np.int64)
