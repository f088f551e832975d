"""The producer's end of a link: it serves each consumer from the index asked for, as far as its credit goes."""

from collections.abc import Iterable
from dataclasses import dataclass

import zmq

from nodes.errors import RunError
from nodes.limits import WARMUP
from nodes.stream import Block, Stream
from pipeline.transport import wire
from pipeline.transport.outbox import Outbox

_MAX_LEAD = 1 << 20
"""Items by which one consumer may run ahead of another. Far above any delay, or a fork that rejoins would lock."""
_MAX_HELD_BYTES = 256 << 20
"""More lets a live source outlast a longer stall downstream, and takes that memory."""
_NOBLOCK, _MORE = int(zmq.NOBLOCK), int(zmq.SNDMORE)


@dataclass
class _Consumer:
    identity: bytes | None = None
    cursor: int | None = None
    """The next index to send; None until it has asked."""
    until: int = 0
    keep: int | None = None
    stream: Stream | None = None
    """The description that it has."""
    told_end: bool = False
    packed: bool = False
    """It understands packed bits."""


class Outlet:
    def __init__(self, socket: zmq.Socket[bytes], consumers: Iterable[str]) -> None:
        self.socket = socket
        self.consumers = {name: _Consumer() for name in consumers}
        """Those that are not done yet."""
        self.outbox = Outbox(0)
        self.stop_wanted = False
        self.peer_error: str | None = None
        self._released: set[str] = set()
        self._names: dict[bytes, str] = {}
        self._stream: Stream | None = None
        self._opened = self._ended = False
        self._error: str | None = None
        self._encoded: tuple[Block | None, tuple[bool, bool], bytes] = (None, (False, False), b"")

    @property
    def keep(self) -> int | None:
        """The first index that a consumer may still ask for; None while one has yet to say."""
        keeps = [consumer.keep for consumer in self.consumers.values() if consumer.keep is not None]
        return min(keeps, default=self.outbox.end) if len(keeps) == len(self.consumers) else None

    @property
    def furthest(self) -> int:
        """The index up to which some consumer has the stream."""
        return max((consumer.cursor or 0 for consumer in self.consumers.values()), default=0)

    @property
    def backlog(self) -> int:
        """Items not yet sent to the slowest consumer."""
        cursors = [self.outbox.first if c.cursor is None else c.cursor for c in self.consumers.values()]
        return max(0, self.outbox.end - min(cursors, default=self.outbox.end))

    def wants(self, live: bool) -> bool:
        """Whether to produce more. A live source cannot wait for credit, so it fills the outbox."""
        if live:
            if self.outbox.bytes > _MAX_HELD_BYTES:
                raise RunError(f"{_MAX_HELD_BYTES >> 20} MiB of live data are waiting for a consumer that takes none")
            return True
        end, starved = self.outbox.end, not self.consumers
        for consumer in self.consumers.values():
            if end - (self.outbox.first if consumer.cursor is None else consumer.cursor) > _MAX_LEAD:
                return False
            starved = starved or consumer.until > end
        return starved and self.outbox.bytes <= _MAX_HELD_BYTES

    def describe(self, stream: Stream) -> None:
        self._stream = stream
        self.pump()

    def open(self, first: int, held: Iterable[Block]) -> None:
        """Begin the stream at `first`, with any blocks that a predecessor left."""
        self.outbox, self._opened = Outbox(first), True
        for block in held:
            self.outbox.add(block)
        self.pump()

    def put(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            self.outbox.add(block)
            self._stream = block.stream
        if self.consumers:
            self.pump()
        else:
            self._trim()

    def end(self, error: str | None) -> None:
        self._ended, self._error = True, error
        self.pump()

    def admit(self, name: str) -> None:
        """Expect a further consumer, and drop nothing until it has asked."""
        self._released.discard(name)
        self.consumers.setdefault(name, _Consumer())

    def release(self, name: str) -> None:
        self.consumers.pop(name, None)
        self._released.add(name)

    def receive(self) -> None:
        try:
            identity, *frames = self.socket.recv_multipart(_NOBLOCK)
        except zmq.Again:
            return
        try:
            if len(frames) != 1:
                raise wire.WireError("malformed message: it must be one frame")
            self._handle(identity, wire.decode(frames[0]))
        except wire.WireError as error:
            # Only the sender hears of it: a stray client must not be able to end a run.
            self._send(identity, wire.encode("error", error=str(error)))
        self.pump()

    def _handle(self, identity: bytes, message: wire.Message) -> None:
        kind = message["type"]
        if kind == "hello":
            self._greet(identity, message["name"], message.get("packed") is True)
            return
        name = self._names.get(identity)
        if name is None:
            return  # sent to this node before its restart; the sender will connect again
        consumer = self.consumers.get(name)
        if kind == "done":
            self.peer_error = self.peer_error or message.get("error")
            self.release(name)
            self._send(identity, wire.encode("bye"))
        elif kind == "stop":
            self.stop_wanted = True
        elif kind not in ("ask", "ack"):
            raise wire.WireError(f"a consumer cannot send {kind!r}")
        elif consumer:
            if kind == "ask":
                consumer.cursor, consumer.told_end = message["start"], False
            consumer.until, consumer.keep = message["until"], min(message["keep"], consumer.cursor or 0)
            self._trim()

    def _greet(self, identity: bytes, name: str, packed: bool) -> None:
        if name not in self.consumers and name not in self._released:
            raise wire.WireError(f"{name!r:.100} is not a consumer of this node in its config")
        self._names = {other: known for other, known in self._names.items() if known != name} | {identity: name}
        if name in self.consumers:
            self.consumers[name] = _Consumer(identity, keep=self.consumers[name].keep, packed=packed)
        else:
            self._send(identity, wire.encode("error", error=f"{name!r} has already left this run"))

    def _trim(self) -> None:
        if (keep := self.keep) is not None:
            self.outbox.release(min(keep, self.outbox.end - WARMUP))  # the latest items stay for viewers

    def pump(self) -> None:
        """Send each consumer whatever it is owed."""
        for consumer in self.consumers.values():
            if consumer.identity is not None:
                self._serve(consumer.identity, consumer)

    def _serve(self, identity: bytes, consumer: _Consumer) -> None:
        if consumer.stream is None and self._stream is not None:
            consumer.stream = self._stream
            self._send(identity, wire.encode("stream", stream=self._stream.to_plain()))
        if self._opened:
            if consumer.cursor is None:
                return
            if consumer.cursor < self.outbox.first:
                lost = f"index {consumer.cursor} is no longer held; the stream now begins at {self.outbox.first}"
                consumer.cursor = None
                self._send(identity, wire.encode("error", error=lost))
                return
            while consumer.cursor < min(consumer.until, self.outbox.end):
                block = self.outbox.at(consumer.cursor)
                self._send(identity, self._encode(block, block.stream is not consumer.stream, consumer.packed))
                consumer.cursor, consumer.stream = block.end, block.stream
        if self._ended and not consumer.told_end and (consumer.cursor or 0) >= self.outbox.end:
            consumer.told_end = True
            self._send(identity, wire.encode("end", index=self.outbox.end, error=self._error))

    def _encode(self, block: Block, described: bool, packed: bool) -> bytes:
        """Once for all consumers that keep pace."""
        if self._encoded[0] is not block or self._encoded[1] != (described, packed):
            self._encoded = block, (described, packed), wire.encode_block(block, described, packed)
        return self._encoded[2]

    def _send(self, identity: bytes, raw: bytes) -> None:
        # ROUTER drops what is addressed to a peer that has gone; that peer asks again when it is back.
        self.socket.send(identity, _MORE)
        self.socket.send(raw)
