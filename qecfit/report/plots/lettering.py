"""Putting users' text on a figure exactly as it was typed."""

import functools
import textwrap
from collections.abc import Iterable
from typing import TypeVar

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.text import Text

from qecfit.report.wording.phrases import visible

AnyText = TypeVar("AnyText", bound=Text)


def write(artist: AnyText, text: str, width: int = 40) -> AnyText:
    """Set an artist's text, wrapped at `width`, with no TeX and with fonts that have its characters."""
    # Breaking at any place keeps every character, spaces included.
    lines = textwrap.wrap(visible(text), width, drop_whitespace=False, break_on_hyphens=False)
    artist.set(text="\n".join(lines), parse_math=False, usetex=False)
    if extra := _families_for(text):
        artist.set_fontfamily([*mpl.rcParams["font.family"], *extra])
    return artist


def _families_for(characters: Iterable[str]) -> list[str]:
    found = (_family_with(character) for character in characters if not character.isascii())
    return list(dict.fromkeys(filter(None, found)))


@functools.cache
def _family_with(character: str) -> str | None:
    """Return an installed font family that has the character, by preference one without serifs."""
    fonts = [font for font in font_manager.fontManager.ttflist if font.style == "normal"]
    for font in sorted(
        fonts, key=lambda font: (font.name != "DejaVu Sans", "Sans" not in font.name, font.name)
    ):
        if "Last Resort" not in font.name and ord(character) in _characters(font.fname):
            return font.name
    return None


@functools.cache
def _characters(path: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()
