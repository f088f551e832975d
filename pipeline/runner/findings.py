"""The packets and messages in one node's output, as plain JSON values. Only its kind and its marks are consulted."""

from collections import Counter
from typing import Any

import numpy as np

from nodes.dsp.alphabet import Alphabet
from nodes.dsp.arrays import Bits
from nodes.dsp.coding.message import from_rows
from nodes.stream import Block, Mark
from pipeline.runner.tap import Tail

Finding = dict[str, Any]

_KEPT_SYMBOLS = 4096
"""Of a longer packet only the end is kept, so that an endless transmission takes no more memory than a short one."""
_KEPT_DOUBTS = 8
_PRINTABLE_SHARE = 0.75
"""Bytes are shown as text if this share of them is printable. Among random bytes it is under a half."""


def decisions(block: Block) -> Block:
    """A block of bits as it is, and one of log-likelihood ratios by their signs."""
    if block.stream.kind != "llr":
        return block
    symbols = Alphabet.uniform(block.stream.levels).to_symbols((block.data > 0).astype(np.uint8).ravel())
    return Block(block.start, symbols, block.stream.but(kind="bits", width=1)).with_marks(block.marks)


def payload(symbols: Block | None, first: int) -> Finding:
    """The bits of a payload that begins at symbol `first`, as far as a block holds them. `length` counts them all."""
    if symbols is None:
        return {"bits": "", "length": 0, "text": None}
    alphabet, symbols = Alphabet.uniform(symbols.stream.levels), symbols.between(first, symbols.end)
    dropped = max(0, symbols.start - first) * alphabet.bits_per_symbol
    bits = alphabet.to_bits(symbols.data)
    characters = (bits + ord("0")).tobytes().decode()
    return {"bits": characters, "length": dropped + len(bits), "text": text_in(bits[-dropped % 8 :])}


def text_in(bits: Bits) -> str | None:
    """The whole bytes as UTF-8, if they look like text. An idle line after them reads as zeros, which are dropped."""
    text = np.packbits(bits[: len(bits) // 8 * 8]).tobytes().rstrip(b"\0").decode(errors="replace")
    shown = "".join(character if character.isprintable() else "\N{REPLACEMENT CHARACTER}" for character in text)
    unprintable = shown.count("\N{REPLACEMENT CHARACTER}")
    return shown if text and unprintable <= (1 - _PRINTABLE_SHARE) * len(text) else None


class PacketFinder:
    """Follows the marks of a front end through a stream of decisions."""

    def __init__(self) -> None:
        self._verdicts: Counter[str] = Counter()
        self._senders: Counter[str] = Counter()
        self._last: Finding | None = None
        self._open(None)

    def take(self, block: Block) -> list[Finding]:
        """The packets that end in this block. Those in ratios are only counted, since a later node decides them."""
        if not (self._opening or block.marks):
            return []
        packets, is_decided, block = [], block.stream.kind == "bits", decisions(block)
        for mark in block.marks:
            if mark.name == "packet" and isinstance(mark.values.get("start"), int | float):  # a sender's has no time
                self._open(mark)
            elif self._opening and mark.name == "doubt" and len(self._doubts) < _KEPT_DOUBTS:
                self._doubts.append({**mark.values, "first": mark.index - self._opening.index})
            elif self._opening and mark.name == "packet_end":
                self._keep(block.between(self._opening.index, mark.index + 1))
                packets.append(self._close(self._opening, mark))
        if self._opening:
            self._keep(block.between(self._opening.index, block.end))
        return packets if is_decided else []

    def summary(self) -> dict[str, Any]:
        """`last` is the last packet to have ended. `latest` is the same, unless another is arriving."""
        latest = self._packet(self._opening) if self._opening else self._last
        counts = {"packets": dict(self._verdicts), "senders": dict(self._senders)}
        return counts | {"latest": latest, "last": self._last} if latest else {}

    def _open(self, mark: Mark | None) -> None:
        self._opening, self._symbols = mark, Tail(_KEPT_SYMBOLS)
        self._doubts: list[dict[str, Any]] = []
        self._receivers: list[str] = []

    def _keep(self, block: Block) -> None:
        self._symbols.add(block)
        if block.stream.receiver and block.stream.receiver not in self._receivers:
            self._receivers.append(block.stream.receiver)

    def _close(self, opening: Mark, ending: Mark) -> Finding:
        self._last = packet = self._packet(opening) | {"verdict": str(ending.values.get("verdict"))}
        packet |= {key: ending.values.get(key) for key in ("reason", "estimated_ber")}
        self._verdicts[packet["verdict"]] += 1
        self._senders.update([str(packet["sender"])] if packet["sender"] else [])
        self._open(None)
        return packet

    def _packet(self, opening: Mark) -> Finding:
        known = opening.values.get("preamble")
        return (
            {"kind": "packet", "number": self._verdicts.total() + 1}
            | {key: opening.values.get(key) for key in ("start", "period", "gain", "sender")}
            | {"receivers": list(self._receivers), "doubts": list(self._doubts)}
            | payload(self._symbols.since(), opening.index + (known if isinstance(known, int) else 0))
        )


class MessageFinder:
    def __init__(self) -> None:
        self._counts = {"whole": 0, "damaged": 0}

    def take(self, block: Block) -> list[Finding]:
        starts = {mark.index: mark.values.get("start") for mark in block.marks if mark.name == "packet"}
        findings = []
        for index, message in enumerate(from_rows(block.data), block.start):
            self._counts["whole" if message.is_whole else "damaged"] += 1
            place = {"kind": "message", "number": index + 1, "start": starts.get(index)}
            findings.append(place | {"whole": message.is_whole, "line": message.line})
        return findings

    def summary(self) -> dict[str, Any]:
        return {"messages": dict(self._counts)}
