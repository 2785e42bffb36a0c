"""The model against Kraus operators, SciPy and Choi's criterion."""

import numpy as np
import pytest
from scipy.linalg import expm

from benchmarks.qubit_device import PAULIS, Device
from qecfit.inference.channel.logical import bloch


def least_choi_eigenvalue(matrix):
    choi = np.einsum("ij,jba,icd->acbd", matrix, PAULIS, PAULIS).reshape(4, 4)
    return np.linalg.eigvalsh(choi).min()


def test_damping_and_a_varying_rotation_about_its_axis_are_exact():
    device = Device(pauli=(0, 0, 0.002), omega=(0, 0, 0.2), spread=(0, 0, 0.05), damping=0.02)
    relaxation, parameters = -np.log(0.98), np.zeros(bloch.SIZE)
    parameters[bloch.RATES] = [relaxation / 2 - np.log(0.996)] * 2 + [relaxation]
    parameters[bloch.SHIFT], parameters[bloch.OMEGA] = (0, 0, relaxation), device.omega
    parameters[bloch.JITTER] = 0.05**2
    cycles = np.array([0, 1, 2, 7, 30])
    found = bloch.transfer_matrices(parameters[None], cycles)[0]
    assert found == pytest.approx(np.array([device.matrix(k) for k in cycles]), abs=1e-12)


@pytest.mark.parametrize("size", [1e-9, 0.01, 2])
def test_one_cycle_is_the_exponential_of_the_generator(size):
    parameters = np.zeros(bloch.SIZE)
    parameters[:12] = size * np.random.default_rng(0).uniform(size=12)
    x, y, z, yz, zx, xy, *shift, a, b, c = parameters[:12]
    generator = np.zeros((4, 4))
    generator[1:] = np.column_stack(
        [shift, [[-x, -xy - c, -zx + b], [-xy + c, -y, -yz - a], [-zx - b, -yz + a, -z]]]
    )
    assert bloch.one_cycle(parameters[None])[0] == pytest.approx(expm(generator), abs=1e-13)


def test_the_repair_gives_a_channel_with_the_same_trace_and_leaves_a_channel_alone():
    rng = np.random.default_rng(0)
    for _ in range(30):
        parameters = np.zeros(bloch.SIZE)
        parameters[:12] = 0.01 * np.concatenate([rng.uniform(size=3), rng.normal(size=9)])
        repaired = bloch.completely_positive(parameters)
        assert least_choi_eigenvalue(bloch.one_cycle(repaired[None])[0]) > -1e-12
        assert repaired[bloch.RATES].sum() == pytest.approx(parameters[bloch.RATES].sum())
        assert bloch.completely_positive(repaired) == pytest.approx(repaired, abs=1e-12)
    assert least_choi_eigenvalue(bloch.one_cycle(parameters[None])[0]) < -1e-4
