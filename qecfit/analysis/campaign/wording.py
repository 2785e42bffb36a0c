"""The sentences of the warnings about figures made of many decays."""

from collections.abc import Sequence

from qecfit.core.estimate import Notice
from qecfit.core.spelling import spell

BASES_DIFFER = Notice(
    "bases-differ", "The distances were not all measured in the same bases, which can bias the factor."
)
SHARED_SHOTS = Notice(
    "shared-shots",
    "Several decoders seem to have read the same shots. Their results are then not independent: do not "
    "average them, and expect the interval of their ratio to be wider than it need be.",
)


def distances_left_out(distances: Sequence[str]) -> Notice:
    """Name the distances that the line does not use."""
    text = f"Distance {', '.join(distances)} gave at most an upper limit, and is left out of the fit."
    return Notice("distance-left-out", text)


def scatter_ignored() -> Notice:
    """Say that a plain method leaves the scatter out."""
    text = "This method ignores the scatter that the decays show, so the interval is too narrow."
    return Notice("excess-scatter", f"{text} Use {spell('method', 'bayes')}.")


def doubtful_decays(codes: Sequence[str]) -> Notice:
    """Pass on the warnings of the decays."""
    return Notice("doubtful-decays", f"Some of the decays have warnings: {', '.join(codes)}.")


def decays_left_out(missing: int, total: int) -> Notice:
    """Count the decays that no mean uses."""
    text = f"{missing} of the {total} decays gave no rate and are missing from the means."
    return Notice("decays-left-out", text)
