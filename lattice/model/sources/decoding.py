"""From the bytes that an editor or spreadsheet saved to plain text."""

import codecs
import unicodedata
from typing import NamedTuple

from lattice.core.errors import ModelError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_PLAIN_FORMS = {
    "\r\n": "\n",
    "\r": "\n",
    "\u00a0": " ",  # no-break spaces
    "\u202f": " ",
    "\u2212": "-",  # the typographer's minus
    "\u200b": "",  # a zero-width space
    "\ufeff": "",  # a byte-order mark left by joining files
}


class Decoded(NamedTuple):
    """Text, and whether its letters beyond ASCII rest on a guess at the code page."""

    text: str
    guessed: bool


def decode(content: bytes) -> Decoded:
    """`content` as text with plain spaces and line ends. What is not Unicode is taken as Windows-1252."""
    marked = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None)
    encoding = marked or _unmarked_utf16(content)
    try:
        text, guessed = content.decode(encoding or "utf-8"), False
    except UnicodeDecodeError as error:
        if encoding:
            line = error.object[: error.start].decode(encoding, "replace").count("\n") + 1
            raise ModelError(f"line {line} is not valid {error.encoding}; save the file as UTF-8") from None
        text, guessed = content.decode("cp1252", "replace"), True
    text = text.rstrip("\x1a")  # the end-of-file mark of DOS tools
    if "\0" in text:
        raise ModelError("the file is not text; save it as plain text in UTF-8")
    for form, plain in _PLAIN_FORMS.items():
        text = text.replace(form, plain)
    return Decoded(unicodedata.normalize("NFC", text), guessed)


def _unmarked_utf16(content: bytes) -> str | None:
    """Mostly ASCII text in UTF-16 has a zero in every other byte."""
    start = content[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) <= len(start) // 4:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"
