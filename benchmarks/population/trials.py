"""The ways in which a drawn testbed is decoded. Each goes through the public API, with default settings."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import molstream
from benchmarks.population import testbeds
from benchmarks.recordings_data import disturbed

PREAMBLE = testbeds.PREAMBLE
LIVE = {"tracker.delay": 6}
AROUND = 15
"""Errors within so many symbols of a disturbance are not counted against the receiver's recovery."""


class Outcome(NamedTuple):
    """Of one transmission or packet that was sent."""

    seed: int
    is_easy: bool
    rate: float
    """The share of its bits that are wrong, or 1 if it was not found."""
    verdict: str
    seconds: float
    is_right: bool


def error_places(decoded: np.ndarray, sent: np.ndarray, known: int) -> np.ndarray:
    """After the known bits. With none known, it is at the best shift of up to three symbols."""
    padded = np.concatenate((np.zeros(3), decoded, np.zeros(len(sent) + 3)))
    shifted = (padded[3 + shift :][: len(sent)] for shift in ([0] if known else range(-3, 4)))
    return min((known + np.flatnonzero(bits[known:] != sent[known:]) for bits in shifted), key=len)


def transmission(seed: int, **told: Any) -> list[Outcome]:
    _, times, values, bits, starts = testbeds.transmission(seed)
    found, seconds = _decoded((times, values), **told)
    known = len(told.get("preamble", ()))
    rate = len(error_places(found.bits, bits, known)) / (len(bits) - known) if found else 1
    is_easy = _is_easy(times, values, bits, starts)
    return [Outcome(seed, is_easy, rate, found.verdict if found else "refused", seconds, rate <= 0.02)]


def disturbance(seed: int, **told: Any) -> list[Outcome]:
    """One of seven disturbances strikes at a random place. Being right is making at most 3 errors away from it."""
    _, times, values, bits, starts = testbeds.transmission(seed)
    rng = np.random.default_rng([seed, 1])
    place = int(rng.integers(len(PREAMBLE) + 8, len(bits) - 8))
    traces = list(disturbed(np.column_stack((times, values)), starts[place] + rng.random(), 1.0).values())
    found, seconds = _decoded(traces[rng.integers(len(traces))], period=1, preamble=PREAMBLE, **told)
    wrong = error_places(found.bits, bits, len(PREAMBLE)) if found else np.arange(len(PREAMBLE), len(bits))
    rate, is_right = len(wrong) / (len(bits) - len(PREAMBLE)), np.sum(np.abs(wrong - place) > AROUND) <= 3
    is_easy = _is_easy(times, values, bits, starts)
    return [Outcome(seed, is_easy, rate, found.verdict if found else "refused", seconds, bool(found and is_right))]


def packets(seed: int, count: int = 3, length: int = 48) -> list[Outcome]:
    """Packets with 16 known bits and `length` others, between silences of 8 to 100 symbols."""
    rng = np.random.default_rng(seed)
    bed, known = testbeds.draw_testbed(rng), PREAMBLE[:16]
    payloads, silences = rng.integers(0, 2, (count, length)), rng.integers(8, 100, count)
    sent = [np.concatenate((np.zeros(idle), known, bits)) for idle, bits in zip(silences, payloads, strict=True)]
    bits = np.concatenate(sent)
    starts = testbeds.symbol_starts(bed, 1.0, len(bits), rng)
    trace = testbeds.log_of(bed, testbeds.concentration(bed, bits, starts, starts[-1] + 12, rng), rng)
    found, seconds = _decoded(trace, period=1, preamble=known, packets=True, length=len(known) + length)
    firsts = starts[np.cumsum(list(map(len, sent))) - len(known) - length] - trace[0][0]
    matched = [
        [packet for packet in found.packets if abs(packet.start - first) < 4] if found else [] for first in firsts
    ]
    return _judged(seed, matched, list(payloads), seconds)


def senders(seed: int) -> list[Outcome]:
    _, times, values, payloads = testbeds.two_senders(seed)
    found, seconds = _decoded((times, values), period=1, senders=testbeds.CODES)
    matched = [[packet for packet in found.packets if packet.sender == name] if found else [] for name in payloads]
    return _judged(seed, matched, list(payloads.values()), seconds)


WAYS: dict[str, Callable[[int], list[Outcome]]] = {
    "The period and 32 bits": partial(transmission, period=1, preamble=PREAMBLE),
    "The period and 16 bits": partial(transmission, period=1, preamble=PREAMBLE[:16]),
    "The same, live": partial(transmission, period=1, preamble=PREAMBLE[:16], set=LIVE),
    "16 bits, no period": partial(transmission, preamble=PREAMBLE[:16]),
    "The period, no preamble": partial(transmission, period=1),
    "Nothing": transmission,
    "Two senders' codes": senders,
    "Three packets": packets,
    "A disturbance": disturbance,
    "A disturbance, live": partial(disturbance, set=LIVE),
}


def _decoded(trace: Any, **told: Any) -> tuple[Any, float]:
    """The result, or None if it was refused, and the CPU seconds."""
    began = time.process_time()
    try:
        found = molstream.decode(trace, **told)
    except molstream.InputError:
        found = None
    return found, time.process_time() - began


def _is_easy(*transmitted: np.ndarray) -> bool:
    return testbeds.yardstick(*transmitted) <= 0.01


def _judged(seed: int, matched: list[list[Any]], payloads: list[np.ndarray], seconds: float) -> list[Outcome]:
    """A testbed is easy for packets if it is for the lone transmission of the same seed."""
    is_easy, outcomes = _is_easy(*testbeds.transmission(seed)[1:]), []
    for found, sent in zip(matched, payloads, strict=True):
        rate = len(error_places(np.append(0, found[0].payload), np.append(0, sent), 1)) / len(sent) if found else 1
        verdict = found[0].verdict if found else "refused"
        outcomes.append(Outcome(seed, is_easy, rate, verdict, seconds / len(payloads), rate <= 0.02))
    return outcomes
