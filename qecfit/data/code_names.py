"""Recognising the kind of error-correcting code in the name or the value of a label."""

import re

from qecfit.data.names import words

_FAMILIES = re.compile(
    r"(?<![a-z])(surface|unrotated|toric|xzzx|repetition|rep(?=[ _-]?code)|colou?r|steane|bacon|shor|hamming"
    r"|heavy[ _-]?hex|honeycomb|floquet|bicycle|bb|hgp|hypergraph|q?ldpc|iceberg|golay|tesseract|gkp)"
    r"(?:code)?(?![a-z])"
)
_CODE_LABEL = re.compile(r"(qec_)?(code|family)(_(name|type|family|kind))?")


def code_families(value: object) -> tuple[str, ...]:
    """Return the well-known families of codes that a text names.

    >>> code_families("repetition_code_memory"), code_families("Bacon-Shor d3"), code_families("north")
    (('repetition',), ('bacon', 'shor'), ())
    """
    return tuple(_FAMILIES.findall(value.casefold())) if isinstance(value, str) else ()


def kind_of_code(label: str, value: object) -> str:
    """Return what a label's value says of the kind of code, whatever its size, or nothing.

    >>> [kind_of_code(*pair) for pair in [("code", "gross-144"), ("run", "surface_d3_a"), ("run", "a")]]
    ['gross', 'surface', '']
    """
    if families := code_families(value):
        return " ".join(families)
    if isinstance(value, str) and _CODE_LABEL.fullmatch("_".join(words(label))):
        return " ".join(re.findall(r"[^\W\d_]{2,}", value.casefold()))
    return ""
