"""Real runs for tests: configs written as TOML, launched by the command, and steered through the control socket."""

import contextlib
import json
import os
import signal
import socket
import subprocess

import psutil
from typer.testing import CliRunner

from nodes.errors import InputError, RunError
from pipeline.cli.app import app
from pipeline.config.schema import Config
from pipeline.control.client import connect
from pipeline.runner.inline import run_inline
from tests.forked import Forked
from tests.support import MOLSTREAM, ROOT, wait_for

AWKWARD = [str(ROOT / "tests/pipeline/launcher/awkward.py")]


def chain(receiver="mlsd", *overrides, **more_nodes):
    """The tables of a shipped config, on a link noisy enough that errors are many."""
    tables = Config.load(receiver, ["link.molecules=8000", *overrides]).to_dict()
    return tables | {"nodes": tables["nodes"] | more_nodes}


def shortest(**transmitter):
    """A transmitter and a meter: the cheapest run, for tests that are not about the signal."""
    meter = {"type": "ber_meter", "input": "tx", "reference": "tx"}
    return {"nodes": {"tx": {"type": "transmitter", **transmitter}, "meter": meter}}


def command(*arguments):
    """A command's JSON, without the cost of a new process. A refusal is raised."""
    result = CliRunner().invoke(app, [*map(str, arguments), "--json"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def write_config(path, tables):
    def value(item):
        if isinstance(item, dict):
            return "{" + ", ".join(f"{json.dumps(key)} = {value(inner)}" for key, inner in item.items()) + "}"
        return json.dumps(item)

    path.write_text("".join(f"{key} = {value(item)}\n" for key, item in tables.items()))
    return path


def undisturbed(tables, bits):
    """The results of the same pipeline in one process."""
    nodes = {name: node for name, node in tables["nodes"].items() if node["type"] not in ("file_sink", "external")}
    config = Config.from_dict(tables | {"nodes": nodes}).with_values({"tx.bits": bits, "tx.rate": None})
    return run_inline(config).results


def counts(results):
    return {name: (figures["bits"], figures["errors"]) for name, figures in results.items()}


def free_endpoints(count):
    with contextlib.ExitStack() as stack:
        listeners = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"tcp://127.0.0.1:{listener.getsockname()[1]}" for listener in listeners]


class Launched:
    """`molstream run` or `molstream node` in the background, in a process group of its own."""

    def __init__(self, arguments, name, folder, prefix=(), **options):
        self.name, self._log = name, folder / f"{name}.log"
        arguments, result = [*map(str, arguments), "--name", name, "--json"], folder / f"{name}.json"
        if not prefix and not options:
            self.process = Forked(arguments, result, self._log)
            return
        with self._log.open("w") as log, result.open("w") as out:
            line = [*prefix, *MOLSTREAM, *arguments]
            self.process = subprocess.Popen(line, stdout=out, stderr=log, start_new_session=True, **options)

    @property
    def client(self):
        return connect(self.name)

    @property
    def log(self):
        return self._log.read_text()

    def until(self, condition):
        """The first status of which `condition` holds."""

        def status():
            assert self.process.poll() is None, self.log
            with contextlib.suppress(InputError, RunError):
                now = self.client.status()
                return condition(now) and now

        return wait_for(status)

    def past(self, index):
        return self.until(lambda status: status["index"] > index)

    def advance(self, symbols):
        return self.past(self.client.status()["index"] + symbols)

    def pid(self, node):
        return self.until(lambda status: status["nodes"][node]["state"] == "running")["nodes"][node]["pid"]

    def family(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def finish(self, status=0, timeout=90):
        assert self.process.wait(timeout) == status, self.log
        assert "Traceback" not in self.log
        return json.loads(self._log.with_suffix(".json").read_text() or "null")

    def stop(self):
        self.client.stop()
        return self.finish()


def kill_and_recover(run, *names, symbols=50_000):
    pids = [run.pid(name) for name in names]
    for pid in pids:
        os.kill(pid, signal.SIGKILL)
    for name, pid in zip(names, pids, strict=True):
        run.until(lambda status, name=name, pid=pid: status["nodes"][name]["pid"] != pid)
        run.pid(name)
    run.advance(symbols)


def gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
