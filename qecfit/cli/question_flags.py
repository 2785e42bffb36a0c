"""The flags that put further questions to an analysis: ratios, the physical reference and alarms."""

from typing import Annotated, Any

from qecfit.cli.flags import option, pair, with_flags
from qecfit.errors import OptionError

_Many = list[str] | None
_FLAGS: dict[str, Any] = {
    "ratio": Annotated[_Many, option("--ratio", "LABEL=VALUE", "Divide the rate of these experiments...")],
    "over": Annotated[
        _Many, option("--over", "LABEL=VALUE", "...by the rate of these. Repeat both for more ratios.")
    ],
    "reference": Annotated[
        _Many,
        option(
            "--reference",
            "NAME=VALUE,...",
            "The best physical qubit, for the gain: t1=SECONDS,t2=SECONDS, lifetime=SECONDS or LABEL=VALUE.",
        ),
    ],
    "fail_on": Annotated[
        _Many,
        option(
            "--fail-on",
            "CODE,...",
            "Exit with status 1 if one of these warnings is raised; 'trouble' is all grave ones.",
        ),
    ],
}

# A command with it gets `further`: the flags that were given.
with_further_questions = with_flags("further", _FLAGS)


def comparisons(further: dict[str, Any]) -> dict[str, Any]:
    """Return the keywords ``ratios`` and ``reference`` of `qecfit.analyze`.

    >>> comparisons({"ratio": ["d=3", "chip=a", "d=5"], "over": ["d=7"]})["ratios"]
    [({'d': '3', 'chip': 'a'}, {'d': '7'}), ({'d': '5'}, {'d': '7'})]
    """
    from qecfit.analysis.lifetimes.reference import ReferenceRequest

    tops, bottoms = (_sides(flag, further.get(flag, [])) for flag in ("ratio", "over"))
    if bool(tops) != bool(bottoms):
        raise OptionError("--ratio and --over go together, such as --ratio distance=3 --over distance=5.")
    # One side may serve several of the other.
    if 1 in (len(tops), len(bottoms)):
        tops, bottoms = tops * len(bottoms), bottoms * len(tops)
    if len(tops) != len(bottoms):
        raise OptionError(
            f"--ratio names {len(tops)} sides and --over {len(bottoms)}, since a label that repeats starts "
            "the next side. Give as many of each, or one --over for all."
        )
    reference = ",".join(further["reference"]) if "reference" in further else None
    if reference is not None:
        # Decoding raw data takes long, and a slip in the figures shows without it.
        ReferenceRequest.parse(reference)
    return {"ratios": list(zip(tops, bottoms, strict=True)), "reference": reference}


def _sides(flag: str, items: list[str]) -> list[dict[str, str]]:
    from qecfit.data.names import canonical

    sides: list[dict[str, str]] = []
    for name, value in (pair(flag, item) for item in items):
        if not sides or (canonical(name) or name) in (canonical(known) or known for known in sides[-1]):
            sides.append({})
        sides[-1][name] = value
    return sides
