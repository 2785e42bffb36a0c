import pandas as pd
import pytest

import qecfit
from tests.simulated import AWKWARD, counts


@pytest.fixture(scope="session")
def awkward():
    """Experiments of every kind that a report must cope with, under labels that must stay text."""
    kinds = [
        (counts(), {"prep": "_zero $x$"}),
        (counts(0, 1), {}),
        (counts(cycles=[5]), {}),
        (counts(0.2, cycles=[100, 200, 300]), {}),
        (counts(1e-10, 1, [1, 10, 100, 1000, 10**4, 10**5], 10**9), {}),
        (counts(), {"protocol": "rb"}),
        (counts(cycles=[1]), {"protocol": "single-cycle"}),
    ]
    parts = [(name, *kind) for name, kind in zip(AWKWARD, kinds, strict=True)]
    parts.append((AWKWARD[0], counts(amplitude=0.97, seed=1), {"prep": "量子 \\one"}))
    frame = pd.concat(
        pd.DataFrame(
            {
                "device": name,
                "pauli": "Z",
                "cycles": k,
                "shots": n,
                "errors": y,
                "prep": "",
                "protocol": "memory",
            }
            | more
        )
        for name, (k, n, y), more in parts
    )
    return qecfit.analyze(qecfit.load(frame, label=["device"])).with_other_fits()


@pytest.fixture(scope="session")
def against_theory():
    data = qecfit.load_example("five-qubit")
    return qecfit.analyze(data, model=qecfit.example_path("five-qubit.toml")).with_other_fits()
