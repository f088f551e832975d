"""The cells of many lines that differ only in their numbers, such as `t=12 v=3`, found by one regular expression."""

import re

from nodes.formats.text.cells import Cells, Notation
from nodes.formats.text.dialect import Dialect
from nodes.formats.text.layout import Layout

TIME_OF_DAY = r"(?:[01][0-9]|2[0-3]):[0-5][0-9]:[0-5][0-9](?:\.[0-9]{1,9})?+"
DATE = r"20[0-9][0-9]-[0-9][0-9]-[0-9][0-9][T ]"

_NUMBER = r"-?+[0-9]{1,30}+(?:\.[0-9]{1,30}+)?+(?:[eE][-+]?[0-9]{1,3}+)?+"
_FIELD = re.compile(rf"(?<![\w.+-])(?:(?P<dated>{DATE}{TIME_OF_DAY}Z?)|(?P<clock>{TIME_OF_DAY})|(?P<number>{_NUMBER}))")
_PATTERNS = {"dated": f"{DATE}{TIME_OF_DAY}Z?", "clock": TIME_OF_DAY, "number": _NUMBER}
_PROBES = {"dated": "2071-02-03T04:05:06.7", "clock": "04:05:06.789", "number": "-7654.3021"}
_MOST_FIELDS = 64


def cells_by_template(lines: list[str], dialect: Dialect, layout: Layout) -> dict[str, Cells] | None:
    """Each sensor's "reading_N" and any "time" of each line. None unless all have the form of the first."""
    pattern = _template(lines[0], dialect, layout)
    if pattern is None or layout.sensor:
        return None
    parts, stride = pattern.split("\n".join(lines) + "\n"), pattern.groups + 1
    if len(parts) != stride * len(lines) + 1:
        return None
    return {name: parts[group::stride] for name, group in pattern.groupindex.items()}


def _template(line: str, dialect: Dialect, layout: Layout) -> re.Pattern[str] | None:
    """The line as a pattern, in which each number that fills a cell may be any other.

    Which cell a number fills is found by changing it and splitting the line again, so the dialect's rules are not
    repeated here. A number that does anything else, such as being part of a label, must stay as it is.
    """
    cells, fields, choice = dialect.split(line), list(_FIELD.finditer(line)), layout.choice
    if dialect.is_comment(line) or len(cells) != layout.width or len(fields) > _MOST_FIELDS:
        return None
    wanted = {
        column.number - 1: (f"reading_{sensor}", notation)
        for sensor, (column, notation) in enumerate(zip(choice.readings, layout.notations, strict=True))
    }
    if choice.times:
        wanted[choice.times.number - 1] = ("time", layout.time_notation)
    pattern, end = "^", 0
    for field in fields:
        kind = field.lastgroup or ""
        probed = dialect.split(line[: field.start()] + _PROBES[kind] + line[field.end() :])
        changed = [index for index, pair in enumerate(zip(cells, probed, strict=False)) if pair[0] != pair[1]]
        if len(probed) != len(cells) or len(changed) != 1 or not probed[changed[0]].startswith(_PROBES[kind]):
            continue
        group = _PATTERNS[kind]
        if changed[0] in wanted and _fills(probed[changed[0]], kind, wanted[changed[0]][1]):
            name = wanted.pop(changed[0])[0]
            if (kind != "number") != bool(name == "time" and choice.times and choice.times.is_clock):
                return None
            group = f"(?P<{name}>{group})"
        before = line[end : field.start()]
        padding = " {1,8}+" if before.endswith(" ") and kind == "number" and not before.endswith("  " * 4) else ""
        pattern, end = pattern + re.escape(before.rstrip(" ") if padding else before) + padding + group, field.end()
    return None if wanted else re.compile(pattern + re.escape(line[end:]) + "\n", re.MULTILINE)


def _fills(cell: str, kind: str, notation: Notation) -> bool:
    """Whether the cell is read as just the probe that was put into it."""
    if kind != "number":
        return cell == _PROBES[kind]
    return notation.mark != "," and notation.plain(cell) == _PROBES[kind]
