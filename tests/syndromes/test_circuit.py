import numpy as np
import pytest
import stim

import qecfit
from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.conversion import to_detection_events
from qecfit.syndromes.decoding import Decoder
from qecfit.syndromes.error_model import error_model_of
from qecfit.syndromes.layout import layout_of
from tests.io.raw import lab


def repetition(cycles, time=lambda cycle, check: cycle, extra=""):
    """Two checks. `time` gives a detector's time, or is None for no coordinates. `extra` is in each cycle."""
    lines, added = ["R 0 1 2 3 4"], stim.Circuit(extra).num_measurements

    def detector(cycle, check, back):
        place = f"({check}, {time(cycle, check)})" if time else ""
        lines.append(f"DETECTOR{place} " + " ".join(f"rec[-{at}]" for at in back))

    for cycle in range(cycles):
        lines += [extra, "X_ERROR(0.03) 0 2 4", "CX 0 1 2 3", "CX 2 1 4 3", "MR(0.01) 1 3"]
        for check in (0, 1):
            detector(cycle, check, [2 - check, 4 + added - check][: 1 + bool(cycle)])
    lines.append("M(0.01) 0 2 4")
    for check in (0, 1):
        detector(cycles, check, [3 - check, 2 - check, 5 - check])
    return Circuit("repetition", "\n".join([*lines, "OBSERVABLE_INCLUDE(0) rec[-1]"]))


@pytest.mark.parametrize(
    "time",
    [
        lambda cycle, check: cycle + check / 2,
        lambda cycle, check: 0.75 + cycle + check / 3,
        lambda cycle, check: 1100 * cycle + 400 * check,
        lambda cycle, check: min(cycle, 3.5),
    ],
)
def test_times_need_not_be_whole(time):
    assert layout_of(repetition(4, time)).grid.tolist() == np.arange(10).reshape(5, 2).tolist()


@pytest.mark.parametrize("extra", ["MPAD 0 1 1", "HERALDED_ERASE(0.01) 0 1\nHERALDED_ERASE(0.01) 0 1"])
def test_heralds_and_padding_are_not_checks(extra):
    assert layout_of(repetition(4, None, extra)).grid.tolist() == np.arange(10).reshape(5, 2).tolist()


def test_detectors_of_heralds_add_no_cycles():
    grid = layout_of(repetition(4, None, "HERALDED_ERASE(0.01) 0\nDETECTOR rec[-1]\n" * 3)).grid
    assert grid.shape == (5, 5)
    assert grid[1].tolist() == [5, 6, 7, 8, 9]


@pytest.mark.parametrize("decompose", [True, False])
def test_an_error_model_stands_in_for_its_circuit(decompose):
    model = Circuit("a.dem", str(lab.circuit(5).detector_error_model(decompose_errors=decompose)))
    circuit = Circuit("a.stim", str(lab.circuit(5)))
    assert (model.is_error_model, circuit.is_error_model) == (True, False)
    assert np.array_equal(layout_of(model).grid, layout_of(circuit).grid)
    again = error_model_of(Circuit("again", str(model.parsed)))
    assert again.fractions() == pytest.approx(error_model_of(circuit).fractions(), rel=1e-4)
    events = np.packbits(lab.events(5)[0], axis=1, bitorder="little")
    agree = Decoder.of("pymatching").compile(model)(events) == lab.predictions(5)
    assert agree.mean() >= (1 if decompose else 0.98)
    with pytest.raises(qecfit.ModelError, match="is a detector error model"):
        to_detection_events(model, events)


def test_pauli_targets_cannot_be_read_from_measurements():
    circuit = Circuit("a", "R 0\nX_ERROR(0.1) 0\nM 0\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) Z0")
    with pytest.raises(qecfit.ModelError, match="Pauli targets"):
        to_detection_events(circuit, np.zeros((1, 1), dtype=np.uint8))


def test_what_is_too_large_to_hold_is_refused():
    wait = "REPEAT 100000 {\nREPEAT[wait] 10000 {\nX_ERROR(1e-11) 0\n}\n}"
    with pytest.raises(qecfit.ModelError, match=r"2,000,000,0\d\d instructions.*limit of 10,000,000"):
        repetition(1, extra=wait).unrolled()
    with pytest.raises(qecfit.ModelError, match="limit of 20,000,000"):
        error_model_of(Circuit("a.dem", "repeat 1000000000 {\nerror(1e-11) D0 L0\n}"))


def test_parallel_edges():
    model = "error(0.001) D0 L0\nerror(0.03) D0\nerror(0.1) D0 D1\nerror(0.2) D1 L0\nerror(0.1) D1 L0"
    assert error_model_of(Circuit("a.dem", model)).parallel_edges() == [((0,), 0.03, 0.001)]
    assert error_model_of(Circuit("a", str(lab.circuit(3)))).parallel_edges() == []
