"""The fidelity from logical randomized benchmarking."""

from qecfit.core.estimate import Estimate
from qecfit.inference.decay.result import DecayFit


def rb_fidelity(fit: DecayFit) -> Estimate:
    """Return the entanglement fidelity per step, f = (1 + (4^k - 1) chi)/4^k.

    A step is one logical Clifford gate and its QEC cycle, so the gate's errors are part of the result.
    """
    weight = 2 * (1 - 0.25**fit.series.outcome.qubits)
    return fit.error_per_cycle.map(lambda error: min(max(1 - weight * error, 0.0), 1.0), decreasing=True)
