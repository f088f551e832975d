"""What one page has not had yet of a run's readings, packets and messages."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from nodes.errors import InputError, RunError
from nodes.stream import Block
from pipeline.control.server import Steerable
from pipeline.runner.findings import Finding
from pipeline.runner.journal import KEPT_FINDINGS
from pipeline.runner.tap import KEPT_READINGS
from pipeline.views.findings import remarks
from pipeline.web.signals import numbers


class Bookmark:
    """The run keeps these for any page that comes late, and each page keeps as many once it has them."""

    def __init__(self) -> None:
        self._next_finding = 0
        self._next_readings: dict[str, int] = {}

    def advance(self, run: Steerable, status: Mapping[str, Any]) -> dict[str, Any]:
        rows, traces = [], []
        with contextlib.suppress(RunError, InputError):  # the run has gone, or is of a version that keeps none
            for finding in run.findings(self._next_finding):
                rows.append(_row(finding, status))
                self._next_finding = finding["serial"] + 1
            for name, node in status["nodes"].items():
                since = self._next_readings.get(name, 0)
                if node.get("found", {}).get("readings", 0) > since and (block := run.readings(name, since)):
                    traces.append({"node": name} | _readings(block))
                    self._next_readings[name] = block.end
        return {"news": {"rows": rows, "traces": traces, "kept_rows": KEPT_FINDINGS, "kept_readings": KEPT_READINGS}}


def _row(finding: Finding, status: Mapping[str, Any]) -> dict[str, Any]:
    start = finding["start"]
    place = [f"{start:.6g} s"] if isinstance(start, int | float) else []
    row = {key: finding[key] for key in ("kind", "node", "number")}
    if finding["kind"] == "message":
        return row | {"place": place, "line": finding["line"], "sound": finding["whole"]}
    sender = [f"from {finding['sender']}"] if finding["sender"] else []
    line = " ".join([f"{finding['verdict']}, {finding['length']:,} bits.", *remarks(finding, status)])
    payload = {key: finding[key] for key in ("bits", "length", "text")}
    return row | payload | {"place": sender + place, "line": line, "sound": finding["verdict"] == "good"}


def _readings(block: Block) -> dict[str, Any]:
    """Readings that have neither times nor a rate are placed by their numbers."""
    stream = block.stream
    times = block.data[:, 0] if stream.timed else np.arange(block.start, block.end) / (stream.rate or 1)
    has_times = bool(stream.timed or stream.rate)
    readings = {"sensors": stream.sensors, "values": numbers(stream.readings(block.data))}
    return {"start": block.start, "has_times": has_times, "times": numbers(times)} | readings
