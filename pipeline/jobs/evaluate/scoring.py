"""What a worker does with a recording: it decodes it, and gives a row for each receiver."""

import dataclasses
from typing import Any

from nodes.dsp.statistics import Tally
from nodes.errors import InputError, RunError
from nodes.formats.bits import bits_from
from nodes.formats.recording.reader import is_sigmf
from pipeline.jobs.decode.request import Request
from pipeline.jobs.decode.senders import read_senders
from pipeline.jobs.decode.senders_truth import true_payloads
from pipeline.jobs.decode.session import Session
from pipeline.jobs.decode.summary import Summary
from pipeline.jobs.evaluate.index import Entry

Row = dict[str, Any]

BADLY_WRONG = 0.05
"""The error rate from which a packet should not have been called good."""


def score(entry: Entry) -> list[Row]:
    """Whatever goes wrong is a row too. A row's `tally` is for pooling."""
    try:
        session = Session(_request(entry))
        summary = session.run()
    except (InputError, RunError, OSError) as error:
        return [failed(entry, str(error))]
    except Exception as error:  # One recording must not end a campaign, even if it meets a bug.
        return [failed(entry, f"{type(error).__name__}: {error}")]
    rows = []
    for name, result in (summary.get("results") or {summary["detector"]: summary}).items():
        row = {
            "receiver": name,
            "bits": result.get("compared", result["bits"]),
            "estimated_ber": result["estimated_ber"],
        }
        if name == summary["detector"]:  # The verdict holds for that receiver alone.
            row |= {"verdict": summary.get("verdict"), "reason": summary.get("error") or summary.get("reason")}
        row |= {"found_period": summary.get("period")}
        if "errors" in result:
            tally = session.collector.scores[name].payload
            row |= {"aligned_errors": result["aligned_errors"], "slips": len(result["slips"])}
            if session.request.senders:
                tally, counts = _packets(summary, session.request)
                row |= counts | {"aligned_errors": result["aligned_errors"] + tally.errors - result["errors"]}
            row |= rate_columns(tally) | {"tally": dataclasses.asdict(tally)}
        rows.append(row)
    return rows


def failed(entry: Entry, reason: str) -> Row:
    receiver = "despreader" if "senders" in entry.options else entry.options.get("detector", "mlsd")
    return {
        "receiver": receiver,
        "verdict": "failed",
        "reason": " ".join(reason.replace(str(entry.path), entry.name).split()),
    }


def rate_columns(tally: Tally) -> Row:
    rates = dict(zip(("ber", "low", "high"), (tally.rate, *tally.interval()), strict=True)) if tally.bits else {}
    return {"bits": tally.bits, "errors": tally.errors} | rates


def _request(entry: Entry) -> Request:
    if not (entry.path.is_file() or is_sigmf(entry.path)):  # A port or a pipe might never end.
        raise InputError("is not a file" if entry.path.exists() else "there is no such file")
    request = entry.request()
    if entry.preamble_bits and not request.preamble:
        if request.truth is None:
            raise InputError("preamble_bits: needs the true bits")
        preamble = "".join(map(str, bits_from(request.truth)[: entry.preamble_bits]))
        return dataclasses.replace(request, preamble=preamble)
    return request


def _packets(summary: Summary, request: Request) -> tuple[Tally, Row]:
    """Each sender's packets against those that it sent, in order. One that was missed counts as half wrong."""
    total, counts = Tally(), dict.fromkeys(("packets", "found", "false", "good", "good_but_wrong"), 0)
    for sender, payloads in true_payloads(str(request.truth), list(read_senders(request))).items():
        packets = [packet for packet in summary["packets"] if packet["sender"] == sender]
        for sent, packet in zip(payloads, packets, strict=False):
            decided, own = bits_from(packet["payload"])[: len(sent)], Tally()
            own.count(sent[: len(decided)], decided)
            total += own
            counts["good"] += packet["verdict"] == "good"
            counts["good_but_wrong"] += packet["verdict"] == "good" and own.rate > BADLY_WRONG
        for sent in payloads[len(packets) :]:
            total += Tally(len(sent), len(sent) // 2, (len(sent) // 2) ** 2)
        counts["packets"] += len(payloads)
        counts["found"] += min(len(payloads), len(packets))
        counts["false"] += max(0, len(packets) - len(payloads))
    return total, counts
