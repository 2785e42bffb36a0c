"""The one place where the bytes of a text file become text."""

import codecs
import unicodedata
from pathlib import Path

from qecfit.core.spelling import spell
from qecfit.data.notices import Doubt, Said
from qecfit.errors import DataError
from qecfit.io import limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_text(
    path: Path, notices: list[Said], *, encoding: str | None = None, limit: int = limits.MAX_TEXT_BYTES
) -> str:
    """Read a text file in whatever encoding it has. A guess at a legacy code page adds a warning."""
    if path.stat().st_size > limit:
        raise DataError(f"{path} is larger than the limit of {limit:,} bytes for such a file. Split it.")
    raw = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), encoding or _wide_encoding(raw))
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            raise DataError(
                f"{path} is not valid {encoding} at byte {getattr(error, 'start', 0):,}. "
                f"It may be cut short; if not, name its encoding with {spell('encoding')}."
            ) from None
        text = "\0" if b"\0" in raw else _mostly_utf8(path, raw, notices) or _legacy(path, raw, notices)
    if 0 < text.count("\0") < 4 and len(text) > 40:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(f"{path}, line {line}: a NUL character, which is a sign of damage. Remove it.")
    if "\0" in text:
        raise DataError(
            f"{path} is damaged, or in a binary format that qecfit does not read. "
            "Save the data as CSV, xlsx, JSON or HDF5 (from MATLAB, with save -v7.3)."
        )
    # Joined files have byte-order marks in the middle, and DOS programs end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    if not text or text.isspace():
        raise DataError(f"{path} is empty. Check that it was saved or copied completely.")
    return text


def _wide_encoding(raw: bytes) -> str | None:
    start = raw[:400]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _mostly_utf8(path: Path, raw: bytes, notices: list[Said]) -> str | None:
    """Keep a stray byte from garbling every accented letter of a file that is otherwise UTF-8."""
    text = raw.decode(errors="replace")
    stray = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", errors="ignore")) - stray < 3 * stray:
        return None
    line = text.count("\n", 0, text.index("\ufffd")) + 1
    notices.append(
        Doubt(
            f"{path}, line {line}, has a byte that is not UTF-8, which was read as \ufffd. "
            f"Correct it, or name the encoding with {spell('encoding')}.",
            kind="stray-byte",
        )
    )
    return text


def _legacy(path: Path, raw: bytes, notices: list[Said]) -> str:
    # Detection is unreliable on the few accented letters of a table, so the commonest code page goes first.
    encoding, text = "cp1252", raw.decode("cp1252", errors="replace")
    unusual = b"\n".join([line for line in raw.splitlines() if not line.isascii()][:200])
    sample = unusual.decode("cp1252", errors="replace")
    in_a_row = any(not any(map(str.isascii, sample[at : at + 3])) for at in range(len(sample) - 2))
    if in_a_row or "\ufffd" in text:
        from charset_normalizer import from_bytes

        match = from_bytes(unusual).best()
        encoding = match.encoding if match and not match.encoding.startswith("utf") else "latin-1"
        try:
            text = raw.decode(encoding)
        except UnicodeError:
            encoding, text = "latin-1", raw.decode("latin-1")
    at = next((at for at, letter in enumerate(text) if not letter.isascii()), 0)
    example = "".join(c for c in text[max(at - 8, 0) : at + 8] if unicodedata.category(c) != "Cc")
    notices.append(
        Doubt(
            f"{path} is not UTF-8 and was read as {encoding}, which gives {example!r}. "
            f"If that is wrong, name the encoding with {spell('encoding')}.",
            kind=encoding,
        )
    )
    return text


def with_plain_line_ends(text: str) -> str:
    """Turn the line ends of Windows and of old Macs into line feeds."""
    return text.replace("\r\n", "\n").replace("\r", "\n")
