"""Starting a config as one process a node, and the handle with which a program steers it."""

import contextlib
import math
import threading
import time
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, Self

from nodes.base import Receiver, Source
from nodes.errors import InputError, RunError, suggestion
from nodes.stream import Block
from pipeline import is_portable
from pipeline.config.external import External
from pipeline.config.plan import Plan
from pipeline.config.receivers import parse_receiver, plugins_for
from pipeline.config.registry import BUILT_IN_RECEIVERS
from pipeline.config.schema import Config
from pipeline.config.tables import MAIN_HOST
from pipeline.control.folder import RunFolder, check_name
from pipeline.control.server import ControlServer
from pipeline.launcher import steering
from pipeline.launcher.advice import in_config_terms
from pipeline.launcher.child import Child
from pipeline.launcher.scope import glimpse
from pipeline.launcher.status import describe_run
from pipeline.launcher.supervisor import Supervisor, choose_starter
from pipeline.runner.findings import Finding
from pipeline.runner.outcome import Failure, Outcome
from pipeline.runner.warmup import silence, warm_up
from pipeline.transport.loopback import new_key
from pipeline.worker.network import check_network

_LONG_RUN = 10**8
"""Symbols: a second or more at full speed."""
_INTERRUPT_SECONDS = 0.2
"""On Windows, Ctrl-C cannot break into a wait for another thread, so no single wait is longer than this."""


def nodes_of_host(config: Config, host: str) -> list[str]:
    hosts = {name: spec.wiring.host for name, spec in config.nodes.items() if not issubclass(spec.kind, External)}
    if hosts and host not in hosts.values():
        raise InputError(f"{config.origin}: no node has host = {host!r}; {suggestion(host, set(hosts.values()))}")
    return [name for name in hosts if hosts[name] == host]


def start(
    config: Config | str | Path | None = None,
    name: str | None = None,
    *,
    host: str = MAIN_HOST,
    insecure: bool = False,
) -> "Run":
    """Start the nodes of one host, each in a process of its own, and return at once."""
    config = config if isinstance(config, Config) else Config.load(config)
    return Run(config, nodes_of_host(config, host), name, insecure=insecure)


class Run:
    """A live run. As a context manager, it is stopped and drained on leaving.

    `fork` starts it faster and in less memory, from a process that has nothing open.
    """

    def __init__(
        self, config: Config, local: Collection[str], name: str | None, *, insecure: bool = False, fork: bool = False
    ) -> None:
        plan = Plan(config, local)
        check_network(config, local, insecure)
        check_name(name)
        warm_up(config, plan.local, {node: silence(stream) for node, stream in plan.streams.items()})
        self._compiler: Child | None = None
        self._first_plan = plan
        self._detector = _likely_to_be_swapped(plan)
        for receiver in BUILT_IN_RECEIVERS if self._detector else ():
            config.registry.find(receiver)  # imported once here, and not again by each process that a swap forks
        with contextlib.ExitStack() as undo:
            starter, key = choose_starter(plan, fork), new_key() if is_portable() else None
            undo.callback(starter.close)
            self._folder = RunFolder(name, fallback=Path(config.origin).stem)
            undo.callback(self._folder.remove)
            self._supervisor = Supervisor(plan, self._folder.path, key, starter)
            self._steering = threading.Lock()
            self._control = ControlServer(self._folder.path, key, self)
            self._supervisor.begin()
            undo.pop_all()
        self._closed = threading.Event()
        threading.Thread(target=self._serve_until_finished, name="control", daemon=True).start()

    @property
    def name(self) -> str:
        return self._folder.path.name

    def status(self) -> dict[str, Any]:
        """The state, speed and backlog of each node, and the results so far."""
        supervisor = self._supervisor
        with supervisor.lock:
            plan, failure, finished = supervisor.plan, supervisor.failure, supervisor.finished.is_set()
            live = {
                name: child.status | {"pid": child.pid, "speed": child.speed, "restarts": len(child.deaths)}
                for name, child in supervisor.children.items()
            }
        ending = "failed" if failure else "finished"
        return in_config_terms(describe_run(plan, live, supervisor.journal)) | {
            "run": self.name,
            "state": ending if finished else "stopping" if supervisor.stopping else "running",
            "error": failure.message if failure else None,
            "seconds": supervisor.seconds,
        }

    def controls(self) -> dict[str, Any]:
        """What `swap` and `set` accept: detectors, receivers, and the adjustable keys with their present `values`.

        `configured` has the values that the run began with, except for nodes that have been swapped since.
        """
        plan, first, local = self._supervisor.plan, self._first_plan, self._supervisor.children
        wiring = {name: (spec.type, spec.inputs) for name, spec in first.config.nodes.items()}
        kept = [name for name, spec in plan.config.nodes.items() if wiring.get(name) == (spec.type, spec.inputs)]
        return {
            "detectors": [name for name in steering.swappable(plan.config) if name in local],
            "receivers": plan.config.registry.receivers(),
            "values": _adjustable_values(plan, local),
            "configured": _adjustable_values(first, [name for name in kept if name in local]),
        }

    def scope(self, count: int = 128) -> dict[str, Block]:
        """A glimpse of each node's output: about `count` symbols from one index, and the latest readings of a trace.

        A viewer may miss data, so a node that cannot show them in time is left out.
        """
        return glimpse(self._supervisor, count)

    def findings(self, since: int = 0) -> list[Finding]:
        """The packets and messages that have ended, from the one whose `serial` is `since`. The latest are kept."""
        return self._supervisor.journal.findings(since)

    def readings(self, node: str, since: int = 0) -> Block | None:
        """What is kept of a sensor's trace, from an index on."""
        return self._supervisor.journal.output(node, since)

    def swap(
        self, node: str, receiver: str | type[Receiver], settings: Mapping[str, Any] | None = None
    ) -> dict[str, Any]:
        """Replace a detector, with any equalizer that feeds only it. `index` is that of the first new decision.

        `receiver` is a name, a name with settings such as "fse:span=2", or a class of your own.
        """
        kind, written = parse_receiver(receiver)
        with self._steering:
            self._require_running()
            if self._compiler:  # at its low priority it could keep the compile cache locked for long
                self._compiler.kill()
            return steering.swap(self._supervisor, node, kind, written | dict(settings or {}), plugins_for(receiver))

    def set(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Change settings such as `link.molecules`. `index` is that of the first symbol under them."""
        with self._steering:
            self._require_running()
            return steering.change(self._supervisor, values)

    def stop(self) -> dict[str, Any]:
        """End the sources, wait until everything has drained, and return the last status."""
        self.begin_stop()
        return self.last_status()

    def last_status(self) -> dict[str, Any]:
        """Wait until the run has ended, and return its status."""
        while not self._supervisor.finished.wait(_INTERRUPT_SECONDS):
            pass
        return self.status()

    def begin_stop(self) -> None:
        self._supervisor.stop()

    def abort(self) -> None:
        """End at once, without draining."""
        self._supervisor.abort(Failure("interrupted before the run had drained"))

    def wait(self, timeout: float | None = None) -> Outcome | None:
        """The outcome once the run has ended, or None if `timeout` seconds pass first."""
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while not self._closed.wait(min(_INTERRUPT_SECONDS, deadline - time.monotonic())):
            if time.monotonic() >= deadline:
                return None
        supervisor = self._supervisor
        reports = {name: child.status["report"] for name, child in supervisor.children.items()}
        return Outcome(supervisor.plan.config, reports, supervisor.seconds, supervisor.failure)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        self.abort() if kind else self.begin_stop()
        self.wait()

    def _require_running(self) -> None:
        if self._supervisor.stopping or self._supervisor.finished.is_set():
            raise InputError(f"run {self.name!r} is ending")

    def _serve_until_finished(self) -> None:
        with contextlib.ExitStack() as cleanup:
            cleanup.callback(self._closed.set)
            cleanup.callback(self._folder.remove)
            cleanup.enter_context(self._control)
            if self._detector and not self._supervisor.finished.wait(0.5):
                with self._steering, contextlib.suppress(InputError, RunError):
                    self._compiler = steering.precompile(self._supervisor, self._detector)
            self._supervisor.finished.wait()


def _adjustable_values(plan: Plan, names: Collection[str]) -> dict[str, Any]:
    config = plan.config
    owners = {"link": config.link} if set(steering.link_users(plan)) & set(names) else {}
    settings = owners | {name: plan.nodes[name].settings for name in names if name in plan.nodes}
    return {
        f"{owner}.{key}": values.model_dump(mode="json", include={key})[key]
        for owner, values in settings.items()
        for key in steering.adjustable_keys(config, owner)
        if config.resolve(f"{owner}.{key}")[0] == owner
    }


def _likely_to_be_swapped(plan: Plan) -> str | None:
    """A detector here, if the run is slow or long. Such a run gets the other receivers ready."""
    sources = {name: node for name, node in plan.nodes.items() if isinstance(node, Source)}
    paced = any(getattr(node.settings, "rate", None) for node in sources.values())
    lengths = [plan.streams[name].length if name in plan.streams else None for name in sources]
    long = any(length is None or length > _LONG_RUN for length in lengths)
    detectors = (name for name in steering.swappable(plan.config) if name in plan.local)
    return next(detectors, None) if paced or long else None
