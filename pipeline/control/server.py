"""A run's control socket. One connection carries one msgpack request and its reply."""

import contextlib
import math
import socket
import socketserver
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

from nodes.errors import InputError, RunError
from nodes.stream import Block
from pipeline.control.address import listen
from pipeline.transport import loopback, wire
from pipeline.transport.pipe import block_to_plain, pack

MAX_REQUEST_BYTES = 1 << 16

_QUIET_SECONDS, _LINGER_SECONDS = 0.75, 3.0
"""After a run has ended, a viewer may fetch the end of its streams: until it has been quiet, and at the most."""


class Steerable(Protocol):
    """A live run, or a client of one."""

    @property
    def name(self) -> str: ...
    def status(self) -> dict[str, Any]: ...
    def controls(self) -> dict[str, Any]: ...
    def scope(self, count: int = ...) -> dict[str, Block]: ...
    def findings(self, since: int = ...) -> list[dict[str, Any]]: ...
    def readings(self, node: str, since: int = ...) -> Block | None: ...
    def swap(self, node: str, receiver: str, settings: Mapping[str, Any] | None = ...) -> dict[str, Any]: ...
    def set(self, values: Mapping[str, Any]) -> dict[str, Any]: ...
    def stop(self) -> dict[str, Any]: ...
    def last_status(self) -> dict[str, Any]: ...


def answer(run: Steerable, request: Any) -> Any:
    """Carry out a request. These are all that there are, and none names a file or a module."""
    match request:
        case {"v": version} if version != wire.VERSION:
            raise InputError(f"a request has protocol version {version!r:.20}, and this run speaks {wire.VERSION}")
        case {"v": _, "type": "status"}:
            return run.status()
        case {"v": _, "type": "controls"}:
            return run.controls()
        case {"v": _, "type": "scope", "count": int(count)}:
            return {name: block_to_plain(block) for name, block in run.scope(count).items()}
        case {"v": _, "type": "findings", "since": int(since)}:
            return {"findings": run.findings(since)}
        case {"v": _, "type": "readings", "node": str(node), "since": int(since)}:
            block = run.readings(node, since)
            return {"block": block and block_to_plain(block)}
        case {"v": _, "type": "swap", "node": str(node), "receiver": str(receiver), "settings": dict(settings)}:
            return run.swap(node, receiver, _with_text_keys(settings))
        case {"v": _, "type": "set", "values": dict(values)}:
            return run.set(_with_text_keys(values))
        case {"v": _, "type": "stop"}:
            return run.stop()
        case {"v": _, "type": "last_status"}:
            return run.last_status()
    raise InputError("malformed request")


def _with_text_keys(values: dict[Any, Any]) -> dict[str, Any]:
    if not all(isinstance(key, str) for key in values):
        raise InputError("malformed request: keys must be text")
    return values


class ControlServer(socketserver.ThreadingTCPServer):
    """Serves within a `with` block. Leaving it waits for replies under way, such as that to `stop`."""

    def __init__(self, folder: Path, key: bytes | None, run: Steerable) -> None:
        socketserver.BaseServer.__init__(self, (loopback.HOST, 0), socketserver.BaseRequestHandler)
        self.socket, self._key, self._run = listen(folder, key), key, run
        self._viewed_at = -math.inf

    def __enter__(self) -> "ControlServer":
        threading.Thread(target=self.serve_forever, args=(0.05,), name="control", daemon=True).start()
        return self

    def __exit__(self, *details: object) -> None:
        deadline = time.monotonic() + _LINGER_SECONDS
        while (wait := min(deadline, self._viewed_at + _QUIET_SECONDS) - time.monotonic()) > 0:
            time.sleep(wait)
        self.shutdown()
        self.server_close()

    def finish_request(self, request: Any, client_address: Any) -> None:
        if self._key and not loopback.admits(request, self._key):
            return
        with contextlib.suppress(OSError):
            request.settimeout(2.0)
            request.sendall(pack(self._reply(request)))

    def _reply(self, connection: socket.socket) -> dict[str, Any]:
        with connection.makefile("rb") as file:
            raw = file.read(MAX_REQUEST_BYTES + 1)
        try:
            if len(raw) > MAX_REQUEST_BYTES:
                raise InputError(f"a request may hold at most {MAX_REQUEST_BYTES} bytes")
            request = wire.unpack(raw)
            value = answer(self._run, request)
            if request["type"] in ("controls", "scope", "findings", "readings"):
                self._viewed_at = time.monotonic()
            return {"value": value}
        except (InputError, RunError) as error:
            return {"error": str(error), "bad_input": isinstance(error, InputError)}
