"""Bytes to text, whatever the encoding and line ends, and the same however the bytes were cut."""

import codecs
import io
from collections.abc import Iterable, Iterator
from contextlib import suppress

from nodes.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",  # before UTF-16, whose mark it begins with
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_LEGACY = "molstream.legacy"


def _as_legacy(error: UnicodeError) -> tuple[str, int]:
    """Digits are the same in every code page, so a wrong guess can only misspell a column's name."""
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error(_LEGACY, _as_legacy)


def encoding_of(head: bytes) -> str:
    """By the byte-order mark, or else by where the first bytes are zero."""
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name
    zeros = [byte == 0 for byte in head[:4]]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False, True, False] else "utf-8"


class Decoder:
    """Gives text whose lines end in a line feed, with no byte-order marks (joined files have them in mid-text)."""

    def __init__(self, encoding: str | None = None, invalid_utf8: str = _LEGACY) -> None:
        self._encoding, self._invalid_utf8 = encoding, invalid_utf8
        self._head = b""
        self._decoder: codecs.IncrementalDecoder | None = None
        self._after_return = False

    def decode(self, data: bytes, final: bool = False) -> str:
        if self._decoder is None:
            data = self._head = self._head + data
            if len(data) < 4 and not (final or self._encoding):
                return ""
            name = self._encoding or encoding_of(data)
            self._decoder = codecs.getincrementaldecoder(name)(self._invalid_utf8 if name == "utf-8" else "replace")
        text = self._decoder.decode(data, final).replace("\ufeff", "")
        if not text:
            return ""
        # A carriage return ends its line at once, since a live source may not send the next byte for a long time.
        rest = text.removeprefix("\n") if self._after_return else text
        self._after_return = text.endswith("\r")
        return io.IncrementalNewlineDecoder(None, translate=True).decode(rest, final=True)


def decode(data: bytes) -> str:
    return Decoder().decode(data, final=True)


def lines_of(pieces: Iterable[bytes], longest: int) -> Iterator[str]:
    decoder, unfinished = Decoder(), ""
    for piece in pieces:
        *lines, unfinished = (unfinished + decoder.decode(piece)).split("\n")
        yield from lines
        if len(unfinished) > longest:
            raise InputError(f"a line is longer than {longest:,} characters")
    yield unfinished + decoder.decode(b"", final=True)


def first_lines(pieces: Iterable[bytes], size: int) -> list[str]:
    """The whole lines in about so many bytes. A fault in them is left for their reader to meet."""
    head = bytearray()
    with suppress(InputError):
        for piece in pieces:
            head += piece
            if len(head) >= size:
                break
    return decode(bytes(head)).split("\n")[:-1]
