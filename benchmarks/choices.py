"""What the preamble, the readings a symbol and the delay are worth, on a simulated sensor with a weak signal.

Each row decodes the same 20 messages of 300 bits, with the nominal period given. A message is lost if it is not found,
or if over a fifth of it is wrong. The error rate is that of the others.
"""

from typing import Any

import numpy as np

import molstream
from benchmarks.report import table
from nodes.channels.sensor import SimulatedSensor
from nodes.dsp.arrays import Bits
from nodes.formats.bits import bits_from
from nodes.stream import Stream
from nodes.testing import run_node
from pipeline.config.files import SHIPPED

_MESSAGES, _PAYLOAD, _NOISE = 20, 300, 0.2
_RANDOM = bits_from(SHIPPED / "testbed.preamble")


def measure(rounds: int) -> str:
    """All is seeded, so it is measured once."""
    rows = [[f"A random preamble of {length} bits", *_trial(_RANDOM[:length])] for length in (8, 16, 32, 64)]
    rows += [[f"32 bits of {part}...", *_trial(bits_from(part * 4))] for part in ("10101010", "11110000")]
    rows += [[f"{count} readings a symbol", *_trial(_RANDOM[:32], readings=count)] for count in (2, 4, 16)]
    live = {"tracker.delay": 6, "detector.delay": 5}
    rows += [["The delays of a live input", *_trial(_RANDOM[:32], set=live)]]
    return table(["Choice", "Messages lost", "Error rate", "Called good"], rows)


def _trial(preamble: Bits, readings: int = 8, **options: Any) -> list[str]:
    rates, good = [], 0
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
        good += found.verdict == "good"
    return [str(_MESSAGES - len(rates)), f"{np.mean(rates):.1%}" if rates else "", str(good)]
