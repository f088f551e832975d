"""Where the chain's CPU time goes: each node's own thread, and the threads that ZeroMQ runs beside it."""

import contextlib
import subprocess
from pathlib import Path

import psutil

from benchmarks import command
from benchmarks.report import number, table
from benchmarks.timing import Missing

_RUN = "benchmark-profile"
_SETTLING_SECONDS = 12
"""For start-up, and for the process that gets the other receivers ready."""
_SECONDS_A_ROUND = 2


def measure(rounds: int) -> str:
    if not psutil.LINUX:
        raise Missing
    fast, paced = (_nanoseconds_a_symbol(rounds * _SECONDS_A_ROUND, f"tx.rate={rate}") for rate in ("none", 250))
    rows = [
        [f"{title}, {threads}", *(number(scale * times[place]) for times in profile.values())]
        for title, profile, scale in (("Full speed, ns a symbol", fast, 1), ("Paced, µs a symbol", paced, 1e-3))
        for place, threads in enumerate(("node", "ZeroMQ"))
    ]
    return table(["CPU time", *fast], rows)


def _nanoseconds_a_symbol(seconds: float, setting: str) -> dict[str, list[float]]:
    process = command.start("run", "mlsd", "--name", _RUN, "--set", "tx.bits=none", "--set", setting, "--json")
    try:
        first, before = _after(process, _SETTLING_SECONDS)
        last, after = _after(process, seconds)
    finally:
        process.terminate()
        process.communicate()
    return {
        name: [(end - start) / (last - first) for start, end in zip(before[name], after[name], strict=True)]
        for name in before
    }


def _after(process: subprocess.Popen[str], seconds: float) -> tuple[int, dict[str, tuple[int, int]]]:
    """The run's index and its nodes' CPU times, so many seconds from now."""
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.communicate(timeout=seconds)
    status = command.run("status", "--run", _RUN, "--json")
    return status["index"], {name: _cpu_nanoseconds(node["pid"]) for name, node in status["nodes"].items()}


def _cpu_nanoseconds(pid: int) -> tuple[int, int]:
    """Of the main thread, and of all others."""
    tasks = Path(f"/proc/{pid}/task").iterdir()
    times = {int(task.name): int((task / "schedstat").read_text().split()[0]) for task in tasks}
    return times.pop(pid), sum(times.values())
