"""The fitted logical Markovian model: predictions, and export to stim."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qecfit.bound import ResidualBound
from qecfit.core.estimate import Estimate
from qecfit.core.options import Options, require_whole
from qecfit.core.serialization import Serialized
from qecfit.errors import DataError, OptionError, did_you_mean
from qecfit.inference.channel.estimation import channel_of_decays
from qecfit.inference.channel.result import SingleCycle
from qecfit.inference.channel.wording import listed
from qecfit.inference.decay.result import DecayFit, rate_from_error
from qecfit.inference.markovian import wording
from qecfit.inference.markovian.states import expand
from qecfit.inference.markovian.theorem import TheoremCheck
from qecfit.paulis import pauli_strings

_DRAWS = 4000


@dataclass(frozen=True)
class Prediction(Serialized):
    """Outcome probabilities per shot after some number of cycles.

    Attributes
    ----------
    cycles
        The number of cycles.
    probabilities
        By outcome, with the statistical interval. An outcome has one bit for each measured qubit, 0 for the
        eigenvalue +1. A measurement given as a matrix has the one outcome ``"effect"``.
    bound
        How far Theorem 1 lets the true probabilities lie from the model's, on top of the statistical error.
        None where it gives no bound.
    note
        What the bound rests on, or why there is none.
    """

    cycles: int
    probabilities: dict[str, Estimate]
    bound: float | None
    note: str


@dataclass(frozen=True, eq=False, kw_only=True)
class MarkovianModel:
    """The model in which each Pauli's expectation value is multiplied by C_prep C_meas chi^K.

    Attributes
    ----------
    decays, single_cycle, theorem
        The results that the model is made of.
    confidence, seed
        Those of the analysis.
    logical_qubits
        1 where `per_qubit` is set.
    per_qubit
        True where the counts said only "some qubit failed". The model is then that of one qubit of the block,
        assuming independent, alike qubits.

    Examples
    --------
    >>> import qecfit
    >>> errors = [520, 2400, 4560, 8310, 13850, 17560]
    >>> data = qecfit.from_arrays(cycles=[1, 5, 10, 20, 40, 60], shots=50_000, errors=errors, pauli="Z")
    >>> result = qecfit.analyze(data, method="ml").experiments[0]
    >>> list(result.markovian_model().decays)
    ['Z']
    """

    decays: dict[str, DecayFit]
    single_cycle: SingleCycle | None
    theorem: TheoremCheck
    logical_qubits: int
    per_qubit: bool
    confidence: float
    seed: int

    @classmethod
    def from_fits(
        cls,
        decays: dict[str, DecayFit],
        single_cycle: SingleCycle | None,
        theorem: TheoremCheck,
        logical_qubits: int,
        options: Options,
    ) -> "MarkovianModel":
        """Build the model of one experiment from its results, as `ExperimentResult.markovian_model` does.

        Parameters
        ----------
        decays, single_cycle, theorem, logical_qubits, options
            The fields of the `ExperimentResult`.

        Returns
        -------
        MarkovianModel
            The model.

        Examples
        --------
        >>> import qecfit
        >>> errors = [520, 2400, 4560, 8310, 13850, 17560]
        >>> data = qecfit.from_arrays(cycles=[1, 5, 10, 20, 40, 60], shots=50_000, errors=errors, pauli="Z")
        >>> result = qecfit.analyze(data, method="ml").experiments[0]
        >>> MarkovianModel.from_fits(result.decays, None, result.theorem, 1, result.options).logical_qubits
        1
        """
        measured = {*decays, *(single_cycle.measured if single_cycle else ())}
        per_qubit = logical_qubits > 1 and bool(measured) and all(len(pauli) == 1 for pauli in measured)
        qubits = 1 if per_qubit else logical_qubits
        return cls(
            decays={pauli: fit for pauli, fit in decays.items() if len(pauli) == qubits},
            single_cycle=single_cycle if single_cycle and single_cycle.per_qubit == per_qubit else None,
            theorem=theorem,
            logical_qubits=qubits,
            per_qubit=per_qubit,
            confidence=options.confidence,
            seed=options.seed,
        )

    def predict(
        self,
        state: str | ArrayLike,
        measurement: str | ArrayLike,
        cycles: int,
        *,
        prep: str | None = None,
        meas: str | None = None,
    ) -> Prediction:
        """Predict the outcome probabilities of preparing `state`, running `cycles` cycles and measuring.

        Parameters
        ----------
        state
            One of ``0 1 + - r l`` for each logical qubit (``r`` and ``l`` are the Y eigenstates +i and -i), a
            state vector or a density matrix. The first qubit is the most significant.
        measurement
            One of ``X Y Z`` for each logical qubit, or ``I`` to leave it out. Or one effect, as a matrix or
            as the vector that it projects on.
        cycles
            The number of QEC cycles, 0 or more.
        prep, meas
            The names of the fitted setting whose amplitude to use. By default a preparation named like
            `state`, else the first setting.

        Returns
        -------
        Prediction
            The probabilities, and Theorem 1's bound on their error where it gives one.

        Raises
        ------
        DataError
            If the prediction needs a Pauli that the data does not determine.

        Examples
        --------
        >>> import qecfit
        >>> errors = [520, 2400, 4560, 8310, 13850, 17560]
        >>> data = qecfit.from_arrays(cycles=[1, 5, 10, 20, 40, 60], shots=50_000, errors=errors, pauli="Z")
        >>> result = qecfit.analyze(data, method="ml").experiments[0]
        >>> round(result.markovian_model().predict("0", "Z", 30).probabilities["1"].value, 2)
        0.23
        """
        cycles = require_whole("cycles", cycles, 0)
        outcomes, terms = expand(state, measurement, self.logical_qubits)
        value = terms.pop("I" * self.logical_qubits, np.zeros(len(outcomes)))
        direct = self.single_cycle.measured if self.single_cycle else ()
        fitted = {pauli for pauli, fit in self.decays.items() if fit.determined}
        if missing := [pauli for pauli in terms if pauli not in fitted and pauli not in direct]:
            raise DataError(
                f"This prediction needs the decay of {listed(missing)}, which the data does not determine. "
                "Measure it, or choose a state and a measurement that do not depend on it."
            )
        low, high, notes = value.copy(), value.copy(), []
        for pauli, weight in terms.items():
            if pauli in fitted:
                setting = _setting(self.decays[pauli], pauli, state, prep, meas)
                middle, least, most = self._from_decay(self.decays[pauli], setting, cycles)
                if len(self.decays[pauli].settings) > 1:
                    name = "/".join(filter(None, self.decays[pauli].series.settings[setting]))
                    notes.append(wording.SETTING_USED.format(pauli, name))
            else:
                middle, least, most = self._from_single_cycle(pauli, cycles)
            # Adding the errors in full keeps the interval valid for Paulis read from the same shots.
            value = value + weight * middle
            low += np.minimum(weight * least, weight * most)
            high += np.maximum(weight * least, weight * most)
        # An amplitude above 1 can take the model outside [0, 1] in the first cycles.
        value, low, high = np.clip([value, low, high], 0, 1)
        value /= value.sum() if len(outcomes) > 1 else 1
        ends = zip(value, np.minimum(low, value), np.maximum(high, value), strict=True)
        bound, note = self._bound({p: float(np.abs(w).max()) for p, w in terms.items()}, fitted, cycles)
        if self.per_qubit:
            notes.append(wording.ONE_QUBIT)
        probabilities = {outcome: Estimate(*row) for outcome, row in zip(outcomes, ends, strict=True)}
        return Prediction(cycles, probabilities, bound, " ".join([note, *notes]))

    def to_stim(
        self,
        targets: Sequence[int] | None = None,
        *,
        source: str | None = None,
        assume: str | None = None,
        nearest: bool = False,
    ) -> str:
        """Return one cycle as a ``PAULI_CHANNEL_1`` or ``PAULI_CHANNEL_2`` instruction, for `stim.Circuit`.

        Parameters
        ----------
        targets
            The stim qubits that stand for the logical ones, by default 0 (and 1).
        source
            ``"decay"`` for the map built from the chi, or ``"single-cycle"`` for Lambda_1. By default the
            first of these that the data determines.
        assume
            ``"independent-xz"`` completes one qubit's channel from X and Z alone.
        nearest
            Probabilities that are negative within their errors always give way to the nearest channel. Set
            this to allow it where they are negative beyond their errors too.

        Returns
        -------
        str
            One line of a stim circuit.

        Examples
        --------
        >>> import qecfit
        >>> data = qecfit.from_arrays(
        ...     protocol="single-cycle", cycles=1, pauli=["X", "Y", "Z"], shots=1024, errors=[5, 6, 3]
        ... )
        >>> qecfit.analyze(data).experiments[0].markovian_model().to_stim([7])
        'PAULI_CHANNEL_1(0.001953125, 0.0009765625, 0.00390625) 7'
        """
        qubits = self.logical_qubits
        if qubits > 2:
            raise DataError(
                f"stim's Pauli channels act on one or two qubits, and this model has {qubits}. Take the "
                "probabilities from the single-cycle result instead."
            )
        chosen = _targets(targets, qubits)
        if assume not in (None, "independent-xz") or (assume and qubits > 1):
            raise OptionError(
                f"assume is {assume!r}. The one choice is 'independent-xz', for one logical qubit."
            )
        probabilities = self._probabilities(source, assume, nearest)
        return f"PAULI_CHANNEL_{qubits}({', '.join(map(repr, probabilities))}) {' '.join(map(str, chosen))}"

    def _probabilities(self, source: str | None, assume: str | None, nearest: bool) -> list[float]:
        direct = self.single_cycle if self.single_cycle and not self.single_cycle.first_order else None
        options = Options(confidence=self.confidence)
        channels = {
            "decay": channel_of_decays(self.decays, self.logical_qubits, options),
            "single-cycle": direct,
        }
        if source is not None and source not in channels:
            raise OptionError(
                f"source is {source!r}. Choose decay or single-cycle." + did_you_mean(str(source), channels)
            )
        offered = [channel for name, channel in channels.items() if channel and source in (None, name)]
        paulis = pauli_strings(self.logical_qubits)[1:]
        for channel in offered:
            if len(channel.measured) < len(paulis):
                continue
            if not nearest and not channel.fits_a_channel:
                raise DataError(
                    f"The map from the {channel.source} data is not a channel: a probability is negative "
                    "beyond its error, which stim cannot simulate. Pass nearest=True for the nearest channel "
                    "with the same fidelity."
                )
            return [channel.probabilities[pauli].value or 0.0 for pauli in paulis]
        for channel in offered:
            if assume and {"X", "Z"} <= set(channel.measured):
                x, z = (channel.flip_probabilities[pauli].value or 0.0 for pauli in "ZX")
                return [x * (1 - z), x * z, z * (1 - x)]
        measured = max((channel.measured for channel in offered), key=len, default=())
        cure = " With X and Z, assume='independent-xz' takes their flips as independent."
        raise DataError(
            f"The channel needs {listed([pauli for pauli in paulis if pauli not in measured])}, which the "
            f"{source + ' ' if source else ''}data does not determine. Measure the missing bases."
            + (cure if self.logical_qubits == 1 else "")
        )

    def _from_decay(self, fit: DecayFit, setting: int, cycles: int) -> tuple[float, float, float]:
        rng = Options(seed=self.seed).random_generator("predict", fit.series.shots, fit.series.errors)
        rate, log_amplitude = fit.sample(rng, fit.posterior.rate.size if fit.posterior else _DRAWS)
        draws = np.exp(log_amplitude[:, setting] - rate * float(cycles))
        tail = (1 - self.confidence) / 2
        middle, low, high = np.quantile(draws, [0.5, tail, 1 - tail]).tolist()
        if fit.posterior is None:
            decay = math.exp(-rate_from_error(fit.error_per_cycle.value or 0) * cycles) if cycles else 1.0
            middle = (fit.settings[setting].amplitude.value or 0) * decay
        return middle, low, high

    def _from_single_cycle(self, pauli: str, cycles: int) -> tuple[float, float, float]:
        eigenvalue = self.single_cycle.eigenvalues[pauli] if self.single_cycle else Estimate()
        value, low, high = (x or 0.0 for x in (eigenvalue.value, eigenvalue.low, eigenvalue.high))
        powers = [x**cycles for x in (low, high, min(max(0.0, low), high))]
        return value**cycles, min(powers), max(powers)

    def _bound(self, weights: dict[str, float], fitted: set[str], cycles: int) -> tuple[float | None, str]:
        if unfitted := [pauli for pauli in weights if pauli not in fitted]:
            return None, wording.NO_DECAY.format(listed(unfitted))
        if self.theorem.obstacle:
            return None, f"{self.theorem.obstacle} {wording.ONLY_THE_FIT}"
        total = 0.0
        for pauli, weight in weights.items():
            bound = self.theorem.per_pauli.get(pauli)
            if bound is None or bound.epsilon is None or bound.g_prime is None:
                return None, wording.TOO_MANY_FLIPS.format(pauli)
            total += weight * float(ResidualBound(bound.epsilon, bound.g_prime).at(cycles))
        first_order = any(self.theorem.per_pauli[pauli].first_order for pauli in weights)
        return min(total, 1.0), wording.BOUND_HOLDS.format(wording.FROM_DECAYS * first_order)


def _setting(fit: DecayFit, pauli: str, state: object, prep: str | None, meas: str | None) -> int:
    settings = fit.series.settings
    matches = [at for at, (p, m) in enumerate(settings) if prep in (None, p) and meas in (None, m)]
    if not matches:
        raise OptionError(
            f"The decay of {pauli} has no setting with prep={prep!r} and meas={meas!r}. Its (prep, meas) "
            f"pairs are {listed([repr(pair) for pair in settings])}."
        )
    named = [at for at in matches if isinstance(state, str) and settings[at][0] == state]
    return (named or matches)[0]


def _targets(targets: Sequence[int] | None, qubits: int) -> list[int]:
    if targets is None:
        return list(range(qubits))
    chosen = [require_whole("A target", target, 0) for target in np.atleast_1d(targets).tolist()]
    if not chosen or len(chosen) % qubits or len(set(chosen)) < len(chosen):
        raise OptionError(
            f"targets is {targets!r}. Give {qubits} different qubit(s) for each copy of the model."
        )
    return chosen
