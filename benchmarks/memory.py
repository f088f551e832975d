"""The peak of the summed proportional set size (PSS) of the launcher and all its processes, from one warm run.

A long run begins with one more process, which gets the other receivers ready for a swap and then ends.
"""

import contextlib
import subprocess

import psutil

from benchmarks import command
from benchmarks.report import Target, limits, ratios
from benchmarks.timing import Missing

SHORT, MEDIUM, LONG = (f"chain, 10^{power} bits" for power in (7, 8, 9))
LATE = f"{LONG}, last quarter"
SIX = "six receivers, 10^7 bits"


def measure(rounds: int) -> str:
    if not psutil.LINUX:
        raise Missing
    command.run("run", "--set", "tx.bits=1000", "--json")  # compiling takes memory of its own
    runs = {SHORT: command.chain(1e7), MEDIUM: command.chain(1e8), LONG: command.chain(1e9), SIX: ("run", "--json")}
    traces = {name: _megabytes(*arguments) for name, arguments in runs.items()}
    traces[LATE] = traces[LONG][3 * len(traces[LONG]) // 4 :]
    peaks = {name: max(trace) for name, trace in traces.items()}
    level = ratios(peaks, "MB", [(LONG, SHORT, Target(1.05, at_most=True)), (LONG, MEDIUM, None), (LATE, MEDIUM, None)])
    return f"{limits(peaks, 'MB', {SHORT: 300, LONG: 300, SIX: 500})}\n\n{level}"


def _megabytes(*arguments: str) -> list[float]:
    process, trace = command.start(*arguments), []
    launcher = psutil.Process(process.pid)
    while process.poll() is None:
        trace.append(_pss(launcher) / 1e6)
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.communicate(timeout=0.02)
    command.output(process)
    return trace


def _pss(launcher: psutil.Process) -> int:
    """Zero if a process came or went meanwhile, as the shares of common pages then do not add up."""
    with contextlib.suppress(psutil.Error):
        children = launcher.children(recursive=True)
        total = sum(process.memory_full_info().pss for process in (launcher, *children))
        if set(children) == set(launcher.children(recursive=True)):
            return int(total)
    return 0
