"""Where each node listens, who may connect, and the sockets that follow from that."""

import errno
import hashlib
import socket as stdlib_socket
import time
from collections.abc import Collection
from pathlib import Path

import zmq

from nodes.errors import InputError, RunError
from nodes.limits import MAX_MESSAGE_BYTES
from nodes.settings import SettingError
from pipeline.config.schema import Config
from pipeline.transport.addresses import is_loopback, tcp_host
from pipeline.transport.keys import key_pair, public_key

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
    """The sockets of one node."""

    def __init__(self, config: Config, name: str, folder: Path) -> None:
        self._config, self._name, self._folder = config, name, folder
        self._host = config.nodes[name].wiring.host
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._allowed: set[bytes] = set()

    def address(self, name: str) -> str:
        # By hash, since a name may be long or hold a slash.
        path = self._folder / hashlib.sha256(name.encode()).hexdigest()[:12]
        return self._config.nodes[name].wiring.endpoint or f"ipc://{path}"

    def serve(self) -> zmq.Socket[bytes]:
        wiring = self._config.nodes[self._name].wiring
        address = wiring.listen or self.address(self._name)
        socket = self._socket(zmq.ROUTER, address, largest=1 << 16)
        if wiring.endpoint and (security := self._config.security):
            from zmq.auth.thread import ThreadAuthenticator  # brings in asyncio, which other runs do without

            self._allowed = {public_key(security.keys, host) for host in security.allow}
            # Without a running authenticator CURVE would admit anyone who knows our public key.
            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.configure_curve_callback(credentials_provider=self)
            self._authenticator.start()
            socket.curve_publickey, socket.curve_secretkey = key_pair(security.keys, self._host)
            socket.curve_server = True
        self._bind(socket, address)
        return socket

    def callback(self, domain: str, key: bytes) -> bool:
        """The authenticator's question: may this client connect?"""
        return key in self._allowed

    def dial(self, producer: str) -> zmq.Socket[bytes]:
        """A socket for reading `producer`, not yet connected."""
        # Twice the limit, so that a message a little over it arrives and can be named.
        socket = self._socket(zmq.DEALER, self.address(producer), largest=2 * MAX_MESSAGE_BYTES)
        socket.reconnect_ivl, socket.reconnect_ivl_max = 5, 100
        wiring = self._config.nodes[producer].wiring
        if wiring.endpoint and (security := self._config.security):
            socket.curve_publickey, socket.curve_secretkey = key_pair(security.keys, self._host)
            socket.curve_serverkey = public_key(security.keys, wiring.host)
        return socket

    def close(self) -> None:
        """Give last words a moment to leave."""
        if self._allowed:
            self._authenticator.stop()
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
                socket.bind(_numeric(address))
                return
            except (zmq.ZMQError, OSError) as error:
                if error.errno != errno.EADDRINUSE or time.monotonic() > deadline:
                    cause = "the address is in use" if error.errno == errno.EADDRINUSE else error
                    raise RunError(f"cannot listen at {address}: {cause}") from error
                time.sleep(0.02)


def _numeric(address: str) -> str:
    """ZeroMQ binds to numbers only, not to host names."""
    if not address.startswith("tcp://") or "[" in address or "*" in address:
        return address
    return f"tcp://{stdlib_socket.gethostbyname(tcp_host(address))}:{address.rpartition(':')[2]}"
