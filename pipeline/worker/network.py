"""Where each node listens, who may connect, and the sockets that follow from that."""

import hashlib
import hmac
import time
from collections.abc import Collection
from pathlib import Path

import zmq
from zmq.utils import z85

from nodes.errors import InputError, RunError
from nodes.limits import MAX_MESSAGE_BYTES
from nodes.settings import SettingError
from pipeline.config.schema import Config
from pipeline.transport import loopback
from pipeline.transport.addresses import bindable, is_loopback, tcp_host
from pipeline.transport.keys import admit_only, key_pair, public_key

_LARGEST_REQUEST = 1 << 16
_BIND_SECONDS = 1.0
"""How long a predecessor may take to let go of a port."""


def check_network(config: Config, local: Collection[str], insecure: bool) -> None:
    """Refuse a run of the `local` nodes whose links could not be made, or would be open to others unasked."""
    for name, spec in config.nodes.items():
        ends = [name, *config.consumers(name)]
        if not any(end in local for end in ends):
            continue
        with config.blame(f"nodes.{name}"):
            endpoint, listen = spec.wiring.endpoint, spec.wiring.listen
            if endpoint is None:
                if listen or not all(end in local for end in ends):
                    why = "beside `listen`" if listen else f"because {' and '.join(ends)} are not run by one command"
                    raise SettingError("endpoint", f'is required {why}; write endpoint = "tcp://HOST:PORT"')
                continue
            if tcp_host(endpoint) in ("*", "0.0.0.0", "::"):
                raise SettingError(
                    "endpoint", "must be an address that consumers can dial; put this one under `listen`"
                )
            exposed = [a for a in (endpoint, listen if name in local else None) if a and not is_loopback(a)]
            if exposed and not config.security and not insecure:
                raise InputError(
                    f"{exposed[0]} is beyond loopback, so it needs keys: add a [security] table"
                    " (see `molstream keys --help`), or pass --insecure on a network that you trust"
                )
        _check_keys(config, name, [end for end in ends if end in local])


def _check_keys(config: Config, producer: str, local_ends: list[str]) -> None:
    if config.security:
        with config.blame("security.keys"):
            for end in local_ends:
                key_pair(config.security.keys, config.nodes[end].wiring.host)
            for host in config.security.allow if producer in local_ends else [config.nodes[producer].wiring.host]:
                public_key(config.security.keys, host)


class Network:
    """The sockets of one node.

    A link without an endpoint is a Unix socket in the run's private folder. Given the run's `key` it is a loopback port
    instead, which is noted in that folder and admits only those who can derive the producer's CURVE key from `key`.
    """

    def __init__(self, config: Config, name: str, folder: Path, key: bytes | None) -> None:
        self._config, self._name, self._folder, self._key = config, name, folder, key
        self._host = config.nodes[name].wiring.host
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()

    def address(self, name: str) -> str | None:
        """None until a node that takes a free port has noted which."""
        if endpoint := self._config.nodes[name].wiring.endpoint:
            return endpoint
        if self._key is None:
            return f"ipc://{self._path(name)}"
        noted = self._path(name).read_text(encoding="ascii") if self._path(name).exists() else ""
        return next(reversed(noted.split("\n")[:-1]), None)  # one whole line for each start of the node

    def _path(self, name: str) -> Path:
        # By hash, since a name may be long or hold a slash.
        return self._folder / hashlib.sha256(name.encode()).hexdigest()[:12]

    def _private_keys(self, name: str) -> tuple[bytes, bytes]:
        """Each node has its own pair, so that a port that has passed to another node of the run is never mistaken."""
        secret = z85.encode(hmac.digest(self._key or b"", name.encode(), "sha256"))
        return zmq.curve_public(secret), secret

    def serve(self) -> zmq.Socket[bytes]:
        wiring = self._config.nodes[self._name].wiring
        if self._key and not wiring.endpoint:
            return self._serve_privately()
        address = wiring.listen or self.address(self._name) or ""
        socket = self._socket(zmq.ROUTER, address, _LARGEST_REQUEST)
        if wiring.endpoint and (security := self._config.security):
            admit_only(self._context, {public_key(security.keys, host) for host in security.allow})
            socket.curve_publickey, socket.curve_secretkey = key_pair(security.keys, self._host)
            socket.curve_server = True
        self._bind(socket, address)
        return socket

    def _serve_privately(self) -> zmq.Socket[bytes]:
        socket = self._socket(zmq.ROUTER, "", _LARGEST_REQUEST)
        socket.curve_publickey, socket.curve_secretkey = self._private_keys(self._name)
        socket.curve_server = True
        socket.bind(f"tcp://{loopback.HOST}:*")
        with self._path(self._name).open("a", encoding="ascii") as note:
            note.write(socket.getsockopt_string(zmq.LAST_ENDPOINT) + "\n")
        return socket

    def dial(self, producer: str) -> zmq.Socket[bytes]:
        """A socket for reading `producer`, not yet connected."""
        # Twice the limit, so that a message a little over it arrives and can be named.
        wiring = self._config.nodes[producer].wiring
        socket = self._socket(zmq.DEALER, wiring.endpoint or "", largest=2 * MAX_MESSAGE_BYTES)
        socket.reconnect_ivl, socket.reconnect_ivl_max = 5, 100
        if wiring.endpoint and (security := self._config.security):
            socket.curve_publickey, socket.curve_secretkey = key_pair(security.keys, self._host)
            socket.curve_serverkey = public_key(security.keys, wiring.host)
        elif self._key and not wiring.endpoint:
            socket.curve_publickey, socket.curve_secretkey = self._private_keys(self._name)
            socket.curve_serverkey = self._private_keys(producer)[0]
        return socket

    def close(self) -> None:
        """Give the last messages a moment to leave."""
        self._context.destroy(linger=500)

    def _socket(self, kind: int, address: str, largest: int) -> zmq.Socket[bytes]:
        socket = self._context.socket(kind)
        # Credit bounds what we send, so no queue may drop or block; what we receive is bounded here.
        socket.sndhwm, socket.rcvhwm, socket.maxmsgsize = 0, 64, largest
        socket.ipv6 = "[" in address
        # Answered by the peer's kernel, so unlike ZeroMQ's heartbeats it spares a stopped process.
        socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = 1, 10, 5
        return socket

    def _bind(self, socket: zmq.Socket[bytes], address: str) -> None:
        deadline = time.monotonic() + _BIND_SECONDS
        while True:
            try:
                socket.bind(bindable(address))
                return
            except (zmq.ZMQError, OSError) as error:
                in_use = error.errno == zmq.EADDRINUSE  # on Windows, not the number in Python's errno
                if not in_use or time.monotonic() > deadline:
                    cause = "the address is in use" if in_use else error
                    raise RunError(f"cannot listen at {address}: {cause}") from error
                time.sleep(0.02)
