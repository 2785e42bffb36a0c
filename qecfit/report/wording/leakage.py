"""The finding on leakage."""

from collections.abc import Sequence

import numpy as np

from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.analysis.leakage.wording import describe_leakage, percent
from qecfit.report.wording.phrases import short_names
from qecfit.report.wording.topic import Finding


def leakage_finding(experiments: Sequence[ExperimentResult]) -> Finding:
    """Describe the leakage of the experiment that has most."""
    found = {e: e.leakage for e in experiments if e.leakage}
    if not found:
        return Finding("Leakage")
    worst = max(found, key=lambda e: float(np.nanmax(found[e].share)))
    qubit = found[worst].qubits[0]
    sentences = [f"It is highest in {short_names(experiments)[worst]}."] if len(experiments) > 1 else []
    sentences.append(describe_leakage(found[worst]))
    sentences.append(f"The most is on {qubit.name}, in {percent(qubit.mean.value or 0)} of its readings.")
    return Finding("Leakage", (), sentences, "readings of a state outside the qubit")
