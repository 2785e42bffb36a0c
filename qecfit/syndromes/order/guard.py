"""The verdict on the order of raw bits, from samples of all the settings that were stored alike."""

from collections.abc import Container, Iterable
from dataclasses import dataclass, field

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


@dataclass
class OrderVerdict:
    """The findings. Settings are given by their place among the samples.

    Attributes
    ----------
    order, clear_in
        The order that fits best over all settings, if it is clearly better than the stored one in any; and
        those settings.
    misfits
        The settings that do not fit as they are stored.
    """

    order: Order | None = None
    clear_in: list[int] = field(default_factory=list)
    misfits: dict[int, Misfit] = field(default_factory=dict)


def judge_order(samples: Iterable[Sample], searched: Container[int] | None = None) -> OrderVerdict:
    """Hold each sample against its circuit, as it is and in each of `CANDIDATES`.

    Given `searched`, those orders are tried only on the samples at these places and on those that misfit.

    Examples
    --------
    >>> import numpy as np, stim
    >>> from qecfit.syndromes.circuit import Circuit
    >>> made = stim.Circuit.generated(
    ...     "repetition_code:memory", distance=5, rounds=5, after_clifford_depolarization=0.05
    ... )
    >>> bits = made.compile_sampler(seed=0).sample(2000)[:, ::-1]
    >>> packed = np.packbits(bits, axis=1, bitorder="little")
    >>> judge_order([Sample(Circuit("repetition", str(made)), {"measurements": packed})]).order
    ('reversed',)
    """
    verdict, gains = OrderVerdict(), dict.fromkeys(CANDIDATES, 0.0)
    clear: dict[Order, list[int]] = {}
    for at, sample in enumerate(samples):
        if sample.shots < 2 * GROUPS or not len(error_model_of(sample.circuit).probabilities):
            continue
        if misfit := _misfit(sample):
            verdict.misfits[at] = misfit
        elif searched is not None and at not in searched:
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
    if clear:
        verdict.order = max((order for order in CANDIDATES if order in clear), key=gains.__getitem__)
        verdict.clear_in = clear[verdict.order]
    return verdict


def _misfit(sample: Sample) -> Misfit | None:
    found = Misfit(missing_pairs(sample), stray_pair(sample))
    return None if found == Misfit(None, None) else found


def _fits(sample: Sample) -> bool:
    random = random_detectors(sample.fractions, error_model_of(sample.circuit).fractions(), sample.shots)
    return random.mean() < _DEAD_SHARE and _misfit(sample) is None
