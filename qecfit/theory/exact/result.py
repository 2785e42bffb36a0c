"""The Markovian model derived from a noise model."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qecfit.bound import ResidualBound
from qecfit.core.displayed import Displayed
from qecfit.core.estimate import Notice, finite_or_none
from qecfit.core.options import require_whole
from qecfit.errors import OptionError, did_you_mean
from qecfit.theory.exact.faults import Floats
from qecfit.theory.exact.spectrum import Chain
from qecfit.theory.exact.transfer import Transfer

_MAX_CYCLES = 10**18
_MAX_JSON_ENTRIES = 2**20


@dataclass(frozen=True, eq=False, kw_only=True)
class PredictedDecay:
    """The decay of one logical Pauli, or of randomized benchmarking.

    Attributes
    ----------
    error_per_cycle
        (1 - chi)/2, to full relative precision however small. None where the leading eigenvalue is complex.
    amplitude, c_meas
        C_prep C_meas and C_meas, in the gauge where a perfect readout has C_meas = 1. None where no single
        eigenvalue leads.
    flip_probability
        q_P = (1 - lambda1)/2. Like `perturbation_norm`, it needs syndrome marginal independence.
    perturbation_norm
        The operator norm of 2 sqrt(Sigma) E_P sqrt(Sigma).
    early_deficits
        1 - lambda(K) from K = 0 until only the leading eigenvalue is left. Empty if that takes long.
    standard_errors
        Where faults were sampled: the standard error of each figure, by its name.
    """

    error_per_cycle: float | None
    amplitude: float | None
    c_meas: float | None
    second_eigenvalue_abs: float
    flip_probability: float | None = None
    perturbation_norm: float | None = None
    early_deficits: Floats
    standard_errors: dict[str, float] = field(default_factory=dict)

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
class TheoryResult(Displayed):
    """What a noise model predicts. Syndromes are numbered with the first stabilizer as the highest bit.

    Attributes
    ----------
    cycles
        The cycle counts at which `to_dict` lists the curves. `expectation` takes any others.
    samples
        The number of sampled cycles, or None where the calculation is exact.
    paulis, rb
        The decay of each logical Pauli but the identity, and of logical randomized benchmarking.
    probabilities
        Lambda_1's Pauli error probabilities. Empty without syndrome marginal independence.
    standard_errors
        Where faults were sampled: the standard error of ``"f1"``.
    curve_errors
        Where faults were sampled: the standard errors of lambda at `cycles`, by Pauli and for ``"rb"``.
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

    def expectation(self, pauli: str, cycles: ArrayLike) -> Floats:
        """Return the exact lambda(K) of a logical Pauli, or of ``"rb"``."""
        return 1 - self._deficits(pauli, cycles)

    def failure_probability(self, pauli: str, cycles: ArrayLike) -> Floats:
        """Return the exact failure probability per shot for a logical Pauli, or for ``"rb"``."""
        return self._deficits(pauli, cycles) * (1 - 0.5**self.logical_qubits if pauli == "rb" else 0.5)

    def to_dict(self, *, matrices: bool = False) -> dict[str, Any]:
        """Return the form used in JSON. `matrices` adds the transition matrix and conditional channels."""
        result: dict[str, Any] = {
            "name": self.name,
            "logical_qubits": self.logical_qubits,
            "method": "exact" if self.samples is None else "sampled",
            "samples": self.samples,
            "syndrome_decoding_symmetric": self.syndrome_decoding_symmetric,
            "syndrome_marginal_independent": self.syndrome_marginal_independent,
            "randomized": self.randomized,
            "cycles": list(self.cycles),
            "paulis": {pauli: self._decay_dict(pauli, decay) for pauli, decay in self.paulis.items()},
            "chi_rb": self.chi_rb,
            "rb": self._decay_dict("rb", self.rb),
            "warnings": [asdict(notice) for notice in self.warnings],
        }
        if (marginal := self.syndrome_marginal) is not None:
            result |= {
                "f1": self.f1,
                "infidelity": self.infidelity,
                "probabilities": dict(self.probabilities),
                "syndrome_marginal": marginal.tolist(),
                "bound": self._bound_dict(self.bound),
                "sharper_bound": self._bound_dict(self.sharper_bound),
            }
        if self.samples is not None:
            result["standard_errors"] = dict(self.standard_errors)
        if matrices:
            if self.transfer.cycle.size > _MAX_JSON_ENTRIES:
                raise OptionError(
                    f"The conditional channels hold {self.transfer.cycle.size} numbers, too many for JSON. "
                    "Read transition_matrix and conditional_channels from Python."
                )
            result["transition_matrix"] = self.transition_matrix.tolist()
            result["conditional_channels"] = self.conditional_channels.tolist()
        return result

    def _deficits(self, pauli: str, cycles: ArrayLike) -> Floats:
        if pauli != "rb" and pauli not in self.paulis:
            raise OptionError(
                f"pauli is {pauli!r}. Give 'rb' or a logical Pauli such as {'Z' * self.logical_qubits!r}."
                + did_you_mean(str(pauli), self.paulis)
            )
        decay = self.rb if pauli == "rb" else self.paulis[pauli]
        counts = cycle_counts(cycles)
        last, error = len(decay.early_deficits) - 1, decay.error_per_cycle
        if last < 0 or error is None or error >= 0.5:
            chain = (
                Chain.of_benchmarking(self.transfer)
                if pauli == "rb"
                else Chain.of_pauli(self.transfer, pauli)
            )
            distinct, inverse = np.unique(counts, return_inverse=True)
            return chain.deficits(distinct)[inverse]
        early = decay.early_deficits[np.minimum(counts, last)]
        return np.asarray(
            early - (1 - early) * np.expm1(np.maximum(counts - last, 0) * math.log1p(-2 * error))
        )

    def _decay_dict(self, name: str, decay: PredictedDecay) -> dict[str, Any]:
        keys = ["chi", "error_per_cycle", "amplitude", "c_prep", "c_meas", "second_eigenvalue_abs"]
        result: dict[str, Any] = {key: finite_or_none(getattr(decay, key)) for key in keys}
        result["expectation"] = self.expectation(name, self.cycles).tolist()
        result["failure_probability"] = self.failure_probability(name, self.cycles).tolist()
        if decay.flip_probability is not None:
            result |= {
                key: getattr(decay, key) for key in ("lambda1", "flip_probability", "perturbation_norm")
            }
            result |= {key: self._bound_dict(getattr(decay, key)) for key in ("bound", "sharper_bound")}
        if self.samples is not None:
            result["standard_errors"] = decay.standard_errors | {
                "expectation": self.curve_errors[name].tolist()
            }
        return result

    def _bound_dict(self, bound: ResidualBound | None) -> dict[str, Any]:
        if bound is None or not bound.within_theorem:
            return {"applies": False, "epsilon": None, "G_prime": None, "G": None}
        g = bound.g(self.logical_qubits)
        return {"applies": True, "epsilon": bound.epsilon, "G_prime": bound.g_prime, "G": g}


def cycle_counts(cycles: ArrayLike) -> NDArray[np.int64]:
    """Return cycle counts as a 1-D array, or refuse them."""
    counts = [require_whole("cycles", value, 0) for value in np.ravel(np.asarray(cycles, dtype=object))]
    if not counts or max(counts) > _MAX_CYCLES:
        raise OptionError(f"cycles is {cycles!r}. Give one or more counts up to 1e18, such as 0, 1, 5.")
    return np.array(counts, dtype=np.int64)
