"""Helpers for the tests of readers, which the fuzz targets use too."""

import contextlib
import io
import math
import zipfile
from unittest import mock

import numpy as np

from nodes.base import NOTHING
from nodes.errors import InputError
from nodes.formats.common.findings import Findings
from nodes.formats.common.options import TableOptions
from nodes.formats.text.device import DeviceReader, Heard
from nodes.formats.text.reader import TextReader
from nodes.sources.file import FileSource
from tests.support import wait_for

TIMES, VALUES = np.array([0, 0.5, 1.25, 2]), np.array([1.5, -2.25, 7, 4])
TIMED = np.column_stack([TIMES, VALUES])
DATES = np.datetime64("2024-03-01T23:59:59") + (TIMES * 1000).astype("m8[ms]")


def drain(source, items=math.inf, into=None):
    """What an open source gives until it ends, or until that many items are out."""
    blocks = [] if into is None else into

    def is_done():
        while sum(map(len, blocks)) < items:
            block = source.read(min(1 << 16, items - sum(map(len, blocks))))
            if block is None or not len(block):
                return block is None
            blocks.append(block)
        return True

    wait_for(is_done, timeout=10)
    return np.concatenate(blocks) if blocks else source.output.empty()


def drain_marks(source, items=math.inf):
    """The same, with the marks on those items."""
    data = drain(source, items)
    return data, [mark for block in source.emit(data) for mark in block.marks]


def read_marked(path, **settings):
    """A file's items, the index and seconds of each gap, and the notes as one text."""
    source = opened(FileSource, path=path, **settings)
    with contextlib.closing(source):
        items, marks = drain_marks(source)
    return items, [(mark.index, mark.values["seconds"]) for mark in marks], " ".join(source.report()["notes"])


def opened(kind, start=0, **settings):
    node = kind(**settings)
    node.describe(NOTHING)
    node.check()
    node.open(NOTHING, start)
    return node


def read_file(path, **settings):
    """The items and the report."""
    source = opened(FileSource, path=path, **settings)
    try:
        return drain(source), source.report()
    finally:
        source.close()


def parse_text(data, size, **options):
    """Readings, summary and fault of a text that comes `size` bytes at a time."""
    pieces = (data[start : start + size] for start in range(0, len(data), size))
    reader, items, fault = TextReader(pieces, TableOptions.parse(options), Findings()), [], None
    try:
        for chunk in reader.chunks():
            items += chunk.tolist()
    except InputError as error:
        fault = str(error)
    return items, reader.findings.to_plain(), fault


def small_batches():
    """Lets a few lines reach the fast path."""
    return mock.patch.multiple("nodes.formats.text.reader", _FEW_LINES=2, HEAD_ROWS=4)


def check_text(data, **options):
    """Any text is read or refused: from a device too, and the same in small pieces as by the fast path."""
    with contextlib.suppress(InputError):
        list(
            DeviceReader((Heard.now(piece) for piece in [data]), TableOptions.parse(options), Findings(), 0.0).chunks()
        )
    with small_batches():
        fast = parse_text(data, len(data) + 1, **options)
        with mock.patch("nodes.formats.text.reader.parse_regular", return_value=None):
            slow = parse_text(data, 3, **options)
    np.testing.assert_array_equal(fast[0], slow[0])
    assert fast[1:] == slow[1:]
    items = np.array(fast[0])
    assert not np.isinf(items).any()
    assert items.ndim == 1 or (items[0, 0] == 0 and (np.diff(items[:, 0]) >= 0).all())


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer.getvalue()
