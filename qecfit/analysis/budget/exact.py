"""The error budget of a model file, from the leading eigenvalues of its exact transfer matrices."""

import math
from dataclasses import replace

from qecfit.analysis.budget import wording
from qecfit.analysis.budget.result import BudgetEntry, BudgetTotal, ErrorBudget, ranked
from qecfit.core.estimate import Estimate
from qecfit.paulis import RB, pauli_strings
from qecfit.syndromes.noise.sources import SourcedCircuit
from qecfit.theory.exact.builder import TransferBuilder
from qecfit.theory.exact.faults import FaultChannel
from qecfit.theory.exact.spectrum import Chain, solve
from qecfit.theory.model.model_file import ModelSource, as_model
from qecfit.theory.model.noise_model import circuits_of

# The errors per cycle keep their full relative precision, so a step this small gives six digits.
_STEP = 1e-6
_GATES = "gate_noise"
_PHENOMENOLOGICAL = {"PAULI_CHANNEL_1": "data_noise", "MPP": "measurement_noise"}


def error_budget(model: ModelSource, *, rb: bool = False) -> ErrorBudget:
    """Find how a model's error per cycle responds to each of its noise sources.

    For the budget of stim circuits with a decoder, use ``analyze(data, model="circuits", budget=True)``.

    Parameters
    ----------
    model
        A `NoiseModel` or the path of a model file. Its sources are ``data_noise`` and ``measurement_noise``,
        or the stim tags and else the roles of its circuit's noise. Noise in preparation and readout changes
        only the amplitude, so it has no part in the budget.
    rb
        Also give the budget of randomized benchmarking, under the key ``"rb"``. The noise of its logical
        gates is the source ``gate_noise``.

    Returns
    -------
    ErrorBudget
        With exact figures, for every logical Pauli that decays.

    Examples
    --------
    >>> import qecfit
    >>> model = qecfit.NoiseModel(code="repetition", data_noise=(0.001, 0, 0))
    >>> entry = qecfit.error_budget(model).entries[0]
    >>> round(entry.sensitivity.value, 2), round(entry.halving_gain.value, 2)
    (2.0, 0.75)
    """
    model = as_model(model)
    if model.circuit is not None:
        tagged = [SourcedCircuit(one).to_text({}) for one in circuits_of(model)]
        model = replace(model, circuit=tagged)
    builder = TransferBuilder(model)
    if not builder.fits_exactly():
        raise wording.too_large(model.name)
    decays = [*pauli_strings(model.code.logical_qubits)[1:], *([RB] if rb else [])]
    # For each part that sets a rate, its channels and their sources.
    varied = {
        part: [(one, _source(part, one)) for one in builder.channels[part] if one.probabilities.any()]
        for part in (("cycle", "gates") if rb else ("cycle",))
    }
    fixed = {
        part: builder.build(part, faults) for part, faults in builder.channels.items() if part not in varied
    }

    def errors_per_cycle(source: str = "", factor: float = 1) -> dict[str, float]:
        arrays = {
            part: builder.build(
                part,
                [
                    replace(one, probabilities=one.probabilities * factor) if name == source else one
                    for one, name in channels
                ],
            )
            for part, channels in varied.items()
        }
        transfer = builder.assemble(fixed | arrays)
        deficits = {name: solve(Chain.of(transfer, name)).deficit for name in decays}
        return {name: math.nan if deficit is None else deficit / 2 for name, deficit in deficits.items()}

    changed = {
        name: (errors_per_cycle(name, 1 - _STEP), errors_per_cycle(name, 0.5))
        for name in dict.fromkeys(name for channels in varied.values() for _, name in channels)
    }
    entries, totals = [], {}
    for pauli, error in errors_per_cycle().items():
        if not error > 0:
            continue
        slopes = {name: (1 - nudged[pauli] / error) / _STEP for name, (nudged, _) in changed.items()}
        total = sum(slopes.values())
        totals[pauli] = BudgetTotal(error_per_cycle=_exactly(error), sensitivity=_exactly(total))
        entries += [
            BudgetEntry(
                pauli=pauli,
                source=name,
                sensitivity=_exactly(slope),
                share=_exactly(slope / total) if abs(total) > 10 * _STEP else Estimate(),
                halving_gain=_exactly(1 - changed[name][1][pauli] / error),
            )
            for name, slope in slopes.items()
            if pauli == RB or name != _GATES
        ]
    return ErrorBudget(entries=ranked(entries), totals=totals)


def _source(part: str, channel: FaultChannel) -> str:
    return _GATES if part == "gates" else channel.tag or _PHENOMENOLOGICAL[channel.name]


def _exactly(value: float) -> Estimate:
    return Estimate(value, value, value)
