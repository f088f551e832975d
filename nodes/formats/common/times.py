"""Time stamps and their units, as people write them. They are read exactly, however large they are."""

import re
from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from typing import NamedTuple

import numpy as np

PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9, "min": 1 / 60, "h": 1 / 3600, "days": 1 / 86400}

_DAY = 86400
_EPOCH = date(1970, 1, 1).toordinal()
_SPELLINGS = {
    "ms": r"ms|msecs?|millis|millitm|millisec(?:ond)?s?",
    "us": r"[uμµ]s|[uμµ]secs?|micros|microsec(?:ond)?s?",
    "ns": r"ns|nsecs?|nanos|nanosec(?:ond)?s?",
    "min": r"mins?|minutes?",
    "h": r"h|hrs?|hours?",
    "s": r"s|secs?|seconds?|sek|sekunden",
}
_DAY_OF_YEAR = (
    r"(?:(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)|\d\d?[-/. ](?:\d\d?|[A-Za-z]{3,9})[-/. ]\d{2,4})"
)
STAMP = (
    rf"(?:{_DAY_OF_YEAR}(?:[Tt_]|,? +))?"
    r"(?:(?P<hour>\d{1,4}):)?(?P<minute>\d\d?):(?P<second>\d\d?)(?:[.,:](?P<fraction>\d{1,24}))?"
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


def parse_stamp(cell: str, fraction_digits: int = 0) -> Stamp | None:
    """A clock time or a date, in seconds. Of 01/02/2024 10:00:00, whose month is open, only the time of day is used.

    A fraction of a second with fewer than `fraction_digits` digits lacks its leading zeros.
    """
    match = _STAMP.fullmatch(cell + " 00:00:00" if len(cell) < 20 and _DATE.fullmatch(cell) else cell)
    if not match or not (match["hour"] or len(match["second"]) == 2):  # 1:2 is a ratio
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
    fraction = Decimal("0." + (match["fraction"] or "0").zfill(fraction_digits))
    if not match["year"]:
        return Stamp(seconds + fraction, _DAY if has_hours else 3600)
    try:
        days = date(int(match["year"]), int(match["month"]), int(match["day"])).toordinal() - _EPOCH
    except ValueError:
        return None
    return Stamp(days * _DAY + seconds + fraction)


def unpadded_digits(cells: Sequence[str]) -> int:
    """3 where clock times print milliseconds as a plain number, so that .7 is 7 ms; 6 for microseconds; or else 0."""
    stamps = [match for cell in cells if ":" in cell and (match := _STAMP.fullmatch(cell)) and parse_stamp(cell)]
    fractions = [match["fraction"] for match in stamps if match["fraction"]]
    digits = max(map(len, fractions), default=0)
    if digits not in (3, 6) or any(len(fraction) > 1 and fraction[0] == "0" for fraction in fractions):
        return 0
    if any(len(fraction) == digits and fraction[-1] == "0" for fraction in fractions):
        return digits  # the writer keeps trailing zeros, so a short fraction can only lack leading ones

    def unevenness(fraction_digits: int) -> float:
        times = [float(stamp.value) for match in stamps if (stamp := parse_stamp(match[0], fraction_digits))]
        return float(np.abs(np.diff(times, 2)).sum())

    return digits if unevenness(digits) < unevenness(0) else 0


def with_milliseconds_restored(cells: Sequence[str]) -> list[str] | None:
    """For unpadded times that a spreadsheet has parsed, in which .300 may stand for 300, 30 or 3 ms.

    None unless they have no fraction under .1, run backwards as they are, and run forwards once restored.
    """
    parts = [cell.partition(".") for cell in cells]
    if not all(re.fullmatch(r"([1-9]\d\d000)?", fraction) for _, _, fraction in parts):
        return None
    seconds = [int(stamp.value) for whole, _, _ in parts if (stamp := parse_stamp(whole))]
    shown = [int(fraction or 0) // 1000 for _, _, fraction in parts]
    if len(seconds) < len(cells) or (np.diff(1000 * np.array(seconds) + shown) >= 0).all():
        return None
    choices = [[1000 * s + ms // n for n in (1, 10, 100) if ms % n == 0] for s, ms in zip(seconds, shown, strict=True)]
    step, times = (choices[-1][0] - choices[0][-1]) / (len(cells) - 1), [choices[-1][0]]
    for index in reversed(range(len(cells) - 1)):
        earliest = choices[index - 1][-1] if index else 0
        fitting = [time for time in choices[index] if earliest <= time <= times[-1]]
        if not fitting:
            return None
        times.append(min(fitting, key=lambda time: abs(times[-1] - step - time)))
    return [f"{whole}.{time % 1000:03}" for (whole, _, _), time in zip(parts, reversed(times), strict=True)]


def words_of(name: str) -> list[str]:
    """A column's name in small words: "elapsedTime (ms)" has three."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower())


def unit_in(name: str) -> str | None:
    words = words_of(name)
    return next((unit for unit, form in _SPELLINGS.items() if any(re.fullmatch(form, word) for word in words)), None)


def epoch_unit(value: float) -> str | None:
    """The unit in which a number is a date between 2001 and 2096."""
    return next((unit for unit in ("s", "ms", "us", "ns") if 1e9 <= value / PER_SECOND[unit] < 4e9), None)
