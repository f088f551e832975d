"""A decoding's summary in the terms of a run's status, which is how the page takes it."""

from collections.abc import Iterator
from typing import Any

from nodes.frontend.packets import Packet
from pipeline.jobs.decode.graph import DETECTOR, Graph
from pipeline.jobs.decode.summary import Summary
from pipeline.runner.findings import Finding, payload
from pipeline.runner.journal import Journal

_JUDGED_KEYS = ("verdict", "reason", "estimated_ber", "start", "period")


def as_status(summary: Summary, graph: Graph, journal: Journal) -> dict[str, Any]:
    """`judged` replaces what the front end says of itself, since the summary also weighs the receiver in use."""
    judged = {key: summary[key] for key in _JUDGED_KEYS if key in summary}
    if "packets" in summary:  # the page shows the start and period of the latest packet, and not of the first
        judged = {key: value for key, value in judged.items() if key not in ("start", "period")}
    elif summary.get("preamble_bits") == summary["bits"]:  # there is no payload to judge yet
        judged = {}
    elif "verdict" not in summary:  # over a known link, no mark says where the bits begin
        judged["latest"] = payload(journal.output(DETECTOR), 0)
    own = graph.receivers[0]
    others = {name: result for name, result in summary.get("results", {}).items() if name != summary["detector"]}
    results = {own: summary} | others if "errors" in summary else {}
    return {
        "judged": {graph.front: judged},
        "notes": summary["notes"],
        "results": {name: _figures(name, result) for name, result in results.items()},
    }


def as_judged(findings: list[Finding], packets: list[Packet]) -> Iterator[Finding]:
    """Each with the verdict that the terminal prints for it. One that has none yet is left for later."""
    for finding in findings:
        if finding["number"] <= len(packets):
            packet = packets[finding["number"] - 1]
            verdict = {"verdict": packet.verdict, "reason": packet.reason, "estimated_ber": packet.estimated_ber}
            yield finding | verdict | {"receivers": []}


def _figures(name: str, result: Summary) -> dict[str, Any]:
    """The errors against the true bits, as a meter gives them."""
    counts = {"bits": result["compared"], "receiver": result.get("detector", name)}
    counts |= {key: result[key] for key in ("errors", "ber", "interval")}
    return counts | {"node": name, "predicted_best": None, "stretches": [counts | {"start": 0}]}
