"""Spreading codes in a simulation: a sender's bits to packets of chips, and its decoded packets back to its bits."""

import math

import numpy as np
from pydantic import Field

from nodes.base import Node, State
from nodes.dsp.arrays import Array
from nodes.dsp.senders.codes import Sender, Transmission
from nodes.errors import InputError, suggestion
from nodes.limits import MAX_BLOCK, MAX_PACKET_CHIPS
from nodes.ports import VARIES
from nodes.settings import SettingError
from nodes.stream import Mark, Stream


class Spreader(Node):
    """Sends bits as packets of chips: a preamble, then the chips of `zero` or `one` for each bit, then a pause.

    The last packet is filled up with zeros.
    """

    class Settings(Node.Settings):
        sender: str
        """The name under which its packets are reported."""
        preamble: str
        """The chips that open each packet, such as "11110000"."""
        zero: str
        """The chips of a 0."""
        one: str
        """The chips of a 1."""
        bits: int
        """Payload bits in a packet."""
        pause: int = Field(0, ge=0, le=MAX_PACKET_CHIPS)
        """Silent chips after each packet."""

    name = "spreader"
    takes = ("bits",)
    gives = "bits"
    item_rate = VARIES
    largest_block = 1 << 10
    settings: Settings

    def design(self, stream: Stream) -> Stream:
        settings = self.settings
        if stream.levels != 2:
            raise SettingError("input", f"has symbols of {stream.levels} levels, and only bits can be spread")
        self._sender = Sender(settings.sender, settings.preamble, settings.zero, settings.one, settings.bits)
        interval = self._sender.length + settings.pause
        packets = None if stream.length is None else math.ceil(stream.length / settings.bits)
        sent = Transmission(self._sender, interval, packets=packets)
        length = None if packets is None else packets * interval
        return Stream("bits", length=length, senders=(sent,), live=stream.live)

    def reset(self, start: int) -> None:
        self._held, self.index = self.output.empty(), 0

    def process(self, block: Array) -> Array:
        bits, size = np.concatenate((self._held, block)), self.settings.bits
        whole, self._held = np.split(bits, [len(bits) // size * size])
        packets = [self._sender.chips(2.0 * payload - 1) for payload in whole.reshape(-1, size)]
        chips = np.array(packets, np.uint8).reshape(-1, self._sender.length)
        return np.pad(chips, ((0, 0), (0, self.settings.pause))).ravel()

    def flush(self) -> Array:
        return self.process(np.zeros(-len(self._held) % self.settings.bits, np.uint8))

    def snapshot(self) -> State:
        return {"held": self._held.copy()}

    def restore(self, state: State) -> None:
        self._held = state["held"]


class SenderBits(Node):
    """Picks one sender's payloads from a despreader's, each at the index at which it was sent, for a meter.

    A packet that was missed comes out as zeros, so about half of it is wrong. A sender that is off gives nothing.
    """

    class Settings(Node.Settings):
        sender: str
        """The name that its spreader has for it."""

    name = "sender_bits"
    takes = ("bits",)
    gives = "bits"
    item_rate = VARIES
    settings: Settings

    def design(self, stream: Stream) -> Stream:
        known, name = {sent.sender.name: sent for sent in stream.senders}, self.settings.sender
        if not known or stream.period is None:
            raise InputError(f"{self.name} needs a despreader that is fed by simulated spreaders")
        if name not in known:
            raise SettingError("sender", f"no spreader has this name; {suggestion(name, known)}")
        self._sent, self._period = known[name], stream.period
        length = None if self._sent.packets is None else self._sent.packets * self._sent.sender.bits
        return Stream("bits", length=length, receiver=stream.receiver, senders=(self._sent,), live=stream.live)

    def reset(self, start: int) -> None:
        self._is_wanted, self._missed, self.index = False, 0, 0

    def on_mark(self, mark: Mark) -> None:
        """Each packet's start tells which of the sender's packets it is."""
        if "sender" not in mark.values:
            return
        sent, length = self._sent, self.output.length
        index = sent.sender.bits * round((mark.values["start"] / self._period - sent.start) / sent.interval)
        was_sent = self.index <= index and (length is None or index < length)
        self._is_wanted = was_sent and mark.values["sender"] == self.settings.sender
        self._missed = index - self.index if self._is_wanted else 0

    def process(self, block: Array) -> Array:
        missed, self._missed = self._missed, 0
        return np.pad(block, (missed, 0)) if self._is_wanted else self.output.empty()

    def flush(self) -> Array:
        """The last packets, if they were missed. A run that was stopped early may be owed far more than was sent."""
        return np.zeros(np.clip((self.output.length or 0) - self.index, 0, MAX_BLOCK), np.uint8)

    def snapshot(self) -> State:
        return {"is_wanted": self._is_wanted}

    def restore(self, state: State) -> None:
        self._is_wanted, self._missed = state["is_wanted"], 0
