"""A thinned copy of a run's streams, for viewers. Nodes answer from what they hold anyway, so it slows nothing."""

from concurrent import futures

from nodes.limits import WARMUP
from nodes.stream import Block
from pipeline.launcher.child import Child
from pipeline.launcher.supervisor import Supervisor
from pipeline.runner.tap import GLIMPSE
from pipeline.transport.pipe import block_from_plain
from pipeline.worker.orders import Peek

_SECONDS = 1.0
_AHEAD_SECONDS = 0.25
"""More than a node's index can be out of date, since it reports ten times a second."""


def glimpse(supervisor: Supervisor, count: int) -> dict[str, Block]:
    """A node that has ended cannot answer, so the end of its output comes from the journal."""
    plan, count = supervisor.plan, min(max(count, 1), GLIMPSE)
    ended = [name for name, child in supervisor.children.items() if child.complete or supervisor.finished.is_set()]
    return supervisor.journal.glimpse(plan, count, ended) | _peeks(supervisor, count)


def _peeks(supervisor: Supervisor, count: int) -> dict[str, Block]:
    plan = supervisor.plan
    kinds = {child: plan.gives(child.name) for child in supervisor.children.values() if not child.silent}
    clocks = {child: plan.symbol_clock(child.name) for child, kind in kinds.items() if kind not in (None, "trace")}
    peeks = {child: Peek(None, GLIMPSE) for child in kinds if kinds[child] == "trace"}
    for clock in set(clocks.values()):
        children = [child for child in clocks if clocks[child] == clock]
        peeks |= dict.fromkeys(children, _shared_span(children, count))
    replies = {child: child.request(peek, _SECONDS) for child, peek in peeks.items()}
    futures.wait(replies.values(), _SECONDS + 0.5)
    blocks = {}
    for child, reply in replies.items():
        child.silent = not reply.done()  # stopped or stuck: more requests would only fill its pipe
        if reply.done() and not reply.exception() and reply.result():
            blocks[child.name] = block_from_plain(reply.result())
    return blocks


def _shared_span(children: list[Child], count: int) -> Peek:
    """One span for all: nodes report at different moments, so a node's own last index may be out of date."""
    indices: dict[Child, int] = {child: child.status["index"] for child in children}
    moving = {child: index for child, index in indices.items() if child.status["state"] != "finished"} or indices
    # Under load the nodes lie far apart. Those ahead keep their output for the last, so its place suits them all.
    last = min(moving, key=moving.__getitem__)
    if last.speed > WARMUP:
        # Its latest symbols would be gone by the time we asked, so ask for some that are still to come.
        return Peek(int(moving[last] + last.speed * _AHEAD_SECONDS), count, waits=True)
    first = max(0, moving[last] - count)
    # Samples are shown before they are decided: at one symbol a second a detector's delay is a long wait.
    return Peek(first, min(max(indices.values()) - first, 2 * count))
