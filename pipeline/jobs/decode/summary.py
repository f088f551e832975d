"""What a decoding understood and found, as plain JSON values."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from nodes.base import Node, Receiver
from nodes.dsp.estimation.model.counts import dispersion
from nodes.dsp.estimation.verdict import GOOD_BELOW, Verdict, worst
from nodes.dsp.models import CountModel
from nodes.dsp.pulse import average, named_pulses
from nodes.frontend.packets import Packet
from pipeline.config.receivers import receiver_head
from pipeline.jobs.decode.collector import BitCollector, Collector, PacketCollector, Score, as_text
from pipeline.jobs.decode.graph import JUDGED, SOURCE, TRACKER, Graph
from pipeline.jobs.decode.request import Request

Summary = dict[str, Any]
Reports = Mapping[str, dict[str, Any]]

_MISFIT = 0.15
"""The share by which counts may differ from the link's, beyond chance, without a note."""
_MOST_DISPERSION = 3.0
"""Likewise for their variance over their mean. Less also blames the link for a poor receiver's errors."""
_RESPONSE = 8
"""Symbol intervals of the fitted response that are given, at the least."""


def summarize(
    request: Request, graph: Graph, collector: Collector, nodes: Mapping[str, Node], reports: Reports
) -> Summary:
    front, chosen = reports[graph.front], graph.receivers[0]
    results = {}
    for name, score in collector.scores.items():
        receiver = nodes[receiver_head(graph.config, name) or name]
        results[name] = _result(score, request, collector) | {
            "estimated_ber": _estimated_rate(name, score, receiver, reports, request)
        }
    summary: Summary = {"input": request.input, "detector": chosen, **results[chosen]}
    summary["source"] = reports.get(SOURCE, {})
    summary["notes"] = [note for report in reports.values() for note in report.get("notes", ())]
    summary["gaps"] = {key: value for key, value in front.items() if "gap" in key or key == "doubtful"}
    if (model := nodes[graph.front].output.model) and front.get("found", True):
        kind = front.get("model", "sensor") if graph.front == TRACKER else "known"
        summary["model"] = {"kind": kind, "memory": model.memory, "samples_per_symbol": model.samples_per_symbol}
        summary["model"] |= {"sensors": model.sensors} if model.sensors > 1 else {}
        summary["model"] |= {"symbols": model.alphabet.size} if model.alphabet.own_responses else {}
        responses = named_pulses(model, max(_RESPONSE, model.memory))
        summary["response"] = max(responses.values(), key=lambda rows: np.abs(rows).max()).tolist()
        if len(responses) > 1:
            summary["responses"] = {name: rows.tolist() for name, rows in responses.items()}
    if isinstance(collector, PacketCollector):
        summary |= _packets(request, collector.packets, front, summary["source"])
    elif isinstance(collector, BitCollector):
        summary |= _transmission(request, front, summary["estimated_ber"]) if "start" in front else {}
        summary |= {"preamble_bits": min(collector.known, summary["bits"]), "decoded": collector.first_bits.decode()}
        summary |= {"text": collector.text} if request.text else {}
        summary["notes"] += _notes(request, collector, summary["bits"], front)
        if (
            graph.front != TRACKER
            and isinstance(model, CountModel)
            and (misfit := _misfit(model, collector, summary["bits"]))
        ):
            summary["notes"].append(f"{misfit} If the link is wrong, so are many bits, and no error rate is estimated.")
            for result in summary, *results.values():
                result["estimated_ber"] = None
    if summary.get("verdict") == "good" and summary.get("errors", 0) > max(1, GOOD_BELOW * summary.get("compared", 0)):
        summary["warning"] = (
            f"The verdict was wrong: it is good, but {summary['ber']:.1%} of the bits differ from --truth."
        )
    return summary | ({"results": results} if request.compare else {})


def plain_packet(packet: Packet, request: Request) -> Summary:
    whole = packet.payload[: len(packet.payload) // 8 * 8]
    return packet.to_plain() | ({"text": as_text(np.packbits(whole).tobytes())} if request.text else {})


def _result(score: Score, request: Request, collector: Collector) -> Summary:
    result: Summary = {"bits": score.bits, "preamble_errors": score.preamble.errors}
    if request.truth is None:
        return result
    tally, alignments = score.payload, collector.alignments(score)
    slips = [
        slip._asdict() | ({"packet": number} if request.packets else {})
        for number, alignment in enumerate(alignments, 1)
        for slip in alignment.slips
    ]
    return result | {
        "errors": tally.errors,
        "aligned_errors": sum(alignment.errors for alignment in alignments),
        "slips": slips,
        "compared": tally.bits,
        "ber": tally.rate,
        "interval": list(tally.interval()),
    }


def _estimated_rate(name: str, score: Score, receiver: Node, reports: Reports, request: Request) -> float | None:
    if TRACKER not in reports or request.packets:
        is_predicted = score.estimate.rate is None and not request.packets
        return receiver.predict() if is_predicted and isinstance(receiver, Receiver) else score.estimate.rate
    if "estimated_ber" not in reports[TRACKER]:  # counts from a sampler, which the tracker does not judge
        return max(score.estimate.rate or 0.0, score.preamble.rate)
    # One wrong bit of the preamble may be mistyped. More show how often this receiver errs.
    shown = score.preamble.rate if score.preamble.errors > 1 else 0.0
    return float(max(reports[TRACKER]["estimated_ber"], shown, 0.0 if name == JUDGED else score.estimate.rate or 0.0))


def _transmission(request: Request, tracker: dict[str, Any], rate: float) -> Summary:
    """The tracker's verdict stands, unless the chosen receiver is expected to do worse."""
    verdict = Verdict(tracker["verdict"], tracker["reason"], tracker["estimated_ber"]).with_rate(rate)
    return {
        "start": tracker["start"] if request.start is None else request.start,
        "fitted_start": tracker["start"],
        "nominal_period": request.period,
        **{key: tracker[key] for key in ("period", "score", "gain", "polarity_seen", "doubts")},
        "polarity": 1 if tracker["gain"] > 0 else -1,
        "verdict": verdict.grade,
        "reason": verdict.reason,
    }


def _packets(request: Request, packets: list[Packet], front: dict[str, Any], source: dict[str, Any]) -> Summary:
    """Their verdict is that of the worst."""
    verdict = worst(packet.verdict for packet in packets)
    summary: Summary = {"packets": [plain_packet(packet, request) for packet in packets], "verdict": verdict}
    if not packets:
        lacking = f"No packet: {front['reason']}." if "reason" in front else "No packet was found."
        return summary | {"reason": f"{source.get('read', '')} {lacking}".lstrip()}
    count, first = sum(packet.verdict == verdict for packet in packets), packets[0]
    reason = f"{count} of {len(packets)} packets {'is' if count == 1 else 'are'} {verdict}."
    summary |= {"reason": reason, "start": first.start, "period": first.period, "nominal_period": request.period}
    return summary | ({"responses": front["responses"]} if "responses" in front else {})


def _misfit(model: CountModel, collector: BitCollector, bits: int) -> str | None:
    """The margins take the link on trust, so a wrong one has to be caught here."""
    size = model.alphabet.bits_per_symbol
    if bits < size:
        return None
    found, usual = collector.samples_sum / (bits // size * model.width), float(average(model).mean())
    if abs(found - usual) > usual * (_MISFIT + 4 / math.sqrt(bits // size)):
        return f"The counts average {found:.3g}, where random bits over this link give {usual:.3g}."
    counts = np.concatenate(collector.first_samples)[: bits // size]
    decided = np.frombuffer(collector.first_bits, np.uint8)[: len(counts) * size] - ord("0")
    symbols = model.alphabet.to_symbols(decided)
    means = np.full((len(symbols), model.width), model.noise)
    for lag, responses in enumerate(model.alphabet.by_symbol(model.taps)[: len(symbols)]):
        means[lag:] += responses[symbols[: len(symbols) - lag]]
    if (scatter := dispersion(counts[: len(means)], means)) > _MOST_DISPERSION and len(means) > 32:
        return f"Around the decided bits, the counts vary {scatter:.2g} times as much as this link allows."
    return None


def _notes(request: Request, collector: BitCollector, bits: int, front: dict[str, Any]) -> Iterator[str]:
    truth, preamble = collector.truth, collector.preamble
    if front.get("repeat") is not None:
        yield f"The preamble comes again at {front['repeat']:.6g} s. To get each packet by itself, add --packets."
    if front.get("missing"):
        yield f"{front['missing']:,} missing count(s) were taken as the average count."
    if front.get("left_over") and not collector.has_enough:
        yield f"The last {front['left_over']:,} reading(s) are less than a symbol, and were not decoded."
    if request.length is not None and bits < request.length:
        yield f"The input ended after {bits:,} of the {request.length:,} bits asked for."
    if bits < len(truth) and not collector.has_enough:
        yield f"The last {len(truth) - bits:,} true bit(s) lie beyond the input, and were not compared."
    if len(truth) and not np.array_equal(truth[: len(preamble)], preamble):
        yield "The true bits do not begin with the preamble, as they should: the error count may mean nothing."
