"""A run's status as the page takes it. What applies follows from the kinds of its streams, and from their marks."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from pipeline.runner.findings import text_in
from pipeline.views.findings import downstream, receptions
from pipeline.views.terminal import prediction_notes
from pipeline.web.signals import Nodes, is_detector, samples_behind

_STRETCHES_SHOWN = 12
_REPORTED = ("waiting", "responses", "provisional")
"""The keys of a node's report that the page draws on. The rest may hold whatever a plug-in cares to report."""


def overview(status: Mapping[str, Any]) -> dict[str, Any]:
    """Nodes and results are lists, because a JavaScript object would put a node named "2" before the others."""
    nodes = status["nodes"]
    notes = [f"{name}: {note}" for name, node in nodes.items() for note in node.get("report", {}).get("notes", ())]
    trimmed = {
        **status,
        "nodes": [_node(name, node) for name, node in nodes.items()],
        "results": [_result(name, figures, nodes) for name, figures in status["results"].items()],
        "notes": [*status.get("notes", notes), *prediction_notes(status["results"])],
    }
    content = {"status": trimmed, "receptions": receptions(status), "subjects": _subjects(status)}
    # A report may hold arrays, and numbers that JSON lacks.
    loose = json.dumps(content, default=lambda other: other.tolist() if hasattr(other, "tolist") else str(other))
    return dict(json.loads(loose, parse_constant=lambda _: None))


def _node(name: str, node: Mapping[str, Any]) -> dict[str, Any]:
    report, found = node.get("report", {}), node.get("found", {})
    if provisional := report.get("provisional"):  # the bits and the response of a packet that is being held back
        bits = np.frombuffer(provisional["bits"].encode(), np.uint8) - ord("0")
        report = report | {"provisional": provisional | {"length": len(bits), "text": text_in(bits)}}
    return {
        **node,
        "name": name,
        "report": {key: report[key] for key in _REPORTED if key in report},
        "found": {key: value for key, value in found.items() if key not in ("latest", "last")},
    }


def _result(name: str, figures: Mapping[str, Any], nodes: Nodes) -> dict[str, Any]:
    stretches = figures["stretches"]
    unit = "message" if nodes.get(figures["node"], {}).get("gives") == "messages" else "symbol"
    shown = {"stretches": stretches[-_STRETCHES_SHOWN:], "earlier": max(0, len(stretches) - _STRETCHES_SHOWN)}
    return {**figures, "name": name, "unit": unit} | shown


def _subjects(status: Mapping[str, Any]) -> list[dict[str, Any]]:
    """What a viewer can choose to look at: each measured node with the detector behind it, and each other detector."""
    nodes = status["nodes"]
    reach = {name: [name, *downstream(nodes, name)] for name in nodes if is_detector(nodes, name)}
    measured = {
        name: next((detector for detector in reversed(reach) if figures["node"] in reach[detector]), None)
        for name, figures in status["results"].items()
    }
    detectors = measured | {name: name for name in reach if name not in measured.values()}
    return [
        {"name": name, "detector": detector, "signal": detector and samples_behind(nodes, detector)}
        for name, detector in detectors.items()
    ]
