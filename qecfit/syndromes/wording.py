"""The sentences about syndrome memory and about detectors that stand out."""

from qecfit.core.digits import format_estimate, format_number
from qecfit.syndromes.memory import SyndromeMemory
from qecfit.syndromes.outliers import OutlyingDetector


def describe_memory(memory: SyndromeMemory) -> str:
    """Say in a sentence or two what the test found."""
    subject = "Syndromes" if memory.per_cycle else "Detection events"
    apart = f"{subject} {memory.first_lag} cycles apart"
    if memory.verdict == "none":
        limit = max(abs(memory.size.low or 0), abs(memory.size.high or 0))
        return f"{apart} show no memory: any that fades correlates them by less than {limit:.2g}."
    if memory.verdict == "drift":
        return (
            f"{subject} correlate by {format_estimate(memory.drift)} at long lags, and this is not seen to "
            "fade: the noise differs between shots, or a memory is too weak or too long to show its fading."
        )
    life = memory.lifetime
    if life.value is not None:
        fading = f"fades in {format_estimate(life)} cycles"
    elif life.high is not None:
        fading = f"fades within {format_number(life.high, 2)} cycles"
    else:
        fading = f"lasts over {format_number(life.low, 2)} cycles" if life.low else "fades"
    meaning = (
        "Syndrome marginal independence does not hold."
        if memory.per_cycle
        else "The circuit's noise allows none; look for leakage."
    )
    return f"{apart} correlate by {format_estimate(memory.size)}, which {fading}. {meaning}"


def name_outlier(outlier: OutlyingDetector) -> str:
    """Name a check or a detector by its position and its qubit. stim's "D11" would read as a data qubit.

    >>> name_outlier(OutlyingDetector((4, 12, 20), (2.0, 5.0), None, 0.2, 0.1, 2.0, "9"))
    'check at (2, 5) on qubit 9'
    """
    where = f" at {name_position(outlier.position)}" if outlier.position else ""
    where += f" on qubit {outlier.qubit}" if outlier.qubit else ""
    when = "" if outlier.cycle is None else f" in cycle {outlier.cycle}"
    return f"check{where or f' of detector {outlier.detectors[0]}'}{when}"


def name_position(position: tuple[float, ...]) -> str:
    """Write a check's coordinates."""
    return f"({', '.join(f'{x:g}' for x in position)})"
