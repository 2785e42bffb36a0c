"""Detection events taken 64 shots at a time, against stim's converter."""

import numpy as np
import pytest
import stim

from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.conversion import to_detection_events

# Sweep bits, feedback, an inverted result, detectors that read 1 without noise, and one with no targets.
ODD = """
X 0
CX sweep[0] 0 sweep[9] 1
CX 0 2 1 2
M 2 !0
CX rec[-1] 3
M 1 3
DETECTOR rec[-4]
DETECTOR
DETECTOR rec[-1] rec[-2] rec[-2]
OBSERVABLE_INCLUDE(0) rec[-3]
OBSERVABLE_INCLUDE(9) rec[-2] rec[-4]
"""
SURFACE = str(stim.Circuit.generated("surface_code:rotated_memory_x", distance=5, rounds=30))


@pytest.mark.parametrize("text", [ODD, SURFACE], ids=["odd", "surface"])
@pytest.mark.parametrize("shots", [3, 6001])
def test_any_bits_convert_as_stim_converts_them(text, shots):
    circuit, rng = Circuit("", text), np.random.default_rng(0)
    bits, sweep = (
        np.packbits(rng.random((shots, width)) < 0.5, axis=1, bitorder="little")
        for width in (circuit.parsed.num_measurements, circuit.parsed.num_sweep_bits)
    )
    converter = circuit.parsed.compile_m2d_converter()
    for given in (sweep if sweep.size else None, None):
        expected = converter.convert(
            measurements=bits, sweep_bits=given, separate_observables=True, bit_packed=True
        )
        for found, wanted in zip(to_detection_events(circuit, bits, given), expected, strict=True):
            assert np.array_equal(found, wanted)
