"""Numbers that stand where a reading failed: a meter's 9.9E+37, a probe's -127, one wild value."""

import math
import time

import numpy as np

from nodes.dsp.arrays import Array, Floats
from nodes.formats.common.findings import Chunks, Findings

_OVERLOAD = 1e30
"""No sensor reads this much. SCPI's 9.9E+37 and 9.91E+37, netCDF's fill value and the largest floats lie beyond it."""

# A value's distance from the range of the other readings is measured in widths of that range.
_FAR = 3.0
"""Less would take the peak of a short pulse for a fault. More would let smaller faults through."""
_NEAR = 0.1
"""Enough for the negative codes, since a signal that reaches one by chance has other readings close to it."""
_NARROWEST = 0.01
"""The least width, as a share of the signal's level. Without it, one step of a quiet converter would be far outside."""
_WILD = 1e-6
"""Where the usual spread is a smaller share of the width, the signal spans many decades and no value is a surprise."""
_NEGATIVE_CODES = (-99, -99.9, -99.99, -127, -196.6, -999, -999.25, -999.9, -999.99, -9999, -9999.9, -99999, -999999)
_OTHER_CODES = (999, 999.9, 9999, 9999.9, 99999, 999999, -(2**15), 2**15 - 1, 2**16 - 1, -(2**31), 2**31 - 1, 2**32 - 1)
_CODES = np.array([*_NEGATIVE_CODES, *_OTHER_CODES], np.float32)
"""As float32, so that they match however precisely they were stored. Unlike other values, they may come in runs."""

_LOOK_AHEAD = 32
"""Readings after a suspect that may show it to be signal. More is surer, and holds a live input back for longer."""
_ENOUGH = 16
"""Readings needed to know the signal's range."""
_MOST_REPEATS = 2
"""An unknown value that comes again more often than this within the look-ahead is signal."""
_LONGEST_HOLD = 2.0
"""Seconds that a live input is held back, after which a suspect is judged on the readings that have come."""
_WINDOW = 4096
"""Readings searched at once. More is faster on a clean trace, and slower on one with many suspects."""


def without_placeholders(chunks: Chunks, findings: Findings, sensor: int = 0) -> Chunks:
    """The same items, with NaN for each placeholder among the readings of one sensor."""
    screen = _Screen(findings, sensor)
    try:
        for chunk in chunks:
            if findings.is_replay or sensor >= findings.stream.sensors:
                yield chunk
            elif len(ready := screen.take(chunk)) or not len(chunk):
                yield ready
    except Exception:
        yield from screen.rest()
        raise
    finally:
        chunks.close()
    yield from screen.rest()


class _Screen:
    """Keeps the range of the readings so far. One far outside it is held back until those after it explain it."""

    def __init__(self, findings: Findings, sensor: int = 0) -> None:
        self._findings, self._sensor = findings, sensor
        self._low, self._high, self._accepted = math.inf, -math.inf, 0
        self._codes_found: list[float] = []
        self._held: Array = np.empty(0)
        self._held_since = 0.0
        self._given = 0

    def take(self, chunk: Array) -> Array:
        """The items that are settled."""
        if len(chunk):
            return self._settle(np.concatenate([self._held, chunk]) if len(self._held) else chunk.copy())
        if not len(self._held):
            return chunk
        is_overdue = len(self._held) > 1 and time.monotonic() - self._held_since > _LONGEST_HOLD
        return self._settle(self._held, at_once=True) if is_overdue or self._accepted < _ENOUGH else chunk

    def rest(self) -> Chunks:
        if len(self._held):
            yield self._settle(self._held, at_once=True)

    def _settle(self, items: Array, at_once: bool = False) -> Array:
        values, done = items[:, self._sensor - self._findings.stream.sensors] if items.ndim == 2 else items, 0
        while done < len(values):
            done += self._accept_ordinary(values[done : done + _WINDOW], done)
            if done < len(values):
                verdict = self._is_placeholder(float(values[done]), values[done + 1 : done + 1 + _LOOK_AHEAD], at_once)
                if verdict is None:
                    break
                if verdict:
                    self._blank(values, np.array([done]), 0)
                else:
                    self._accept(values[done : done + 1])
                done += 1
        if done or not len(self._held):
            self._held_since = time.monotonic()
        self._held, self._given = items[done:], self._given + done
        return items[:done]

    def _accept_ordinary(self, values: Floats, offset: int) -> int:
        """Accept readings up to the first suspect, and return their number."""
        if self._accepted < _ENOUGH and not math.isnan(values[0]):
            return 0
        with np.errstate(invalid="ignore"):
            distance, width = np.maximum(self._low - values, values - self._high), _width(self._low, self._high)
        outside = np.flatnonzero(distance > 0)
        if not len(outside) and self._accepted >= _ENOUGH:
            return len(values)
        odd = _single(values[outside])
        is_known = (np.abs(odd) >= _OVERLOAD) | np.isin(odd, self._codes_found)
        is_suspect = ~is_known & ((distance[outside] > _FAR * width) | np.isin(odd, _CODES))
        end = int(outside[is_suspect][0]) if is_suspect.any() else len(values)
        self._blank(values, outside[is_known & (outside < end)], offset)
        self._accept(values[:end])
        return end

    def _is_placeholder(self, value: float, after: Floats, at_once: bool) -> bool | None:
        """None where the readings still to come may change the answer."""
        code = float(_single(np.array(value)))
        if abs(value) >= _OVERLOAD or math.isnan(value):
            return not math.isnan(value)
        is_code = code in _CODES
        others = after[(np.abs(after) < _OVERLOAD) & (after != value) & ~np.isin(_single(after), _CODES)]
        low, high = others.min(initial=self._low), others.max(initial=self._high)
        reach = _NEAR if code in _CODES[: len(_NEGATIVE_CODES)] else _FAR
        if low <= high and max(low - value, value - high) <= reach * _width(low, high):
            return False
        if not is_code and np.count_nonzero(after == value) > _MOST_REPEATS:
            return False
        if len(after) < _LOOK_AHEAD and not at_once:
            return None
        width = _width(low, high)
        spread = np.median(np.abs(others - np.median(others))) if len(others) else 0.0
        knows_signal = self._accepted + len(others) >= _ENOUGH and width > 0 and not 0 < spread < _WILD * width
        if is_code and (knows_signal or reach == _NEAR):
            self._codes_found.append(code)
        return bool(knows_signal or reach == _NEAR)

    def _accept(self, values: Floats) -> None:
        present = values[~np.isnan(values)]
        self._low, self._high = present.min(initial=self._low), present.max(initial=self._high)
        self._accepted += len(present)

    def _blank(self, values: Floats, indices: Array, offset: int) -> None:
        if len(indices):
            place = f"reading {self._given + offset + indices[0] + 1:,} ({values[indices[0]]:.6g})"
            event = "Far outside the signal, and taken as missing (--set source.placeholders=keep keeps them)"
            self._findings.tally(event, place, len(indices))
            values[indices] = np.nan


def _width(low: float, high: float) -> float:
    return max(high - low, _NARROWEST * abs(high)) if low <= high else 0.0


def _single(values: Floats) -> Array:
    return np.asarray(np.clip(values, -2 * _OVERLOAD, 2 * _OVERLOAD), np.float32)
