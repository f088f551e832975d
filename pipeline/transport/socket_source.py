"""Readings from another program, over ZeroMQ. It lives here because no module under `nodes` may know a transport."""

import re
import socket as sockets
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Literal, Self

import zmq
from pydantic import Field, model_validator

from nodes.errors import InputError
from nodes.formats.common.findings import Chunks, Findings
from nodes.formats.common.live import LONGEST_WAIT, InputThread, Pieces, until_idle
from nodes.formats.sockets.reader import MessageOptions, MessageReader
from nodes.formats.sockets.zmtp import Unsuitable, ZmtpPeer
from nodes.settings import SettingError
from nodes.sources.reading import ReadingSource
from nodes.stream import Stream
from pipeline.transport.addresses import bindable, is_loopback

_ADDRESS = re.compile(r"ipc://[^\0]+|tcp://(?:\[[0-9a-fA-F:.]+\]|[A-Za-z0-9._*-]+):([0-9]{1,5})")


class SocketSource(ReadingSource):
    """Takes readings from a ZeroMQ socket: msgpack arrays from a script, or GNU Radio's raw frames."""

    name = "socket_source"
    live = True

    class Settings(MessageOptions):
        address: str
        """`tcp://127.0.0.1:PORT` or `ipc://PATH`."""
        bind: bool | None = None
        """Whether to bind and not connect. Left out, it binds for msgpack, and connects for raw as GNU Radio binds."""
        socket: Literal["pull", "sub"] | None = None
        """`pull` accepts only a PUSH sender, which loses nothing, and `sub` only a PUB sender. Left out, either."""
        key: str = ""
        """The PUB sender's key, which comes as a frame of its own before each message."""
        insecure: bool = False
        """Allow an address beyond this machine. Anyone who can reach it can then read or send readings."""
        idle_timeout: float | None = Field(None, gt=0)
        """End after this many seconds of silence, as GNU Radio sends no end marker."""

        @model_validator(mode="after")
        def _is_safe(self) -> Self:
            match = _ADDRESS.fullmatch(self.address)
            if not match or not 0 < int(match[1] or 1) < 1 << 16:
                raise SettingError("address", f"must be tcp://HOST:PORT or ipc://PATH (got {self.address!r:.60})")
            if match[1] and not is_loopback(self.address) and not self.insecure:
                raise SettingError(
                    "address",
                    "is beyond loopback and has no protection; set insecure = true on a network that you trust",
                )
            if self.key and self.socket == "pull":
                raise SettingError("key", 'only a PUB sender has a key; set socket = "sub"')
            return self

    settings: Settings
    _context: zmq.Context[zmq.Socket[bytes]] | None = None
    _socket_file: Path | None = None
    _senders: dict[bytes, ZmtpPeer | None]
    """By connection. None for one that is not listened to."""

    @property
    def origin(self) -> str:
        return self.settings.address

    @property
    def _binds(self) -> bool:
        return self.settings.format == "msgpack" if self.settings.bind is None else self.settings.bind

    def design(self, stream: Stream) -> Stream:
        return self.settings.guess().but(live=True)

    def awaited(self) -> str:
        if any(sender and sender.socket for sender in list(self._senders.values())):
            key = f" with the key {self.settings.key!r}" if self.settings.key else ""
            return f"the sender, which is connected, to send readings{key}"
        if self._binds:
            return "a ZeroMQ PUSH or PUB sender to connect (if it binds, as GNU Radio does, --set source.bind=false)"
        return "a ZeroMQ PUSH or PUB sender to bind this address (if it connects, --set source.bind=true)"

    def open_reader(self, findings: Findings) -> Chunks:
        self._context, self._senders, self._received = zmq.Context(), {}, 0
        socket = self._context.socket(zmq.STREAM)
        try:
            self._attach(socket)
        except (InputError, OSError):
            self.close()
            raise
        self.input_thread = InputThread(self._messages(socket, findings))
        messages = until_idle(self.input_thread.pieces(), self.settings.idle_timeout)
        return MessageReader(messages, self.settings, findings).chunks()

    def close(self) -> None:
        super().close()
        if self._context:
            self._context.destroy(linger=0)
        if self._socket_file:
            self._socket_file.unlink(missing_ok=True)
        self._context = self._socket_file = None

    def _attach(self, socket: zmq.Socket[bytes]) -> None:
        address = self.settings.address.replace("tcp://localhost:", "tcp://127.0.0.1:")
        socket.ipv6 = address.startswith("tcp://[")
        path = Path(address.removeprefix("ipc://")) if self._binds and address.startswith("ipc://") else None
        if path:
            _require_free(path)
        if self._binds:
            with suppress(sockets.gaierror):  # ZeroMQ also knows the names of interfaces
                address = bindable(address)
        try:
            (socket.bind if self._binds else socket.connect)(address)
        except zmq.ZMQError as error:
            raise InputError(
                f"cannot {'bind' if self._binds else 'connect'}: {zmq.strerror(error.errno or 0)}"
            ) from error
        self._socket_file = path

    def _messages(self, socket: zmq.Socket[bytes], findings: Findings) -> Pieces:
        """A STREAM socket gives each connection's bytes, and no bytes when that connection opens or closes."""
        while True:
            yield b""
            if not socket.poll(int(1000 * LONGEST_WAIT)):
                continue
            connection, data = socket.recv_multipart()
            if data:
                yield from self._take(connection, data, findings)
            elif connection not in self._senders:
                reply = partial(_reply, socket, connection)
                self._senders[connection] = ZmtpPeer(reply, self.settings.key.encode(), self.settings.socket)
            elif (sender := self._senders.pop(connection)) and sender.is_in_mid_message:
                findings.tally("A sender left in mid-message, which is lost", f"after message {self._received:,}")

    def _take(self, connection: bytes, data: bytes, findings: Findings) -> Iterator[bytes]:
        if (sender := self._senders.get(connection)) is None:
            return
        try:
            for message in sender.messages(data):
                self._received += bool(message)
                if self._received == 1 and sender.socket == "sub" and not (self.settings.tags or self.settings.socket):
                    findings.notes.append("The sender is a PUB socket, which may drop readings unseen; PUSH does not.")
                yield message
        except Unsuitable as error:
            if not self._received and (sender.speaks_zeromq or not self._binds):
                raise
            self._senders[connection] = None  # a stray connection must not end a measurement
            findings.tally("A connection was ignored", str(error))
        except InputError as error:
            raise InputError(f"message {self._received + 1:,} {error}") from None


def _reply(socket: zmq.Socket[bytes], connection: bytes, data: bytes) -> None:
    with suppress(zmq.ZMQError):  # it has left already
        socket.send_multipart([connection, data], zmq.NOBLOCK)


def _require_free(path: Path) -> None:
    """ZeroMQ would delete whatever is at the path, be it a file or another run's socket."""
    if sys.platform != "win32" and path.is_socket():
        with sockets.socket(sockets.AF_UNIX) as probe:
            if probe.connect_ex(str(path)) == 0:
                raise InputError("cannot bind: another program is listening there")
    elif path.exists():
        raise InputError("cannot bind: a file of that name exists")
