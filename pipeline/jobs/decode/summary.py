"""What a decoding understood and found, as plain JSON values."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from nodes.base import Node, Receiver
from nodes.dsp.models import CountModel
from nodes.dsp.pulse import average
from pipeline.config.receivers import receiver_head
from pipeline.jobs.decode.collector import Collector, Score
from pipeline.jobs.decode.graph import SOURCE, Graph
from pipeline.jobs.decode.request import Request

Summary = dict[str, Any]
Reports = Mapping[str, dict[str, Any]]

_MISFIT = 0.15
"""The share by which counts may differ from the link's, beyond chance, without a note."""


def summarize(
    request: Request, graph: Graph, collector: Collector, nodes: Mapping[str, Node], reports: Reports
) -> Summary:
    results = {}
    for name, score in collector.scores.items():
        receiver = nodes[receiver_head(graph.config, name) or name]
        assert isinstance(receiver, Receiver)
        results[name] = _result(score, receiver, "tracker" in reports, has_truth=request.truth is not None)
    stream, tracker = nodes[graph.samples].output, reports.get("tracker", {})
    assert stream.model is not None
    summary = {"input": request.input, "detector": request.detector, **results[request.detector]}
    summary |= _timing(request, reports) if "synchronizer" in reports else {}
    summary |= {
        "preamble_bits": min(len(collector.preamble), summary["bits"]),
        "source": reports.get(SOURCE, {}),
        "model": {
            "kind": tracker.get("model", "known"),
            "memory": stream.model.memory,
            "samples_per_symbol": stream.width,
        },
        "gaps": {key: value for key, value in tracker.items() if "gap" in key or key == "doubtful"},
        "notes": [
            *(note for report in reports.values() for note in report.get("notes", ())),
            *_notes(request, collector, reports),
        ],
    }
    if not tracker and isinstance(stream.model, CountModel):
        summary["notes"] += _misfit(stream.model, collector.samples_sum, summary["bits"])
    if "longest_gap_at" in tracker:
        summary["gaps"]["longest_gap_at"] += reports.get("synchronizer", {}).get("start", 0)
    return (
        summary | ({"results": results} if request.compare else {}) | ({"text": collector.text} if request.text else {})
    )


def _result(score: Score, receiver: Receiver, learnt: bool, has_truth: bool) -> Summary:
    result: Summary = {"bits": score.bits, "preamble_errors": score.preamble.errors}
    result["estimated_ber"] = _estimated_rate(score, receiver, learnt)
    if has_truth:
        tally = score.payload
        result |= {
            "errors": tally.errors,
            "compared": tally.bits,
            "ber": tally.rate,
            "interval": list(tally.interval()),
        }
    return result


def _estimated_rate(score: Score, receiver: Receiver, learnt: bool) -> float | None:
    if learnt:  # the model is too hopeful where it fits badly, and the preamble is too short to show a low rate
        return max(score.estimate.rate or 0.0, score.preamble.rate)
    return receiver.predict() if score.estimate.rate is None else score.estimate.rate


def _timing(request: Request, reports: Reports) -> Summary:
    found, tracker = reports["synchronizer"], reports["tracker"]
    start = found["start"] + tracker.get("start", 0.0)
    return {
        "start": start if request.start is None else request.start,
        "fitted_start": start,
        "period": tracker.get("period", found["period"]),
        "nominal_period": request.period,
        "score": found["score"],
    }


def _misfit(model: CountModel, total: float, symbols: int) -> Iterator[str]:
    """The margins take the link on trust, so a wrong one has to be caught here."""
    found, usual = total / (symbols * model.width), float(average(model).mean())
    if abs(found - usual) > usual * (_MISFIT + 4 / math.sqrt(symbols)):
        yield (
            f"The counts average {found:.3g}, where random bits over this link give {usual:.3g}."
            " If the link is wrong, so are many bits and the estimated error rate."
        )


def _notes(request: Request, collector: Collector, reports: Reports) -> Iterator[str]:
    sampler, truth, preamble = reports.get("sampler", {}), collector.truth, collector.preamble
    bits = collector.scores[request.detector].bits
    if sampler.get("missing"):
        yield f"{sampler['missing']:,} missing count(s) were taken as the average count."
    if sampler.get("left_over") and not collector.has_enough:
        yield f"The last {sampler['left_over']:,} reading(s) are less than a symbol, and were not decoded."
    if request.length is not None and bits < request.length:
        yield f"The input ended after {bits:,} of the {request.length:,} bits asked for."
    if bits < len(truth) and not collector.has_enough:
        yield f"The last {len(truth) - bits:,} true bit(s) lie beyond the input, and were not compared."
    if len(truth) and not np.array_equal(truth[: len(preamble)], preamble):
        yield "The true bits do not begin with the preamble, as they should: the error count may mean nothing."
