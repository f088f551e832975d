"""NI's TDMS files. A group is a sheet, and its channels are the columns, scaled as the file says."""

from contextlib import closing
from typing import Any

from nodes.formats.common.findings import Chunks, Findings
from nodes.formats.common.numbers import Series, read_numbers
from nodes.formats.common.options import FileOptions
from nodes.formats.common.rates import StatedRate
from nodes.formats.common.sheets import Sheet, choose_sheet
from nodes.formats.common.times import PER_SECOND, unit_in
from nodes.formats.containers.faults import reading_as
from nodes.limits import MAX_MAGNITUDE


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
        sheets = [Sheet(group.name, sum(map(len, each))) for group, each in zip(file.groups(), groups, strict=True)]
        channels = groups[choose_sheet(sheets, options.sheet, findings, "group")]
        yield from read_numbers([Series(c.name, c, _rate(c.properties)) for c in channels], options, findings)


def _rate(properties: dict[str, Any]) -> StatedRate | None:
    step = properties.get("wf_increment")
    if not isinstance(step, int | float) or not 1 / MAX_MAGNITUDE < step < MAX_MAGNITUDE:
        return None
    return StatedRate(PER_SECOND[unit_in(str(properties.get("wf_xunit_string"))) or "s"] / step, "wf_increment")
