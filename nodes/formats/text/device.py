"""Text from a serial line, where faults are normal: they are survived and reported, and never become a reading."""

import re
from collections import deque
from collections.abc import Iterable

from nodes.dsp.arrays import Floats
from nodes.formats.common.findings import Chunks, Findings, shown
from nodes.formats.common.live import Heard, Pieces
from nodes.formats.common.options import TableOptions
from nodes.formats.common.times import Stamp, is_stamp
from nodes.formats.text.cells import Cells, has_data, is_number
from nodes.formats.text.encoding import Decoder
from nodes.formats.text.layout import Layout
from nodes.formats.text.reader import TextReader
from nodes.formats.text.rows import Row, RowParser, Values
from nodes.formats.text.stale import without_stale

_CONTROL = re.compile(r"[\0-\x08\x0b\x0c\x0e-\x1a\x1c-\x1f\x7f-\x9f]")
_QUIET = 0.25
"""Seconds of silence after which the next byte very likely begins a line."""


class _LineNoiseDecoder(Decoder):
    """Noise must not pass for a byte-order mark, a letter or white space."""

    def __init__(self) -> None:
        super().__init__("utf-8", "replace")

    def decode(self, data: bytes, final: bool = False) -> str:
        return _CONTROL.sub("\ufffd", super().decode(data, final))


class DeviceParser(RowParser):
    """`breaks` holds the numbers of the lines before which the device was unplugged."""

    def __init__(self, layout: Layout, options: TableOptions, findings: Findings, breaks: deque[int]) -> None:
        super().__init__(layout, options, findings)
        self._unread = None  # A device's newest reading is its last, whatever a few damaged times suggest.
        self.skips_blank_lines = options.blank_lines != "missing"
        self.by_arrival = not (self.timed or self.stream.rate or options.counts)
        self._breaks = breaks
        self._first_arrival = self._last_arrival = 0.0

    def _blank(self, row: Row) -> None:
        if self.by_arrival:
            self.findings.skipped_lines += 1
        else:
            super()._blank(row)

    def _add(self, row: Row, value: Values, seconds: float | None = None) -> None:
        if self._breaks and self._breaks[0] <= row.number:
            while self._breaks and self._breaks[0] <= row.number:
                self._breaks.popleft()
            if self.count:
                self._bridge(row, row.arrival - self._last_arrival)
        if not self.count:
            self._first_arrival = row.arrival
        self._last_arrival = row.arrival
        super()._add(row, value, row.arrival - self._first_arrival if self.by_arrival else seconds)

    def _bridge(self, row: Row, seconds: float) -> None:
        """Readings without times keep their places only if those that were lost are counted."""
        if self.stream.rate and not self.options.counts:
            self._add_missing(max(0, round(seconds * self.stream.rate) - 1), self._name(row))
        self.findings.mark_gap(self.count, "the device was unplugged", seconds)
        self.findings.tally("The device was unplugged, and came back", f"{seconds:.3g} s before {self._name(row)}")

    def _damaged(self, row: Row, cause: str) -> None:
        if self.timed or self.by_arrival:
            self._skip(row, "Damaged, and skipped")
        else:
            self.findings.tally("Damaged, and taken as missing", f"{self._name(row)} ({shown(' '.join(row.cells))})")
            self._add(row, self._missing)

    def _excuses(self, stray: Row) -> bool:
        return False  # It is reported as a damaged line, however many there are.

    def _may_stray(self, stamp: Stamp) -> bool:
        return False  # A live reading does not wait for the next.

    def _may_restart(self, stamp: Stamp) -> bool:
        return True

    def _pause_before(self, row: Row) -> float:
        return row.arrival - self._last_arrival


class DeviceReader(TextReader):
    """Its pieces are `Heard`. `opened` is when listening began, by `time.perf_counter`."""

    def __init__(self, pieces: Pieces, options: TableOptions, findings: Findings, opened: float) -> None:
        super().__init__(without_stale(pieces, opened, findings), options, findings)
        self.findings.format = "serial"
        self._decoder, self._opened = _LineNoiseDecoder(), opened
        self._breaks: deque[int] = deque()
        self._is_in_mid_line = False
        self._first_arrival = self._last_arrival = opened
        self._arrived = 0

    def _receive(self, piece: bytes) -> Chunks:
        assert isinstance(piece, Heard)
        if piece.reopened is not None:
            self._unfinished, self._is_in_mid_line = "", piece.arrival - piece.reopened < _QUIET
            self._breaks.append(self._done + len(self._head) + 1)
        lines = self._lines(piece)
        if lines and self._is_in_mid_line:
            lines, self._is_in_mid_line = lines[1:], False
        arrivals = self._spread(len(lines), piece.arrival)
        if isinstance(self._parser, DeviceParser) and not self._parser.by_arrival:
            yield from self._take(lines, piece.arrival)
        else:
            for line, arrival in zip(lines, arrivals, strict=True):
                yield from self._take([line], arrival)

    def _spread(self, count: int, arrival: float) -> list[float]:
        """When each of the lines that came together was sent: a USB adapter or a busy system hands over several."""
        if not count:
            return []
        usual = (self._last_arrival - self._first_arrival) / max(1, self._arrived - 1)
        step = min(usual, (arrival - self._last_arrival) / count)
        self._first_arrival = self._first_arrival if self._arrived else arrival
        self._last_arrival, self._arrived = arrival, self._arrived + count
        return [arrival - step * later for later in reversed(range(count))]

    def _find_layout(self, rows: list[Cells], lines: list[str], options: TableOptions) -> Layout:
        if not any(map(has_data, rows[1:])) or not has_data(rows[0]) or self._dialect.labels:
            return super()._find_layout(rows, lines, options)
        layout = super()._find_layout([[], *rows[1:]], lines, options)
        was_quiet = self._arrivals[0] - self._opened > _QUIET
        if layout.first == 1 and _is_whole(rows[0], rows[1:], layout, was_quiet):
            return layout._replace(first=0)
        self.findings.notes.append(f"The first line, {shown(lines[0])}, may lack its beginning and is left out.")
        return layout

    def _start_parser(self, layout: Layout, options: TableOptions) -> RowParser:
        parser = DeviceParser(layout, options, self.findings, self._breaks)
        self.findings.stream = parser.stream.but(timed=True) if parser.by_arrival else parser.stream
        if parser.by_arrival:
            self.findings.notes.append("The lines have no times and no rate is set, so they are timed as they arrive.")
        return parser

    def _parse_regular(self, parser: RowParser, lines: list[str]) -> Floats | None:
        return None


def _is_whole(first: Cells, later: Iterable[Cells], layout: Layout, was_quiet: bool) -> bool:
    """Whether the first line heard is a whole one. A cut would show in its width, or in its first cell."""
    is_first_unread = all(column.number > 1 for column in layout.choice.readings)
    if len(first) != layout.width or not (is_number(first[0]) or is_stamp(first[0])):
        return len(first) == layout.width and is_first_unread
    cells = [row[0] for row in later if len(row) == layout.width and (is_number(row[0]) or is_stamp(row[0]))]
    lengths = [_leading_length(cell) for cell in cells] or [0]
    length, times = _leading_length(first[0]), layout.choice.times
    if times and times.number == 1 and not times.is_clock:
        ahead = float(times.head[0]) - (layout.time_notation.reading(first[0]) or 0.0)
        step = (float(times.head[-1]) - float(times.head[0])) / max(1, len(times.head) - 1)
        return ahead >= 0 and (length >= lengths[0] or ahead <= 1.5 * step)
    if is_first_unread and not (times and times.number == 1):
        return True  # the cut, if any, is in a cell that is not used
    lost_its_point = all(re.search("[.,]", cell) for cell in cells) and not re.search("[.,]", first[0])
    return not lost_its_point and length >= (min(lengths) if was_quiet else max(lengths))


def _leading_length(cell: str) -> int:
    """Characters before the decimal mark, the sign included."""
    return len(re.split("[.,eE]", cell)[0])
