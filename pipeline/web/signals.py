"""A glimpse of a run's streams, as the page draws it: plain JSON values."""

from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np

from nodes.dsp.arrays import Array
from nodes.dsp.models import CountModel, SensorModel
from nodes.dsp.pulse import named_pulses
from nodes.frontend.packets import DOUBT, PACKET, PACKET_END
from nodes.stream import Block, Stream
from pipeline.runner.findings import decisions
from pipeline.runner.tap import is_measured
from pipeline.web.histogram import Histogram

Nodes = Mapping[str, Mapping[str, Any]]

_MAX_VALUES = 4096
"""Of one signal in one frame."""
_MAX_PASSED_OVER = 8
"""Glimpses in a row. After that a node is stuck, and the others are shown without it."""
_FULL_LANE = 64
"""Symbols that samples and bits must have in common, unless the streams are still shorter than that."""
_RESPONSE = 8
"""Symbol intervals of a sensor's response that are drawn, at the least."""
_MAX_RESPONSES = 8
"""Of several symbols and sensors, that are drawn."""


class Signals:
    """`shown` has the latest samples or trace of each node, and all that belongs to each detector."""

    def __init__(self) -> None:
        self.shown: dict[str, dict[str, Any]] = {"signals": {}, "detectors": {}}
        self._histograms: dict[str, Histogram] = {}
        self._passed_over = 0

    def add(self, blocks: Mapping[str, Block], nodes: Nodes, values: Mapping[str, Any], is_last: bool = False) -> None:
        """A node that is missing from a glimpse keeps what it last showed."""
        signals = {name: _signal(block) for name, block in blocks.items() if _suits_scope(block.stream)}
        detectors = {
            name: self._detector(name, blocks, nodes, values)
            for name in nodes
            if name in blocks and is_detector(nodes, name)
        }
        shown = {"signals": self.shown["signals"] | signals, "detectors": self.shown["detectors"] | detectors}
        # A node may answer late or from further on. Samples and bits of different moments would leave blank lanes.
        self._passed_over = self._passed_over + 1 if _filled_lanes(shown) < _filled_lanes(self.shown) else 0
        if is_last or not 0 < self._passed_over <= _MAX_PASSED_OVER:
            self.shown = shown

    def _detector(
        self, name: str, blocks: Mapping[str, Block], nodes: Nodes, values: Mapping[str, Any]
    ) -> dict[str, Any]:
        source = nodes[name]["input"][0]
        references = [node["reference"] for node in nodes.values() if node["reference"] and name in node["input"]]
        sent = blocks.get(references[0]) if references else None
        sending = any(nodes[reference]["state"] == "running" for reference in references)
        histogram = self._histograms.setdefault(name, Histogram())
        thresholds: list[float] = []
        if seen := blocks.get(source):
            if sending:  # bits that missed this glimpse are late, not unknown
                seen = seen.between(seen.start, sent.end if sent else seen.start)
            if seen.stream.kind in ("soft", "llr", "samples"):
                histogram.add(seen, sent)
            if seen.stream.kind != "samples":
                own = values.get(f"{name}.threshold")
                thresholds = np.ravel(seen.stream.thresholds if own is None else own).tolist()
        threshold = thresholds[len(thresholds) // 2] if thresholds else None
        return {
            "receiver": blocks[name].stream.receiver,
            "signal": samples_behind(nodes, name),
            "decided": _bits(blocks[name]),
            "sent": _bits(sent) if sent else None,
            "soft": nodes[source]["gives"] in ("soft", "llr"),
            "indicators": bool(seen and seen.stream.kind == "soft" and not thresholds),
            "threshold": threshold,
            "thresholds": thresholds,
            "histogram": histogram.binned(threshold),
        }


def is_detector(nodes: Nodes, name: str) -> bool:
    """An encoder or a decoder gives bits too, but they have no place under the samples."""
    if nodes[name]["gives"] not in ("bits", "llr") or not nodes[name]["input"]:
        return False
    if nodes[name]["gives"] == "llr":  # their signs stand for decisions, unless a threshold node makes those
        return not any(name in nodes[other]["input"] and is_detector(nodes, other) for other in nodes)
    clock, samples = nodes[name].get("clock"), samples_behind(nodes, name)
    return clock == nodes[samples].get("clock") if samples else clock != name


def _suits_scope(stream: Stream) -> bool:
    """A sensor's readings have a panel of their own."""
    return stream.kind in ("samples", "trace") and not is_measured(stream)


def _filled_lanes(shown: Mapping[str, Mapping[str, Any]]) -> int:
    """The rows of sent and decided bits that have enough under the samples that are shown."""
    filled = 0
    for detector in shown["detectors"].values():
        if signal := shown["signals"].get(detector["signal"]):
            first, end = (
                signal["start"],
                signal["start"] + len(signal["values"]) // (signal["width"] * signal["sensors"]),
            )
            for lane in filter(None, (detector["decided"], detector["sent"])):
                lane_end = lane["start"] + len(lane["values"])
                filled += min(end, lane_end) - max(first, lane["start"]) >= max(1, min(_FULL_LANE, end, lane_end))
    return filled


def samples_behind(nodes: Nodes, name: str) -> str | None:
    while nodes[name]["gives"] != "samples":
        if not nodes[name]["input"]:
            return None
        name = nodes[name]["input"][0]
    return name


def _bits(block: Block) -> dict[str, Any]:
    values = decisions(block).data.tolist()
    return {"start": block.start, "values": values, "levels": block.stream.levels, "spans": _spans(block)}


def _spans(block: Block) -> list[dict[str, Any]]:
    """The packets and the doubtful stretches that begin or end in a block."""
    spans: list[dict[str, Any]] = []
    packet: dict[str, Any] | None = None
    for index, name, values in block.marks:
        if name == PACKET or (name == PACKET_END and packet is None):
            spans.append(packet := {"kind": "packet", "first": index if name == PACKET else None, "end": block.end})
        if name == PACKET_END and packet:
            packet |= {"end": index + 1, "text": str(values.get("verdict"))}
            packet = None
        elif name == DOUBT and isinstance(length := values.get("length"), int):
            spans.append({"kind": "doubt", "first": index, "end": index + length, "text": str(values.get("reason"))})
    return spans


def _signal(block: Block) -> dict[str, Any]:
    """The values of several sensors take turns, and `width` counts those of one."""
    stream = block.stream
    block = block.between(block.end - _MAX_VALUES // max(stream.width, stream.sensors), block.end)
    counts = isinstance(stream.model, CountModel)
    common: dict[str, Any] = {"kind": stream.kind, "start": block.start, "period": stream.period, "counts": counts}
    common["sensors"] = stream.sensors
    if stream.kind == "samples":
        width = stream.width // stream.sensors
        return common | {"width": width, "values": numbers(block.data), "response": _response(stream)}
    common["values"] = numbers(stream.readings(block.data))
    return common | ({"times": numbers(block.data[:, 0])} if stream.timed else {"rate": stream.rate})


def _response(stream: Stream) -> dict[str, Any] | None:
    """The `taps` of a lone response, or else the first few `named` ones, each in rows of M."""
    if stream.model is None:
        return None
    memory = stream.model.memory
    responses = named_pulses(stream.model, max(memory, _RESPONSE) if isinstance(stream.model, SensorModel) else memory)
    if len(responses) == 1:
        return {"taps": numbers(responses[""]), "memory": memory}
    named = [[name, rows.tolist()] for name, rows in islice(responses.items(), _MAX_RESPONSES)]
    return {"named": named, "count": len(responses), "memory": memory}


def numbers(data: Array) -> list[float | None]:
    """In one row, with None for a missing reading, since JSON has no NaN."""
    row = data.ravel()
    return list(np.where(np.isfinite(row), row.astype(object), np.array(None)))
