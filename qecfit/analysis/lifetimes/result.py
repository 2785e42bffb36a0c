"""A memory's lifetime, and the physical qubit that it is held against."""

from dataclasses import dataclass

from qecfit.core.estimate import Estimate
from qecfit.core.serialization import Serialized, stored_as
from qecfit.data.experiments import Label


@stored_as("PhysicalReference")
@dataclass(frozen=True, kw_only=True)
class PhysicalReference(Serialized):
    """The best physical qubit, as figures or as an experiment in the data.

    Attributes
    ----------
    lifetime_seconds
        That of its average fidelity. From T1 and T2 it is 3/(1/T1 + 2/T2).
    labels
        Those of the experiment, if it is one. Where several were offered, it is the longest-lived.
    t1, t2
        In seconds, if they were given.

    Examples
    --------
    >>> import qecfit
    >>> data, reference = qecfit.load_example("five-qubit"), {"t1": 80e-6, "t2": 120e-6}
    >>> (found,) = qecfit.analyze(data, method="ml", cycle_time=1e-6, reference=reference).experiments
    >>> round(found.lifetime.reference.lifetime_seconds.value, 6)
    0.000103
    """

    lifetime_seconds: Estimate
    labels: dict[str, Label] | None = None
    t1: float | None = None
    t2: float | None = None


@stored_as("Lifetime")
@dataclass(frozen=True, kw_only=True)
class Lifetime(Serialized):
    """The lifetime of a memory's average fidelity, and its gain over the physical reference.

    Attributes
    ----------
    seconds
        1/Gamma, where Gamma is the mean of the decay rates of X, Y and Z. With two of them it is a range, and
        with one an upper limit.
    missing_bases
        Those of X, Y and Z that have no rate.
    shortest_seconds
        With one basis missing, the short end of that range, where its rate is the sum of the other two.
        Surface-code papers quote this.
    reference
        The physical reference, if one was given and this experiment is not it.
    gain, least_gain
        `seconds` and `shortest_seconds` over the reference's lifetime.

    Examples
    --------
    >>> import qecfit
    >>> data, reference = qecfit.load_example("five-qubit"), {"lifetime": 100e-6}
    >>> (found,) = qecfit.analyze(data, method="ml", cycle_time=1e-6, reference=reference).experiments
    >>> found.lifetime.missing_bases, found.lifetime.break_even
    ((), 'beyond')
    """

    seconds: Estimate
    missing_bases: tuple[str, ...] = ()
    shortest_seconds: Estimate = Estimate()
    reference: PhysicalReference | None = None
    gain: Estimate = Estimate()
    least_gain: Estimate = Estimate()

    @property
    def break_even(self) -> str | None:
        """``"beyond"`` or ``"below"`` if all of the gain's interval is, else ``"undecided"``."""
        if self.reference is None:
            return None
        return {1: "beyond", 0: "undecided", -1: "below"}[side_of_one(self.gain)]


def side_of_one(ratio: Estimate) -> int:
    """Return 1 if a ratio's whole interval lies above 1, -1 if it lies below, and else 0.

    >>> side_of_one(Estimate(None, 1.2)), side_of_one(Estimate(0.9, 0.7, 1.1)), side_of_one(Estimate())
    (1, 0, 0)
    """
    return ((ratio.low or 0) > 1) - (ratio.high is not None and ratio.high < 1)
