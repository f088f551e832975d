"""A fitted channel on the terminal."""

from collections.abc import Iterator
from typing import Any

from pipeline.config.registry import PAPER_RECEIVERS
from pipeline.views.decode import line
from pipeline.views.terminal import rate_text

Summary = dict[str, Any]

_UNITS = {"distance": "m", "receiver_length": "m", "flow": "m/s", "diffusion": "m²/s"}


def fit_text(summary: Summary) -> str:
    return "\n".join(line(label, words) for label, words in _lines(summary))


def design_text(summary: Summary) -> str:
    lines = [("link", f"fitted; {summary['levels']} levels, {summary['symbol_period']:g} s a symbol")]
    lines += [*_pulse(summary), ("noise", f"{summary['noise']:.3g} at rest")]
    lines.append(("rates", f"in {summary['mlsd']['bits']:,} simulated bits, with the clock and the channel known"))
    lines += [("", "{:<13}{:<10}{}".format(name, *rate_text(summary[name]))) for name in PAPER_RECEIVERS]
    return "\n".join(line(label, words) for label, words in [*lines, _recommendation(summary)])


def _lines(summary: Summary) -> Iterator[tuple[str, str]]:
    found = {
        "pulse": "a lone pulse",
        "train": f"a train of {summary['pulses']:,} pulses",
        "transmission": f"a transmission of {summary['pulses']:,} pulses, {summary['period'] or 0:.5g} s a symbol",
    }
    yield "input", f"{summary['input']}: {summary['source'].get('read', '')}"
    yield "found", f"{found[summary['kind']]}, from {summary['arrival']:.5g} s on"
    yield from _pulse(summary)
    noise, at_peak, correlation = (summary[key] for key in ("noise", "noise_at_peak", "noise_correlation"))
    yield "noise", f"{noise:.3g} at rest and {at_peak:.3g} at the peak; SNR {summary['snr_db']:.1f} dB"
    if correlation > 0.05:
        yield "", f"neighbours are correlated by {correlation:.2f}, for about {summary['noise_time']:.2g} s"
    if summary["scatter"] is not None:
        yield "scatter", f"pulses differ by {summary['scatter']:.1%} in size, and by {summary['jitter']:.2g} s in time"
    if summary["nonlinearity"] is not None:
        yield "linear", f"to within {summary['nonlinearity']:.1%} of the signal"
    yield _recommendation(summary)
    yield from _physics(summary.get("physics", []))
    for note in summary["notes"]:
        yield "note", note


def _pulse(summary: Summary) -> Iterator[tuple[str, str]]:
    width, tail = ("not seen" if summary[key] is None else f"{summary[key]:.3g} s" for key in ("width", "tail"))
    yield "pulse", f"height {summary['height']:.3g}, rise {summary['rise_time']:.3g} s, width {width}, tail {tail}"


def _recommendation(summary: Summary) -> tuple[str, str]:
    period, rate = summary["recommended_period"], f"{summary['target_ber']:g}"
    if period is None:
        return "period", f"none gives a simulated error rate under {rate}; send stronger pulses, or use a code"
    return "period", f"try {period:g} s a symbol, where the simulated error rate is under {rate}"


def _physics(formulas: list[Summary]) -> Iterator[tuple[str, str]]:
    fitting = [formula for formula in formulas if formula["fits"]]
    if formulas:
        misfits = ", ".join(f"{formula['name']} {formula['misfit']:.1%}" for formula in formulas)
        verdict = "no formula fits" if not fitting else "one formula fits" if len(fitting) == 1 else "several fit"
        yield "physics", f"{verdict}; in pulse heights, they miss by: {misfits}"
    for formula in fitting:
        for name, found in formula["values"].items():
            low, high = found["interval"]
            words = f"{name} = {found['value']:.3g} {_UNITS.get(name, 's')} (95%: {low:.3g} to {high:.3g})"
            yield "", f"{formula['name']}: {words}"
        if formula["undetermined"]:
            words = f"the data do not tell {', '.join(formula['undetermined'])}; --known KEY=VALUE fixes one"
            yield "", f"{formula['name']}: {words}"
