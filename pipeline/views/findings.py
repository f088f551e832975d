"""What a run's chain made of its input, in words: the front end's state, its verdict, packets and messages.

The terminal and the page both take their words from here, so they agree.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from nodes.dsp.estimation.verdict import GRADES
from pipeline.jobs.decode.graph import JUDGED
from pipeline.runner.findings import Finding

Status = Mapping[str, Any]

_AS_GOOD_AS_JUDGED = (JUDGED, "map")


def receptions(status: Status) -> list[dict[str, Any]]:
    """One entry for each front end, which is any node that reports its `state` and `why`.

    A job may have `judged` the result itself, and then its word stands.
    """
    judged = status.get("judged", {})
    return [
        _reception(name, status) | judged.get(name, {})
        for name, node in status["nodes"].items()
        if {"state", "why"} <= node.get("report", {}).keys() or name in judged
    ]


def _reception(name: str, status: Status) -> dict[str, Any]:
    nodes = status["nodes"]
    report, chain = nodes[name].get("report", {}), [name, *downstream(nodes, name)]
    finds = {other: nodes[other].get("found", {}) for other in chain}
    decider = next((other for other in chain if "packets" in finds[other]), name)
    latest = finds[decider].get("latest", {})
    entry = {"node": name, "state": report.get("state"), "why": report.get("why"), "latest": latest or None}
    entry |= {key: report.get(key, latest.get(key)) for key in ("start", "period", "gain")}
    entry["is_coded"] = any("messages" in found for found in finds.values())
    verdict = _verdict(report, finds[decider], has_ended=status["state"] == "finished")
    entry |= {key: verdict.get(key) for key in ("verdict", "reason", "estimated_ber")}
    if verdict and decider != name and (caveat := _caveat(latest)):
        entry["reason"] = f"{entry['reason']} {caveat}"
    return entry


def downstream(nodes: Mapping[str, Any], name: str) -> list[str]:
    """The nodes that a node's output reaches. Each node is listed after its inputs."""
    reached = [name]
    for other, node in nodes.items():
        if set(node["input"]) & set(reached):
            reached.append(other)
    return reached[1:]


def _verdict(report: Mapping[str, Any], found: Mapping[str, Any], has_ended: bool) -> Mapping[str, Any]:
    """That of the worst packet, as `decode` has it. Before one has ended, it is the front end's on the bits so far."""
    counts = found.get("packets", {})
    if (total := sum(counts.values())) > 1:
        worst = next((grade for grade in reversed(GRADES) if grade in counts), next(iter(counts)))
        reason = f"{counts[worst]:,} of {total:,} packets {'is' if counts[worst] == 1 else 'are'} {worst}."
        return {"verdict": worst, "reason": reason}
    if total:
        return dict(found["last"])
    # A front end that has given out no bit has judged none, whatever it reports.
    if "verdict" in report and (has_ended or found.get("latest", {}).get("length")):
        return report
    if has_ended and report.get("state") == "searching":
        reason = f"No packet: {report['reason']}." if "reason" in report else "No packet was found."
        return {"verdict": "failed", "reason": reason}
    return {}


def _caveat(packet: Mapping[str, Any]) -> str | None:
    """A front end judges the decisions of the best receiver, and another may make more errors."""
    others = [receiver for receiver in packet.get("receivers", ()) if receiver not in _AS_GOOD_AS_JUDGED]
    return f"That holds for {JUDGED}, and {' and '.join(others)} may have made more errors." if others else None


def remarks(packet: Finding, status: Status) -> Iterator[str]:
    """The sentences that qualify a packet's verdict."""
    if packet["verdict"] != "good":
        yield str(packet["reason"])
    places: dict[str, list[str]] = {}
    for doubt in packet["doubts"]:
        places.setdefault(str(doubt.get("reason")), []).append(f"{doubt['first']:,}")
    for reason, symbols in places.items():
        if len(symbols) > 1 or reason not in str(packet["reason"]):  # the verdict's reason may have said it already
            yield f"In doubt from symbol {' and '.join(symbols)}: {reason}."
    is_front_end = "state" in status["nodes"].get(packet["node"], {}).get("report", {})
    if not is_front_end and (caveat := _caveat(packet)):
        yield caveat


def finding_lines(finding: Finding, status: Status) -> list[str]:
    node, number = finding["node"], finding["number"]
    if finding["kind"] == "message":
        return [f"{node}: message {number:,}: {finding['line']}"]
    sender = f" from {_printable(finding['sender'])}" if finding["sender"] else ""
    verdict, length = _printable(finding["verdict"]), finding["length"]
    bits = "..." * (len(finding["bits"]) < length) + finding["bits"]
    details = filter(None, [bits, finding["text"], *remarks(finding, status)])
    heading = f"{node}: packet {number:,}{sender} at {finding['start']:.6g} s: {verdict}, {length:,} bits"
    return [heading, *(f"  {_printable(detail)}" for detail in details)]


def closing_lines(status: Status) -> Iterator[str]:
    """The verdicts, and the counts of messages. Where there are messages, their checksums are the better judge."""
    for entry in receptions(status):
        if entry["verdict"] and not entry["is_coded"]:
            yield _printable(f"{entry['node']}: verdict {entry['verdict']}. {entry['reason']}")
    for name, node in status["nodes"].items():
        if (counts := node["found"].get("messages")) and name not in status["results"]:
            yield f"{name}: {counts['whole']:,} whole, {counts['damaged']:,} damaged"


def _printable(value: object) -> str:
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in str(value))
