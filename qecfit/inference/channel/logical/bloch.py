"""The model: one generator on the Bloch vector, dv/dK = -Gamma v + omega x v + shift, and its two ends.

Every function takes parameters of the shape (n, `SIZE`), so that one call serves a Jacobian or many draws.
"""

import math

import numpy as np

from qecfit.inference.channel.logical.points import FIRST, SECOND, BlochPoints, Indices
from qecfit.inference.decay.series import Floats

# The places of the parameters. Results files hold draws in this order, so add new ones at the end.
RATES = slice(0, 3)  # Gamma's diagonal
TILT = slice(3, 6)  # its entries YZ, ZX and XY, which noise along a tilted axis has
SHIFT = slice(6, 9)
OMEGA = slice(9, 12)
VARIANCE = slice(12, 15)  # of omega from shot to shot, about each axis
COVARIANCE = slice(15, 18)
JITTER = slice(18, 19)  # a further variance, about omega's own axis
CONTRAST = slice(19, 22)  # for each basis, less 1
OFFSET = slice(22, 25)
PREPARATION = slice(25, 31)  # each state's length, less 1
MISALIGNMENT = slice(31, 37)  # how far each axis's states lean toward the next axis, and the one after
LAG = slice(37, 40)  # a transient: the decay, in -ln(lambda), that each basis's first cycles lack
SETTLING = slice(40, 41)  # its length in cycles
SIZE = 41
MOTION = slice(OMEGA.start, JITTER.stop)

_DIAGONAL = [0, 1, 2]


def symmetric(diagonal: Floats, off_diagonal: Floats) -> Floats:
    """Build 3 by 3 matrices from their diagonals and their entries YZ, ZX and XY."""
    matrix = np.zeros((len(diagonal), 3, 3))
    matrix[:, _DIAGONAL, _DIAGONAL] = diagonal
    matrix[:, FIRST, SECOND] = matrix[:, SECOND, FIRST] = off_diagonal
    return matrix


def cross_product(vectors: Floats) -> Floats:
    """Return the matrices of v -> vector x v."""
    matrix = np.zeros((len(vectors), 3, 3))
    matrix[:, SECOND, FIRST], matrix[:, FIRST, SECOND] = vectors, -vectors
    return matrix


def angle_covariance(parameters: Floats) -> Floats:
    """Return the covariance of omega from shot to shot."""
    omega = parameters[:, OMEGA]
    along = parameters[:, JITTER] * omega / np.maximum((omega**2).sum(axis=1, keepdims=True), 1e-300)
    fixed_axes = symmetric(parameters[:, VARIANCE], parameters[:, COVARIANCE])
    return np.asarray(fixed_axes + along[:, :, None] * omega[:, None])


def transfer_matrices(parameters: Floats, cycles: Indices) -> Floats:
    """Return the Pauli transfer matrices of rising cycle counts, as (n, cycle count, output, input)."""
    generator = np.zeros((len(parameters), 4, 4))
    generator[:, 1:, 0] = parameters[:, SHIFT]
    generator[:, 1:, 1:] = cross_product(parameters[:, OMEGA])
    generator[:, 1:, 1:] -= symmetric(parameters[:, RATES], parameters[:, TILT])
    one, steps = _exponentials(generator), np.diff(cycles, prepend=0).tolist()
    strides = {step: np.linalg.matrix_power(one, step) for step in set(steps)}
    matrices = np.empty((len(parameters), len(cycles), 4, 4))
    for at, step in enumerate(steps):
        matrices[:, at] = strides[step] @ matrices[:, at - 1] if at else strides[step]
    covariance = angle_covariance(parameters)
    if (varies := covariance.any(axis=(1, 2))).any():
        # A normal angle that lasts for a shot shrinks what is across its axis by exp(-variance K^2/2). That
        # is exact where it commutes with the rest; half before and half after is right to second order.
        variances, axes = np.linalg.eigh(covariance[varies])
        across = np.maximum(variances.sum(axis=1, keepdims=True) - variances, 0)
        shrink = np.exp(-across[:, None] * cycles[:, None].astype(float) ** 2 / 4)
        half = np.tile(np.eye(4), (len(axes), len(cycles), 1, 1))
        half[..., 1:, 1:] = (axes[:, None] * shrink[:, :, None]) @ axes[:, None].swapaxes(2, 3)
        matrices[varies] = half @ matrices[varies] @ half
    return matrices


def _exponentials(generators: Floats) -> Floats:
    """Exponentiate a stack of matrices by scaling and squaring. SciPy's loop over them is 30 times slower."""
    halvings = max(math.frexp(16 * float(np.abs(generators).sum(axis=2).max(initial=0)))[1], 0)
    small, identity = generators / 2.0**halvings, np.eye(4)
    series = identity + small / 8
    for order in range(7, 0, -1):
        series = identity + small @ series / order
    return np.linalg.matrix_power(series, 2**halvings)


def prepared_states(parameters: Floats) -> Floats:
    """Return the six prepared states as columns (1, v), in the order +, -, +i, -i, 0, 1."""
    leaning = np.tile(np.eye(3), (len(parameters), 1, 1))
    leaning[:, FIRST + SECOND, _DIAGONAL * 2] = parameters[:, MISALIGNMENT]
    lengths = (1 + parameters[:, PREPARATION]) * np.tile([1, -1], 3)
    vectors = np.repeat(leaning, 2, axis=2) * lengths[:, None]
    return np.concatenate([np.ones((len(parameters), 1, 6)), vectors], axis=1)


def state_index(axis: Indices, sign: Indices) -> Indices:
    """Return the columns of `prepared_states` for these states."""
    return np.asarray(2 * axis + (sign < 0))


def read_out(parameters: Floats, components: Floats, basis: Indices, cycles: Indices) -> Floats:
    """Turn Bloch components of the shape (n, points) into what is measured."""
    settled = -np.expm1(-cycles / np.maximum(parameters[:, SETTLING], 1e-9))
    contrast = (1 + parameters[:, CONTRAST][:, basis]) * np.exp(parameters[:, LAG][:, basis] * settled)
    return np.asarray(contrast * components + parameters[:, OFFSET][:, basis])


def expectations(parameters: Floats, points: BlochPoints) -> Floats:
    """Return <P> at each point, as (n, points)."""
    cycles, at = np.unique(points.cycles, return_inverse=True)
    states = transfer_matrices(parameters, cycles) @ prepared_states(parameters)[:, None]
    components = states[:, at, 1 + points.basis, state_index(points.axis, points.sign)]
    return read_out(parameters, components, points.basis, points.cycles)


def one_cycle(parameters: Floats) -> Floats:
    """Return the transfer matrices of one cycle."""
    return transfer_matrices(parameters, np.array([1]))[:, 0]


def contracting(parameters: Floats) -> Floats:
    """Clip Gamma's negative eigenvalues, so that no Bloch vector grows without limit."""
    clipped = parameters.copy()
    rates, axes = np.linalg.eigh(symmetric(parameters[:, RATES], parameters[:, TILT]))
    gamma = (axes * np.maximum(rates, 0)[:, None]) @ axes.swapaxes(1, 2)
    clipped[:, RATES], clipped[:, TILT] = gamma[:, _DIAGONAL, _DIAGONAL], gamma[:, FIRST, SECOND]
    return clipped


def completely_positive(parameters: Floats) -> Floats:
    """Return, for one vector of parameters, a nearby one of Lindblad's form with the same trace of Gamma.

    The generator has that form if its Kossakowski matrix, tr(Gamma)/4 - Gamma/2 + i (shift x)/4, has no
    negative eigenvalue. Keeping the trace keeps f1, which clipping alone would bias.
    """
    repaired = parameters.copy()
    rates = np.maximum(parameters[RATES], 0)
    # The smallest rate is the best measured, so an excess of the largest is shared with the middle one only.
    least, middle, most = np.argsort(rates)
    excess = max(rates[most] - rates[middle] - rates[least], 0) / 2
    rates[[middle, most]] += excess, -excess
    gamma, total = symmetric(rates[None], parameters[None, TILT])[0], rates.sum()
    weights, jumps = np.linalg.eigh(
        total / 4 * np.eye(3) - gamma / 2 + 0.25j * cross_product(parameters[None, SHIFT])[0]
    )
    weights = np.maximum(weights, 0)
    kossakowski = (jumps * weights * total / 4 / max(weights.sum(), 1e-300)) @ jumps.conj().T
    gamma = total / 2 * np.eye(3) - 2 * kossakowski.real
    repaired[RATES], repaired[TILT] = gamma.diagonal(), gamma[FIRST, SECOND]
    repaired[SHIFT] = 4 * kossakowski.imag[SECOND, FIRST]
    return repaired
