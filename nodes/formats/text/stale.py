"""Old bytes, which a USB bridge keeps while its port is closed and hands over when the port is opened."""

import re
import time

from nodes.formats.common.findings import Findings
from nodes.formats.common.live import Heard, Pieces
from nodes.formats.text.dialect import STARTS_NUMBER, is_comment

_OPENING = 0.5
"""Seconds after the opening of a port within which old bytes come."""
_MOST_BYTES = 1024
"""A bridge keeps a few hundred."""
_SHORTEST_BOOT, _LONGEST_BOOT = 0.2, 4.0
"""Seconds of silence from a board that the opening has reset. An Uno takes under two."""

_LINE = re.compile(r"[^\r\n]*[\r\n]+")
_NUMBER = re.compile(r"-?\d+")


def without_stale(pieces: Pieces, opened: float, findings: Findings) -> Pieces:
    """The pieces, which are `Heard`, less any that the board sent before it was reset.

    Those that come at once are held back. If a pause follows them, the next line shows whether the board began anew.
    """
    early: list[Heard] = []
    late: list[Heard] = []
    try:
        for piece in pieces:
            if isinstance(piece, Heard) and piece:
                has_paused = bool(late) or (bool(early) and piece.arrival - early[-1].arrival > _SHORTEST_BOOT)
                (late if has_paused else early).append(piece)
                if _LINE.match(_text(late).lstrip()) or sum(map(len, early + late)) > _MOST_BYTES:
                    break
                if early[-1].arrival - opened > _OPENING:
                    break
            elif early and time.perf_counter() - opened > _LONGEST_BOOT:
                break
            else:
                yield piece
    except Exception:
        yield from early + late
        raise
    if late and (kept := _fresh_part(_text(early), _text(late))) != _text(early):
        count = sum(map(len, early)) - len(kept)
        findings.notes.append(f"The first {count} bytes are taken to be left over from before the port was opened.")
        early = [Heard.at(late[0].arrival, kept.encode("latin-1"))]
    yield from filter(None, early + late)
    yield from pieces


def _text(pieces: list[Heard]) -> str:
    return b"".join(pieces).decode("latin-1")


def _fresh_part(before: str, after: str) -> str:
    """What to keep of the text before the pause: all if the text after it carries on, and else only a header."""
    lines = _LINE.findall(before)
    cut = before[sum(map(len, lines)) :]
    numeric = [index for index, line in enumerate(lines) if STARTS_NUMBER.search(line) and not is_comment(line)]
    if not numeric:
        return "".join(lines)
    last, following = lines[numeric[-1]], next(iter(after.lstrip().splitlines()), "")
    is_a_new_line = bool(cut) and _shape(following) == _shape(last)
    if _shape(cut + following) == _shape(last) and not is_a_new_line and not _clock_fell(last, cut + following):
        return before
    return "".join(lines[numeric[-1] + 1 :])


def _shape(line: str) -> str:
    return re.sub(r"\s+", " ", _NUMBER.sub("0", line)).strip()


def _clock_fell(line: str, following: str) -> bool:
    """Whether the first of several numbers fell to under half its value."""
    before, after = (re.findall(r"\d+\.?\d*", each) for each in (line, following))
    return len(before) > 1 and 2 * float(after[0]) < float(before[0])
