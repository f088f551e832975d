"""The first readings of an input, searched at every period: to find an unknown period, or to diagnose a wrong one."""

import dataclasses
import math
from dataclasses import dataclass, field

import numpy as np

from nodes.dsp.arrays import Floats
from nodes.dsp.estimation.pacing import TELLING, lock_at_any_period
from nodes.dsp.estimation.search import Goal, Lock
from nodes.dsp.estimation.trace import Trace
from nodes.errors import InputError

_READINGS = 1 << 18
"""That are surveyed at once. More allow a longer quiet beginning, and take more time and memory."""
_FIRST_LIVE = 128
"""Readings of a live input at its first survey. Each later one has half as many more."""
_FIRST_DIAGNOSIS = 1024
"""Symbols without a find after which the period is questioned, and again after four times as many."""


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
    trace: Trace = field(default_factory=Trace)
    surveyed: int = 0
    """Readings at the last search for an unknown period."""
    diagnoses: int = 0

    def extend(self, times: Floats, values: Floats) -> None:
        if (room := _READINGS - len(self.trace.times)) > 0:
            self.trace.extend(times[:room], values[:room])

    def find(self, goal: Goal, trace: Trace, live: bool, ended: bool) -> tuple[Lock, float] | None:
        """The first transmission at any period, and the time of the last reading that it took. `trace` is cut down
        where it has none.
        """
        while True:
            due = min(max(_FIRST_LIVE, self.surveyed * 3 // 2), _READINGS) if live else _READINGS
            count = min(due, len(trace.times))
            if count <= self.surveyed or (count < due and not ended):
                return None
            if lock := lock_at_any_period(Trace(trace.times[:count], trace.values[:count]), goal):
                return lock, float(trace.times[count - 1])
            self.surveyed = count
            if count == _READINGS:
                trace.forget(trace.times[count // 2])
                self.surveyed = count // 2 + 1

    def is_ready(self, goal: Goal, period: float, live: bool, ended: bool) -> bool:
        """Whether the search at a given period can begin. A period shorter than the readings' interval is refused."""
        held = len(self.trace.times)
        if held < (8 if live else _READINGS) and not ended:
            return False
        step = float(np.median(np.diff(self.trace.times[: 8 if live else None])))
        if step < 1.1 * period:
            return True
        if live and held < 4 * _FIRST_LIVE and not ended:
            return False
        count = 4 * _FIRST_LIVE if live else held
        lock = lock_at_any_period(Trace(self.trace.times[:count], self.trace.values[:count]), _for_diagnosis(goal))
        if lock and abs(lock.fit.period / period - 1) < goal.tolerance:
            return True
        raise WrongPeriod(period, lock and lock.fit.period, step)

    def diagnose(self, goal: Goal, now: float, live: bool, ended: bool) -> None:
        """Refuse the given period if another finds a transmission. Only a preamble can prove that before the end."""
        symbols = (now - self.trace.times[0]) / goal.period
        is_due = len(goal.preamble) >= TELLING and symbols > _FIRST_DIAGNOSIS * 4**self.diagnoses
        if not (ended or is_due) or (self.diagnoses and not live):
            return
        self.diagnoses += 1
        trace = self.trace.around(-math.inf, now) if live else self.trace
        lock = lock_at_any_period(trace, _for_diagnosis(goal))
        if lock and abs(lock.fit.period / goal.period - 1) > goal.tolerance:
            raise WrongPeriod(goal.period, lock.fit.period, trace.usual_step())


def _for_diagnosis(goal: Goal) -> Goal:
    """A short preamble is left out, since it would be found by chance."""
    preamble = goal.preamble if len(goal.preamble) >= TELLING else goal.preamble[:0]
    return dataclasses.replace(goal, preamble=preamble, start=None, horizon=min(goal.horizon, len(preamble) + 256))
