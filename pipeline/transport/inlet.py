"""The consumer's end of a link: it asks for the stream from an index, grants credit, and asks again after a break."""

import sys
from collections import deque
from collections.abc import Callable

import zmq

from nodes.errors import RunError
from nodes.limits import MAX_MESSAGE_BYTES
from nodes.stream import Block, Stream
from pipeline.transport import wire

_NOBLOCK = int(zmq.NOBLOCK)
_SMALLEST_WINDOW = 256
"""Items that one block of credit stands for, until a larger block has come."""
_REFUSED: dict[int, str] = {
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: "it refused our key; is this host under `allow` in its [security] table?",
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: "the handshake failed; do both ends have the same [security] table and keys?",
}
_HUNG_UP = zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
_WATCHED = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED | _HUNG_UP | sum(_REFUSED)
_MAX_HANG_UPS = 20
"""A producer that dies in a handshake hangs up once; one whose public key we have wrong does so every time."""


class Inlet:
    """Blocks arrive in `queue`, in order and without a gap, however often the connection breaks."""

    def __init__(
        self,
        dial: Callable[[], zmq.Socket[bytes]],
        locate: Callable[[], str | None],
        name: str,
        queue: deque[Block],
        credit: int,
    ) -> None:
        self._dial, self._locate, self._name, self.queue, self._credit = dial, locate, name, queue, credit
        self.stream: Stream | None = None
        self.ended = self.closed = self.connected = False
        self.peer_error: str | None = None
        self._next: int | None = None
        """The index that is due; None until it has asked."""
        self._received = False
        self._until = self._keep = 0
        self._largest_block = _SMALLEST_WINDOW
        self._done_message: bytes | None = None
        self._stopping = False
        self._connect()

    def _connect(self) -> None:
        self.socket = self._dial()
        self.monitor = self.socket.get_monitor_socket(_WATCHED)
        self.address, self._hang_ups = self._locate(), 0
        if self.address:
            self.socket.connect(self.address)

    def follow_producer(self) -> bool:
        """Dial again if the producer is now at another address. True if the sockets have changed."""
        if self.connected or self.closed or self._locate() == self.address:
            return False
        self._hang_up()
        self._connect()
        return True

    def close(self) -> None:
        self.closed = self.ended = True
        self.connected = False
        self._hang_up()

    def _hang_up(self) -> None:
        if not self.socket.closed:
            self.socket.disable_monitor()
            self.monitor.close(linger=0)
            self.socket.close(linger=0)

    def ask(self, start: int, keep: int) -> None:
        self._next, self._keep, self._until = start, keep, start + self._credit * self._largest_block
        self._send("ask", start=start, until=self._until, keep=keep)

    def owes_credit(self, position: int) -> bool:
        return position + (self._credit - 0.5) * self._largest_block >= self._until

    def acknowledge(self, position: int, keep: int) -> None:
        """Everything before `position` is taken from the queue, and nothing before `keep` will be asked for again."""
        until, keep = max(self._until, position + self._credit * self._largest_block), max(self._keep, keep)
        if (until, keep) != (self._until, self._keep) and self._done_message is None:
            self._until, self._keep = until, keep
            self._send("ack", until=until, keep=keep)

    def stop(self) -> None:
        """Ask the sources upstream to end."""
        if not self._stopping:
            self._stopping = True
            self._send("stop")

    def finish(self, error: str | None) -> None:
        """Say that no more is wanted. `closed` turns true when the producer has heard."""
        if self._done_message is None and not self.closed:
            self._done_message, self.ended = wire.encode("done", error=error), True
            if self.connected:
                self.socket.send(self._done_message)

    def receive(self) -> bool:
        """Handle one message, if there is one."""
        try:
            # Copying is the quicker way for small messages.
            small = self._largest_block == _SMALLEST_WINDOW
            raw = self.socket.recv(_NOBLOCK) if small else self.socket.recv(_NOBLOCK, copy=False).buffer
        except zmq.Again:
            return False
        if self._done_message is None:
            self._handle(wire.decode(raw))
        elif _is_bye(raw):
            self.close()
        return True

    def _handle(self, message: wire.Message) -> None:
        kind = message["type"]
        if kind == "block":
            self._accept(message)
        elif kind == "stream":
            self._adopt(wire.decode_stream(message))
        elif kind == "end":
            self.ended, self.peer_error = True, message.get("error")
            end, due = message["index"], self._next or 0
            # A restarted node with several inputs may well ask beyond the end of a shorter one.
            if not self.peer_error and (end > due or (end < due and self._received)):
                raise wire.WireError(f"the stream ended at index {end}, but {due} came")
        elif kind == "error":
            raise RunError(message["error"])
        else:
            raise wire.WireError(f"a producer cannot send {kind!r} now")

    def _accept(self, message: wire.Message) -> None:
        if self.stream is None or self._next is None or self.ended:
            raise wire.WireError("a block came that was not asked for")
        block = wire.decode_block(message, self.stream)
        if block.start != self._next:
            raise wire.WireError(f"a block is missing or doubled: index {self._next} was due and {block.start} came")
        if block.start >= self._until:
            raise wire.WireError(f"a block came beyond the credit, which ends at index {self._until}")
        if block.stream is not self.stream:
            self._adopt(block.stream)
        if count := len(block.data):
            self._next, self._received = block.end, True
            self._largest_block = max(self._largest_block, count)
            self.queue.append(block)

    def _adopt(self, stream: Stream) -> None:
        if self.stream and (
            stream.kind != self.stream.kind or (self._next and stream.item_shape != self.stream.item_shape)
        ):
            raise wire.WireError("the kind of a stream and the shape of its items cannot change")
        self.stream = stream

    def watch(self) -> None:
        """Handle one event of the connection, if there is one."""
        try:
            # Not pyzmq's parser, which imports asyncio.
            event = int.from_bytes(self.monitor.recv_multipart(_NOBLOCK)[0][:2], sys.byteorder)
        except zmq.Again:
            return
        if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self._introduce()
        elif event in _REFUSED:
            self.close()
            raise RunError(_REFUSED[event])
        elif event == _HUNG_UP and self.socket.mechanism == zmq.CURVE:
            self._hang_ups += 1
            if self._hang_ups >= _MAX_HANG_UPS:
                self.close()
                raise RunError("it hangs up in every handshake; is our copy of its host's public key the current one?")
        elif event == zmq.EVENT_DISCONNECTED and self.connected:
            self.connected = False
            self._recover()

    def _introduce(self) -> None:
        self.connected = True
        self._send("hello", name=self._name, packed=True)
        if self._done_message is not None:
            self.socket.send(self._done_message)
            return
        if self._next is not None:
            self._send("ask", start=self._next, until=self._until, keep=self._keep)
        if self._stopping:
            self._send("stop")

    def _recover(self) -> None:
        # ZeroMQ redials at once after a break, but never after it has itself dropped a peer for an oversized frame.
        if not self.monitor.poll(2000):
            self.close()
            raise wire.WireError(f"it sent a message far over the limit of {MAX_MESSAGE_BYTES} bytes, or not ZeroMQ")
        while not self.closed and self.receive():
            pass
        if not self.closed:
            # A new socket, so that nothing queued for or from the old connection can reach the new one.
            self._hang_up()
            self._connect()

    def _send(self, kind: str, **fields: object) -> None:
        if self.connected:
            self.socket.send(wire.encode(kind, **fields))


def _is_bye(raw: bytes | memoryview) -> bool:
    try:
        return wire.decode(raw)["type"] in ("bye", "error")
    except wire.WireError:
        return False
