"""Median milliseconds from sending a paced symbol until the meter has counted the decisions that it completes."""

import json
import statistics
import tempfile
from functools import partial
from pathlib import Path

from benchmarks import command
from benchmarks.peers import relay
from benchmarks.report import Target, ratios
from benchmarks.timing import interleaved
from benchmarks.workload import Workload
from nodes.receivers.sequence import Mlsd

_SYMBOLS, _RATE = 600, 250


def measure(rounds: int) -> str:
    trials = {"chain": partial(_chain, _completed_by()), "bare relay": partial(relay.latency, _SYMBOLS, _RATE)}
    return ratios(interleaved(trials, rounds), "ms", [("chain", "bare relay", Target(1.5, at_most=True))])


def _completed_by() -> dict[int, int]:
    """How many symbols the detector must have taken to have made so many decisions."""
    samples, detector = Workload(_SYMBOLS).samples, Mlsd()
    detector.open(samples.stream)
    return {block.end: k + 1 for k in range(_SYMBOLS) for block in detector.feed(samples.between(k, k + 1))}


def _chain(completed_by: dict[int, int]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        logs = {name: Path(folder, name) for name in ("tx", "meter")}
        values = [f"tx.rate={_RATE}", "tx.type=timed_transmitter", "meter.type=timed_meter"]
        values += [f"{name}.log={log}" for name, log in logs.items()]
        plugin = str(Path(__file__).with_name("stopwatch.py"))
        command.run(*command.chain(_SYMBOLS), "--plugin", plugin, *(f"--set={value}" for value in values))
        sent, counted = (dict(json.loads(log.read_text())) for log in logs.values())
    delays = [counted[made] - sent[taken] for made, taken in completed_by.items() if made in counted and taken in sent]
    return float(1e3 * statistics.median(delays))
