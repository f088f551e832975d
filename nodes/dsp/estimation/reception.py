"""Readings in, transmissions out: when to search, when to track, and where one transmission ends.

Work is done at fixed times and on the readings up to them, so the result does not depend on how they arrived.
"""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from nodes.dsp.arrays import Floats
from nodes.dsp.estimation import tuning
from nodes.dsp.estimation.acquisition import KEPT_BEFORE, Acquisition, Survey
from nodes.dsp.estimation.follower import BREAK_SHOWS, Follower, Release
from nodes.dsp.estimation.search.goal import Goal
from nodes.dsp.estimation.search.search import Lock
from nodes.dsp.estimation.trace import Trace
from nodes.dsp.estimation.verdict import Cause, Doubt

WHOLE = 4096
"""Symbols that are fitted together. A delay this long makes the most of a file."""
_TAIL = 4
"""Symbols after a packet's last that are waited for, since they hold the rest of its pulse."""
_PACKET_STEP, _PACKET_WAIT = 64, 48
"""For packets: the most symbols between searches, and how many after a preamble help to confirm it."""


@dataclass(frozen=True)
class Plan:
    goal: Goal
    """Its period is the nominal one, or NaN if that is not known."""
    delay: int
    packets: bool = False
    length: int | None = None
    frames: bool = False
    """Each packet is a frame, whose header tells its length."""

    @property
    def is_live(self) -> bool:
        return self.delay < WHOLE // 4

    @property
    def lookahead(self) -> int:
        """Symbols after one that bear on it before it is released."""
        return min((self.delay + 1) // 2, 128)

    @property
    def step(self) -> int:
        return min(self.delay - self.lookahead, _PACKET_STEP if self.packets else WHOLE)

    @property
    def search_step(self) -> int:
        """A search costs far more than a step, and more still with a long preamble."""
        return max(self.step, 16 if self.packets else 5, len(self.goal.preamble) // 24)

    @property
    def wait(self) -> int:
        """Symbols from a start until it is judged."""
        known = len(self.goal.preamble)
        wait = max(known + _PACKET_WAIT, 64) if self.packets else max(known + 6, 24, min(self.step // 4, known + 768))
        return max(known + 1, min(wait, (self.length or wait) + _TAIL))


@dataclass
class Reception:
    """The running state. Every method takes the plan, which never changes."""

    trace: Trace = field(default_factory=Trace)
    survey: Survey = field(default_factory=Survey)
    acquisition: Acquisition = field(default_factory=Acquisition)
    follower: Follower | None = None
    period: float | None = None
    now: float | None = None
    searched_at: float = -math.inf
    past: Floats = field(default_factory=lambda: np.empty(0))
    """The last samples that went out."""
    breaks: list[float] = field(default_factory=list)
    """Times at which the source lost an unknown amount of time."""
    found: int = 0
    is_over: bool = False

    def take(self, plan: Plan, times: Floats, values: Floats, ended: bool) -> Iterator[Release]:
        if self.is_over:
            return
        self.trace.extend(times, values)
        if not self.found:
            self.survey.extend(Trace(times, values))
        if len(self.trace.times) < 2 or not (self.period or self._begin(plan, ended)):
            return
        assert self.period is not None and self.now is not None
        while not self.is_over:
            due = self.now + self.period * (plan.step if self.follower else plan.search_step)
            last = self.trace.end <= due
            if last and not ended:
                break
            self.now = self.trace.end if last else due
            for release in self._advance(plan, self.trace.around(-math.inf, self.now), self.now, last):
                given = [piece.samples.ravel() for piece in release.pieces]
                self.past = np.concatenate([self.past, *given])[-tuning.ORDER * self.trace.sensors :]
                yield release
            self.is_over |= last
        self._forget(plan)

    def goal(self, plan: Plan) -> Goal:
        known = len(plan.goal.preamble)
        horizon = known + 2 * _PACKET_WAIT if plan.packets else max(known + tuning.HORIZON // 2, tuning.HORIZON)
        horizon = max(min(horizon, (plan.length or horizon) + _TAIL), known + 8)
        return dataclasses.replace(plan.goal, period=self.period or plan.goal.period, horizon=horizon)

    def _begin(self, plan: Plan, ended: bool) -> bool:
        """Settle the period, if the readings so far allow."""
        if not math.isnan(plan.goal.period):
            if self.survey.is_ready(self.goal(plan), plan.is_live, ended):
                self.period, self.now = plan.goal.period, float(self.trace.times[0])
        elif found := self.survey.find(self.goal(plan), self.trace, plan.is_live, ended):
            lock, seen = found
            self._open(plan, lock, seen)
            self.period, self.now = lock.reading.fit.period, seen.end
        return self.period is not None

    def _advance(self, plan: Plan, trace: Trace, now: float, last: bool) -> Iterator[Release]:
        goal = self.goal(plan)
        while not self.is_over:
            if not self.follower:
                if not (lock := self._search(plan, trace, last, opening=True)):
                    self.is_over = self.acquisition.has_missed(goal, now)
                    if not self.found:
                        self.survey.diagnose(goal, now, plan.is_live, last or self.is_over)
                    return
                self._open(plan, lock, trace)
            assert self.follower is not None
            follower = self.follower
            # A symbol's samples reach a little beyond it. At the end, half a symbol is enough.
            until = now - (0 if last else 0.65 * goal.period)
            follower.track(trace, min(until, follower.time_of(plan.length + _TAIL)) if plan.length else until)
            self._note_breaks(follower, now)
            if closing := self._closing(plan, trace, follower, last):
                yield closing
                continue
            end = follower.count - plan.lookahead
            if plan.goal.alphabet.own_responses and not plan.length:  # No symbol stands for an idle line.
                end = min(end, follower.likeliest_end(follower.count) - BREAK_SHOWS - 1)
            if plan.packets:  # held back until it is whole, unless it is very long
                end = follower.count - WHOLE // 4 - plan.wait if follower.count > follower.released + WHOLE else 0
            if (end := min(end, (plan.length or end + 1) - 1)) > follower.released:
                yield follower.release(trace, end, self.past)
            return

    def _search(self, plan: Plan, trace: Trace, last: bool, opening: bool) -> Lock | None:
        wait = max(len(plan.goal.preamble), 4) - 1 if last else plan.wait
        self.searched_at = trace.end
        is_patient = plan.is_live and not plan.packets and not last
        return self.acquisition.search(trace, self.goal(plan), wait, opening, is_patient)

    def _open(self, plan: Plan, lock: Lock, trace: Trace) -> None:
        self.follower, self.found = Follower.of(lock, trace, self.goal(plan)), self.found + 1
        self.survey = Survey()
        self.acquisition.first = self.follower.time_of(len(plan.goal.preamble))

    def _closing(self, plan: Plan, trace: Trace, follower: Follower, last: bool) -> Release | None:
        """The last release of the transmission, if it has ended."""
        following, known = None, len(follower.opening.preamble)
        length, end = plan.length or follower.count, follower.count
        if plan.length:
            end = min(end, plan.length + _TAIL)
            if end < plan.length + _TAIL and not last:
                return None
            if end < plan.length and plan.packets:
                follower.review.objections += [f"The input ended after {end:,} of its {plan.length:,} symbols."]
        elif plan.frames and (announced := follower.announced_length()) and announced + _TAIL <= end:
            length, end = announced, announced + _TAIL
        elif plan.packets:
            if known and (last or trace.end >= self.searched_at + (plan.search_step - 0.5) * follower.fit.period):
                following = self._search(plan, trace, last, opening=False)
            limit = follower.number_at(following.reading.start) if following else follower.count
            silence = follower.silence()
            if silence and silence[1] <= limit:
                length, end = silence
            elif following or last:
                length, end = follower.likeliest_end(limit), limit + 2
            else:
                return None
            # Zeros at the end cannot be told from silence, so the payload is filled to a whole number of bytes.
            length = min(length + (known - length) % (8 // math.gcd(8, plan.goal.alphabet.bits_per_symbol)), limit)
        elif plan.goal.alphabet.own_responses and ((silence := follower.silence()) or last):
            length = silence[0] if silence else follower.likeliest_end(end)
        elif not last:
            return None
        # A receiver would look for a pulse in each idle symbol, where no symbol stands for an idle line.
        is_cut = plan.goal.alphabet.own_responses
        end, guard = min(end, length) if is_cut else end, plan.packets or not (last or (is_cut and not plan.length))
        resume = follower.time_of(max(length, known + 1) - 2)
        release = follower.close(trace, length, end, self.past, guard)
        self.is_over = not plan.packets
        if following:
            self._open(plan, following, trace)
        elif plan.packets:
            self.follower = None
            self.acquisition.first = resume
        return release

    def _note_breaks(self, follower: Follower, now: float) -> None:
        for time in (time for time in self.breaks if follower.opening.start < time < now):
            number = follower.number_at(time)
            follower.review.note(Doubt(number, number + 1, Cause.LOST_TIME))
        self.breaks = [time for time in self.breaks if time >= now]

    def _forget(self, plan: Plan) -> None:
        needed = self.acquisition.first if plan.packets or not self.follower else math.inf
        if self.follower:
            needed = min(needed, float(self.follower.fit.starts[0]))
        self.trace.forget(needed - (2 * KEPT_BEFORE + len(plan.goal.preamble)) * (self.period or 0))
