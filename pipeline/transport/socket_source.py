"""Readings from another program, over ZeroMQ. It lives here because no module under `nodes` may know a transport."""

import re
import socket as sockets
from collections.abc import Generator
from pathlib import Path
from typing import Literal, Self

import zmq
from pydantic import Field, model_validator

from nodes.errors import InputError
from nodes.formats.common.findings import Chunks, Findings
from nodes.formats.common.live import until_idle
from nodes.formats.sockets.reader import MessageOptions, MessageReader
from nodes.settings import SettingError
from nodes.sources.reading import ReadingSource
from nodes.stream import Stream
from pipeline.transport.addresses import is_loopback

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
        socket: Literal["pull", "sub"] = "pull"
        """`pull` for a PUSH sender, which loses nothing; `sub` for a PUB sender, which drops what is not taken."""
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
            if self.key and self.socket != "sub":
                raise SettingError("key", 'only a PUB sender has a key; set socket = "sub"')
            return self

    settings: Settings
    _context: zmq.Context[zmq.Socket[bytes]] | None = None
    _socket_file: Path | None = None

    @property
    def origin(self) -> str:
        return self.settings.address

    @property
    def _binds(self) -> bool:
        return self.settings.format == "msgpack" if self.settings.bind is None else self.settings.bind

    def design(self, stream: Stream) -> Stream:
        return self.settings.guess()

    def open_reader(self, findings: Findings) -> Chunks:
        self._context = zmq.Context()
        socket = self._context.socket(zmq.SUB if self.settings.socket == "sub" else zmq.PULL)
        if self.settings.socket == "sub":
            socket.subscribe(self.settings.key)
        try:
            self._attach(socket)
        except (InputError, OSError):
            self.close()
            raise
        return MessageReader(
            until_idle(self._messages(socket), self.settings.idle_timeout), self.settings, findings
        ).chunks()

    def close(self) -> None:
        super().close()
        if self._context:
            self._context.destroy(linger=0)
        if self._socket_file:
            self._socket_file.unlink(missing_ok=True)
        self._context = self._socket_file = None

    def _attach(self, socket: zmq.Socket[bytes]) -> None:
        address = self.settings.address.replace("tcp://localhost:", "tcp://127.0.0.1:")  # ZeroMQ binds to numbers only
        socket.ipv6 = address.startswith("tcp://[")
        path = Path(address.removeprefix("ipc://")) if self._binds and address.startswith("ipc://") else None
        if path:
            _require_free(path)
        try:
            (socket.bind if self._binds else socket.connect)(address)
        except zmq.ZMQError as error:
            raise InputError(
                f"cannot {'bind' if self._binds else 'connect'}: {zmq.strerror(error.errno or 0)}"
            ) from error
        self._socket_file = path

    def _messages(self, socket: zmq.Socket[bytes]) -> Generator[list[bytes], None, None]:
        """MAXMSGSIZE stays unset: it would drop the sender without a word, where the reader names the fault."""
        key = self.settings.key.encode()
        while True:
            try:
                frames = socket.recv_multipart(zmq.NOBLOCK)
            except zmq.Again:
                frames = []
            if key and len(frames) > 1 and frames.pop(0) != key:  # a subscription matches longer keys too
                continue
            yield frames


def _require_free(path: Path) -> None:
    """ZeroMQ would delete whatever is at the path, be it a file or another run's socket."""
    if path.is_socket():
        with sockets.socket(sockets.AF_UNIX) as probe:
            if probe.connect_ex(str(path)) == 0:
                raise InputError("cannot bind: another program is listening there")
    elif path.exists():
        raise InputError("cannot bind: a file of that name exists")
