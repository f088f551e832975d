"""The command in a process of its own, forked from one that has imported the libraries, which saves most of a second.

molstream itself is imported afresh each time. Tests that set the environment or a terminal, and the manual's examples,
start a new interpreter instead.
"""

import multiprocessing
import os
import signal
import subprocess
import sys

_CONTEXT = multiprocessing.get_context("spawn" if sys.platform == "win32" else "forkserver")
_CONTEXT.set_forkserver_preload(
    ["numba.core.registry", "scipy.special", "pydantic.main", "typer", "rich.table", "zmq", "matplotlib.figure"]
)


class Forked:
    """As much of `subprocess.Popen` as the tests use. It leads a process group, and writes to the two files."""

    def __init__(self, arguments, stdout, stderr, cwd=None):
        for path in (stdout, stderr):
            path.write_bytes(b"")
        job = list(map(str, arguments)), stdout, stderr, cwd or ".", dict(os.environ)
        self._process = _CONTEXT.Process(target=_run, args=job)
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("molstream", timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _run(arguments, stdout, stderr, folder, environment):
    os.setsid()
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for descriptor, path in ((1, stdout), (2, stderr)):
        with path.open("wb") as file:
            os.dup2(file.fileno(), descriptor)
    sys.argv = ["molstream", *arguments]

    from pipeline.cli import main

    main()
