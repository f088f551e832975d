"""Searching a stream of readings for a transmission, a stretch at a time.

Each search falls at a fixed time and sees only the readings up to it, so it cannot matter how they arrived.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from nodes.dsp.estimation import tuning
from nodes.dsp.estimation.objections import objections_to
from nodes.dsp.estimation.search.goal import Goal
from nodes.dsp.estimation.search.search import Lock, Search
from nodes.dsp.estimation.trace import Trace
from nodes.errors import InputError

KEPT_BEFORE = 64
"""Symbols before the earliest possible start that a search may look at."""
_PATIENCE = 160
"""Symbols for which an unsure start is tried again with more of the trace. More suit a weak signal, but delay it."""
_READINGS = 1 << 18
"""That are searched at once for an unknown period. More allow a longer quiet beginning, and take more memory."""
_FIRST_READINGS = 128
"""Of a live input, at the first search for its period. Each later one has half as many more."""


@dataclass
class Acquisition:
    """The search at a known period. Times are in seconds, and lengths in symbols."""

    first: float = -math.inf
    """No transmission is looked for before this time."""
    held_until: float = -math.inf
    resemblance: float | None = None
    """Where something was like the preamble, but was not it."""

    def search(self, trace: Trace, goal: Goal, wait: int, opening: bool, is_patient: bool) -> Lock | None:
        """Search for a start that lies at least `wait` symbols before the trace's end."""
        period = goal.period
        if self.first == -math.inf:
            self.first = (trace.start if goal.start is None else goal.start) - 2 * period
        last = min(trace.end - wait * period, math.inf if goal.start is None else goal.start + 2 * period)
        if last < self.first or (is_patient and trace.end < self.held_until):
            return None
        near = trace.around(self.first - (KEPT_BEFORE + len(goal.preamble)) * period, math.inf)
        search = Search(near, goal, self.first, last, opening)
        lock = search.find()
        self.resemblance = search.resemblance or self.resemblance
        if lock and is_patient and last < lock.reading.start + _PATIENCE * period and not _is_sound(lock, goal):
            self.held_until = trace.end + (trace.end - lock.reading.start) / 2
            return None
        if not lock and goal.start is None:
            self.first = max(self.first, last - (_PATIENCE if is_patient else 2) * period)
        return lock

    def has_missed(self, goal: Goal, now: float) -> bool:
        """The given start is long past."""
        return goal.start is not None and now > goal.start + (len(goal.preamble) + 2 * tuning.HORIZON) * goal.period


def _is_sound(lock: Lock, goal: Goal) -> bool:
    """More of the trace is unlikely to change it."""
    free = lock.reading.fit[lock.reading.first : -1]
    return not lock.rivals and not any(objections_to(lock, goal)) and free.uncertainty < 0.01


class WrongPeriod(InputError):
    def __init__(self, given: float, found: float | None, step: float) -> None:
        if found is None:
            cause = f"the readings are {step:.4g} s apart, which is more than the period of {given:.4g} s"
        else:
            ratio = max(found / given, given / found)
            rounded = float(f"{ratio:.2g}") if ratio > 20 else round(ratio, 1)
            amount = f"{rounded:,.10g} times" if ratio > 1.9 else f"{abs(found / given - 1):.0%}"
            direction = "further apart" if found > given else "closer together"
            cause = f"the pulses are {amount} {direction} than --period says: {found:.4g} s, and not {given:.4g} s"
        units = {
            3: "; if the times are milliseconds, add --time-unit ms",
            6: "; if the times are microseconds, add --time-unit us",
        }
        power = math.log10((found or 0) / given + 1e-9)
        advice = units.get(round(power)) if abs(power - round(power)) < 0.05 else None
        super().__init__(cause + (advice or "; check --period, --rate and --time-unit, or leave --period out"))


@dataclass
class Survey:
    """The first readings of an input, searched at every period: to find an unknown one, or to diagnose a wrong one."""

    trace: Trace = field(default_factory=Trace)
    surveyed: int = 0
    diagnoses: int = 0

    def extend(self, trace: Trace) -> None:
        room = _READINGS - len(self.trace.times)
        self.trace.extend(trace.times[:room], trace.values[:room])

    def find(self, goal: Goal, trace: Trace, live: bool, ended: bool) -> tuple[Lock, Trace] | None:
        """A lock and the readings that gave it, if a search is due and finds one. Old readings are forgotten."""
        while True:
            due = min(max(_FIRST_READINGS, self.surveyed * 3 // 2), _READINGS) if live else _READINGS
            count = min(due, len(trace.times))
            if count <= self.surveyed or (count < due and not ended):
                return None
            seen, is_last = trace.head(count), count < due
            if (lock := _at_any_period(seen, goal)) and (is_last or not live or _is_ripe(lock, goal)):
                return lock, seen
            self.surveyed = count
            if count == _READINGS:
                trace.forget(trace.times[count // 2])
                self.surveyed = count // 2 + 1

    def is_ready(self, goal: Goal, live: bool, ended: bool) -> bool:
        """Whether the search at a given period can begin. A period shorter than the readings' interval is refused."""
        held = len(self.trace.times)
        if held < (8 if live else _READINGS) and not ended:
            return False
        step = float(np.median(np.diff(self.trace.times[: 8 if live else None])))
        if step < 1.1 * goal.period:
            return True
        count = 4 * _FIRST_READINGS if live else held
        if held < count and not ended:
            return False
        found = _proven_period(self.trace.head(count), goal)
        if found and abs(found / goal.period - 1) < goal.tolerance:
            return True
        raise WrongPeriod(goal.period, found, step)

    def diagnose(self, goal: Goal, now: float, live: bool, ended: bool) -> None:
        """Refuse the given period if another finds a transmission. Only a preamble can prove that before the end."""
        symbols = (now - self.trace.start) / goal.period
        is_due = len(goal.preamble) >= 16 and symbols > 4 ** (5 + self.diagnoses)
        if not (ended or is_due) or (self.diagnoses and not live):
            return
        self.diagnoses += 1
        trace = self.trace.around(-math.inf, now) if live else self.trace
        if (found := _proven_period(trace, goal)) and abs(found / goal.period - 1) > 2 * goal.tolerance:
            raise WrongPeriod(goal.period, found, trace.usual_step())


def _at_any_period(trace: Trace, goal: Goal) -> Lock | None:
    first, last = (trace.start, trace.end) if goal.start is None else (goal.start, goal.start)
    return Search(trace, replace(goal, period=math.nan), first, last).find()


def _is_ripe(lock: Lock, goal: Goal) -> bool:
    """A live input's period is taken once it is beyond doubt, or once more symbols would not be looked at."""
    symbols = len(lock.reading.symbols)
    return symbols >= _PATIENCE or (symbols >= tuning.FIRST_FIT and _is_sound(lock, goal))


def _proven_period(trace: Trace, goal: Goal) -> float | None:
    """That of a reading against which nothing speaks."""
    goal = replace(goal, period=math.nan, start=None, response=None)
    lock = _at_any_period(trace, goal)
    return lock.reading.fit.period if lock and not any(objections_to(lock, goal)) else None
