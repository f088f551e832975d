"""Binary files that no reader takes. They are named as such, since as text they could yield false readings."""

import re

from nodes.formats.text.encoding import Decoder

_KINDS = {
    rb"\x89PNG|\xff\xd8\xff[\xdb\xe0-\xef]|GIF8[79]a|II\*\0|MM\0\*": "a picture",
    rb"%PDF-": "a PDF document",
    rb"fLaC|OggS|ID3[\2-\4]|.{4}ftyp|FORM.{4}AIF": "sound or video in a format other than WAV",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": "an archive of 7-Zip, RAR or Zstandard",
    rb"ARROW1|FEA1": "an Arrow or Feather table",
    rb"\x80[\4\5]\x95": "a Python pickle",
}
_ODD = re.compile(r"[\0-\x08\x0e-\x19\x1c-\x1f\x7f-\x9f\ufffd]")
"""Control characters, but for those that terminals use, and bytes that are no UTF-8."""
_PLAIN_LINE = re.compile(r"[\t\x1b -~]*|[^\0-\x08\x0e-\x1a\x1c-\x1f\x7f]{0,200}")
_ENOUGH = 32


def binary_kind(head: bytes) -> str | None:
    """What a file is, with advice, or None if it may be text. A log may have line noise, and be padded with zeros."""
    for signature, kind in _KINDS.items():
        if re.match(signature, head, re.DOTALL):
            return f"{kind}, which molstream does not read; save the readings as CSV, or unpack them"
    text = Decoder(invalid_utf8="replace").decode(head)
    text = text.strip("\0") or text
    # Small 16-bit numbers pass for UTF-16, but for having no lines or cells.
    has_cells = 40 * len(re.findall(r"[\s,;]", text)) > len(text) or not text.strip("01 \n")
    is_one_word = b"\0" in head[:2] and "\n" not in text and not has_cells
    if len(text) < _ENOUGH or (20 * len(_ODD.findall(text)) < len(text) and not is_one_word):
        return None
    readable = sum(
        len(line) + 1 for line in text.split("\n") if re.search("[0-9]", line) and _PLAIN_LINE.fullmatch(line)
    )
    if 10 * readable > len(text) and not is_one_word:
        return None
    return (
        "binary data, and not text or any other format that molstream reads. Raw samples, such as a radio's, state no"
        " type or rate: describe them in a .sigmf-meta file, or save them as .npy or WAV"
    )
