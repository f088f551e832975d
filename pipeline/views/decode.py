"""A decoding on the terminal: what was understood, and what came of it."""

from collections.abc import Iterator
from typing import Any

from rich.console import Console

from pipeline.jobs.decode.collector import SHOWN
from pipeline.views.terminal import rate_text, table

Summary = dict[str, Any]

_MODELS = {
    "known": "the known link",
    "counts": "Poisson counts, learnt from the signal and tracked",
    "sensor": "a sensor, learnt from the signal and tracked",
}
_DOUBTS_SHOWN = 8


def print_decoding(summary: Summary, with_bits: bool) -> None:
    print(decoding_text(summary, with_bits))
    if "results" in summary:
        print()
        _print_comparison(summary)


def decoding_text(summary: Summary, with_bits: bool) -> str:
    return "\n".join(line(label, words) for label, words in _lines(summary, with_bits))


def line(label: str, words: str) -> str:
    return f"{label:<9}{''.join(c if c.isprintable() else repr(c)[1:-1] for c in words)}"


def packet_lines(number: int, packet: Summary) -> Iterator[tuple[str, str]]:
    sender = f" from {packet['sender']}" if packet["sender"] else ""
    yield (
        "packet",
        f"{number}{sender} at {packet['start']:.6g} s: {packet['verdict']}, {len(packet['payload']):,} bits,"
        f" pulse height {packet['gain']:.3g}, estimated error rate {_estimate(packet)}",
    )
    yield "", packet["payload"]
    if "text" in packet:
        yield "", packet["text"]
    if packet["verdict"] != "good":
        yield "", packet["reason"]
    for words in _doubts(packet["doubts"]):
        yield "", f"in doubt: {words}"


def _lines(summary: Summary, with_bits: bool) -> Iterator[tuple[str, str]]:
    if "warning" in summary:
        yield "warning", summary["warning"]
    yield "input", f"{summary['input']}: {_source(summary['source'])}"
    if "fitted_start" in summary:
        moved = f" (given; fitted {summary['fitted_start']:.6g} s)" * (summary["start"] != summary["fitted_start"])
        where = "" if summary["preamble_bits"] or moved else ", at the first pulse"
        yield (
            "start",
            f"{summary['start']:.6g} s after the first reading{moved}{where}; match score {summary['score']:.0f}",
        )
    if "period" in summary:
        nominal = summary["nominal_period"]
        origin = f"{summary['period'] / nominal - 1:+.2%} from nominal" if nominal else "found from the signal"
        yield "period", f"{summary['period']:.6g} s, {origin}"
    if "polarity" in summary and "symbols" not in summary.get("model", ()):
        assumed = (
            "" if summary["polarity_seen"] else " (assumed: there is no preamble, and no idle line before the bits)"
        )
        yield (
            "pulse",
            f"a 1 {'raises' if summary['gain'] > 0 else 'lowers'} the reading by {abs(summary['gain']):.3g}{assumed}",
        )
    if model := summary.get("model"):
        sizes = f"L = {model['memory']}, M = {model['samples_per_symbol']}"
        sizes += "".join(f", {model[key]} {key}" for key in ("symbols", "sensors") if key in model)
        yield "channel", f"{_MODELS[model['kind']]}; {sizes}"
    if known := summary.get("preamble_bits"):
        right = known - summary["preamble_errors"]
        yield "fit", f"{summary['detector']} gets {right} of the {known} preamble bits right"
    if summary["gaps"]:
        yield "gaps", _gaps(summary["gaps"])
    if summary["bits"]:
        yield "bits", f"{summary['bits']:,} by {summary['detector']}, estimated error rate {_estimate(summary)}"
    if "errors" in summary:
        yield "errors", _errors(summary)
    if summary.get("slips"):
        yield "slips", _slips(summary)
    if with_bits and (payload := summary.get("decoded", "")[known:][:SHOWN]):
        yield "payload", payload + " ... (--out saves all)" * (len(payload) + (known or 0) < summary["bits"])
    if "text" in summary:
        yield "text", summary["text"]
    for number, packet in enumerate(summary.get("packets", ()) if with_bits else (), 1):
        yield from packet_lines(number, packet)
    if "verdict" in summary:
        yield "verdict", f"{summary['verdict']}. {summary['reason']}"
    for words in _doubts(summary.get("doubts", [])):
        yield "doubt", words
    for note in summary["notes"]:
        yield "note", note


def _doubts(doubts: list[dict[str, Any]]) -> Iterator[str]:
    for doubt in doubts[:_DOUBTS_SHOWN]:
        yield f"bits {doubt['first']:,} to {doubt['end'] - 1:,}: {doubt['reason']}"
    if len(doubts) > _DOUBTS_SHOWN:
        yield f"{len(doubts) - _DOUBTS_SHOWN} more stretches, which --json lists"


def _source(source: dict[str, Any]) -> str:
    parts = [source["format"], f"{source['readings']:,} readings"]
    if source.get("rate"):
        parts[-1] += f" at {source['rate']:.4g} a second"
    if source.get("column"):
        parts.append(f"values from {_column(source['column'])}")
    if source.get("time_column"):
        parts.append(
            f"times from {_column(source['time_column'])}"
            + (f" in {source['time_unit']}" if source["time_unit"] else "")
        )
    if source.get("missing"):
        parts.append(f"{source['missing']:,} missing")
    return ", ".join(parts)


def _column(name: str | int) -> str:
    return f"column {name}" if str(name).isdigit() else str(name)


def _gaps(gaps: dict[str, Any]) -> str:
    words = "none"
    if gaps["gaps"]:
        words = f"{gaps['gaps']:,} bridged, the longest {gaps['longest_gap']:.3g} s at {gaps['longest_gap_at']:.6g} s"
    return words + (f"; {gaps['doubtful']:,} symbol(s) in a gap or disturbed" if gaps.get("doubtful") else "")


def _errors(summary: Summary) -> str:
    if not summary["compared"]:
        return "not counted: no bit after the preamble is both decided and known"
    rate, interval = rate_text(summary | {"bits": summary["compared"]})
    sureness = f"95%: {interval}" if summary["errors"] else "95% upper bound"
    return f"{summary['errors']:,} in {summary['compared']:,}: {rate} ({sureness})"


def _slips(summary: Summary) -> str:
    slips = summary["slips"]
    places = [
        f"{abs(slip['dropped'])} {'dropped' if slip['dropped'] > 0 else 'added'} at bit {slip['bit']:,}"
        + (f" of packet {slip['packet']}'s payload" if "packet" in slip else "")
        for slip in slips[:_DOUBTS_SHOWN]
    ]
    more = f", and {len(slips) - len(places)} more" if len(slips) > len(places) else ""
    return f"{', '.join(places)}{more}; {summary['aligned_errors']:,} error(s) after alignment, those bits included"


def _estimate(result: Summary) -> str:
    rate = result["estimated_ber"]
    return "unknown" if rate is None else f"{rate:.1e}".replace("e-0", "e-")


def _print_comparison(summary: Summary) -> None:
    headings = ["preamble errors"] * bool(summary.get("preamble_bits")) + ["estimated rate"]
    headings += ["errors", "rate", "95% interval"] * ("errors" in summary)
    rows = []
    for name, result in summary["results"].items():
        row = [name, *[str(result["preamble_errors"])] * bool(summary.get("preamble_bits")), _estimate(result)]
        if "errors" in result:
            row += [f"{result['errors']:,}", *rate_text(result | {"bits": result["compared"]})]
        rows.append(row)
    console = Console(highlight=False)
    console.width = console.width if console.is_terminal else 200
    console.print(table(["receiver"], headings, rows))
