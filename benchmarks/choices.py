"""What the preamble, the readings a symbol, the delay, the receiver and the period are worth.

The first table is of a simulated sensor with a weak signal. Each row decodes the same 20 messages of 300 bits, with the
nominal period given. A message is lost if it is not found, or if over a fifth of it is wrong. The error rate is that of
the others. The other tables are of the recordings in ../shared, each with its own preamble.
"""

from typing import Any

import numpy as np

import molstream
from benchmarks.recordings_data import FOLDER, Recording, recordings
from benchmarks.report import table
from nodes.channels.sensor import SimulatedSensor
from nodes.dsp.arrays import Bits
from nodes.formats.bits import bits_from
from nodes.stream import Stream
from nodes.testing import run_node
from pipeline.config.files import SHIPPED
from pipeline.jobs.decode.graph import COMPARED

_MESSAGES, _PAYLOAD, _NOISE = 20, 300, 0.2
_LIVE = {"tracker.delay": 6, "detector.delay": 5}
_RANDOM = bits_from(SHIPPED / "testbed.preamble")


def measure(rounds: int) -> str:
    """All is seeded, so it is measured once."""
    rows = [[f"A random preamble of {length} bits", *_trial(_RANDOM[:length])] for length in (8, 16, 32, 64)]
    rows += [[f"32 bits of {part}...", *_trial(bits_from(part * 4))] for part in ("10101010", "11110000")]
    rows += [[f"{count} readings a symbol", *_trial(_RANDOM[:32], readings=count)] for count in (2, 4, 16)]
    rows += [["The delays of a live input", *_trial(_RANDOM[:32], set=_LIVE)]]
    simulated = table(["Choice", "Messages lost", "Error rate"], rows)
    return "\n\n".join((simulated, _receivers(), _periods())) if FOLDER.exists() else simulated


def _receivers() -> str:
    listed = [recording for recording in recordings() if recording.group == "index"]
    choices = {name: {"detector": name} for name in COMPARED} | {"mlsd, live": {"set": _LIVE}}
    rows = [[name, str(sum(_errors(each, **options) for each in listed))] for name, options in choices.items()]
    return table(["Receiver", f"Errors in {sum(len(each.sent) - each.known for each in listed):,} bits"], rows)


def _periods() -> str:
    rates: dict[float, list[float]] = {}
    for each in (recording for recording in recordings() if recording.group == "single"):
        rates.setdefault(each.period, []).append(_errors(each) / (len(each.sent) - each.known))
    rows = [[f"{period:g}", f"{np.mean(rates[period]):.2%}"] for period in sorted(rates)]
    return table(["Seconds a chip", "Chips wrong"], rows)


def _errors(recording: Recording, **options: Any) -> int:
    """A signal that is not found counts as half wrong."""
    known = {"period": recording.period, "preamble": recording.sent[: recording.known], "truth": recording.sent}
    try:
        return molstream.decode(recording.path, **known, **recording.reading, **options).errors or 0
    except molstream.InputError:
        return (len(recording.sent) - recording.known) // 2


def _trial(preamble: Bits, readings: int = 8, **options: Any) -> list[str]:
    rates = []
    for seed in range(_MESSAGES):
        payload = np.random.default_rng(seed).integers(0, 2, _PAYLOAD, np.uint8)
        sensor = SimulatedSensor(noise=_NOISE, readings_per_symbol=readings, seed=seed)
        trace = run_node(sensor, Stream("bits"), np.concatenate((preamble, payload))).data
        try:
            found = molstream.decode(trace, period=1, preamble=preamble, **options)
        except molstream.InputError:
            continue
        rate = np.mean(np.pad(found.payload, (0, _PAYLOAD))[:_PAYLOAD] != payload)
        rates += [rate] * bool(rate <= 0.2)
    return [str(_MESSAGES - len(rates)), f"{np.mean(rates):.1%}" if rates else ""]
