"""The verdict on whether a memory is Markovian, from everything that was tested."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from qecfit.core.estimate import Estimate
from qecfit.core.serialization import Serialized, stored_as
from qecfit.inference.checks.combined import CombinedShape
from qecfit.inference.markovian import wording

# The data must be able to show a rate that changes by this share of its mean over the sweep.
LARGEST_UNSEEN_CHANGE = 1.5
# A sweep that ends before this many times the distance may hold nothing but the decoder's time boundary.
_LEAST_DISTANCES = 1.5


@stored_as("MarkovianVerdict")
@dataclass(frozen=True, kw_only=True)
class MarkovianVerdict(Serialized):
    """Whether an experiment's memory is Markovian, as far as its data can say.

    It is no statement on f1 >= 63/64; `TheoremCheck` has that.

    Attributes
    ----------
    verdict
        ``"violated"``: something rules out one exponential after a short transient, or an assumption of
        Theorem 1. ``"consistent"``: nothing does, and the data could have shown `detectable_change`.
        ``"untested"``: it lacks that power.
    evidence
        The grounds in a sentence or two. For ``"untested"``, what to measure.
    reasons
        The warning codes of what was violated.
    rate_change
        The change of the rate from `first_cycle` to `last_cycle`, relative to its mean, in all bases
        together.
    detectable_change
        The size of such a change that this data would show four times in five.
    first_cycle, last_cycle
        The cycle counts over which the rate was tested. Nothing is known beyond them.

    Examples
    --------
    >>> import qecfit
    >>> data = qecfit.from_arrays(cycles=[10, 20, 30], shots=10**6, errors=[100, 800, 2700], pauli="Z")
    >>> markovian = qecfit.analyze(data, method="ml").experiments[0].markovian
    >>> markovian.verdict, markovian.reasons
    ('violated', ('growing-rate',))
    """

    verdict: str = "untested"
    evidence: str = wording.NOT_ANALYSED
    reasons: tuple[str, ...] = ()
    rate_change: Estimate = Estimate()
    detectable_change: float | None = None
    first_cycle: int | None = None
    last_cycle: int | None = None


def violated(
    violations: Mapping[str, str], shape: CombinedShape | None, *, drift: bool, boundary: bool
) -> MarkovianVerdict:
    """Give the verdict where something rules the model out.

    Parameters
    ----------
    violations
        A sentence for each code that does, the weightiest first.
    shape
        The test of all decays together, if they allow one.
    drift, boundary
        Whether the device drifts, and whether there may be a time boundary that was not allowed for.
    """
    # A bend and a shifted asymptote are one finding, seen two ways.
    bent = violations.keys() & {"growing-rate", "slow-decay"}
    texts = (text for code, text in violations.items() if not (bent and code == "asymptote"))
    sentences = list(dict.fromkeys(texts))[:2]
    if len(violations) == 1 and violations.keys() <= {"growing-rate", "slow-decay", "slow-transient"}:
        if drift:
            sentences.append(wording.OR_DRIFT)
        elif boundary and shape and (shape.change.value or 0) > 0:
            sentences.append(wording.OR_BOUNDARY)
    return _verdict("violated", sentences, shape, tuple(violations))


def not_violated(
    shape: CombinedShape | None, doubts: Sequence[str], notes: Sequence[str]
) -> MarkovianVerdict:
    """Give the verdict where nothing rules the model out.

    Parameters
    ----------
    shape
        The test of all decays together, if they allow one.
    doubts
        The codes of what keeps the data from being called consistent, whatever its power.
    notes
        Sentences on what else was seen. The first is added to ``"consistent"``.
    """
    if doubts or shape is None:
        return _verdict("untested", [wording.doubt(doubts[0]) if doubts else wording.NO_SHAPE], shape)
    if shape.distance and shape.longest < _LEAST_DISTANCES * shape.distance:
        return _verdict("untested", [wording.within_boundary(shape.distance)], shape)
    if shape.detectable > LARGEST_UNSEEN_CHANGE:
        return _verdict("untested", [wording.too_weak(shape, LARGEST_UNSEEN_CHANGE)], shape)
    return _verdict("consistent", [wording.one_exponential(shape), *notes[:1]], shape)


def _verdict(
    verdict: str, sentences: Sequence[str], shape: CombinedShape | None, reasons: tuple[str, ...] = ()
) -> MarkovianVerdict:
    return MarkovianVerdict(
        verdict=verdict,
        evidence=" ".join(sentences),
        reasons=reasons,
        rate_change=shape.change if shape else Estimate(),
        detectable_change=shape.detectable if shape else None,
        first_cycle=shape.first if shape else None,
        last_cycle=shape.last if shape else None,
    )
