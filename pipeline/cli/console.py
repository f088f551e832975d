"""Output that survives a console which lacks some of our characters, or a user's."""

import codecs
import io
import sys
import unicodedata

_SPELLINGS = {
    "→": "->",
    "≥": ">=",
    "≤": "<=",
    "±": "+/-",
    "…": "...",
    "·": "*",
    "\N{MICRO SIGN}": "u",
    "\N{MULTIPLICATION SIGN}": "x",
    "\N{MINUS SIGN}": "-",
    "\N{EN DASH}": "-",
    "\N{SUPERSCRIPT TWO}": "^2",
}


def _respell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    if unicodedata.name(character, "").startswith(("BOX DRAWINGS", "BLOCK")):
        return "-", error.start + 1
    return _SPELLINGS.get(character) or character.encode("ascii", "backslashreplace").decode(), error.start + 1


def tolerate_any_encoding() -> None:
    codecs.register_error("respell", _respell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and not stream.encoding.lower().startswith("utf"):
            stream.reconfigure(errors="respell")
