"""One plain sweep for the tests of binary formats, and simulated outcomes with its rates."""

import numpy as np

from qecfit.data.notices import doubts_of

CYCLES = [1, 5, 10, 20, 40, 60]
ERRORS = [520, 2400, 4560, 8310, 13850, 17560]
SHOTS = 50_000
PLAIN = [(cycles, SHOTS, errors) for cycles, errors in zip(CYCLES, ERRORS, strict=True)]
COLUMNS = {"cycles": CYCLES, "pauli": ["Z"] * 6, "shots": [SHOTS] * 6, "errors": ERRORS}


def counts(dataset):
    """Cycles, shots and errors of each record, in order of cycles."""
    return sorted(
        zip(*(dataset[name].values.tolist() for name in ("cycles", "shots", "errors")), strict=True)
    )


def doubts(dataset):
    return "\n".join(map(str, doubts_of(dataset.attrs)))


def outcomes(shots=2000):
    """Simulated bits of shape (cycles, shots)."""
    return (np.random.default_rng(1).random((6, shots)) < np.array(ERRORS)[:, None] / SHOTS).astype("i1")


def counted(bits):
    return [(cycles, len(row), int(row.sum())) for cycles, row in zip(CYCLES, bits, strict=False)]
