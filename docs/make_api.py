"""Writes the manual's pages that follow from the source: ``python -m docs.make_api``."""

import dataclasses
import functools
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import qecfit
from qecfit.core.codes import CODES, Gravity

FOLDER = Path(__file__).with_name("api")
# Each page with its title, and the parts of the package whose public names it holds.
PAGES = {
    "data": ("Reading and saving data", ("io", "syndromes")),
    "analysis": ("Analysis", ("analysis",)),
    "fits": ("Fits and channels", ("inference", "bound")),
    "theory": ("Noise models", ("theory",)),
    "output": ("Reports and plots", ("report", "demonstration")),
    "basics": ("Estimates, options and errors", ("core", "errors")),
}
_GRAVITIES = {
    Gravity.TROUBLE: "Something disagrees, or a number may be wrong. The report shows these in red.",
    Gravity.CAUTION: "The result stands, with a limit that its reader should know.",
    Gravity.NOTE: "These are routine.",
}
_HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
_LISTS = ("Parameters", "Attributes", "Returns", "Raises")


def public() -> dict[str, Any]:
    """Return the functions and classes of ``qecfit``."""
    return {name: value for name in qecfit.__all__ if callable(value := getattr(qecfit, name))}


def members(kind: type) -> dict[str, Any]:
    """Return the public methods and properties that qecfit gives a class."""
    own = [base for base in reversed(kind.__mro__) if base.__module__.startswith("qecfit")]
    found = {name: value for base in own for name, value in vars(base).items() if not name.startswith("_")}
    fields = {item.name for item in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    return {
        name: getattr(value, "__func__", value)
        for name, value in found.items()
        if name not in fields
        and (inspect.isroutine(value) or isinstance(value, property | functools.cached_property))
    }


def parameters(value: Any) -> list[inspect.Parameter]:
    """Return a function's parameters."""
    return [one for one in inspect.signature(value).parameters.values() if one.name not in ("self", "cls")]


def sections(value: Any) -> dict[str, str]:
    """Split a NumPy docstring by its headings. The text before the first has the key ``""``."""
    parts = ["", *_HEADING.split((inspect.getdoc(value) or "") + "\n")]
    return {heading: text.strip("\n") for heading, text in zip(parts[::2], parts[1::2], strict=True)}


def pages() -> dict[Path, str]:
    """Return the text of each page."""
    entries: dict[str, list[str]] = {page: [] for page in PAGES}
    for name, value in sorted(public().items(), key=lambda item: (inspect.isclass(item[1]), item[0])):
        page = next(page for page, (_, parts) in PAGES.items() if value.__module__.split(".")[1] in parts)
        entries[page] += _entry(name, value, "##")
        for member, inner in members(value).items() if inspect.isclass(value) else ():
            if inspect.isfunction(inner) and member not in ("to_dict", "to_dataframe"):
                entries[page] += _entry(f"{name}.{member}", inner, "###")
    note = "Made from the docstrings by `python -m docs.make_api`. `help(qecfit.NAME)` shows the same."
    return {FOLDER.with_name("warnings.md"): _warnings()} | {
        FOLDER / f"{page}.md": "\n\n".join([f"# API: {PAGES[page][0]}", note, *blocks]) + "\n"
        for page, blocks in entries.items()
    }


def _warnings() -> str:
    blocks = [
        "# Warnings",
        "Each warning has a `code`, which stays, and a message with its figures and cure, whose "
        "wording may change.\n"
        "`--fail-on` takes these codes, or `trouble` for the whole first table. `python -m "
        "docs.make_api` writes\n"
        "this page.",
    ]
    for gravity, meaning in _GRAVITIES.items():
        rows = [
            f"| `{code}` | {kind.meaning} |"
            for code, kind in sorted(CODES.items())
            if kind.gravity == gravity
        ]
        blocks += [
            f"## {gravity.name.title()}",
            meaning,
            "\n".join(["| code | meaning |", "|---|---|", *rows]),
        ]
    return "\n\n".join(blocks) + "\n"


def _entry(name: str, value: Any, level: str) -> Iterator[str]:
    yield f"{level} {name}"
    if inspect.isfunction(value):
        bare = [one.replace(annotation=one.empty, default=_shown(one.default)) for one in parameters(value)]
        yield f"`{name}{inspect.Signature(bare)}`"
    for heading, text in sections(value).items():
        if heading == "Examples":
            yield f"```pycon\n{text}\n```"
        elif heading in _LISTS:
            yield f"{heading}:\n\n" + "\n".join(_items(text))
        else:
            yield _markdown(f"{heading}: {text}" if heading else text)
    if inspect.isclass(value):
        found = members(value)
        derived = [
            f"- `{member}`: {_one_line(sections(inner)[''])}"
            for member, inner in found.items()
            if not inspect.isfunction(inner)
        ]
        if derived:
            yield "Properties:\n\n" + "\n".join(derived)
        if forms := [f"`{member}()`" for member in ("to_dict", "to_dataframe") if member in found]:
            yield f"Converts with {' and '.join(forms)}."


class _Elided:
    def __repr__(self) -> str:
        return "..."


def _shown(default: Any) -> Any:
    plain = default is inspect.Parameter.empty or isinstance(default, str | int | float | tuple | None)
    return default if plain and not dataclasses.is_dataclass(default) else _Elided()


def _items(text: str) -> Iterator[str]:
    for head, body in re.findall(r"^(\S.*)\n?((?:(?: +.*)?\n?)*?)(?=^\S|\Z)", text, re.MULTILINE):
        yield f"- `{head}`" + (f": {_one_line(body)}" if body.strip() else "")


def _one_line(text: str) -> str:
    return _markdown(" ".join(textwrap.dedent(text).split()))


def _markdown(text: str) -> str:
    return text.replace("``", "`")


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for path, page_text in pages().items():
        path.write_text(page_text, "utf-8")
