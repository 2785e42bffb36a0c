"""The templates of the page and of Jupyter's display, which escape all text."""

import functools
import re
from typing import Any

import jinja2

from qecfit.report.wording.phrases import visible

_SYMBOLS = {
    "chi": "χ",
    "epsilon": "ε",
    "G prime": "G′",
    "f1": "f₁",
    "r0": "r₀",
    "mu": "μ",
    ">=": "≥",
    "Lambda_1": "Λ₁",
}
_SYMBOL = re.compile(rf"(?<![\w-])({'|'.join(_SYMBOLS)})(?![\w-])")


def symbols(text: str) -> str:
    """Put the paper's symbols into a heading of our own. It is not for users' text.

    >>> symbols("f1 >= 63/64")
    'f₁ ≥ 63/64'
    """
    return _SYMBOL.sub(lambda match: _SYMBOLS[match[0]], text)


def render(template: str, **values: Any) -> str:
    """Fill a template."""
    return _environment().get_template(template).render(**values)


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("qecfit.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if hasattr(value, "__html__") else visible(value),
    )
    environment.filters["symbols"] = symbols
    return environment
