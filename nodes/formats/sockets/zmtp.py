"""The receiving end of ZeroMQ's wire protocol (ZMTP 3.0, without security), for one sender.

A PULL or SUB socket would do this itself. But it allocates whatever size a sender announces, or else drops that sender
without a word: under MAXMSGSIZE the message is lost, and even a monitor sees only an ordinary disconnection. Reading
the frames here lets that be reported, and a sender of the wrong type too.
"""

from collections.abc import Callable, Iterator

from nodes.errors import InputError
from nodes.formats.common.findings import shown
from nodes.limits import MAX_MESSAGE_BYTES

GREETING = (b"\xff" + bytes(8) + b"\x7f\x03\x00NULL").ljust(64, b"\0")

_VERSION_END = 11
_MORE, _LONG, _COMMAND = 1, 2, 4
_COUNTERPARTS = {"PUSH": "pull", "PUB": "sub", "XPUB": "sub"}


class Unsuitable(InputError):
    """The other end is no sender that can be listened to."""


class ZmtpPeer:
    """`reply` sends bytes to it. `socket` is "pull" or "sub" to accept only the one kind of sender."""

    def __init__(self, reply: Callable[[bytes], None], key: bytes, socket: str | None) -> None:
        self.socket: str | None = None
        """What we are to it, once it has said what it is."""
        self.speaks_zeromq = False
        self._reply, self._key, self._required = reply, key, socket
        self._buffer = bytearray()
        self._has_greeted = False
        self._topic: bytes | None = None
        reply(GREETING[:_VERSION_END])  # given all of it, a sender with security would leave before saying so

    @property
    def is_in_mid_message(self) -> bool:
        return bool(self.socket and (self._buffer or self._topic is not None))

    def messages(self, data: bytes) -> Iterator[bytes]:
        """Those that `data` completes, without their key."""
        self._buffer += data
        if not self._has_greeted and not self._take_greeting():
            return
        while frame := self._take_frame():
            flags, body = frame
            if flags & _COMMAND:
                self._obey(body)
            elif not self.socket:
                raise Unsuitable("the sender began without saying what type of socket it is")
            elif flags & _MORE:
                if not self._key or self._topic is not None:
                    raise InputError("has several frames; if the first is a key, --set source.key=KEY")
                self._topic = body
            else:
                topic, self._topic = self._topic, None
                if topic in (None, self._key):  # a subscription matches longer keys too
                    yield body

    def _take_greeting(self) -> bool:
        greeting = bytes(self._buffer[: len(GREETING)])
        if greeting[:1] not in (b"", b"\xff") or greeting[9:10] not in (b"", b"\x7f") or b"" < greeting[10:11] < b"\3":
            raise Unsuitable("the other end does not speak the protocol of ZeroMQ 4")
        if len(greeting) < len(GREETING):
            return False
        self._has_greeted = self.speaks_zeromq = True
        if (security := greeting[12:32].rstrip(b"\0").decode("latin-1")) != "NULL":
            raise Unsuitable(f"the sender uses {shown(security)} security, and this source has none; turn it off there")
        del self._buffer[: len(GREETING)]
        self._reply(GREETING[_VERSION_END:])
        return True

    def _take_frame(self) -> tuple[int, bytes] | None:
        buffer = self._buffer
        start = 9 if buffer and buffer[0] & _LONG else 2
        if len(buffer) < start:
            return None
        flags, size = buffer[0], int.from_bytes(buffer[1:start])
        if size > MAX_MESSAGE_BYTES:
            raise InputError(f"has {size:,} bytes; the limit is {MAX_MESSAGE_BYTES:,}, so send less at once")
        if len(buffer) < start + size:
            return None
        body = bytes(buffer[start : start + size])
        del buffer[: start + size]
        return flags, body

    def _obey(self, command: bytes) -> None:
        if command.startswith(b"\x04PING"):
            self._send(_COMMAND, b"\x04PONG" + command[7:23])
        elif command.startswith(b"\x05READY") and not self.socket:
            value = command.upper().partition(b"\x0bSOCKET-TYPE")[2]
            kind = value[4 : 4 + int.from_bytes(value[:4])].decode("latin-1")
            ours = _COUNTERPARTS.get(kind)
            if ours is None:
                raise Unsuitable(f"the sender is a {shown(kind)} socket; it must be PUSH or PUB")
            if self._required not in (None, ours):
                raise Unsuitable(f"the sender is a {kind} socket, which needs --set source.socket={ours}")
            self.socket = ours
            self._send(_COMMAND, b"\x05READY\x0bSocket-Type" + len(ours).to_bytes(4) + ours.upper().encode())
            if ours == "sub":
                self._send(0, b"\x01" + self._key)

    def _send(self, flags: int, body: bytes) -> None:
        head = bytes([flags, len(body)]) if len(body) < 256 else bytes([flags | _LONG]) + len(body).to_bytes(8)
        self._reply(head + body)
