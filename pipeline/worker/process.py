"""The life of a forked process: it may load kernels on standby, and then it is given a node to run."""

import os
import socket
from pathlib import Path
from typing import Any

from nodes.errors import InputError
from pipeline.config.schema import Config
from pipeline.runner.outcome import Failure
from pipeline.runner.warmup import warm_up
from pipeline.transport.network import Network
from pipeline.transport.pipe import Pipe, block_from_plain
from pipeline.worker.worker import Worker


def serve_launcher(end: socket.socket) -> None:
    pipe = Pipe(end)
    while (orders := pipe.receive()) is not None:
        for place, order in enumerate(orders):
            if order["type"] == "start":
                job = order["job"]
                job["orders"] += orders[place + 1 :]
                _run_node(pipe, job)
                return
            if order["type"] == "warm":
                failure = _warm(**order["arguments"])
                pipe.send("reply", id=order["id"], **{"refusal": failure.message} if failure else {"value": None})


def _warm(tables: dict[str, Any], name: str, source: str, block: list[Any], niceness: int = 0) -> Failure | None:
    """Try a receiver on silence, which every one must take."""
    os.nice(niceness)
    try:
        return warm_up(Config.from_dict(tables), [name], {source: block_from_plain(block)})
    except InputError as error:
        return Failure.of(name, error)


def _run_node(pipe: Pipe, job: dict[str, Any]) -> None:
    try:
        config = Config.from_dict(job["tables"], job["origin"])
        network = Network(config, job["name"], Path(job["folder"]))
        worker = Worker(pipe, network, config, job)
    except Exception as error:
        pipe.send("failed", failure=Failure.of(job["name"], error))
        return
    worker.run()
    network.close()
