"""Sweeps on real workers, which are interrupted and killed."""

import csv
import math
import os
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import psutil
import pytest

from nodes.errors import InputError, RunError
from pipeline.config.schema import Config
from pipeline.jobs.sweep.folder import FILES
from pipeline.jobs.sweep.runner import run_study
from tests.pipeline.runs import gone
from tests.support import MOLSTREAM, ROOT, molstream, molstream_json, wait_for
from tests.sweeps import read_results, study

GATED = """
import os, pathlib, time
from molstream import Detector

HERE = pathlib.Path(__file__).parent
print('loading')

class Gated(Detector):
    "Waits in the third chunk for as long as there is a gate, and says who is waiting."
    name = "gated"

    def reset(self, start):
        print("a plug-in may print")
        while self.input.length > 100_000 and (HERE / "gate").exists():
            (HERE / f"{os.getpid()}.waiting").touch()
            time.sleep(0.01)

    def process(self, block):
        return block[:, 1] > self.model.taps[:, 1].sum() / 2
"""
SWEEP = ["sweep", "--plugin", "gated.py", "--receiver", "gated", "--vary", "link.molecules=1e4,4e4,1e5"]
SWEEP += ["--errors", "5000", "--bits", "5e5"]


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    (folder / "gated.py").write_text(GATED)
    # As on Windows, which has neither fork nor fcntl.
    (folder / "sitecustomize.py").write_text("import os, sys\ndel os.fork\nsys.modules['fcntl'] = None\n")
    portable = os.environ | {"MOLSTREAM_PORTABLE": "1", "PYTHONPATH": str(folder)}
    reply = molstream_json(*SWEEP, "--workers", 1, cwd=folder, env=portable)
    assert {row["stopped_by"] for row in reply["rows"]} == {"errors", "bits"}
    return (folder / "sweep/results.csv").read_bytes()


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "gated.py").write_text(GATED)
    (tmp_path / "gate").touch()
    return tmp_path


@contextmanager
def running(command, folder):
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen(command, cwd=folder, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def scheduler():
    distributed = pytest.importorskip("distributed")
    loopback = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=loopback)


def waiting_worker(folder):
    mark = wait_for(lambda: next(folder.glob("*.waiting"), None))
    return psutil.Process(int(mark.stem))


def test_the_papers_figure_agrees_with_the_reference(tmp_path):
    done = molstream("sweep", "--errors", 3000, "--bits", 3e6, "--workers", 1, cwd=tmp_path)
    assert "left" in done.stderr
    assert sorted(path.name for path in (tmp_path / "sweep").iterdir()) == sorted(FILES)
    for suffix, magic in {"png": b"\x89PNG", "svg": b"<?xml", "pdf": b"%PDF"}.items():
        assert (tmp_path / f"sweep/ber.{suffix}").read_bytes().startswith(magic)
    rows = {(row["link.molecules"], row["receiver"]): row for row in read_results(tmp_path / "sweep")}
    assert len(rows) == 48
    for reference in csv.DictReader((ROOT / "tests/reference/ber.csv").read_text().splitlines()):
        row = rows[reference["molecules"], reference["receiver"]]
        expected = float(reference["ber"]) * int(row["bits"])
        spread = math.sqrt(1.5 * expected * (1 + int(row["bits"]) / int(reference["bits"])))
        assert abs(int(row["errors"]) - expected) < 4 * spread, row


def test_resuming_after_ctrl_c_and_a_kill_and_losing_a_worker(folder, undisturbed):
    for number in (signal.SIGKILL, signal.SIGINT):
        with running([*MOLSTREAM, *SWEEP, "--workers", "1"], folder) as sweep:
            worker = waiting_worker(folder)
            wait_for((folder / "sweep/results.csv").exists)
            os.killpg(sweep.pid, number)
            errors = sweep.communicate()[1]
        wait_for(lambda: gone(worker))  # noqa: B023
        (folder / f"{worker.pid}.waiting").unlink()
    assert (sweep.returncode, "resumes" in errors, "Traceback" in errors) == (130, True, False)
    assert "unfinished" in {row["stopped_by"] for row in read_results(folder / "sweep")}

    with running([*MOLSTREAM, *SWEEP, "--workers", "2"], folder) as sweep:
        waiting_worker(folder).kill()
        (folder / "gate").unlink()
        errors = sweep.communicate()[1]
    assert sweep.returncode == 0, errors
    assert "points, 0 bits" not in errors, "it began again"
    assert (folder / "sweep/results.csv").read_bytes() == undisturbed


def test_a_dask_cluster_that_loses_a_worker(folder, undisturbed):
    with ExitStack() as stack:
        cluster = stack.enter_context(scheduler())
        worker = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--host", "127.0.0.1"]
        worker += ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        worker += ["--local-directory", str(folder / "dask")]
        workers = {stack.enter_context(running(worker, ROOT)).pid for _ in range(2)}
        wait_for(lambda: len(cluster.scheduler.workers) == 2)
        sweep = stack.enter_context(running([*MOLSTREAM, *SWEEP, "--scheduler", cluster.scheduler_address], folder))
        victim = waiting_worker(folder)
        assert victim.pid in workers
        victim.kill()
        (folder / "gate").unlink()
        errors = sweep.communicate()[1]
    assert sweep.returncode == 0, errors
    assert (folder / "sweep/results.csv").read_bytes() == undisturbed


def test_a_lost_scheduler_is_reported(tmp_path):
    with scheduler() as cluster:
        command = [*MOLSTREAM, "sweep", "--vary", "link.noise=1", "--scheduler", cluster.scheduler_address]
        with running(command, tmp_path) as sweep:
            assert "waiting for workers" in sweep.stderr.readline()
            cluster.close()
            errors = sweep.communicate()[1]
    assert (sweep.returncode, "scheduler" in errors, "Traceback" in errors) == (1, True, False), errors


def test_a_scheduler_without_molstream_is_named_at_the_start(tmp_path, monkeypatch):
    with scheduler() as cluster:
        monkeypatch.setitem(sys.modules, "molstream", None)  # the scheduler runs in this process
        with pytest.raises(InputError, match=r"scheduler at .* cannot import molstream .* install molstream"):
            run_study(study("link.noise=1"), tmp_path / "out", scheduler=cluster.scheduler_address)
    assert not list(tmp_path.iterdir())


def test_a_detector_that_always_kills_its_worker_ends_the_sweep(folder):
    (folder / "gated.py").write_text(GATED.replace('print("a plug-in may print")', "os._exit(7)"))
    config = Config.load("fse", plugins=[folder / "gated.py"])
    with pytest.raises(RunError, match="died 3 times"):
        run_study(study("link.noise=1", config=config, receivers=["gated"]), workers=1)


def test_bad_input_is_refused_before_anything_is_made(tmp_path):
    with pytest.raises(InputError, match="--workers"):
        run_study(study("link.noise=1"), tmp_path / "out", workers=0)
    assert not list(tmp_path.iterdir())
