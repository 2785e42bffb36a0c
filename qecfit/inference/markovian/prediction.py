"""The fitted logical Markovian model: predictions, and export to stim."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from qecfit.bound import ResidualBound
from qecfit.core.estimate import Estimate
from qecfit.core.options import Options, require_whole
from qecfit.core.serialization import Serialized
from qecfit.data.states import AXES, Eigenstate, eigenstate
from qecfit.errors import DataError, OptionError
from qecfit.inference.channel.estimation import channel_of_decays
from qecfit.inference.channel.logical import uses
from qecfit.inference.channel.logical.points import signs_of_settings
from qecfit.inference.channel.logical.result import LogicalChannel
from qecfit.inference.channel.result import SingleCycle
from qecfit.inference.channel.wording import listed
from qecfit.inference.decay.result import DecayFit, rate_from_error
from qecfit.inference.decay.series import Floats
from qecfit.inference.markovian import wording
from qecfit.inference.markovian.states import expand, named_states, on_the_bloch_sphere, read_states
from qecfit.inference.markovian.stim_export import stim_instruction
from qecfit.inference.markovian.theorem import TheoremCheck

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
    logical_channel
        One qubit's fitted channel. Where it is no Pauli channel, it makes the predictions.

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
    logical_channel: LogicalChannel | None = None

    @classmethod
    def from_fits(
        cls,
        decays: dict[str, DecayFit],
        single_cycle: SingleCycle | None,
        theorem: TheoremCheck,
        logical_qubits: int,
        options: Options,
        logical_channel: LogicalChannel | None = None,
    ) -> "MarkovianModel":
        """Build the model of one experiment from its results, as `ExperimentResult.markovian_model` does.

        Parameters
        ----------
        decays, single_cycle, theorem, logical_qubits, options, logical_channel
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
            logical_channel=logical_channel,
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
            One of ``0 1 + - +i -i`` for each logical qubit, by any name that `load` knows or as ``r`` and
            ``l``; a state vector; or a density matrix. The first qubit is the most significant.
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
        channel = self.logical_channel
        if channel and channel.departures:
            return self._from_channel(channel, state, measurement, cycles)
        outcomes, terms = expand(state, measurement, self.logical_qubits)
        value = terms.pop("I" * self.logical_qubits, np.zeros(len(outcomes)))
        direct = self.single_cycle.measured if self.single_cycle else ()
        fitted = {pauli for pauli, fit in self.decays.items() if fit.determined}
        if missing := [pauli for pauli in terms if pauli not in fitted and pauli not in direct]:
            raise _undetermined(missing)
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
        if channel and channel.f1.value is not None:
            draws = _outcome_draws(channel, state, measurement, cycles)
            wider = {
                outcome: uses.averaged(one, draws[outcome], channel, self.confidence)
                for outcome, one in probabilities.items()
            }
            notes += [wording.SPANS_ROTATION] * (wider != probabilities)
            probabilities = wider
        if bound is not None and self.theorem.hidden_rotation is not None:
            notes.append(wording.could_hide(self.theorem.hidden_rotation))
        return Prediction(cycles, probabilities, bound, " ".join([note, *notes]))

    def _from_channel(
        self, channel: LogicalChannel, state: str | ArrayLike, measurement: str | ArrayLike, cycles: int
    ) -> Prediction:
        start, _, weights = on_the_bloch_sphere(state, measurement)
        prepared = [start.pauli == pauli for pauli in AXES] if isinstance(start, Eigenstate) else start != 0
        points = channel.points
        unknown = weights[1:].any(axis=1) & ~np.isin(range(3), points.basis) | prepared & ~points.shows_rate
        if unknown.any():
            raise _undetermined([AXES[at] for at in np.flatnonzero(unknown)])
        draws = _outcome_draws(channel, state, measurement, cycles)
        probabilities = {name: uses.predicted(one, channel, self.confidence) for name, one in draws.items()}
        notes = (self.theorem.obstacle, wording.FROM_CHANNEL, *channel.undetermined)
        return Prediction(cycles, probabilities, None, " ".join(filter(None, notes)))

    def to_stim(
        self,
        targets: Sequence[int] | None = None,
        *,
        source: str | None = None,
        assume: str | None = None,
        nearest: bool = False,
    ) -> str:
        """Return one cycle as a ``PAULI_CHANNEL_1`` or ``PAULI_CHANNEL_2`` instruction, for `stim.Circuit`.

        Of a channel that is not Pauli, this is the Pauli twirl.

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
        direct = self.single_cycle if self.single_cycle and not self.single_cycle.first_order else None
        decays = self.decays
        if self.logical_channel and self.logical_channel.departures:
            flips = self.logical_channel.flip_probabilities
            decays = {pauli: replace(decays[pauli], error_per_cycle=flips[pauli]) for pauli in flips}
        from_decays = channel_of_decays(decays, self.logical_qubits, Options(confidence=self.confidence))
        channels = {"decay": from_decays, "single-cycle": direct}
        return stim_instruction(
            channels, self.logical_qubits, targets, source=source, assume=assume, nearest=nearest
        )

    def _from_decay(self, fit: DecayFit, setting: int, cycles: int) -> tuple[float, float, float]:
        if fit.asymptote is not None:
            # The outcomes level off where the fitted curve does.
            middle, low, high = (1 - 2 * float(one[0]) for one in fit.curve([cycles], setting=setting))
            return middle, high, low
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
        if any(self.decays[pauli].asymptote for pauli in weights):
            return None, wording.ONLY_THE_FIT
        total = 0.0
        for pauli, weight in weights.items():
            bound = self.theorem.per_pauli.get(pauli)
            if bound is None or bound.epsilon is None or bound.g_prime is None:
                return None, wording.TOO_MANY_FLIPS.format(pauli)
            total += weight * float(ResidualBound(bound.epsilon, bound.g_prime).at(cycles))
        first_order = any(self.theorem.per_pauli[pauli].first_order for pauli in weights)
        return min(total, 1.0), wording.BOUND_HOLDS.format(wording.FROM_DECAYS * first_order)


def _undetermined(paulis: list[str]) -> DataError:
    return DataError(
        f"This prediction needs the decay of {listed(paulis)}, which the data does not determine. "
        "Measure it, or choose a state and a measurement that do not depend on it."
    )


def _outcome_draws(
    channel: LogicalChannel, state: str | ArrayLike, measurement: str | ArrayLike, cycles: int
) -> dict[str, Floats]:
    start, outcomes, weights = on_the_bloch_sphere(state, measurement)
    components = uses.measured_components(channel, start, np.array([cycles]))[:, 0]
    return dict(zip(outcomes, np.clip(weights[0] + components @ weights[1:], 0, 1).T, strict=True))


def _setting(fit: DecayFit, pauli: str, state: object, prep: str | None, meas: str | None) -> int:
    settings = fit.series.settings
    matches = [at for at, (p, m) in enumerate(settings) if prep in (None, p) and meas in (None, m)]
    if not matches:
        raise OptionError(
            f"The decay of {pauli} has no setting with prep={prep!r} and meas={meas!r}. Its (prep, meas) "
            f"pairs are {listed([repr(pair) for pair in settings])}."
        )
    if not isinstance(state, str):
        return matches[0]
    named = [at for at in matches if settings[at][0] == state]
    if len(pauli) == 1 and (wanted := eigenstate(state)) and wanted.pauli == pauli:
        # The data may spell the state in another way, or name only its eigenvalue.
        signs = signs_of_settings(fit.series, pauli)
        named += [at for at in matches if signs[at] == wanted.sign]
    elif len(pauli) > 1:
        product = named_states(state, len(pauli))
        named += [at for at in matches if read_states(settings[at][0], len(pauli)) == product]
    return (named or matches)[0]
