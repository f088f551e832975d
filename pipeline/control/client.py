"""Steering a run that another process launched. It has the methods of `Run`."""

import socket
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from nodes.errors import InputError, RunError, suggestion
from nodes.stream import Block
from pipeline.control.address import dial
from pipeline.control.folder import live_runs, runtime_root
from pipeline.transport.pipe import block_from_plain, pack, unpack
from pipeline.transport.wire import VERSION

if TYPE_CHECKING:
    from nodes.base import Receiver


def connect(run: str | None = None) -> "Client":
    """The live run of that name, or the only one."""
    live = live_runs()
    if not live:
        raise InputError("no run is live; start one with `molstream run`")
    if run is None and len(live) > 1:
        raise InputError(f"several runs are live ({', '.join(live)}); choose one with --run")
    if run is not None and run not in live:
        raise InputError(f"no live run is named {run!r}; {suggestion(run, live)}")
    return Client(run or live[0])


class Client:
    def __init__(self, name: str) -> None:
        self.name, self._folder = name, runtime_root() / name

    def status(self) -> dict[str, Any]:
        return self._request("status")

    def controls(self) -> dict[str, Any]:
        return self._request("controls")

    def scope(self, count: int = 128) -> dict[str, Block]:
        return {name: block_from_plain(plain) for name, plain in self._request("scope", count=count).items()}

    def findings(self, since: int = 0) -> list[dict[str, Any]]:
        return list(self._request("findings", since=since)["findings"])

    def readings(self, node: str, since: int = 0) -> Block | None:
        plain = self._request("readings", node=node, since=since)["block"]
        return block_from_plain(plain) if plain else None

    def swap(
        self, node: str, receiver: "str | type[Receiver]", settings: Mapping[str, Any] | None = None
    ) -> dict[str, Any]:
        """A class stands for its name here: a run loads no code at the request of another process."""
        receiver = getattr(receiver, "name", receiver)
        return self._request("swap", node=node, receiver=receiver, settings=dict(settings or {}))

    def set(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return self._request("set", values=dict(values))

    def stop(self) -> dict[str, Any]:
        return self._request("stop")

    def last_status(self) -> dict[str, Any]:
        return self._request("last_status")

    def _request(self, kind: str, **fields: Any) -> dict[str, Any]:
        try:
            request = pack({"v": VERSION, "type": kind, **fields})
        except (TypeError, OverflowError) as error:
            raise InputError(f"not a value that a setting can have ({error})") from None
        try:
            with dial(self._folder) as connection, connection.makefile("rb") as file:
                connection.sendall(request)
                connection.shutdown(socket.SHUT_WR)
                raw = file.read()
        except OSError:
            raw = b""
        if not raw:
            raise RunError(f"run {self.name!r} does not answer; it has probably ended")
        reply = unpack(raw)
        if "error" in reply:
            raise (InputError if reply["bad_input"] else RunError)(reply["error"])
        return dict(reply["value"])
