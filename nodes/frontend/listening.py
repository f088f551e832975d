"""What the tracker and the synchronizer share: searching a trace for a transmission, and saying why none was found."""

import math
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np
from pydantic import Field

from nodes.base import Node
from nodes.dsp.alphabet import Alphabet
from nodes.dsp.arrays import Array, Bits
from nodes.dsp.estimation.follower import Release
from nodes.dsp.estimation.reception import Plan, Reception
from nodes.dsp.estimation.search.goal import Goal
from nodes.errors import InputError
from nodes.frontend.packets import DOUBT, PACKET, PACKET_END
from nodes.frontend.preamble import read_preamble
from nodes.frontend.readings import Intake
from nodes.settings import SettingError
from nodes.stream import Mark, Stream


class Listener(Node):
    """A node that looks for a transmission in a trace."""

    class Settings(Node.Settings):
        preamble: str | Path | None = None
        """The first bits sent: a literal such as "10110010", or a file. Left out, the bits begin at the first pulse."""
        period: float | None = Field(None, ge=1e-12, le=1e9)
        """Nominal seconds a symbol. Left out, it is the input's, or else it is found."""
        tolerance: float = Field(0.03, ge=0, le=0.2)
        """How far the true period may be from the nominal one, as a share of it."""
        start: float | None = Field(None, ge=0)
        """Seconds from the first reading to the first bit, within a symbol or two. It skips the search."""

    settings: Settings
    largest_block = 1 << 16
    plan: Plan
    intake: Intake
    reception: Reception

    @cached_property
    def preamble(self) -> Bits:
        try:
            return np.empty(0, np.uint8) if self.settings.preamble is None else read_preamble(self.settings.preamble)
        except InputError as error:
            raise SettingError("preamble", str(error)) from None

    def goal(self, stream: Stream, alphabet: Alphabet, memory: int, width: int) -> Goal:
        settings = self.settings
        period = settings.period or stream.period
        if period and stream.kind == "trace" and stream.rate and not stream.timed and stream.rate * period < 0.95:
            raise SettingError("period", f"is {period:g} s, and readings come only every {1 / stream.rate:g} s")
        try:
            symbols = alphabet.to_symbols(self.preamble)
        except InputError as error:
            raise SettingError("preamble", str(error)) from None
        return Goal(symbols, period or math.nan, settings.tolerance, alphabet, memory, width, start=settings.start)

    def on_mark(self, mark: Mark) -> None:
        """A sender's own marks are dropped, since a receiver must find its packets itself."""
        if mark.name == "gap" and mark.values.get("seconds") is None and self.intake.last is not None:
            self.reception.breaks = [*self.reception.breaks[-15:], self.intake.last]
        if mark.name not in (PACKET, DOUBT, PACKET_END):
            super().on_mark(mark)

    def listen(self, block: Array, ended: bool) -> Iterator[Release]:
        reception, period = self.reception, self.reception.period or self.plan.goal.period
        times, values = self.intake.take_rows(block, self.input, math.inf if math.isnan(period) else period)
        for release in reception.take(self.plan, times, values, ended):
            if math.isnan(period):
                period = release.opening.period
                self.intake.count_gaps_again(reception.trace.times, period)
            yield release
        if not reception.found and not self.plan.packets and (ended or reception.is_over):
            raise InputError(self.why_not_found())

    def why_not_found(self) -> str:
        goal, seconds = self.plan.goal, self.intake.last or 0.0
        bits, start = len(goal.preamble), goal.start
        lacking = "the preamble was not found" if bits else "no signal was found"
        needed = (start or 0) + max(bits, 12) * goal.period
        if self.intake.taken and self.intake.last is None and self.input.sensors > 1:
            return f"{lacking}: no row has a reading from each of the {self.input.sensors} sensors"
        if seconds < needed:
            return (
                f"{lacking}: the trace ends after {seconds:g} s, and {max(bits, 12)} bits of {goal.period:g} s"
                f" would last until {needed:g} s; check the period and the unit of time"
            )
        if self.plan.frames:
            return (
                f"nothing in {seconds:g} s of readings begins like a frame from `send`; check the column and the period"
            )
        if (like := self.reception.acquisition.resemblance) is not None:
            return f"{lacking}: the signal from {like:.6g} s resembles it, but carries other bits"
        where = f"in {seconds:g} s of readings" if start is None else f"near {start:g} s"
        if not bits:
            return f"{lacking}: nothing {where} looks more like pulses than like noise; check the column and the period"
        advice = "; a preamble this short needs a clear signal" if bits < 32 else ""
        return (
            f"{lacking}: nothing {where} fits its {bits} bits better than chance; check the column and the bits{advice}"
        )
