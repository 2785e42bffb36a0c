"""Every public name documents its parameters, its result and an example, and the API pages are current."""

import dataclasses
import inspect
import re

import qecfit
from docs.make_api import members, pages, parameters, public, sections
from qecfit.io.read_options import ReadArguments


def named(text):
    """The names that a list of parameters or attributes describes."""
    heads = (line.split(" : ")[0] for line in text.splitlines() if not line.startswith(" "))
    return {name for head in heads for name in re.findall(r"\w+", head)}


def gaps(name, value):
    found = sections(value)
    described = named(found.get("Parameters", "")) | named(found.get("Attributes", ""))
    wanted = []
    if inspect.isfunction(value):
        wanted = [one.name for one in parameters(value) if one.kind != one.VAR_KEYWORD]
        if "Returns" not in found:
            yield f"{name}: Returns"
    elif dataclasses.is_dataclass(value):
        wanted = [item.name for item in dataclasses.fields(value) if not item.name.startswith("_")]
    if missing := [one for one in wanted if one not in described]:
        yield f"{name}: {', '.join(missing)}"
    if ">>>" not in found.get("Examples", ""):
        yield f"{name}: Examples"
    for member, inner in members(value).items() if inspect.isclass(value) else ():
        if inspect.isfunction(inner):
            yield from gaps(inner.__qualname__, inner)
        elif not inner.__doc__:
            yield f"{name}.{member}: docstring"


def test_every_public_name_is_documented():
    assert sorted({gap for name, value in public().items() for gap in gaps(name, value)}) == []


def test_help_lists_the_options():
    options = {item.name for item in dataclasses.fields(qecfit.Options)}
    assert options - named(sections(qecfit.analyze)["Parameters"]) == set()
    assert set(ReadArguments.__annotations__) - named(sections(qecfit.load)["Parameters"]) == set()


def test_the_api_pages_are_current():
    stale = [path.name for path, text in pages().items() if path.read_text("utf-8") != text]
    assert stale == [], "Run: python -m docs.make_api"
