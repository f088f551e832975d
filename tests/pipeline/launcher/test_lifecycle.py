"""Interrupts, orphans, addresses, and an installation that cannot be written to."""

import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from nodes.errors import InputError, RunError
from pipeline.control.client import connect
from pipeline.control.folder import RunFolder, live_runs
from tests.pipeline.runs import chain, counts, gone, shortest, undisturbed, write_config
from tests.support import ROOT, wait_for


def interrupt(run):
    os.killpg(run.process.pid, signal.SIGINT)  # as a terminal does


def endless(tmp_path):
    sink = {"type": "file_sink", "input": "detector", "path": str(tmp_path / "bits.txt")}
    return chain("fse", "tx.bits=none", "tx.rate=2e4", out=sink)


@pytest.mark.parametrize("moment", ["start", "mid-run", "inline"])
def test_one_interrupt_drains_and_reports(launch, tmp_path, moment):
    run = launch(tables := endless(tmp_path), *["--inline"] * (moment == "inline"))
    if moment == "start":
        # As soon as the command is able to hear it, which is before any node exists.
        caught = Path(f"/proc/{run.process.pid}/status")
        wait_for(lambda: int(caught.read_text().split("SigCgt:")[1].split()[0], 16) >> (signal.SIGTERM - 1) & 1)
    else:
        wait_for(
            lambda: run.process.poll() or ((tmp_path / "bits.txt").exists() and (tmp_path / "bits.txt").stat().st_size)
        )
    interrupt(run)
    last = run.finish()
    sent = last["nodes"]["tx"]["index"]
    assert counts(last["results"]) == counts(undisturbed(tables, sent))
    assert len((tmp_path / "bits.txt").read_text().strip()) == sent


def test_a_second_interrupt_ends_a_drain_that_is_stuck(launch, tmp_path):
    run = launch(endless(tmp_path))
    status, family = run.past(1000), run.family()
    os.kill(status["nodes"]["equalizer"]["pid"], signal.SIGSTOP)
    interrupt(run)
    wait_for(lambda: "interrupt again" in run.log)
    interrupt(run)
    last = run.finish(status=1)
    assert last["results"]["detector"]["bits"] >= status["index"]
    assert set((tmp_path / "bits.txt").read_text().strip()) == {"0", "1"}
    assert all(map(gone, family))


def test_nodes_leave_when_the_launcher_is_killed_and_the_crash_blocks_no_later_run(launch, tmp_path, runtime_folder):
    run = launch(endless(tmp_path), name="same")
    status, family = run.past(0), run.family()
    os.kill(status["nodes"]["sampler"]["pid"], signal.SIGSTOP)
    run.process.kill()
    wait_for(lambda: all(map(gone, family)))
    assert list(Path(runtime_folder).glob("*/same"))
    assert launch(shortest(bits=100, pattern="1"), name="same").finish()["index"] == 100
    assert not list(Path(runtime_folder).iterdir())


def test_one_config_twice_at_once_has_no_cross_talk_and_listens_on_no_port(launch, runtime_folder):
    configs = [shortest(rate=1e5, pattern=pattern) for pattern in ("01", "0001")]
    for tables in configs:
        tables["nodes"]["zeros"] = {"type": "transmitter", "pattern": "0"}
        tables["nodes"]["meter"]["reference"] = "zeros"
    runs = [launch(tables) for tables in configs]
    for run in runs:
        run.past(10_000)
    assert not [
        c
        for pid in (n["pid"] for n in runs[0].client.status()["nodes"].values())
        for c in psutil.Process(pid).net_connections()
    ]
    assert [path.stat().st_mode & 0o777 for path in Path(runtime_folder).iterdir()] == [0o700]
    with pytest.raises(InputError, match="run0, run1"):
        connect()
    with pytest.raises(InputError, match="already live"):
        RunFolder("run0", fallback="")
    for run, tables in zip(runs, configs, strict=True):
        last = run.stop()
        assert counts(last["results"]) == counts(undisturbed(tables, last["index"]))
    assert live_runs() == []
    assert not list(Path(runtime_folder).iterdir())


def test_a_port_in_use_is_named_with_its_node(launch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        endpoint = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        run = launch(shortest(pattern="1", endpoint=endpoint))
        run.finish(status=1)
    assert f"node 'tx': cannot listen at {endpoint}: the address is in use" in run.log


def test_a_long_temporary_path_works(launch, tmp_path):
    long = tmp_path / ("x" * 150)
    long.mkdir()
    environment = {k: v for k, v in os.environ.items() if not k.endswith("RUNTIME_DIR")} | {"TMPDIR": str(long)}
    run = launch(shortest(bits=100, pattern="1"), name=f"long-{os.getpid()}".ljust(40, "x"), env=environment)
    assert run.finish()["index"] == 100


def test_a_runtime_folder_that_others_can_write_is_refused(runtime_folder):
    (Path(runtime_folder) / f"molstream-{os.getuid()}").mkdir()
    (Path(runtime_folder) / f"molstream-{os.getuid()}").chmod(0o777)
    with pytest.raises(RunError, match="not private"):
        live_runs()


def test_many_processes_claim_and_give_up_names_at_once(runtime_folder):
    """Each claim leaves a file that may not exist yet, and each release removes the folder that the others need."""
    program = (
        "from pipeline.control.folder import RunFolder, live_runs\n"
        "for _ in range(60):\n"
        "    claim = RunFolder(None, 'run')\n"
        "    (claim.path / 'mine').touch(exist_ok=False)\n"
        "    assert claim.path.name in live_runs()\n"
        "    claim.remove()\n"
    )
    processes = [subprocess.Popen([sys.executable, "-c", program], cwd=ROOT) for _ in range(3)]
    assert [process.wait() for process in processes] == [0, 0, 0]
    assert not list(Path(runtime_folder).iterdir())


def test_it_runs_where_no_cache_can_be_written(tmp_path):
    # Files where the folders would go, since permissions do not bind root.
    for name in ("nodes", "pipeline", "configs"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    for package in tmp_path.rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    shutil.copy(ROOT / "run.py", tmp_path)
    environment = {k: v for k, v in os.environ.items() if "CACHE" not in k} | {"HOME": str(tmp_path / "run.py")}
    command = [sys.executable, "run.py", "run", write_config(tmp_path / "short.toml", shortest(bits=1000))]
    assert "finished, 1,000 symbols" in subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
    assert not list(tmp_path.rglob("*.nbi"))
