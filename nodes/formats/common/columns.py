"""A column of a table: what its name and its first values say of it, and finding it by name."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nodes.dsp.arrays import Floats
from nodes.errors import InputError
from nodes.formats.common.findings import MOST_LISTED, shown
from nodes.formats.common.options import ColumnKeys, listed_keys
from nodes.formats.common.rates import StatedRate
from nodes.formats.common.times import unit_in, words_of

HEAD_ROWS = 500
"""Rows of numbers from which a layout is learnt."""

_TIME_WORDS = {"time", "times", "timestamp", "timestamps", "datetime", "elapsed", "epoch", "clock", "zeit", "temps"}
_TIME_NAMES = {"t", "ts", "tick", "ticks", "uptime", "monotonic", "ms", "millis", "micros"}
_TIME_NAMES |= {"milliseconds", "microseconds", "sec", "secs", "second", "seconds"}
ENOUGH_TO_TELL = 8


@dataclass(frozen=True, eq=False)
class Column:
    number: int
    """From 1."""
    names: tuple[str, ...]
    """What stands above it: a name, perhaps a unit."""
    head: Floats
    """Its first values, without the missing ones."""
    is_clock: bool = False
    """It holds dates or times of day, and `head` is in seconds."""
    rate: StatedRate | None = None

    @property
    def name(self) -> str:
        return " ".join(self.names) or str(self.number)

    @property
    def label(self) -> str:
        return shown(self.name) if self.names else self.name

    @property
    def rises(self) -> bool:
        """Nearly always, so that times with a fault are still taken for times, and the fault is reported."""
        later, earlier, steps = self.head[1:], self.head[:-1], len(self.head) - 1
        wraps = (earlier < 2**16) & (later < earlier - 2**15) & (later >= -(2**15))  # often, if it has 16 bits
        ups, downs = (later > earlier).sum(), ((later < earlier) & ~wraps).sum()
        return bool(3 * ups >= steps and downs <= (steps + 16) // 20)

    @property
    def falls(self) -> bool:
        ups, downs = (self.head[1:] > self.head[:-1]).sum(), (self.head[1:] < self.head[:-1]).sum()
        return bool(downs > max(1, 8 * ups))

    @property
    def always_rises(self) -> bool:
        return len(self.head) >= ENOUGH_TO_TELL and bool((self.head[1:] > self.head[:-1]).all())

    @property
    def counts_rows(self) -> bool:
        return not self.is_clock and bool((self.head[1:] == self.head[:-1] + 1).all())

    @property
    def named_time(self) -> bool:
        own = [name.rpartition(".")[2] or name for name in self.names[:1]]  # of a struct's field, the last part
        if any(name == "t" or name.lower() == "x_value" for name in own):  # a capital T may be a temperature
            return True
        is_short_name = any(_TIME_NAMES & set(words_of(name)[:1]) for name in own)
        return self.is_named(_TIME_WORDS) or (is_short_name and self.rises)

    @property
    def is_constant(self) -> bool:
        return bool(self.head.min() == self.head.max())

    def is_named(self, words: set[str]) -> bool:
        return bool(words & set(words_of(" ".join(self.names))))


def _folded(name: str) -> str:
    return "".join(re.findall(r"[^\W_]", unicodedata.normalize("NFKC", name).casefold()))


def _number_in(name: str) -> float | None:
    """Of a name such as 550.0 or "550 nm"."""
    match = re.fullmatch(r"(-?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?) ?[^\W\d]{0,4}", name)
    return float(match[1].replace(",", ".")) if match else None


def _matches(columns: Sequence[Column], key: int | str) -> list[Column]:
    """Those that fit the key best: by name, by number, and then by ever looser spellings of the name."""
    text, number = str(key), _number_in(str(key))
    wanted, by_words = _folded(text), not re.fullmatch(r"[-\d.,]+", text)
    tests: list[Callable[[Column], Any]] = [
        lambda c: key in (c.name, *c.names) and bool(c.names),
        lambda c: str(c.number) == text,
        lambda c: not by_words and number is not None and number in map(_number_in, c.names),
        lambda c: by_words and wanted in map(_folded, (c.name, *c.names)),
        lambda c: by_words and any(wanted == _folded(re.split(r"[(\[/_]", name)[0]) for name in c.names),
        lambda c: isinstance(key, str) and re.search(rf"[ .]{re.escape(text)}$", c.name, re.IGNORECASE),
    ]
    return next((found for test in tests if (found := list(filter(test, columns)))), [])


def find_column(columns: Sequence[Column], key: int | str, option: str) -> Column:
    matches = _matches(columns, key)
    if len(matches) > 1:
        raise InputError(f"{option} {key!r} fits several columns: {list_columns(matches)}; give its number")
    if not matches:
        raise InputError(f"{option} {key!r}: no such column of numbers; there are {list_columns(columns)}")
    return matches[0]


def find_readings(columns: Sequence[Column], keys: ColumnKeys) -> list[Column]:
    """Those that `--column` names."""
    found = [find_column(columns, key, "--column") for key in _each_key(columns, keys)]
    if len(set(found)) < len(found):
        raise InputError(f"--column {keys!r:.60} names a column twice")
    return found


def _each_key(columns: Sequence[Column], keys: ColumnKeys) -> tuple[int | str, ...]:
    return (keys,) if isinstance(keys, str) and _matches(columns, keys) else listed_keys(keys)


def is_among(names: Sequence[str], keys: ColumnKeys | None) -> bool:
    """Whether `--column` would find all that it asks for among these names."""
    columns = [Column(-1, (name,), np.empty(0)) for name in names if name]
    return keys is not None and all(_matches(columns, key) for key in _each_key(columns, keys))


def is_time_name(name: str) -> bool:
    """Whether a cell is a name such as "Time (s)", and not a message that mentions time."""
    words = words_of(name)
    return bool(set(words) & (_TIME_WORDS | _TIME_NAMES)) and len(words) <= 1 + bool(unit_in(name))


def list_columns(columns: Sequence[Column]) -> str:
    labels = [f"{c.number} ({c.label})" if c.names else c.label for c in columns[:MOST_LISTED]]
    return ", ".join(labels + ["…"] * (len(columns) > MOST_LISTED))
