"""Reading SigMF: our recordings as the streams that they were, and anybody else's as a trace."""

import math
import tarfile
from pathlib import Path
from typing import Any

import numpy as np

from nodes.dsp.arrays import Array
from nodes.errors import InputError
from nodes.formats.common.checker import Checker
from nodes.formats.common.columns import Column, find_readings
from nodes.formats.common.findings import CHUNK, Chunks, Findings
from nodes.formats.common.options import FileOptions
from nodes.formats.recording.foreign import read_trace
from nodes.formats.recording.metadata import (
    Capture,
    Dataset,
    Files,
    parse_datatype,
    parse_meta,
    read_history,
    whole_number,
)
from nodes.stream import Stream


def is_sigmf(path: Path) -> bool:
    return Files.of(path).base != path or (not path.exists() and Files.of(path).meta.exists())


def read(options: FileOptions, findings: Findings) -> Chunks:
    is_archive = options.path.suffix.lower() == ".sigmf" and options.path.is_file()
    meta, dataset = _open_archive(options.path) if is_archive else _open_pair(Files.of(options.path))
    is_ours = "molstream:version" in meta["global"]
    yield from (_replay if is_ours else read_trace)(meta, dataset, options, findings)


def _open_pair(files: Files) -> tuple[dict[str, Any], Dataset]:
    meta = parse_meta(_present(files.meta).read_bytes())
    data = files.current_data(parse_datatype(meta["global"].get("core:datatype"))[0])
    if name := meta["global"].get("core:dataset"):
        if not isinstance(name, str) or Path(name).name != name or "\0" in name:
            raise InputError("core:dataset must name a file beside the metadata")
        data = data.with_name(name)
    return meta, Dataset(data, 0, _present(data).stat().st_size)


def _replay(meta: dict[str, Any], dataset: Dataset, options: FileOptions, findings: Findings) -> Chunks:
    captures, marks = read_history(Files.of(options.path), meta)
    findings.marks.extend(marks)
    findings.is_replay = True
    dtype, _ = parse_datatype(meta["global"].get("core:datatype"))
    shape = captures[0].stream.item_shape
    total = dataset.size // (dtype.itemsize * math.prod(shape))
    if "molstream:items" not in meta["global"]:
        findings.notes.append(f"The recording was never closed; the {total:,} items that it holds are read.")
    elif (stated := whole_number(meta["global"], "molstream:items")) != total:
        raise InputError(f"holds {total:,} items, but {stated:,} were recorded: the data file is not the whole one")
    checker = Checker(options.counts, findings)
    sensors = _chosen_sensors(captures[0].stream, options)
    findings.stream = _described(captures[0], total, options.rate, sensors)
    with dataset.path.open("rb") as file:
        file.seek(dataset.offset)
        for capture, end in zip(captures, [*(capture.start for capture in captures[1:]), total], strict=True):
            for start in range(capture.start, min(end, total), CHUNK):
                if start == capture.start:
                    findings.stream = _described(capture, total, options.rate, sensors)
                count = min(CHUNK, end - start, total - start)
                items = _restored(np.fromfile(file, dtype, count * math.prod(shape)), capture).reshape(-1, *shape)
                if sensors:
                    columns = [0] * capture.stream.timed + [capture.stream.timed + sensor for sensor in sensors]
                    items = items[:, columns].reshape(-1, *findings.stream.item_shape)
                yield from checker.passed(items, capture.stream.timed) if capture.stream.kind == "trace" else [items]


def _chosen_sensors(stream: Stream, options: FileOptions) -> list[int]:
    """Those that `--column` picks from a trace, by their numbers from 1. It is empty where all are read as they are."""
    if stream.kind != "trace" or stream.sensors == 1 or options.column is None:
        return []
    columns = [Column(number, (), np.empty(0)) for number in range(1, stream.sensors + 1)]
    chosen = [column.number - 1 for column in find_readings(columns, options.column)]
    return [] if chosen == list(range(stream.sensors)) else chosen


def _described(capture: Capture, total: int, rate: float | None, sensors: list[int]) -> Stream:
    stream = capture.stream.but(sensors=len(sensors), model=None, truth=None) if sensors else capture.stream
    lacks_rate = stream.kind == "trace" and not stream.timed and not stream.rate
    return stream.but(length=total, rate=rate if lacks_rate else stream.rate)


def _restored(stored: Array, capture: Capture) -> Array:
    """In the type in which they were recorded."""
    with np.errstate(all="ignore"):
        items = stored.astype(capture.dtype, copy=False)
    is_exact = items is stored or np.array_equal(items, stored, equal_nan=True)
    if not is_exact or (
        capture.stream.kind == "bits" and (items.dtype != np.uint8 or (items >= capture.stream.levels).any())
    ):
        raise InputError("its data is not what its metadata describes")
    return items


def _present(path: Path) -> Path:
    if not path.is_file():
        raise InputError(f"a SigMF recording is two files, and {path.name} is missing")
    return path


def _open_archive(path: Path) -> tuple[dict[str, Any], Dataset]:
    try:
        with tarfile.open(path, "r:") as archive:
            members = [member for member in archive if member.isreg()]
            metas, datas = ([m for m in members if m.name.endswith(end)] for end in (".sigmf-meta", ".sigmf-data"))
            if len(metas) != 1 or len(datas) != 1 or (meta := archive.extractfile(metas[0])) is None:
                raise InputError("a SigMF archive must hold one recording; unpack it and name one")
            return parse_meta(meta.read()), Dataset(path, datas[0].offset_data, datas[0].size)
    except tarfile.TarError as error:
        raise InputError(f"is not a SigMF archive ({error})") from error
