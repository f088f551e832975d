"""Long tables, which have a row for each sensor's reading and a column that says whose it is."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from nodes.errors import InputError
from nodes.formats.common.columns import is_among
from nodes.formats.common.findings import Findings, listed, shown
from nodes.formats.common.options import TableOptions, listed_keys
from nodes.formats.common.times import words_of

_SENSOR_WORDS = {"sensor", "channel", "chan", "ch", "device", "probe", "topic", "entity", "variable", "field"}
_SENSOR_WORDS |= {"measurement", "metric", "parameter", "quantity"}
_NAMING_WORDS = {"id", "name", "no", "nr", "number", "type", "tag", "key", "label", "node", "source", "address"}
_STATES = {"on", "off", "true", "false", "high", "low", "open", "closed", "yes", "no", "ok"}
_ENOUGH_ROWS = 8
_SOME_TURNS, _MOST_TURNS = 0.1, 0.9


class Labels(NamedTuple):
    """A column that may say whose reading each row holds."""

    number: int
    name: str
    head: Sequence[str]
    is_numeric: bool


class Sensor(NamedTuple):
    """The rows to read are those with `label` in column `number`."""

    number: int
    label: str
    known: frozenset[str]
    """The labels that the user has been told of."""

    def owns(self, label: str) -> bool:
        """A rare other spelling of its label is its own too."""
        return label == self.label or (label not in self.known and _plain(label) == _plain(self.label))

    def leave_out(self, label: str, place: str, findings: Findings, count: int = 1) -> None:
        if label not in self.known:
            event = f"Left out, not being of sensor {shown(self.label)} (--column chooses another)"
            findings.tally(event, f"{place} ({shown(label)})", count)

    def absent(self) -> InputError:
        others = listed(sorted(self.known - {self.label}))
        return InputError(f"has no column or sensor {shown(self.label)}; its first rows are of {others}")


def may_name_sensors(name: str) -> bool:
    """Whether a column is called like "sensor_id" or "name". One called "channel 1" holds that channel's readings."""
    words = set(words_of(name.rpartition(".")[2]))
    return bool(words) and words <= _SENSOR_WORDS | _NAMING_WORDS and not any(map(str.isdigit, name))


def choose_sensor(
    columns: Sequence[Labels], options: TableOptions, findings: Findings
) -> tuple[Sensor | None, TableOptions]:
    """The sensor to read, if the table is a long one, and the options that remain for choosing its columns."""
    names = [column.name for column in columns if column.is_numeric]
    asked = options.sensor if options.sensor is not None or is_among(names, options.column) else options.column
    wanted = "" if asked is None else _plain(str(asked))
    evident = [column for column in columns if _names_sensors(column, len(names))]
    evident.sort(key=lambda column: (-len(set(column.head)), not may_name_sensors(column.name)))
    searched = evident + [column for column in columns if not column.is_numeric or options.sensor is not None]
    found = Counter((c.number, label) for c in searched if wanted for label in c.head if _plain(label) == wanted)
    if found:
        usual = [each for each, count in found.items() if 4 * count > max(found.values())]
        number, label = next((each for each in usual if each[1] == asked), usual[0])
        key = next(column for column in columns if column.number == number)
    elif not evident:
        if options.sensor is not None:
            raise InputError(f"has no column that names the sensor {shown(str(asked))}")
        for column in (column for column in columns if not column.is_numeric and _turns(column.head) > _SOME_TURNS):
            labels = listed(list(dict.fromkeys(column.head)))
            findings.notes.append(f"The rows marked {labels} are read as one signal; --column chooses one kind.")
        return None, options
    elif options.sensor is None and len(keys := listed_keys(asked)) > 1 and all(str(key).isdigit() for key in keys):
        key, label, asked = evident[0], _first_frequent(evident[0].head), None
    elif options.sensor is None and len(keys) > 1:
        raise InputError(
            f"has no columns {listed(list(map(str, keys)))}. It has a row for each sensor's reading, and sensors are"
            " read together only from columns side by side"
        )
    elif options.sensor is not None or (wanted and not wanted.isdigit()):
        key, label = evident[0], str(asked)  # In a table that is sorted by sensor, its rows come later.
    else:
        key, label, asked = evident[0], _first_frequent(evident[0].head), None
    counts = Counter(key.head)
    is_usual = {other: _plain(other) != _plain(label) or 4 * count > counts[label] for other, count in counts.items()}
    if others := [other for other in counts if other and other != label and is_usual[other]]:
        findings.notes.append(
            f"The rows of sensor {shown(label)} were read; --column chooses another: {listed(others)}."
        )
    if options.sensor is None and asked is not None:
        options = options.model_copy(update={"column": None})
    return Sensor(key.number, label, frozenset([*others, label])), options


def _first_frequent(labels: Sequence[str]) -> str:
    counts = Counter(filter(None, labels))
    frequent = [label for label, count in counts.items() if 2 * count > max(counts.values())]
    return next(label for seen in counts for label in frequent if _plain(label) == _plain(seen))


def _plain(label: str) -> str:
    return unicodedata.normalize("NFKC", label).casefold().strip(". \0")


def _names_sensors(column: Labels, numeric_columns: int) -> bool:
    """The less its name says, the more its labels must take turns, unlike a status or a phase of the experiment."""
    labels, words = column.head, set(words_of(column.name))
    is_named = may_name_sensors(column.name)
    if (column.is_numeric and not (is_named and numeric_columns > 1)) or not _may_be_sensors(labels):
        return False
    turns = _turns(labels)
    if column.is_numeric:  # A column called "sensor" may as well hold the readings of a coarse converter.
        lag = len(set(labels))
        cycles = sum(a == b for a, b in zip(labels, labels[lag:], strict=False)) > 0.7 * (len(labels) - lag)
        return bool(words & _SENSOR_WORDS and words & _NAMING_WORDS) or (turns > _MOST_TURNS and cycles)
    return (is_named and (bool(words & _SENSOR_WORDS) or turns > _SOME_TURNS)) or turns > _MOST_TURNS


def _may_be_sensors(labels: Sequence[str]) -> bool:
    are_states = {label.casefold() for label in labels} <= _STATES
    return 2 * len(set(labels)) <= len(labels) and 2 * labels.count("") < len(labels) and not are_states


def _turns(labels: Sequence[str]) -> float:
    """The share of rows at which the label changes."""
    if len(labels) < _ENOUGH_ROWS or not _may_be_sensors(labels):
        return 0.0
    return sum(a != b for a, b in pairwise(labels)) / (len(labels) - 1)
