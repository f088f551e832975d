"""Private connections where there are no Unix sockets.

Every user of the machine can reach a loopback port, so a connection begins with a key that only its owner can read.
"""

import hmac
import secrets
import socket

HOST = "127.0.0.1"
_KEY_BYTES = 32
_KEY_SECONDS = 2.0
"""Long enough for our own client on a busy machine, and all that a silent stranger can hold us up."""


def new_key() -> bytes:
    return secrets.token_bytes(_KEY_BYTES)


def listen() -> socket.socket:
    return socket.create_server((HOST, 0), backlog=64)


def dial(port: int, key: bytes) -> socket.socket:
    connection = socket.create_connection((HOST, port))
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.sendall(key)
    return connection


def admits(connection: socket.socket, key: bytes) -> bool:
    """Whether a connection that was just accepted begins with the key."""
    offered = b""
    try:
        connection.settimeout(_KEY_SECONDS)
        while len(offered) < len(key) and (piece := connection.recv(len(key) - len(offered))):
            offered += piece
        connection.settimeout(None)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    except OSError:
        return False
    return hmac.compare_digest(offered, key)
