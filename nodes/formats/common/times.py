"""Time stamps as people write them, and the seconds since the first. Exact, however large the stamps are."""

import re
from datetime import date
from decimal import Decimal
from typing import NamedTuple

PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9, "min": 1 / 60, "h": 1 / 3600, "days": 1 / 86400}

_DAY = 86400
_EPOCH = date(1970, 1, 1).toordinal()
_SPELLINGS = {
    "ms": r"ms|msecs?|millis|milliseconds?",
    "us": r"[uμµ]s|[uμµ]secs?|micros|microseconds?",
    "ns": r"ns|nanos|nanoseconds?",
    "min": r"mins?|minutes?",
    "h": r"h|hrs?|hours?",
    "s": r"s|secs?|seconds?|sek|sekunden",
}
_DAY_OF_YEAR = (
    r"(?:(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)|\d\d?[-/. ](?:\d\d?|[A-Za-z]{3,9})[-/. ]\d{2,4})"
)
STAMP = (
    rf"(?:{_DAY_OF_YEAR}(?:[Tt_]|,? +))?"
    r"(?:(?P<hour>\d{1,4}):)?(?P<minute>\d\d?):(?P<second>\d\d)(?:[.,:](?P<fraction>\d{1,24}))?"
    r"(?: ?(?P<half>[AaPp])\.?[Mm]\.?)?(?: ?(?:[Zz]|UTC|GMT))?(?: ?(?P<zone>[+-]\d\d)(?::?(?P<zone_minute>\d\d))?)?"
)
_STAMP = re.compile(STAMP, re.ASCII)
_DATE = re.compile(rf"(?=.*\d{{4}}){_DAY_OF_YEAR}", re.ASCII)
"""Spreadsheets leave out the time of day at midnight."""


class Stamp(NamedTuple):
    value: Decimal
    cycle: int = 0
    """The value at which its clock starts over: a day for a time of day, and 0 for never."""


def is_stamp(cell: str) -> bool:
    return ":" in cell and parse_stamp(cell) is not None


def parse_stamp(cell: str) -> Stamp | None:
    """A clock time or a date, in seconds. Of 01/02/2024 10:00:00, whose month is open, only the time of day is used."""
    match = _STAMP.fullmatch(cell + " 00:00:00" if len(cell) < 20 and _DATE.fullmatch(cell) else cell)
    if not match:
        return None
    hour, minute, second = int(match["hour"] or 0), int(match["minute"]), int(match["second"])
    has_hours = bool(match["hour"] or match["half"] or match.start("minute"))
    if has_hours and not match["hour"]:
        hour, minute, second = minute, second, 0
    if second > 60 or (has_hours and minute > 59):
        return None
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] in "Pp")
    seconds = hour * 3600 + minute * 60 + second
    if zone := match["zone"]:
        seconds -= int(zone) * 3600 + int(zone[0] + (match["zone_minute"] or "0")) * 60
    fraction = Decimal("0." + (match["fraction"] or "0"))
    if not match["year"]:
        return Stamp(seconds + fraction, _DAY if has_hours else 3600)
    try:
        days = date(int(match["year"]), int(match["month"]), int(match["day"])).toordinal() - _EPOCH
    except ValueError:
        return None
    return Stamp(days * _DAY + seconds + fraction)


def words_of(name: str) -> list[str]:
    """A column's name in small words: "elapsedTime (ms)" has three."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower())


def unit_in(name: str) -> str | None:
    words = words_of(name)
    return next((unit for unit, form in _SPELLINGS.items() if any(re.fullmatch(form, word) for word in words)), None)


def epoch_unit(value: float) -> str | None:
    """The unit in which a number is a date between 2001 and 2096."""
    return next((unit for unit in ("s", "ms", "us", "ns") if 1e9 <= value / PER_SECOND[unit] < 4e9), None)


class Clock:
    """Turns stamps into seconds since the first, over midnight too."""

    def __init__(self, unit: str) -> None:
        self.per_second = PER_SECOND[unit]
        self.origin: Decimal | None = None
        self.latest = 0.0

    def seconds(self, stamp: Stamp) -> float:
        """Less than `latest` where time runs backwards. The caller moves `latest` on if it accepts the result."""
        if self.origin is None:
            self.origin = stamp.value
        seconds = float(stamp.value - self.origin) / self.per_second
        if stamp.cycle / 2 < self.latest - seconds <= stamp.cycle:
            self.origin -= stamp.cycle
            return float(stamp.value - self.origin)
        return seconds

    def restart(self, stamp: Stamp, pause: float) -> None:
        """Let `stamp`, of a clock that began anew, stand for `pause` seconds after the latest."""
        self.origin = stamp.value - Decimal((self.latest + pause) * self.per_second)
