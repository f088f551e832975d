"""The synchronizer: finds where a message begins in a trace, and how long its symbols are."""

import math
from typing import Any

import numpy as np

from nodes.base import State
from nodes.dsp.alphabet import ON_OFF
from nodes.dsp.arrays import Array
from nodes.dsp.estimation.follower import Opening
from nodes.dsp.estimation.reception import Plan, Reception
from nodes.dsp.estimation.search.goal import SEARCH_MEMORY
from nodes.frontend.listening import Listener
from nodes.frontend.readings import Intake
from nodes.frontend.state import restored, saved
from nodes.stream import Stream

PREAMBLE = "preamble"
"""The mark on its first reading. Its `bits` tell a tracker the preamble."""

_DELAY = 64
"""Symbols. It searches after every half of them: more would be faster, and find the start later."""
_MARGIN = 8
"""Symbols before the start that are passed on, for a tracker to see the idle line."""


class Synchronizer(Listener):
    """Finds the start and the true period in a trace of any scale, offset and polarity. A `tracker` does that too.

    It gives nothing until it has found the start; then the readings, timed from the first symbol.
    """

    class Settings(Listener.Settings):
        pass

    name = "synchronizer"
    takes = ("trace",)
    gives = "trace"
    _opening: Opening | None = None

    def design(self, stream: Stream) -> Stream:
        self.plan = Plan(self.goal(stream, ON_OFF, SEARCH_MEMORY, 2), _DELAY)
        self.delay = self.plan.wait + _DELAY
        period = self._opening.period if self._opening else self.plan.goal.period
        known = None if math.isnan(period) else period
        return Stream("trace", timed=True, period=known, live=stream.live, sensors=stream.sensors)

    def reset(self, start: int) -> None:
        self.intake, self.reception, self._opening, self.index = Intake(start), Reception(), None, 0

    def process(self, block: Array) -> Array:
        if not self._opening:
            return self._search(block, ended=False)
        times, values = self.intake.take_rows(block, self.input, self._opening.period)
        return np.column_stack((times - self._opening.start, values))

    def flush(self) -> Array:
        return self.output.empty() if self._opening else self._search(self.input.empty(), ended=True)

    def report(self) -> dict[str, Any]:
        """`score` is the logarithm of how much likelier the trace is as a signal than as noise."""
        if not (opening := self._opening):
            return {"found": False}
        return {"found": True, "score": opening.evidence, "start": opening.start, "period": opening.period}

    def snapshot(self) -> State:
        return {"intake": saved(self.intake), "reception": saved(self.reception), "opening": saved(self._opening)}

    def restore(self, state: State) -> None:
        self.intake, self.reception = restored(Intake, state["intake"]), restored(Reception, state["reception"])
        self._opening = restored(Opening | None, state["opening"])
        self.describe(self.input)

    def _search(self, block: Array, ended: bool) -> Array:
        if not (release := next(self.listen(block, ended), None)):
            return self.output.empty()
        self._opening = opening = release.opening
        found = self.reception.trace.around(opening.start - _MARGIN * opening.period, math.inf)
        self.reception = Reception()
        self.describe(self.input)
        self.add_mark(0, PREAMBLE, bits="".join(map(str, self.preamble)))
        return np.column_stack((found.times - opening.start, found.values))
