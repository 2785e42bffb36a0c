"""Bit-packed counting against plain NumPy, and the arrangement of detectors."""

import re

import numpy as np
import pytest
import stim

from qecfit.errors import DataError
from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.counts import SyndromeCounts, count_detections
from qecfit.syndromes.layout import layout_of


@pytest.mark.parametrize("shots", [1, 128, 129, 700])
def test_counts(shots):
    bits = np.random.default_rng(shots).random((shots, 11)) < 0.4
    grid, pairs = np.array([[0, -1, 1], [4, 3, 2], [5, 6, 7], [8, 9, 10]]), np.array([[0, 10], [3, 4]])
    counts = count_detections(np.packbits(bits, axis=1, bitorder="little"), grid, pairs)
    counts = SyndromeCounts.from_text(counts.to_text())
    assert counts.fired.tolist() == bits.sum(axis=0).tolist()
    assert counts.together.tolist() == bits[:, pairs].all(axis=2).sum(axis=0).tolist()
    placed = bits[:, grid] * (grid >= 0) * 1.0

    def excess(part):
        centred = part - part.mean(axis=0)
        return np.array([(centred[:, lag:] * centred[:, :-lag]).sum() for lag in (1, 2, 3)])

    sums, groups = (
        counts.same_check,
        [part for part in np.split(placed, range(128, shots, 128)) if len(part) > 1],
    )
    assert sums.covariance() * max(shots - 1, 1) == pytest.approx(excess(placed))
    assert sums.within == pytest.approx(sum(map(excess, groups), np.zeros(3)))
    squares = sum(
        (np.outer(excess(part), excess(part)) / (len(part) - 1) for part in groups), np.zeros((3, 3))
    )
    assert sums.squares == pytest.approx(squares)


def test_damaged_cells_are_refused():
    for kind in (SyndromeCounts, Circuit):
        with pytest.raises(DataError, match="damaged"):
            kind.from_text("AAAA")


@pytest.mark.parametrize("code", ["surface_code:rotated_memory_x", "repetition_code:memory"])
@pytest.mark.parametrize("removed", [r"(?<=DETECTOR)\(.*\)", r"SHIFT_COORDS.*"])
def test_detectors_are_arranged_alike_without_coordinates(code, removed):
    text = str(stim.Circuit.generated(code, distance=3, rounds=4))
    with_them, without = (layout_of(Circuit("", t)) for t in (text, re.sub(removed, "", text)))
    assert with_them.grid.shape[0] == 5
    assert without.grid.tolist() == with_them.grid.tolist()
