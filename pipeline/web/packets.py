"""The packets that have been seen in the glimpses of one detector, as lines for the page."""

from typing import Any

from nodes.frontend.packets import DOUBT, PACKET, PACKET_END
from nodes.stream import Block, Mark

_LISTED = 50
_DOUBTS_LISTED = 4


class PacketList:
    """Glimpses overlap, and may skip a part of the stream. A packet is listed if its end is seen."""

    def __init__(self) -> None:
        self.lines: list[dict[str, Any]] = []
        self._seen = 0
        self._opening: Mark | None = None
        self._doubts: list[str] = []

    def add(self, block: Block) -> None:
        if block.start > self._seen:  # what was skipped may have held the end of the open packet
            self._opening, self._doubts = None, []
        for mark in block.between(self._seen, block.end).marks:
            if mark.name == PACKET:
                self._opening, self._doubts = mark, []
            elif mark.name == DOUBT and self._opening and len(self._doubts) < _DOUBTS_LISTED:
                self._doubts.append(f"From bit {mark.index - self._opening.index:,}, {mark.values.get('reason')}.")
            elif mark.name == PACKET_END:
                self.lines = [*self.lines, self._line(mark)][-_LISTED:]
                self._opening, self._doubts = None, []
        self._seen = max(self._seen, block.end)

    def _line(self, end: Mark) -> dict[str, Any]:
        opening, verdict = self._opening.values if self._opening else {}, end.values.get("verdict")
        start = opening.get("start")
        place = f"{start:.1f} s" if isinstance(start, float) else f"to symbol {end.index:,}"
        sentences = [f"{verdict}.", *([] if verdict == "good" else [str(end.values.get("reason"))]), *self._doubts]
        label = f"{opening['sender']}, {place}" if opening.get("sender") else place
        return {"label": label, "line": " ".join(sentences), "sound": verdict == "good"}
