"""The life of a worker's process: it may load kernels on standby, and then it is given a node to run."""

import os
import socket
import sys
from pathlib import Path

from nodes.errors import InputError
from pipeline.config.schema import Config
from pipeline.runner.outcome import Failure
from pipeline.runner.warmup import warm_up
from pipeline.transport.pipe import Pipe, PipeMessage, block_from_plain
from pipeline.worker.dispatch import Dispatcher
from pipeline.worker.network import Network
from pipeline.worker.orders import Failed, Reply, Request, Start, WarmUp
from pipeline.worker.worker import Worker


def serve_launcher(end: socket.socket) -> None:
    pipe = Pipe(end)
    while (messages := pipe.receive()) is not None:
        for place, message in enumerate(messages):
            match message:
                case Start():
                    _run_node(pipe, message, messages[place + 1 :])
                    return
                case Request(WarmUp() as order, number):
                    failure = _warm_up(order)
                    pipe.send(Reply(number, refusal=failure.message if failure else None))


def _warm_up(order: WarmUp) -> Failure | None:
    """Try a receiver on silence, which every one must take."""
    if order.in_background and sys.platform != "win32":
        os.nice(19)
    try:
        return warm_up(Config.from_dict(order.tables), [order.name], {order.source: block_from_plain(order.block)})
    except InputError as error:
        return Failure.of(order.name, error)


def _run_node(pipe: Pipe, job: Start, further: list[PipeMessage]) -> None:
    try:
        config = Config.from_dict(job.tables, job.origin)
        network = Network(config, job.name, Path(job.folder), job.key)
        worker = Worker(pipe, network, config, job)
    except Exception as error:
        failure = Failure.of(job.name, error)
        pipe.send(Failed(failure.message, failure.bad_input))
        return
    worker.run(Dispatcher(worker, [*job.standing, *further]))
    network.close()
