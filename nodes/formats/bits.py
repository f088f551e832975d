"""Bit files and literals: one line, one bit a line, commas, or a column of a table; with any header and comments."""

import os
import re
from pathlib import Path

import numpy as np

from nodes.dsp.alphabet import Alphabet
from nodes.dsp.arrays import Bits
from nodes.errors import InputError
from nodes.formats.common.findings import Findings, shown
from nodes.formats.common.options import FileOptions
from nodes.formats.readers import JSON, TEXT, format_of, read_file
from nodes.formats.text.cells import is_hedged, is_missing, tidy
from nodes.formats.text.encoding import decode
from nodes.limits import MAX_BIT_FILE_BYTES

_SEPARATORS = " \t\n,;|_\"'[]()"
_WITHOUT_SEPARATORS = str.maketrans("", "", _SEPARATORS)
_COMMENT = re.compile(r"(?:#(?![A-Z/0]+[!?]|N/A)|//|%|```).*")
_END = re.compile(r"(?:\n\W*(?:end|eof)\W*|\x1a\s*)\Z", re.IGNORECASE)
_LABEL = re.compile(r"[^\W\d][\w ]{0,40}[:=](?=(?:[ \t,;\"'\[]{0,4}[01]){8})")
_AS_REAL = re.compile(r"(?<![\d.])([01])(?:[.]0+(?:e[+-]?0+)?|e[+-]0+)(?![\d.])", re.IGNORECASE)
_AS_WORD = re.compile(r"\b(?:(true)|false)\b", re.IGNORECASE)
_WORD = re.compile(r"[^\W\d_]")
_MISTYPED = re.compile(r"[01]{8}|(?:[01][ ,;\t]{1,4}){4}|\A[01]+\w[01]+\Z")
_EMPTY_CELL = re.compile(r'(?<=[01]) ?[,;] ?[,;]+ ?(?=[01])|^""$(?=\s*[01"])|\A[,;](?=[01][,;][01])', re.MULTILINE)
_STRAY = re.compile(rf"[^01{re.escape(_SEPARATORS)}]")
_COLUMN_NAMES = {"bit", "bits", "sent", "truth"}


def bits_from(text_or_path: str | Path) -> Bits:
    """The bits of a literal such as "1011 0010", or else of the file of that name."""
    text = str(text_or_path)
    if isinstance(text_or_path, str) and (bits := _plain_bits(text)) is not None:
        if not len(bits):
            raise InputError("no bits were given: expected a file, or a literal such as 10110010")
        return bits
    if not os.path.lexists(text) and re.fullmatch(r"[01][^./]*", text):
        stray = re.sub("[01]", "", text.translate(_WITHOUT_SEPARATORS))[:1]
        raise InputError(
            f"{text:.40} is neither a file nor a literal of 0 and 1" + f" (it has {stray!r})" * bool(stray)
        )
    return read_bits(Path(text))


def read_bits(path: Path | str) -> Bits:
    try:
        is_text = format_of(Path(path)) in (TEXT, JSON)
        return parse_bits(_contents(Path(path))) if is_text else _from_table(Path(path))
    except (OSError, ValueError) as error:
        raise InputError(f"{path!s:.300}: {getattr(error, 'strerror', error)}") from error


def _contents(path: Path) -> bytes:
    with path.open("rb") as file:
        data = file.read(MAX_BIT_FILE_BYTES + 1)
    if len(data) > MAX_BIT_FILE_BYTES:
        raise InputError(f"a bit file may hold at most {MAX_BIT_FILE_BYTES >> 20} MiB")
    return data


def _from_table(path: Path) -> Bits:
    """A workbook, an array or a recording. Recorded symbols of several levels give the bits that they carry."""
    findings = Findings()
    chunks = read_file(FileOptions.parse({"path": path}), findings)
    values = np.concatenate([chunk[:, -1] if chunk.ndim > 1 else chunk for chunk in chunks] or [np.empty(0)])
    if findings.stream.kind == "bits" and findings.stream.levels > 2:
        values = Alphabet.uniform(findings.stream.levels).to_bits(values.astype(np.uint8))
    for index in np.flatnonzero((values != 0) & (values != 1))[:1]:
        raise InputError(f"value {index + 1:,} is {values[index]:g}, which is not 0 or 1")
    return _some(values.astype(np.uint8))


def parse_bits(data: bytes) -> Bits:
    text = decode(data)
    bits = _plain_bits(text)
    return _some(_annotated_bits(text) if bits is None or _empty_cell(text) or text.startswith(",0\n") else bits)


def _some(bits: Bits) -> Bits:
    if not len(bits):
        raise InputError("holds no bits (expected 0 and 1)")
    return bits


def _empty_cell(text: str) -> re.Match[str] | None:
    return _EMPTY_CELL.search(text) if any(mark in text for mark in ',;"') else None


def _plain_bits(text: str) -> Bits | None:
    """None unless the text is bits and separators alone."""
    digits = np.frombuffer(text.translate(_WITHOUT_SEPARATORS).encode(errors="replace"), np.uint8) - ord("0")
    return None if (digits > 1).any() else digits


def _annotated_bits(text: str) -> Bits:
    text = _COMMENT.sub("", tidy(text))
    text = text[:-64] + _END.sub("", text[-64:])
    text = _AS_WORD.sub(lambda word: "1" if word[1] else "0", _AS_REAL.sub(r"\1", text))
    header, body, first_line = _split_header(text)
    names = [name.lower() for name in _cells(header)]
    bits = None if _empty_cell(body) else _plain_bits(body)
    if bits is None or len(names) > 1 or body.startswith(",0\n"):
        column = _bit_column(names, body, first_line)
        bits = bits if column is None else column
    if bits is None:
        fault = _STRAY.search(body) or _empty_cell(body)
        assert fault
        line, character = body.count("\n", 0, fault.start()), fault.start() - body.rfind("\n", 0, fault.start())
        cause = f"{fault[0]!r} is not 0 or 1" if fault.re is _STRAY else "a cell is empty"
        raise InputError(f"line {first_line + line}, character {character}: {cause}")
    return bits


def _split_header(text: str) -> tuple[str, str, int]:
    """The last line of words before the bits, the text from the bits on, and the number of its first line."""
    header, position = "", 0
    for match in re.finditer(r"(.*)\n?(?=(.{0,200}))", text):
        line = match[1].strip()
        if label := _LABEL.match(line):
            return "", line[label.end() :] + "\n" + text[match.end() :], text.count("\n", 0, position) + 1
        if re.search(r"\w", line) or (header and line == '""' and match[2][:1] in "01"):
            if _begins_bits(line, match[2]):
                break
            header = line
        position = match.end()
    return header, text[position:], text.count("\n", 0, position) + 1


def _begins_bits(line: str, following: str) -> bool:
    """Faulty bits too, which must be refused and not be passed over as a header."""
    if not _WORD.search(line) or _MISTYPED.search(line) or is_hedged(line) or is_missing(line):
        return True
    own, next_ones = ([cell in ("0", "1") for cell in _cells(each[:200])] for each in (line, following))
    is_table_row = any(own) and own[-1:] == next_ones[-1:] and len(own) == len(next_ones)
    return is_table_row and bool(re.search(r"[\t;,|]", line) or _WORD.search(following))


def _cells(line: str) -> list[str]:
    separator = next((mark for mark in "\t;,|" if mark in line), None)
    return [cell.strip(" \"'") for cell in line.split(separator)]


def _bit_column(names: list[str], body: str, first_line: int) -> Bits | None:
    """The column of bits in a table that has others beside it. None where the text is no such table."""
    rows = {n: _cells(line) for n, line in enumerate(body.split("\n"), first_line) if line.strip(_SEPARATORS)}
    if rows.get(first_line) == ["", "0"]:  # the header that pandas gives an unnamed column
        del rows[first_line]
        names = ["", "bits"]
    widths = {len(row) for row in rows.values()}
    if len(rows) < 2 or len(widths) > 1 or widths == {1}:
        return None
    columns = list(zip(*rows.values(), strict=True))
    # Mostly, so that a mistyped bit is refused and does not make its column something else.
    binary = [n for n, column in enumerate(columns) if 2 * (column.count("0") + column.count("1")) > len(column)]
    if len(names) == len(columns):
        binary = [n for n, name in enumerate(names) if name in _COLUMN_NAMES] or binary
        if len(binary) > 1:
            raise InputError("has several columns of 0 and 1; keep one, or name it 'bits'")
    if len(binary) != 1:
        return None
    for number, cell in zip(rows, columns[binary[0]], strict=True):
        if cell not in ("0", "1"):
            raise InputError(f"line {number}: {shown(cell)} is not 0 or 1")
    return _plain_bits("".join(columns[binary[0]]))
