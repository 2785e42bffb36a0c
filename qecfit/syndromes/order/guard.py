"""The verdict on the order of raw bits, from samples of all the settings that were stored alike."""

from collections.abc import Iterable
from dataclasses import dataclass

from qecfit.syndromes.error_model import error_model_of
from qecfit.syndromes.order.evidence import Alternative, missing_pairs, random_detectors, stray_pair, weigh
from qecfit.syndromes.order.orders import CANDIDATES, Order, places
from qecfit.syndromes.order.sample import GROUPS, Sample

# An order fits although this share of the detectors is random, since a device can have dead qubits.
_DEAD_SHARE = 0.1


@dataclass(frozen=True)
class Misfit:
    """What the circuit cannot explain in a sample.

    Attributes
    ----------
    missing, stray
        What `missing_pairs` and `stray_pair` found.
    """

    missing: float | None
    stray: tuple[int, int] | None


@dataclass(frozen=True)
class BetterOrder:
    """The order that fits best over all samples, and the places of those in which it is clearly better."""

    order: Order
    clear_in: list[int]


def find_better_order(samples: Iterable[Sample]) -> BetterOrder | None:
    """Weigh each of `CANDIDATES` against the stored order. Return one that is clearly better, and fits.

    Examples
    --------
    >>> import numpy as np, stim
    >>> from qecfit.syndromes.circuit import Circuit
    >>> made = stim.Circuit.generated(
    ...     "repetition_code:memory", distance=5, rounds=5, after_clifford_depolarization=0.05
    ... )
    >>> bits = made.compile_sampler(seed=0).sample(2000)[:, ::-1]
    >>> packed = np.packbits(bits, axis=1, bitorder="little")
    >>> find_better_order([Sample(Circuit("repetition", str(made)), {"measurements": packed})]).order
    ('reversed',)
    """
    gains = dict.fromkeys(CANDIDATES, 0.0)
    clear: dict[Order, list[int]] = {}
    for at, sample in enumerate(samples):
        if not _can_tell(sample):
            continue
        weighed: dict[bytes, Alternative] = {}
        for order in CANDIDATES:
            where = places(order, sample.circuit, sample.role, sample.shapes)
            if (key := where.tobytes()) not in weighed:
                found = weigh(sample, where)
                weighed[key] = Alternative(found.gain, found.decisive and _fits(sample.rearranged(where)))
            gains[order] += weighed[key].gain
            if weighed[key].decisive:
                clear.setdefault(order, []).append(at)
    best = max((order for order in CANDIDATES if order in clear), key=gains.__getitem__, default=None)
    return None if best is None else BetterOrder(best, clear[best])


def find_misfit(sample: Sample) -> Misfit | None:
    """Hold a sample against its circuit by the tests that need no other order to compare with."""
    if not _can_tell(sample):
        return None
    found = Misfit(missing_pairs(sample), stray_pair(sample))
    return None if found == Misfit(None, None) else found


def _can_tell(sample: Sample) -> bool:
    return sample.shots >= 2 * GROUPS and bool(error_model_of(sample.circuit).probabilities.any())


def _fits(sample: Sample) -> bool:
    random = random_detectors(sample.fractions, error_model_of(sample.circuit).fractions(), sample.shots)
    return random.mean() < _DEAD_SHARE and find_misfit(sample) is None
