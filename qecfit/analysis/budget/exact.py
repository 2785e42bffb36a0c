"""The error budget of a model file, from the leading eigenvalues of its exact transfer matrices."""

import math
from dataclasses import replace

from qecfit.analysis.budget import wording
from qecfit.analysis.budget.result import BudgetEntry, BudgetTotal, ErrorBudget, ranked
from qecfit.core.estimate import Estimate
from qecfit.paulis import pauli_strings
from qecfit.theory.circuits.sources import SourcedCircuit
from qecfit.theory.exact.builder import TransferBuilder
from qecfit.theory.exact.spectrum import Chain, solve
from qecfit.theory.model.model_file import ModelSource, as_model

# The errors per cycle keep their full relative precision, so a step this small gives six digits.
_STEP = 1e-6
_PHENOMENOLOGICAL = {"PAULI_CHANNEL_1": "data_noise", "MPP": "measurement_noise"}


def error_budget(model: ModelSource) -> ErrorBudget:
    """Find how a model's error per cycle responds to each of its noise sources.

    For the budget of stim circuits with a decoder, use ``analyze(data, model="circuits", budget=True)``.

    Parameters
    ----------
    model
        A `NoiseModel` or the path of a model file. Its sources are ``data_noise`` and ``measurement_noise``,
        or the stim tags and else the roles of its circuit's noise. Noise in preparation and readout changes
        only the amplitude, so it has no part in the budget.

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
        model = replace(model, circuit=SourcedCircuit(model.round_circuit()).to_text({}))
    builder = TransferBuilder(model)
    if not builder.fits_exactly():
        raise wording.too_large(model.name)
    channels = [one for one in builder.channels["cycle"] if one.probabilities.any()]
    names = [one.tag or _PHENOMENOLOGICAL[one.name] for one in channels]
    ends = {part: builder.build(part, faults) for part, faults in builder.channels.items() if part != "cycle"}

    def errors_per_cycle(source: str = "", factor: float = 1) -> dict[str, float]:
        scaled = [
            replace(one, probabilities=one.probabilities * factor) if name == source else one
            for one, name in zip(channels, names, strict=True)
        ]
        transfer = builder.assemble(ends | {"cycle": builder.build("cycle", scaled)})
        paulis = pauli_strings(model.code.logical_qubits)[1:]
        deficits = {pauli: solve(Chain.of(transfer, pauli)).deficit for pauli in paulis}
        return {pauli: math.nan if deficit is None else deficit / 2 for pauli, deficit in deficits.items()}

    changed = {
        name: (errors_per_cycle(name, 1 - _STEP), errors_per_cycle(name, 0.5))
        for name in dict.fromkeys(names)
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
        ]
    return ErrorBudget(entries=ranked(entries), totals=totals)


def _exactly(value: float) -> Estimate:
    return Estimate(value, value, value)
