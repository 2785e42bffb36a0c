"""Simulated counts for tests."""

import numpy as np

import qecfit

CYCLES = (1, 5, 10, 20, 40, 60, 90, 120)
AWKWARD = (
    "<script>alert(1)</script>",
    r"$\alpha_{1}$ 50% & #",
    r"$\frac{$ C:\new",
    "量子ビット Привет مرحبا",
    "=1+1",
    "[bold]chi[/bold] :smile:",
    "_{{ 7 * 7 }}",
)


def probability(cycles, error, amplitude=0.99):
    return -np.expm1(np.log(amplitude) + np.asarray(cycles) * np.log1p(-2 * np.asarray(error))) / 2


def counts(error=0.003, amplitude=0.99, cycles=CYCLES, shots=10_000, seed=0):
    """Return (cycles, shots, errors)."""
    return cycles, shots, np.random.default_rng(seed).binomial(shots, probability(cycles, error, amplitude))


def experiments(*specifications, shots=10_000, cycles=CYCLES):
    """Return a dataset with one decay for each dict of labels, which may hold error and amplitude too."""
    columns = {}
    for seed, specification in enumerate(specifications):
        labels = {"pauli": "Z", **specification}
        errors = counts(labels.pop("error", 0.003), labels.pop("amplitude", 0.99), cycles, shots, seed)[2]
        for name, values in {"cycles": cycles, "errors": errors, **labels}.items():
            columns.setdefault(name, []).extend(np.broadcast_to(values, len(cycles)).tolist())
    return qecfit.from_arrays(shots=shots, **columns)


def codes(result):
    return {notice.code for notice in result.warnings}
