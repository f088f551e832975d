"""Seconds from `Run.swap` until the new receiver has decided a symbol, while the chain runs at full speed."""

import statistics
import time

from benchmarks.report import limits
from pipeline.config.registry import PAPER_RECEIVERS
from pipeline.config.schema import Config
from pipeline.launcher.run import Run, start

RETURNS, RUNS, SLOWEST = (
    "until `swap` returns, median",
    "until the status shows new decisions, median",
    "the same, longest",
)


def measure(rounds: int) -> str:
    with start(Config.load("mlsd", ["tx.bits=none"])) as run:
        for receiver in PAPER_RECEIVERS:  # compiles
            _swap(run, receiver)
        returned, running = zip(*(_swap(run, receiver) for receiver in rounds * PAPER_RECEIVERS), strict=True)
    figures = {RETURNS: statistics.median(returned), RUNS: statistics.median(running), SLOWEST: max(running)}
    return limits(figures, "s", {RETURNS: 0.2, RUNS: 0.4, SLOWEST: 1})


def _swap(run: Run, receiver: str) -> tuple[float, float]:
    began = time.perf_counter()
    first = run.swap("detector", receiver)["index"]
    returned = time.perf_counter() - began
    while run.status()["nodes"]["detector"]["index"] <= first:
        time.sleep(0.01)
    return returned, time.perf_counter() - began
