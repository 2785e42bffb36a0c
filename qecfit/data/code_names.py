"""Recognising the kind of error-correcting code in the name or the value of a label."""

import re

from qecfit.data.names import words

_FAMILIES = re.compile(
    r"(?<![a-z])(surf(?:ace)?|unrotated|toric|xzzx|repetition|rep(?=[ _-]?(?:code|d\d))|colou?r|steane"
    r"|bacon|shor|hamming|five[ _-]?qubit|reed[ _-]?muller|tanner|lifted[ _-]?product|carbon"
    r"|heavy[ _-]?hex|honeycomb|floquet|bicycle|bb|hgp|hypergraph|q?ldpc|iceberg|golay|tesseract|gkp)"
    r"(?:code)?(?![a-z])"
)
_SPELLINGS = {"surf": "surface", "rep": "repetition", "colour": "color"}
_CODE_LABEL = re.compile(r"((qec|ec|css|quantum|stabili[sz]er)_)?(code|family)(_(name|type|family|kind))?")
_PARAMETERS = re.compile(r"\[\[ *(\d{1,9}) *, *(\d{1,9}) *, *(\d{1,9}) *\]\]")


def code_families(value: object) -> tuple[str, ...]:
    """Return the well-known families of codes that a text names.

    >>> code_families("repetition_code_memory"), code_families("Bacon-Shor d3"), code_families("north")
    (('repetition',), ('bacon', 'shor'), ())
    """
    found = _FAMILIES.findall(value.casefold()) if isinstance(value, str) else ()
    return tuple(_SPELLINGS.get(name, name) for name in found)


def kind_of_code(label: str, value: object) -> str:
    """Return what a label's value says of the kind of code, whatever its size, or nothing.

    >>> [kind_of_code(*pair) for pair in [("code", "gross-144"), ("run", "surface_d3_a"), ("run", "a")]]
    ['gross', 'surface', '']
    """
    if families := code_families(value):
        return " ".join(families)
    if not isinstance(value, str):
        return ""
    is_named = _CODE_LABEL.fullmatch("_".join(words(label)))
    if is_named and (name := " ".join(re.findall(r"[^\W\d_]{2,}", value.casefold()))):
        return name
    return _series(*map(int, match.groups())) if (match := _PARAMETERS.search(value)) else ""


def _series(n: int, k: int, d: int) -> str:
    """Name the usual series of codes that [[n, k, d]] belongs to. Any other code stands alone."""
    sizes: dict[str, list[float]] = {
        "[[d, k, d]]": [d],
        "[[d², k, d]]": [d * d, 2 * d * d - 1],  # the rotated surface code, without and with its ancillas
        "[[d² + (d - 1)², k, d]]": [d * d + (d - 1) ** 2],
        "[[2d², k, d]]": [2 * d * d],
        "color": [(3 * d * d + 1) / 4, (d * d - 1) / 2 + d],
    }
    found = (name.replace("k", str(k)) for name, counts in sizes.items() if n in counts)
    return next(found, f"[[{n}, {k}, {d}]]")
