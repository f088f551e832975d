"""Processor time to read a text log of a million lines, by `file_source`. Labelled lines are set beside plain ones."""

import tempfile
import time
from functools import partial
from pathlib import Path

from benchmarks.report import ratios
from benchmarks.timing import interleaved
from nodes.base import NOTHING
from nodes.sources.file import FileSource

LINES = 1_000_000
PLAIN = "plain columns"
FORMS = {
    PLAIN: "{ms},{value}\n",
    "labels": "t={ms} value={value}\n",
    "JSON lines": '{{"millis": {ms}, "value": {value}}}\n',
    "tuples": "({ms}, {value})\n",
    "ESP-IDF, in colour": "\x1b[0;32mI ({ms}) probe: raw: {value}\x1b[0m\n",
    "serial monitor": "{clock} -> Value: {value}, Volts: 0.76\r\n",
}


def write_log(path: Path, form: str, lines: int) -> None:
    with path.open("w", encoding="ascii", newline="") as file:
        for ms in range(412, 412 + 5 * lines, 5):
            clock = f"{ms // 3_600_000:02}:{ms // 60_000 % 60:02}:{ms // 1000 % 60:02}.{ms % 1000:03}"
            file.write(form.format(ms=ms, clock=clock, value=1100 + ms % 197))


def seconds_to_read(path: Path, lines: int) -> float:
    began, source = time.process_time(), FileSource(path=path)
    source.open(NOTHING)
    while source.read(1 << 16) is not None:
        pass
    assert source.report()["readings"] == lines
    return time.process_time() - began


def measure(rounds: int) -> str:
    with tempfile.TemporaryDirectory() as folder:
        paths = {name: Path(folder, f"{number}.log") for number, name in enumerate(FORMS)}
        for name, path in paths.items():
            write_log(path, FORMS[name], LINES)
        figures = interleaved({name: partial(seconds_to_read, path, LINES) for name, path in paths.items()}, rounds)
    return ratios(figures, "s", [(name, PLAIN, None) for name in FORMS if name != PLAIN])
