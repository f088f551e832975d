"""Messages of 24 bytes: how many arrive whole, and whether a wrong one is ever delivered.

The whole receiver is what `molstream receive` runs. It reads one log of all frames, and is told the nominal period.
Between frames are pauses of 10 to 300 symbols, in which the gain of signal and noise jumps to between 0.5 and 2.
"Symbols wrong" is the share of its detector's decisions that are wrong before decoding, in the frames that it found.
The decoder alone is told where each frame begins, and has no turbo equalization. Its log-likelihood ratios are
Gaussian, or come from a linear equalizer on the recording's channel.
"""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from benchmarks.report import table
from nodes.channels.sensor import SimulatedSensor
from nodes.dsp.arrays import Bits, Floats
from nodes.dsp.coding.frame import PREAMBLE, build_frame, decode_frame, encode_frame, message_in
from nodes.dsp.coding.message import from_rows
from nodes.formats.bits import bits_from
from nodes.stream import Block, Stream
from nodes.testing import run_node
from pipeline.jobs.decode.arrays import with_input
from pipeline.jobs.decode.request import Request
from pipeline.jobs.messages.receiving import MessageSession
from pipeline.runner.inline import run_inline

RECORDINGS = Path(__file__).parents[2] / "shared" / "recordings"
SIZE = 24
_BATCH = 100

Channel = Callable[[Bits, int], tuple[Floats, Floats, Floats]]
"""From symbols and a seed to the readings' seconds, their times in symbols, and their heights above the baseline."""


class Counts(NamedTuple):
    sent: int
    found: int
    symbols_wrong: float
    whole_at_once: int
    whole: int
    wrong: int
    cpu_seconds: float

    def cells(self) -> list[str]:
        share = f"{self.symbols_wrong:.1%}" if self.found else ""
        return [*map(str, self[:2]), share, *map(str, self[3:6]), f"{self.cpu_seconds:.0f}"]


def simulated_sensor(noise: float, symbols: Bits, seed: int) -> tuple[Floats, Floats, Floats]:
    sensor = SimulatedSensor(noise=noise, seed=seed)
    seconds, readings = run_node(sensor, Stream("bits"), symbols).data.T
    return seconds, (seconds - sensor.settings.lead_in) / (1 + sensor.settings.clock_error), readings - 100


class RecordedChannel:
    """The pulse response of a recording, by least squares with its true bits, and the residual as noise.

    The residual holds all that the response does not explain, drift included. It is played forwards and backwards.
    """

    _READINGS, _MEMORY = 6, 24
    """A symbol, and symbols in the response."""

    def __init__(self, log: str, bits: str, start: float, period: float) -> None:
        seconds, readings = np.loadtxt(RECORDINGS / log, delimiter=",", skiprows=1).T
        sent = bits_from(RECORDINGS / bits)
        grid = start - period + period * np.arange(len(sent) * self._READINGS) / self._READINGS
        samples = np.interp(grid, seconds - seconds[0], readings).reshape(len(sent), self._READINGS)
        past = np.column_stack([np.pad(sent, (age, 0))[: len(sent)] for age in range(self._MEMORY)])
        regressors = np.column_stack((past, np.ones(len(sent))))
        fitted = np.linalg.lstsq(regressors, samples)[0]
        self._response, residual = fitted[:-1], samples - regressors @ fitted
        self._noise = np.concatenate((residual.ravel(), residual.ravel()[::-1]))

    def __call__(self, scale: float, symbols: Bits, seed: int) -> tuple[Floats, Floats, Floats]:
        symbols = np.pad(symbols, 12)
        signal = np.column_stack([np.convolve(symbols, taps)[: len(symbols)] for taps in self._response.T]).ravel()
        noise = np.resize(np.roll(self._noise, np.random.default_rng(seed).integers(len(self._noise))), len(signal))
        seconds = np.arange(len(signal)) / self._READINGS
        return seconds, seconds - 13, signal + scale * noise


def whole_receiver(channel: Channel, count: int, seed: int = 11, silent: bool = False) -> Counts:
    """With `silent`, nothing is sent for as long as the frames would take."""
    rng = np.random.default_rng(seed)
    payloads, frames = _random_frames(rng, count)
    pauses = rng.integers(10, 301, count)
    ends = np.cumsum(len(frames[0]) + pauses)
    symbols = np.concatenate([np.pad(frame, (0, pause)) for frame, pause in zip(frames, pauses, strict=True)])
    seconds, positions, heights = channel(symbols * np.uint8(not silent), seed)
    gains = 2 ** rng.uniform(-1, 1, count + 1)
    log = np.column_stack((seconds, heights * gains[np.searchsorted(ends - pauses / 2, positions)]))

    began = time.process_time()
    detected, deframed = _received(log)
    cpu_seconds = time.process_time() - began

    starts = np.interp(ends - pauses - len(frames[0]), positions, seconds)
    llrs = np.concatenate([np.empty(0), *(block.data for block in detected)])
    errors = []
    for mark in (mark for block in detected for mark in block.marks if mark.name == "packet"):
        nearest = abs(starts - mark.values["start"]).argmin()
        if abs(starts[nearest] - mark.values["start"]) < 3 and not silent:
            decided = llrs[mark.index :][: len(frames[nearest])] > 0
            errors.append((decided != frames[nearest][: len(decided)])[len(PREAMBLE) :].mean())

    retried = {mark.index for block in deframed for mark in block.marks if mark.name == "turbo"}
    messages = [message for block in deframed for message in from_rows(block.data)]
    whole = {index: message.payload for index, message in enumerate(messages) if message.is_whole}
    right = {index for index, payload in whole.items() if payload in payloads and not silent}
    return Counts(
        0 if silent else count, len(errors), float(np.mean(errors or 0)),
        len(right - retried), len(right), len(whole) - len(right), cpu_seconds,
    )  # fmt: skip


def _received(log: Floats) -> tuple[list[Block], list[Block]]:
    """The output of the detector and of the deframer."""
    blocks: dict[str, list[Block]] = {"map": [], "deframer": []}
    with with_input(Request("", period=1.0), log) as request:
        run_inline(MessageSession(request).plan.config, lambda node, block: blocks.get(node, []).append(block))
    return blocks["map"], blocks["deframer"]


def gaussian_llrs(symbols_wrong: float, symbols: Bits, seed: int) -> Floats:
    """At one half, they are pure noise that claims to be reliable."""
    height = -ndtri(symbols_wrong)
    return 2 * (height or 1) * np.random.default_rng(seed).normal(height * (2.0 * symbols - 1))


def equalized_llrs(channel: Channel, symbols: Bits, seed: int) -> Floats:
    """From a least-squares equalizer that is told the timing and trained on the true symbols."""
    _, positions, heights = channel(symbols, seed)
    windows = np.interp(np.arange(len(symbols))[:, None] + np.arange(-2, 3, 0.5), positions, heights)
    regressors, signs = np.column_stack((windows, np.ones(len(symbols)))), 2.0 * symbols - 1
    estimates = regressors @ np.linalg.lstsq(regressors, signs)[0]
    return 2 * estimates / np.mean((estimates - signs) ** 2)


def decoder_alone(detect: Callable[[Bits, int], Floats], count: int) -> Counts:
    rng, began = np.random.default_rng(2), time.process_time()
    errors, whole, wrong = [], 0, 0
    for first in range(0, count, _BATCH):
        payloads, frames = _random_frames(rng, min(_BATCH, count - first))
        llrs = detect(frames.ravel(), first).reshape(frames.shape)
        errors.append(np.mean((llrs > 0) != frames))
        for payload, message in zip(payloads, map(message_in, map(decode_frame, llrs)), strict=True):
            whole += message.is_whole and message.payload == payload
            wrong += message.is_whole and message.payload != payload
    return Counts(count, count, float(np.mean(errors)), whole, whole, wrong, time.process_time() - began)


def _random_frames(rng: np.random.Generator, count: int) -> tuple[list[bytes], Bits]:
    payloads = [rng.bytes(SIZE) for _ in range(count)]
    return payloads, np.array([encode_frame(build_frame(payload, "1/2")) for payload in payloads])


def trials(rounds: int) -> dict[str, Callable[[], Counts]]:
    """Their sizes grow with `rounds`. The first of each channel has about 3% of its symbols wrong."""
    many, few = 20 * rounds, 6 * rounds
    channels = {"sensor, noise": (simulated_sensor, (0.19, 0.28, 0.4))}
    if RECORDINGS.exists():
        recorded = RecordedChannel("fau/spion_20cm_T1p0s.csv", "fau/sent.bits", start=21.40, period=1.0007)
        channels["recording, noise times"] = (recorded, (1.1, 1.6, 2.5))
    found = {}
    for name, (channel, noises) in channels.items():
        for noise, count in zip(noises, (many, few, few), strict=True):
            found[f"whole receiver, {name} {noise}"] = partial(whole_receiver, partial(channel, noise), count)
        idle = partial(whole_receiver, partial(channel, noises[0]), few, silent=True)
        found[f"whole receiver, {name} {noises[0]}, nothing sent"] = idle
    for share in (0.03, 0.1, 0.13, 0.16, 0.25, 0.5):
        found[f"decoder alone, Gaussian {share}"] = partial(decoder_alone, partial(gaussian_llrs, share), 100 * many)
    for noise in (1, 1.5, 2, 5) if RECORDINGS.exists() else ():
        detect = partial(equalized_llrs, partial(recorded, noise))
        found[f"decoder alone, recording, noise times {noise}"] = partial(decoder_alone, detect, 100 * many)
    return found


def measure(rounds: int) -> str:
    header = ["Trial", "Sent", "Found", "Symbols wrong", "Whole without turbo", "Whole", "Wrong", "CPU seconds"]
    absent = "" if RECORDINGS.exists() else "\n\nThe trials with a recording need ../shared/recordings."
    return table(header, [[name, *trial().cells()] for name, trial in trials(rounds).items()]) + absent
