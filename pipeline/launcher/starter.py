"""How a worker's process is started: the interface, and the way that works on every system."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import Any, Protocol

from nodes.errors import RunError
from pipeline import ONE_THREAD
from pipeline.transport import loopback
from pipeline.transport.pipe import Pipe

_KEY_VARIABLE = "MOLSTREAM_WORKER_KEY"
"""In the environment, since other users can read a command line."""
ORPHAN_SECONDS = 2.0
"""How long a worker whose launcher has gone may take to close its files, before it is ended by force."""


class Starter(Protocol):
    def start(self) -> tuple[int, Pipe]:
        """A new worker's process id, and the pipe to it."""

    def kill(self, pid: int) -> None: ...

    def exit_status(self, pid: int) -> int | None:
        """Wait for a worker whose pipe has closed. Until this is asked its id cannot be reused."""

    def close(self) -> None: ...


def run_afresh(module: str, argument: int, environment: dict[str, str], **options: Any) -> subprocess.Popen[bytes]:
    """Call a module's `main` in a new interpreter, which the terminal's Ctrl-C does not reach."""
    # Our packages first, and not the working folder, which may hold a pipeline.py of the user's.
    program = f"import sys; sys.path.insert(0, sys.argv[1]); import {module} as module; module.main(int(sys.argv[2]))"
    command = [sys.executable, "-P", "-c", program, str(Path(__file__).parents[2]), str(argument)]
    if sys.platform == "win32":
        options["creationflags"] = subprocess.CREATE_NEW_PROCESS_GROUP
    else:
        options["start_new_session"] = True
    return subprocess.Popen(command, env=ONE_THREAD | os.environ | environment, **options)


class Spawner:
    """Starts a new interpreter for each worker, which calls back on a loopback port.

    It calls twice: for its pipe, and for a lifeline. That carries nothing, and closes when the launcher dies.
    """

    def __init__(self) -> None:
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        self._lifelines: dict[int, socket.socket] = {}

    def start(self) -> tuple[int, Pipe]:
        key = loopback.new_key()
        with loopback.listen() as listener:
            listener.settimeout(0.1)
            process = run_afresh(__name__, listener.getsockname()[1], {_KEY_VARIABLE: key.hex()})
            connections = []
            while process.poll() is None:
                if connection := _accept(listener, key):
                    connections.append(connection)
                if len(connections) == 2:
                    self._processes[process.pid], self._lifelines[process.pid] = process, connections[1]
                    return process.pid, Pipe(connections[0])
        raise RunError(f"a worker exited with status {process.returncode} as it started")

    def kill(self, pid: int) -> None:
        if process := self._processes.get(pid):
            process.kill()

    def exit_status(self, pid: int) -> int | None:
        process = self._processes.pop(pid)
        self._lifelines.pop(pid).close()
        try:
            return process.wait(ORPHAN_SECONDS)
        except subprocess.TimeoutExpired:  # a thread of a user's node keeps it alive
            process.kill()
            return process.wait()

    def close(self) -> None:
        for pid in list(self._processes):
            self.kill(pid)
            self.exit_status(pid)


def _accept(listener: socket.socket, key: bytes) -> socket.socket | None:
    try:
        connection, _ = listener.accept()
    except TimeoutError:
        return None
    if loopback.admits(connection, key):
        return connection
    connection.close()
    return None


def _exit_with_launcher(lifeline: socket.socket) -> None:
    """A worker leaves by itself when its pipe closes, unless its node is stuck."""
    with contextlib.suppress(OSError):
        lifeline.recv(1)
    time.sleep(ORPHAN_SECONDS)
    os._exit(1)


def main(port: int) -> None:
    # Call back before the slow imports, so that the launcher can start the next worker meanwhile.
    key = bytes.fromhex(os.environ.pop(_KEY_VARIABLE))
    try:
        end, lifeline = loopback.dial(port, key), loopback.dial(port, key)
    except OSError:  # the launcher has already gone
        sys.exit(1)
    threading.Thread(target=_exit_with_launcher, args=[lifeline], daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)  # a print in a user's node must not spoil --json
    from pipeline.worker.process import serve_launcher

    serve_launcher(end)
    sys.stdout.flush()
    os._exit(0)  # everything is closed, and the launcher is waiting
