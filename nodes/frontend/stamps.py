"""Times from a clock that is coarser than the readings, as where a logger writes whole seconds."""

import math
from dataclasses import dataclass, field

import numpy as np

from nodes.dsp.arrays import Floats


@dataclass
class Spreader:
    """Spreads readings that share a time evenly over the clock's tick. Other readings pass at once, unchanged."""

    last: float = math.nan
    tick: float = math.nan
    """The step that led to the last time."""
    held: Floats = field(default_factory=lambda: np.empty((0, 1)))
    """The values that repeat the last time. They wait for the next, which tells how many share the tick."""
    moved: int = 0

    def take(self, rows: Floats, ended: bool) -> Floats:
        """Rows of a time and each sensor's value."""
        # The last time's first reading is already out. It is put back in front, so that its run is whole.
        times = np.concatenate((np.full(1 + len(self.held), self.last), rows[:, 0]))
        sensors = rows.shape[1] - 1
        values = np.concatenate((np.full((1, sensors), math.nan), self.held.reshape(-1, sensors), rows[:, 1:]))
        firsts = np.append(0, np.flatnonzero(times[1:] != times[:-1]) + 1)
        steps = np.append(self.tick, np.diff(times[firsts]))
        end = len(times) if ended else firsts[-1] + 1
        self.last, self.tick, self.held = float(times[-1]), float(steps[-1]), values[end:].copy()
        if len(firsts) == len(times):
            return rows
        # After a run may come a gap, so the shorter of the steps on its two sides is the tick.
        ticks = np.maximum(np.nan_to_num(np.fmin(steps, np.append(steps[1:], math.nan))), 0)
        counts = np.diff(firsts, append=len(times))
        places = np.arange(len(times)) - firsts.repeat(counts)
        self.moved += int(np.count_nonzero(places[:end]))
        return np.column_stack((times + places * (ticks / counts).repeat(counts), values))[1:end]

    @property
    def notes(self) -> list[str]:
        spread = f"{self.moved:,} readings repeat the time before them, and were spread evenly up to the next time."
        return [spread] if self.moved else []
