"""The fast way to start workers, on Linux: a process that has everything imported and compiled, and forks.

Workers so start in milliseconds and share their memory. It never holds a thread or a ZeroMQ socket, which a fork
would break. The standard library's fork server would import the user's main script, and needs a short TMPDIR.
"""

import contextlib
import ctypes
import gc
import importlib
import os
import signal
import socket
import struct
import sys
import time
import traceback
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NoReturn

from nodes.dsp.randomness import random_word, stream_key
from pipeline.config.registry import BUILT_IN, BUILT_IN_RECEIVERS, Registry
from pipeline.config.schema import Config
from pipeline.launcher.starter import ORPHAN_SECONDS, run_afresh
from pipeline.transport.pipe import Pipe
from pipeline.worker.process import serve_launcher

assert sys.platform == "linux"

_TYPES_VARIABLE = "MOLSTREAM_NODE_TYPES"
_NUMBER = struct.Struct("i")
_FORK = 0
"""The request for a worker. Any other number is the id of one to wait for."""


class ForkServer:
    """The server is a new interpreter, which imports the built-in nodes among `node_types`.

    With `fork` it is instead a copy of this process, which must have nothing open.
    """

    def __init__(self, node_types: Iterable[str], fork: bool = False) -> None:
        self._socket, theirs = socket.socketpair()
        self._reap: Callable[[], object]
        with theirs:
            if fork and len(list(Path("/proc/self/task").iterdir())) == 1:
                sys.stdout.flush()
                if (pid := os.fork()) == 0:
                    self._socket.close()
                    _run_and_exit(_serve, theirs)
                self._reap = lambda: os.waitpid(pid, 0)
            else:
                environment = {_TYPES_VARIABLE: " ".join(BUILT_IN.keys() & node_types)}
                self._reap = run_afresh(__name__, theirs.fileno(), environment, pass_fds=[theirs.fileno()]).wait

    def start(self) -> tuple[int, Pipe]:
        ours, theirs = socket.socketpair()
        with theirs:
            socket.send_fds(self._socket, [_NUMBER.pack(_FORK)], [theirs.fileno()])
        return self._answer(), Pipe(ours)

    def kill(self, pid: int) -> None:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)

    def exit_status(self, pid: int) -> int | None:
        try:
            self._socket.sendall(_NUMBER.pack(pid))
            return self._answer()
        except OSError:
            return None

    def close(self) -> None:
        self._socket.close()
        self._reap()

    def _answer(self) -> int:
        raw = self._socket.recv(_NUMBER.size, socket.MSG_WAITALL)
        if len(raw) < _NUMBER.size:
            raise ConnectionError("the fork server has gone")
        return int(_NUMBER.unpack(raw)[0])


def main(descriptor: int) -> NoReturn:
    for name in (*os.environ.pop(_TYPES_VARIABLE).split(), *BUILT_IN_RECEIVERS):  # any receiver may be swapped in
        Registry().find(name).Settings.model_rebuild()
    # Each worker would otherwise repeat what the first config and the first kernel set up.
    Config.from_dict({"nodes": {"tx": {"type": "transmitter"}}})
    importlib.import_module("numpy.ma")  # numba does so when it first sees an array
    random_word(stream_key(0, ""), 0)
    _run_and_exit(_serve, socket.socket(fileno=descriptor))


def _run_and_exit(work: Callable[[socket.socket], None], end: socket.socket) -> NoReturn:
    """A forked child must never return into its parent's code."""
    status = 1
    try:
        work(end)
        status = 0
    except BaseException:
        traceback.print_exc()
    finally:
        with contextlib.suppress(OSError, ValueError):
            sys.stdout.flush()
        os._exit(status)


def _serve(launcher: socket.socket) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group; the launcher alone acts on it
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    os.dup2(2, 1)  # a print in a user's node must not spoil --json
    _keep_freed_memory()
    gc.freeze()  # or each worker's collector would touch, and so copy, every shared page
    children: set[int] = set()
    with contextlib.suppress(ConnectionError):
        while (request := socket.recv_fds(launcher, _NUMBER.size, 1))[0]:
            (pid,) = _NUMBER.unpack(request[0])
            if pid == _FORK:
                children.add(answer := _fork_worker(launcher, socket.socket(fileno=request[1][0])))
            else:
                answer = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
                children.remove(pid)
            launcher.sendall(_NUMBER.pack(answer))
    _reap_orphans(children)


def _fork_worker(launcher: socket.socket, end: socket.socket) -> int:
    with end:
        if (pid := os.fork()) == 0:
            launcher.close()
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            _run_and_exit(serve_launcher, end)
    return pid


def _reap_orphans(children: set[int]) -> None:
    """Workers leave when they see that the launcher has gone, unless they are stopped or stuck."""
    deadline = time.monotonic() + ORPHAN_SECONDS
    for pid in children:
        while not os.waitpid(pid, os.WNOHANG)[0]:
            if time.monotonic() > deadline:
                os.kill(pid, signal.SIGKILL)
            time.sleep(0.005)


def _keep_freed_memory() -> None:
    """glibc would give each freed block back to the kernel, and fault it in again for the next."""
    trim_threshold, mmap_threshold = -1, -3
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(trim_threshold, 32 << 20)
        mallopt(mmap_threshold, 16 << 20)
