"""The despreader: from a trace to the packets of senders that use spreading codes."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from pydantic import Field

from nodes.base import Node, State
from nodes.dsp.arrays import Array, Bits
from nodes.dsp.senders.arrival import TAIL
from nodes.dsp.senders.codes import Sender, senders_from
from nodes.dsp.senders.receiver import JointReceiver, SpreadPacket
from nodes.errors import InputError
from nodes.frontend.packets import packet_marks
from nodes.frontend.readings import Intake
from nodes.frontend.stamps import Spreader
from nodes.frontend.state import restored, saved
from nodes.ports import VARIES
from nodes.settings import SettingError
from nodes.stream import Stream

_PACE_READINGS = 16
"""The first so many readings show whether they come often enough."""


class Despreader(Node):
    """Finds the packets of one or more senders in a trace, overlapping or not, and decides their bits jointly.

    It gives each payload whole as its packet ends, with marks that hold the sender, the start and the verdict.
    """

    class Settings(Node.Settings):
        senders: dict[str, Any] | None = None
        """For each name, a table with `preamble`, `zero`, `one` and `bits`. Left out, they are the input's."""
        period: float | None = Field(None, ge=1e-12, le=1e9)
        """Nominal seconds a chip. Left out, it is the input's."""
        tolerance: float = Field(0.03, ge=0, le=0.1)
        """How far the true chip time may be from the nominal one, as a share of it. With 0 it is taken as exact."""

    name = "despreader"
    takes = ("trace",)
    gives = "bits"
    item_rate = VARIES
    delay = TAIL
    largest_block = 1 << 12
    settings: Settings

    def design(self, stream: Stream) -> Stream:
        period = self.settings.period or stream.period
        if period is None:
            raise SettingError("period", "is required: the nominal seconds a chip")
        if stream.rate and not stream.timed:
            _require_readings(1 / stream.rate, period)
        self._period, self._senders = period, self._given_senders(stream)
        return Stream("bits", period=period, receiver=self.name, senders=stream.senders, live=stream.live)

    def reset(self, start: int) -> None:
        self._intake, self._spreader = Intake(start), Spreader()
        self._receiver = JointReceiver.of(self._senders, self._period, self.settings.tolerance)
        self._responses: dict[str, list[list[float]]] = {}
        self._first_times, self.index = np.empty(0), 0

    def process(self, block: Array, ended: bool = False) -> Array:
        block = self._spreader.take(block, ended) if self.input.timed else block
        times, values = self._intake.take(block, self.input, self._period)
        if len(self._first_times) < _PACE_READINGS:
            self._first_times = np.concatenate((self._first_times, times))[:_PACE_READINGS]
            if len(self._first_times) == _PACE_READINGS:
                _require_readings(float(np.median(np.diff(self._first_times))), self._period)
        packets = list(self._receiver.take(times, values[:, None]))
        return self._payloads(packets + list(self._receiver.finish()) if ended else packets)

    def flush(self) -> Array:
        return self.process(self.input.empty(), ended=True)

    def report(self) -> dict[str, Any]:
        """`responses` holds that of each sender's last packet, as a row of samples for each chip."""
        receiver = self._receiver
        found = {"period": receiver.clock.period, "responses": dict(self._responses), "notes": list(self._notes())}
        return found | self._intake.report() | self._state()

    def _state(self) -> dict[str, str]:
        if arriving := [arrival.sender.name for arrival in self._receiver.arrivals if not arrival.reported]:
            return {"state": "locked", "why": f"A packet is arriving from {', '.join(arriving)}."}
        if self._responses:
            return {"state": "idle", "why": "The last packet has ended."}
        return {"state": "searching", "why": "No packet has been found yet."}

    def snapshot(self) -> State:
        parts = {"intake": self._intake, "receiver": self._receiver, "first_times": self._first_times}
        parts["spreader"] = self._spreader
        return {name: saved(part) for name, part in parts.items()} | {"responses": dict(self._responses)}

    def restore(self, state: State) -> None:
        self._intake, self._receiver = restored(Intake, state["intake"]), restored(JointReceiver, state["receiver"])
        self._first_times, self._responses = state["first_times"], dict(state["responses"])
        self._spreader = restored(Spreader, state["spreader"])

    def _notes(self) -> Iterator[str]:
        yield from self._spreader.notes
        silent = [sender.name for sender in self._senders if sender.name not in self._responses]
        if silent and self._responses:
            yield f"No packet came from {', '.join(silent)}."
        if (time := self._receiver.last_impostor) is not None:
            yield f"A signal near {time:.6g} s resembles a packet, but fits no sender's preamble and codes."

    def _given_senders(self, stream: Stream) -> list[Sender]:
        if self.settings.senders is None and stream.senders:
            return [transmission.sender for transmission in stream.senders]
        if self.settings.senders is None:
            raise SettingError("senders", "is required, since the input does not say who sends")
        try:
            return senders_from(self.settings.senders)
        except InputError as error:
            raise SettingError("senders", str(error)) from None

    def _payloads(self, packets: Iterable[SpreadPacket]) -> Bits:
        payloads, index = [self.output.empty()], self.index
        for sender, start, period, llrs, verdict, response in packets:
            gain = float(response.flat[np.abs(response).argmax()])
            opening = {"start": start, "period": period, "gain": gain, "sender": sender.name}
            opening |= {"duration": sender.length * period, "lead_in": len(sender.preamble) * period}
            for mark in packet_marks(index, sender.bits, verdict, **opening):
                self.add_mark(mark.index, mark.name, **mark.values)
            payloads.append((llrs > 0).astype(np.uint8))
            index += sender.bits
            self._responses[sender.name] = response.tolist()
        return np.concatenate(payloads)


def _require_readings(step: float, period: float) -> None:
    if step > 1.2 * period:
        raise InputError(f"a chip lasts {period:g} s, and readings come only every {step:g} s; check the unit of time")
