"""A run's control socket: a Unix socket in its folder, or else a loopback port whose number and key lie there."""

import socket
import sys
from pathlib import Path

from pipeline.transport import loopback

_SOCKET, _PORT = "control", "control.port"


def listen(folder: Path, key: bytes | None) -> socket.socket:
    if key is None and sys.platform != "win32":
        return socket.create_server(str(folder / _SOCKET), family=socket.AF_UNIX, backlog=64)
    listener = loopback.listen()
    (folder / _PORT).write_text(f"{listener.getsockname()[1]} {(key or b'').hex()}\n", encoding="ascii")
    return listener


def dial(folder: Path) -> socket.socket:
    """Raises OSError unless the run listens."""
    if sys.platform != "win32" and (folder / _SOCKET).exists():
        connection = socket.socket(socket.AF_UNIX)
        try:
            connection.connect(str(folder / _SOCKET))
        except OSError:
            connection.close()
            raise
        return connection
    line = (folder / _PORT).read_text(encoding="ascii")
    if not line.endswith("\n"):
        raise ConnectionRefusedError("the run is still starting")
    port, key = line.split()
    return loopback.dial(int(port), bytes.fromhex(key))
