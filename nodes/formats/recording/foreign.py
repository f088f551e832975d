"""SigMF recordings of other programs, as a trace. Channels are columns, as are I and Q."""

import re
from collections.abc import Iterator
from decimal import Decimal
from itertools import pairwise
from typing import Any

import numpy as np

from nodes.errors import InputError
from nodes.formats.common.findings import Chunks, Findings
from nodes.formats.common.numbers import Series, read_numbers
from nodes.formats.common.options import FileOptions
from nodes.formats.common.rates import StatedRate
from nodes.formats.common.segments import Run
from nodes.formats.common.times import parse_stamp
from nodes.formats.recording.metadata import Dataset, parse_datatype, whole_number
from nodes.limits import MAX_COLUMNS, MAX_MAGNITUDE


def read_trace(meta: dict[str, Any], dataset: Dataset, options: FileOptions, findings: Findings) -> Chunks:
    stated = meta["global"].get("core:sample_rate")
    if stated is not None and (type(stated) not in (int, float) or not 1 / MAX_MAGNITUDE < stated < MAX_MAGNITUDE):
        raise InputError(f"core:sample_rate cannot be {stated!r:.40}")
    variables = _channels(meta, dataset, StatedRate(stated) if stated else None, findings)
    if len(meta["captures"]) > 1 and not options.ignores_times:
        runs = list(_runs(meta, options.rate or stated))
        variables = [variable._replace(runs=runs) for variable in variables]
    return read_numbers(variables, options.model_copy(update={"time_column": options.time_column or 0}), findings)


def _channels(meta: dict[str, Any], dataset: Dataset, rate: StatedRate | None, findings: Findings) -> list[Series]:
    from sigmf.hashing import calculate_sha512

    fields = meta["global"]
    dtype, is_complex = parse_datatype(fields.get("core:datatype"))
    channels = whole_number(fields, "core:num_channels", 1)
    header, *later_headers = [whole_number(capture, "core:header_bytes") for capture in meta["captures"]] or [0]
    if any(later_headers) or channels > MAX_COLUMNS:
        raise InputError(f"has headers among its samples, or over {MAX_COLUMNS} channels, and cannot be read")
    names = [f"{part}{n}" for n in range(1, channels + 1) for part in "IQ"] if is_complex else [""] * channels
    size = dataset.size - header - whole_number(fields, "core:trailing_bytes")
    count, rest = divmod(size, dtype.itemsize * len(names))
    if count <= 0:
        raise InputError("holds no readings")
    if rest:
        findings.notes.append("The data ends within a sample, which is left out.")
    if (checksum := str(fields.get("core:sha512") or "").lower()) and checksum != calculate_sha512(
        dataset.path, offset=dataset.offset, size=dataset.size
    ):
        findings.suspicion = "The data does not match core:sha512, so it was changed or cut short after recording."
    table = np.memmap(dataset.path, dtype, "r", dataset.offset + header, (count, len(names)))
    return [Series(name, column, rate) for name, column in zip(names, table.T, strict=True)]


def _runs(meta: dict[str, Any], rate: float | None) -> Iterator[Run]:
    """By core:global_index where it shows that samples were lost, since it is exact, and else by core:datetime."""
    captures = meta["captures"]
    starts = [whole_number(capture, "core:sample_start") for capture in captures]
    if starts != sorted(starts):
        raise InputError("its captures are not in order")
    offset = min(starts[0], whole_number(meta["global"], "core:offset"))
    shifts: list[int] = []  # of the original indices against ours; where none is stated, it is unchanged
    for capture, start in zip(captures, starts, strict=True):
        is_stated = "core:global_index" in capture
        shifts.append(whole_number(capture, "core:global_index") - start if is_stated else [0, *shifts[-1:]][-1])
    moments, precision = _moments(captures)
    if not rate:
        if len(set(shifts)) > 1:
            raise InputError("core:global_index shows lost samples, and placing the rest needs --rate")
        return
    yield Run(0, 1 / rate)
    for before, after in pairwise(range(len(captures))):
        pause, earlier, later = (shifts[after] - shifts[before]) / rate, moments[before], moments[after]
        if not pause and earlier is not None and later is not None:
            pause = float(later - earlier) - (starts[after] - starts[before]) / rate
            pause = pause if abs(pause) > 0.999 * precision else 0.0
        length = (starts[after] - (starts[before] if before else offset)) / rate
        yield Run(starts[after] - offset, 1 / rate, length + pause if pause else None)


def _moments(captures: list[dict[str, Any]]) -> tuple[list[Decimal | None], float]:
    """Each capture's core:datetime in seconds, and the seconds to which they are rounded."""
    texts = [str(capture.get("core:datetime", "")) for capture in captures]
    stamps = [parse_stamp(text) for text in texts]
    for text in (text for text, stamp in zip(texts, stamps, strict=True) if text and not stamp):
        raise InputError(f"core:datetime cannot be {text!r:.40}")
    digits = max(map(len, re.findall(r"\.(\d+)", " ".join(texts))), default=0)
    return [stamp.value if stamp else None for stamp in stamps], 10.0**-digits
