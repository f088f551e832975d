"""Text logs, from files, pipes and devices alike, in constant memory."""

import re
import time
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from itertools import pairwise

from nodes.dsp.arrays import Floats
from nodes.errors import InputError, RunError
from nodes.formats.common.columns import HEAD_ROWS
from nodes.formats.common.findings import Chunks, Findings, shown
from nodes.formats.common.live import Pieces, Silence
from nodes.formats.common.options import FileOptions, TableOptions
from nodes.formats.common.rates import StatedRate, find_rate
from nodes.formats.text import labview
from nodes.formats.text.cells import Cells, has_data
from nodes.formats.text.dialect import STARTS_NUMBER, Dialect, find_dialect, is_comment
from nodes.formats.text.encoding import Decoder, first_lines, lines_of
from nodes.formats.text.grid import read_cells
from nodes.formats.text.layout import Layout, find_layout, runs_across, transposed
from nodes.formats.text.regular import parse_regular
from nodes.formats.text.rows import Row, RowParser
from nodes.formats.text.tables import EVERYTHING, choose_table, worded_lines
from nodes.limits import MAX_HEADER_LINES, MAX_LINE

_BITS = re.compile(r"[01]{16,}\s*")
_FEW_LINES = 32
"""Fewer than this are not worth the fast path."""
_SEARCHED_BYTES = 4 << 20
"""Further tables are looked for in so much of a file, which takes a few hundredths of a second."""
_LIVE_ROWS = 16
_LIVE_WAIT = 0.5
"""A live input is judged on that many rows, or on those that came within this many seconds."""


class TextReader:
    """Holds back the first lines until they show the layout, and from then on parses each as it comes.

    `again` gives the same bytes once more, where the input allows that.
    """

    def __init__(
        self, pieces: Pieces, options: TableOptions, findings: Findings, again: Callable[[], Pieces] | None = None
    ) -> None:
        self._all_lines = (lambda: lines_of(again(), MAX_LINE)) if again else None
        self._again, self._span, self._received = again, EVERYTHING, 0
        """The lines of the table that is read, and the number of lines that have come."""
        self._pieces, self._options, self.findings = pieces, options, findings
        self._decoder = Decoder()
        self._unfinished = ""
        self._head: list[str] = []
        self._arrivals: list[float] = []
        self._numeric: list[int] = []
        """Which lines of the head have numbers."""
        self._checked = (0, False)
        """The head's length, and whether it was overdue, when it was last found wanting."""
        self._parser: RowParser | None = None
        self._dialect = Dialect()
        self._names: Cells = []
        self._rate: StatedRate | None = None
        self._labview: labview.FileHeader | None = None
        self._timing: labview.Timing | None = None
        self._done = 0
        """Lines parsed."""

    def chunks(self) -> Chunks:
        if isinstance(self._options, FileOptions):
            self._choose_table(self._options)
        with closing(self._items()) as chunks:
            for chunk in chunks:
                yield self._timing.timed(chunk) if self._timing else chunk
        if self._parser:
            yield from self._parser.finish()

    def _choose_table(self, options: FileOptions) -> None:
        lines = first_lines(self._again(), _SEARCHED_BYTES) if self._again else []
        worded = worded_lines(lines)
        has_words_below = bool(worded) and worded[-1] >= len(worded)
        if has_words_below and not labview.is_labview(lines):
            dialect = find_dialect(lines[:HEAD_ROWS], options)
            if not dialect.labels:
                self._span = choose_table(lines, dialect.split, options, self.findings)
        if self._span is EVERYTHING and options.sheet is not None:
            raise InputError("is not a workbook and has one table, so --sheet does not apply")
        self._done = self._span.start
        self._rate = find_rate([lines[n] for place, n in enumerate(worded) if n == place]) if self._done else None

    def _items(self) -> Chunks:
        try:
            yield from self._until_the_end()
        except Silence:
            yield from self._break_off()
        except (InputError, RunError, OSError):
            if self._head:  # what was held back came before the fault
                with suppress(InputError):
                    yield from self._begin()
            if self._parser:
                yield from self._parser.parse([], at_once=True)
            raise
        else:
            yield from self._finish()

    def _until_the_end(self) -> Chunks:
        with closing(self._pieces) as pieces:
            for piece in pieces:
                if piece:
                    yield from self._receive(piece)
                    if self._received >= self._span.stop:
                        return
                    continue
                if self._parser is None and self._has_waited_enough():
                    yield from self._begin()
                if self._parser:
                    yield from self._parser.parse([], at_once=True)
                yield self.findings.stream.empty()

    def _receive(self, piece: bytes) -> Chunks:
        return self._take(self._lines(piece), time.perf_counter())

    def _lines(self, piece: bytes, final: bool = False) -> list[str]:
        *lines, self._unfinished = (self._unfinished + self._decoder.decode(piece, final)).split("\n")
        if len(lines[0] if lines else self._unfinished) > MAX_LINE:
            raise InputError(f"line {self._done + len(self._head) + 1} is longer than {MAX_LINE:,} characters")
        return lines

    def _finish(self) -> Chunks:
        lines = self._lines(b"", final=True)
        yield from self._take(lines + [self._unfinished] * bool(self._unfinished), time.perf_counter())
        if self._parser is None:
            yield from self._begin(is_whole=True)

    def _break_off(self) -> Chunks:
        """The writer may have stopped inside a number."""
        if self._head:
            yield from self._begin()
        if self._unfinished:
            self.findings.skipped_lines += 1
            self.findings.notes.append(f"The last line, {shown(self._unfinished)}, was never finished and is left out.")

    def _take(self, lines: list[str], arrival: float) -> Chunks:
        taken, before, self._received = 0, self._received, self._received + len(lines)
        if self._span is not EVERYTHING:
            lines = lines[max(0, self._span.start - before) : max(0, self._span.stop - before)]
        while self._parser is None and taken < len(lines):
            line, taken = lines[taken], taken + 1
            if STARTS_NUMBER.search(line) and not is_comment(line):
                self._numeric.append(len(self._head))
            self._head.append(line)
            self._arrivals.append(arrival)
            if self._head_is_full():
                yield from self._begin()
        if self._parser and taken < len(lines):
            yield from self._parse(self._parser, lines[taken:], arrival)

    def _head_is_full(self) -> bool:
        if len(self._numeric) >= HEAD_ROWS or len(self._head) >= MAX_HEADER_LINES:
            return True
        return len(self._head[-1]) > MAX_LINE // HEAD_ROWS and sum(map(len, self._head)) > 4 * MAX_LINE

    def _has_waited_enough(self) -> bool:
        """Whether the last lines of a live input look like readings, and it is time to go by them."""
        if not self._numeric or self._checked == (state := (len(self._head), self._is_overdue())):
            return False
        self._checked = state
        if labview.is_labview(self._head) and not any(line.lower().startswith("x_value") for line in self._head[:-1]):
            return False
        shapes = [re.sub(r"[-+\d.\s]+|(?<=\d)[eE]", "", self._head[index]) for index in self._numeric]
        alike = shapes.count(shapes[-1])
        return alike >= _LIVE_ROWS or (state[1] and alike >= (3 if shapes[-1] else 2))

    def _is_overdue(self) -> bool:
        return time.perf_counter() - self._arrivals[self._numeric[0]] > _LIVE_WAIT

    def _begin(self, is_whole: bool = False) -> Chunks:
        lines, self._head = self._head, []
        if is_whole and len(self._numeric) == 1 and _BITS.fullmatch(lines[self._numeric[0]]):
            raise InputError("holds bits, and not a sensor's readings")
        rows, options = self._rows(lines)
        if is_whole and not (self._dialect.labels or self._labview) and runs_across(rows):
            yield from read_cells(self.findings, transposed(rows), options, "cell")
            return
        layout = self._find_layout(rows, lines, options)
        if layout.choice.is_newest_first and isinstance(options, FileOptions) and options.follow:
            raise InputError("has its newest reading first, so it cannot be followed")
        self._parser = parser = self._start_parser(layout, options)
        if self._labview:
            self._timing = labview.Timing(self._labview, parser, self._all_lines)
            for line in lines[: layout.first]:
                self._timing.take_header_line(line)
        above, self._done = self._done, self._done + len(lines)
        self.findings.skipped_lines = above + layout.first
        body = range(layout.first, len(lines))
        yield from parser.parse(self._split((above + index + 1, lines[index], self._arrivals[index]) for index in body))

    def _find_layout(self, rows: list[Cells], lines: list[str], options: TableOptions) -> Layout:
        return find_layout(rows, options, self.findings, self._dialect, self._names, self._rate)

    def _start_parser(self, layout: Layout, options: TableOptions) -> RowParser:
        parser = RowParser(layout, options, self.findings)
        self.findings.stream = parser.stream
        if len(self._numeric) > 2 and all(b - a > 1 for a, b in pairwise(self._numeric[-HEAD_ROWS // 2 :])):
            parser.skips_blank_lines = options.blank_lines != "missing"  # double spacing, or CR CR LF
        return parser

    def _rows(self, lines: list[str]) -> tuple[list[Cells], TableOptions]:
        """The head in cells, and the options with what the head states itself."""
        options = self._options
        if labview.is_labview(lines):
            self._labview = header = labview.read_header(lines)
            self.findings.format, self._dialect = "labview", header.dialect
            self._names, self._rate = header.names, header.rate
            stated = {"decimal": options.decimal or header.decimal, "time_unit": options.time_unit or "s"}
            options = options.model_copy(update=stated)
        else:
            if sum("\0" in line.rstrip("\0") for line in lines) * 4 > len(lines):
                raise InputError("is not text, nor any other format that molstream reads")
            self._dialect = find_dialect(lines, options)
            self._names, self._rate = (
                self._stated_names(lines),
                find_rate(list(filter(is_comment, lines))) or self._rate,
            )
        return [[] if self._dialect.is_comment(line) else self._dialect.split(line) for line in lines], options

    def _stated_names(self, lines: list[str]) -> Cells:
        """The labels, or a header that was written as the last comment before the readings."""
        if self._dialect.labels:
            return ["time"] * self._dialect.stamped + list(self._dialect.labels)
        comments = [line for line in lines[: self._numeric[0] if self._numeric else 0] if is_comment(line)]
        names = self._dialect.split(comments[-1].strip().lstrip("#/% ")) if comments else []
        return names if len(names) > 1 and not has_data(names) else []

    def _parse(self, parser: RowParser, lines: list[str], arrival: float) -> Chunks:
        if len(lines) < _FEW_LINES:
            first, self._done = self._done + 1, self._done + len(lines)
            yield from parser.parse(self._split((first + n, line, arrival) for n, line in enumerate(lines)))
        elif (items := self._parse_regular(parser, lines)) is not None:
            self._done += len(lines)
            yield items
        else:
            size = -(-len(lines) // 4)
            for start in range(0, len(lines), size):
                yield from self._parse(parser, lines[start : start + size], arrival)

    def _parse_regular(self, parser: RowParser, lines: list[str]) -> Floats | None:
        return parse_regular(lines, self._dialect, parser)

    def _split(self, lines: Iterable[tuple[int, str, float]]) -> Iterable[Row]:
        for number, line, arrival in lines:
            if self._dialect.is_comment(line):
                self.findings.skipped_lines += 1
                if self._timing:
                    self._timing.take_header_line(line)
            else:
                yield Row(number, self._dialect.split(line), arrival)
