"""The closed forms, against a sum over every combination of errors."""

import itertools

import numpy as np
import pytest
import stim

from qecfit.syndromes.error_model import ErrorModel


@pytest.mark.parametrize("strong", [0.2, 0.5, 0.9, 1.0])
def test_fractions_and_covariances(strong):
    text = f"error[gate](0.1) D0 D1\nerror({strong}) D1 L0\nerror(0.3) D0 D2 ^ D2 D3\n"
    text += "repeat 2 {\nerror(0.05) D1 D2 D3\nshift_detectors 1\n}"
    model = ErrorModel.from_stim(stim.DetectorErrorModel(text))
    chances = np.array([0.1, strong, 0.3, 0.05, 0.05])
    flips = np.array([[1, 1, 0, 0, 0], [0, 1, 0, 0, 0], [1, 0, 0, 1, 0], [0, 1, 1, 1, 0], [0, 0, 1, 1, 1]])
    fired = np.array(list(itertools.product((0, 1), repeat=5)))
    weights, events = np.where(fired, chances, 1 - chances).prod(axis=1), fired @ flips % 2
    covariance = np.cov(events.T, aweights=weights, bias=True)
    pairs = np.array(list(itertools.combinations(range(5), 2)))
    assert model.fractions() == pytest.approx(weights @ events, abs=1e-12)
    assert model.covariances(pairs) == pytest.approx(covariance[tuple(pairs.T)], abs=1e-12)
    assert model.correlations(pairs)[0] == pytest.approx(
        covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    )
    assert model.edges().tolist() == [[0, 1], [0, 3]]
    assert model.tags[:2] == ("gate", "")
