"""Simulated experiments that the tests of the channel, the theorem and the model share."""

from benchmarks.fidelity import ONE, Design, experiment_from_rows, fit_decays
from qecfit.core.options import Options
from qecfit.inference.channel.estimation import estimate_single_cycle
from qecfit.inference.markovian.assessment import assess
from qecfit.inference.markovian.prediction import MarkovianModel


def exact(errors=ONE, shots=10**9, **settings):
    """Return records with the expected counts of a Pauli channel."""
    return Design("", errors, shots, **settings).rows(None)


def counts(shots, cycles=1, **errors):
    """Return one single-cycle record for each Pauli given."""
    return [{"pauli": pauli, "shots": shots, "errors": n, "cycles": cycles} for pauli, n in errors.items()]


def model_of(rows, *, logical_qubits=None, decoding="unknown", method="ml", **options):
    """Analyse records. The model holds the decays, the single-cycle estimate and the theorem's check."""
    experiment = experiment_from_rows(rows, logical_qubits=logical_qubits, decoding=decoding)
    options = Options(method=method, **options)
    decays = fit_decays(experiment, options)
    single_cycle = estimate_single_cycle(experiment, decays, options)
    _, decays, theorem, *_ = assess(experiment, decays, single_cycle, options)
    return MarkovianModel.from_fits(decays, single_cycle, theorem, experiment.logical_qubits, options)


def channel_of(rows, **settings):
    """Return the single-cycle estimate of records."""
    return model_of(rows, **settings).single_cycle


def ends(estimate):
    return estimate.low, estimate.high


def codes(result):
    return [notice.code for notice in result.warnings]
