"""Searching a stream of readings for a transmission, a stretch at a time.

Each search falls at a fixed time and sees only the readings up to it, so it cannot matter how they arrived.
"""

import math
from dataclasses import dataclass

from nodes.dsp.estimation.search import Goal, Lock, Search
from nodes.dsp.estimation.trace import Trace

KEPT_BEFORE = 64
"""Symbols before the earliest possible start that a search may look at."""
_LOOKBACK, _LOOKBACK_EVERY = 512, 128
"""With short steps, a weak signal shows only in a longer stretch: so many symbols are searched again, so often."""
_PATIENCE = 160
"""Further symbols that are waited for if a first lock is unsure. More give a weak signal a better start, but later."""
_RECENT = 32
"""Symbols that the searches in between look back. More find a slightly weaker signal at once, at more work."""


@dataclass
class Acquisition:
    """The state of the search. Times are in seconds, and lengths in symbols."""

    first: float = -math.inf
    """No transmission is looked for before this time."""
    searched: float = -math.inf
    """None was found to start before this time."""
    looked_back: float = -math.inf
    held_until: float = -math.inf
    fresh: bool = True
    """Nothing before `first` has been searched, so a transmission may be under way there."""
    resemblance: float | None = None
    """Where something was like the preamble, but was not it."""

    def resume(self, time: float, fresh: bool) -> None:
        """Look for another transmission, from this time on."""
        self.first = self.searched = self.looked_back = time
        self.fresh = fresh

    def search(self, trace: Trace, goal: Goal, wait: int, opening: bool, look_back: bool) -> Lock | None:
        """Search for a start that lies at least `wait` symbols before the trace's end."""
        period = goal.period
        if self.first == -math.inf:
            self.resume((trace.times[0] if goal.start is None else goal.start) - 2 * period, fresh=True)
        last = min(trace.end - wait * period, math.inf if goal.start is None else goal.start + 2 * period)
        is_last = wait <= len(goal.preamble)
        if last < (self.first if is_last else max(self.first, self.held_until)):
            return None
        first = self.first
        if look_back and goal.start is None and not is_last and last < self.looked_back + _LOOKBACK_EVERY * period:
            first = max(first, self.searched - _RECENT * period)
        else:
            self.looked_back = last
        search = Search(trace.around(first - (KEPT_BEFORE + len(goal.preamble)) * period, math.inf), goal, opening)
        lock = search.first_between(
            first, last, fresh=self.fresh and first == self.first and (is_last or not look_back)
        )
        patience = min(_PATIENCE, goal.horizon - wait - 4)
        if lock and look_back and not (is_last or lock.is_sound) and last < lock.start + patience * period:
            self.held_until, self.looked_back = lock.start + (patience + 4) * period, -math.inf
            self.first = max(self.first, lock.start - (_LOOKBACK - _PATIENCE) * period)
            return None
        self.searched, self.resemblance = last, search.resemblance or self.resemblance
        earliest = last - _LOOKBACK * period * look_back
        if not lock and goal.start is None and earliest > self.first:
            self.first, self.fresh = earliest, False
        return lock

    def has_missed(self, goal: Goal, now: float) -> bool:
        """The given start is long past."""
        return goal.start is not None and now > goal.start + (len(goal.preamble) + _LOOKBACK) * goal.period
