"""NI's TDMS files. A group is a sheet, and its channels are the columns, scaled as the file says."""

from collections import defaultdict
from contextlib import closing
from decimal import Decimal
from typing import IO, Any

from nodes.formats.common.findings import Chunks, Findings
from nodes.formats.common.numbers import Series, read_numbers
from nodes.formats.common.options import FileOptions
from nodes.formats.common.rates import StatedRate
from nodes.formats.common.segments import Run
from nodes.formats.common.sheets import Sheet, choose_sheet
from nodes.formats.common.times import PER_SECOND, unit_in
from nodes.formats.containers.faults import reading_as
from nodes.limits import MAX_MAGNITUDE

Changes = dict[int, dict[str, Any]]
"""A channel's properties as its segments state them, by the number of readings before each."""

_TIMING = ("wf_start_time", "wf_start_offset", "wf_increment")


def read(options: FileOptions, findings: Findings) -> Chunks:
    with closing(_read(options, findings)) as chunks:
        while True:
            with reading_as("TDMS"):  # around each chunk, since the data is parsed only when it is asked for
                chunk = next(chunks, None)
            if chunk is None:
                return
            yield chunk


def _read(options: FileOptions, findings: Findings) -> Chunks:
    from nptdms import TdmsFile

    # Given a name, the library would trust a .tdms_index file beside it, which may be out of date.
    with options.path.open("rb") as stored, TdmsFile.open(stored) as file:
        if file.file_status.incomplete_final_segment:
            findings.notes.append("The file was never closed; the readings that it holds are read.")
        groups = [[c for c in group.channels() if len(c) and c.dtype.kind in "biufM"] for group in file.groups()]
        sheets = [
            Sheet(group.name, sum(map(len, each)), names=[channel.name for channel in each])
            for group, each in zip(file.groups(), groups, strict=True)
        ]
        channels = groups[choose_sheet(sheets, options, findings, "group")]
        with options.path.open("rb") as again:
            changes = _property_changes(again)
        yield from read_numbers([_series(c, changes[c.path], options) for c in channels], options, findings)


def _property_changes(file: IO[bytes]) -> dict[str, Changes]:
    """By each channel's path. The library keeps only a property's last value, so this listens while it reads them."""
    from nptdms.reader import TdmsReader

    changes: dict[str, Changes] = defaultdict(dict)
    reader = TdmsReader(file)
    read_segment = reader._read_segment_metadata

    def listen(*arguments: Any) -> Any:
        segment, properties = read_segment(*arguments)
        for path, pairs in (properties or {}).items():
            first = reader.object_metadata[path].num_values if path in reader.object_metadata else 0
            if timing := {name: value for name, value in pairs if name in _TIMING}:
                changes[path].setdefault(first, {}).update(timing)
        return segment, properties

    reader._read_segment_metadata = listen
    reader.read_metadata()
    return changes


def _series(channel: Any, changes: Changes, options: FileOptions) -> Series:
    per_second = PER_SECOND[unit_in(str(channel.properties.get("wf_xunit_string"))) or "s"]
    steps = [each["wf_increment"] for each in changes.values() if _is_step(each.get("wf_increment"))]
    rate = StatedRate(per_second / steps[0], "wf_increment") if steps else None
    if options.ignores_times or not (true_rate := options.rate or (rate and rate.rate)):
        return Series(channel.name, channel, rate)
    runs, step, stated = [Run(0, 1 / true_rate)], 1 / true_rate, dict(changes.get(0, {}))
    start, since_start = _start(stated, per_second), 0.0
    for first, change in changes.items():
        if not 0 < first < len(channel):
            continue
        stated |= change
        if _is_step(change.get("wf_increment")):
            step = change["wf_increment"] / steps[0] / true_rate
        # Many writers repeat the first start in every segment, which then follows the last without a pause.
        new_start = _start(stated, per_second)
        if start is None or new_start is None or new_start == start:
            interval, since_start = None, since_start + (first - runs[-1].first) * runs[-1].step
        else:
            interval = float(new_start - start) - since_start
        if new_start != start:
            start, since_start = new_start, 0.0
        runs.append(Run(first, step, interval))
    return Series(channel.name, channel, rate, runs)


def _is_step(value: Any) -> bool:
    return isinstance(value, int | float) and 1 / MAX_MAGNITUDE < value < MAX_MAGNITUDE


def _start(stated: dict[str, Any], per_second: float) -> Decimal | None:
    """Seconds since LabVIEW's epoch, where a start or an offset is stated."""
    moment: Any = stated.get("wf_start_time")
    offset = stated.get("wf_start_offset")
    parts = [Decimal(offset / per_second)] if isinstance(offset, int | float) and abs(offset) < MAX_MAGNITUDE else []
    if hasattr(moment, "second_fractions"):
        parts += [Decimal(int(moment.seconds)), Decimal(int(moment.second_fractions)) / 2**64]
    return sum(parts, Decimal(0)) if parts else None
