"""Senders with spreading codes, and traces of their packets that are made without the project's own code."""

import numpy as np

from nodes.dsp.estimation.trace import Trace
from nodes.dsp.senders.window import ChipClock, ChipWindow

CHIP, READINGS = 0.1, 4
"""Seconds a chip, and readings in one."""


def table(preamble, zero, one=None, bits=24):
    """Each character of the preamble lasts three chips."""
    one = one or zero.translate({48: 49, 49: 48})
    return {"preamble": "".join(3 * chip for chip in preamble), "zero": zero, "one": one, "bits": bits}


SENDERS = {
    "near": table("1110010110001010", "10110010"),
    "middle": table("1011100011010010", "11001010"),
    "far": table("1100110101100001", "10011100"),
    "silent": table("1001011111001000", "11101000"),
}


def chips_of(sender, payload):
    return np.array(list(sender["preamble"] + "".join(sender["one" if bit else "zero"] for bit in payload)), int)


def trace_of(packets, senders=SENDERS, noise=0.5, seed=1):
    """Times and readings, and the payloads. A packet is its sender, first chip, height and chips to the peak."""
    rng = np.random.default_rng(seed)
    payloads = [rng.integers(0, 2, senders[name]["bits"]) for name, *_ in packets]
    chips = [chips_of(senders[name], payload) for (name, *_), payload in zip(packets, payloads, strict=True)]
    count = READINGS * round(max(packet[1] + len(sent) for packet, sent in zip(packets, chips, strict=True)) + 40)
    readings = 50 + noise * rng.normal(size=count)
    for (_, start, height, rise), sent in zip(packets, chips, strict=True):
        pulses, age = np.zeros(count), np.arange(20 * READINGS) / READINGS / rise
        pulses[round(start * READINGS) + READINGS * np.arange(len(sent))] = sent
        readings += np.convolve(pulses, height * age * np.exp(1 - age))[:count]
    return np.column_stack((np.arange(count) * CHIP / READINGS, readings)), payloads


def window_of(trace, period=CHIP, first=0, end=None):
    """At two samples a chip, on a steady clock."""
    readings = Trace(trace[:, 0].copy(), trace[:, 1:].copy())
    return ChipWindow(readings, ChipClock.steady(0, 0.0, period), first, end or len(trace) // READINGS - 2, 2)


def as_toml(senders):
    return "".join(
        f"[senders.{name}]\n" + "".join(f"{key} = {value!r}\n" for key, value in sender.items())
        for name, sender in senders.items()
    )
