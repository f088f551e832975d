"""Reading SigMF: our recordings as the streams that they were, and anybody else's as a trace."""

import math
import tarfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nodes.dsp.arrays import Array
from nodes.errors import InputError
from nodes.formats.common.findings import CHUNK, Chunks, Findings
from nodes.formats.common.numbers import Checker, read_numbers
from nodes.formats.common.options import FileOptions
from nodes.formats.recording.metadata import Capture, Files, parse_datatype, parse_meta, read_history, whole_number
from nodes.limits import MAX_COLUMNS
from nodes.stream import Stream


class Dataset(NamedTuple):
    """Where the samples are."""

    path: Path
    offset: int
    size: int


def is_sigmf(path: Path) -> bool:
    return Files.of(path).base != path or (not path.exists() and Files.of(path).meta.exists())


def read(options: FileOptions, findings: Findings) -> Chunks:
    is_archive = options.path.suffix.lower() == ".sigmf" and options.path.is_file()
    meta, dataset = _open_archive(options.path) if is_archive else _open_pair(Files.of(options.path))
    is_ours = "molstream:version" in meta["global"]
    yield from (_replay if is_ours else _read_trace)(meta, dataset, options, findings)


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
    dtype, _ = parse_datatype(meta["global"].get("core:datatype"))
    shape = captures[0].stream.item_shape
    total = dataset.size // (dtype.itemsize * math.prod(shape))
    if "molstream:items" not in meta["global"]:
        findings.notes.append(f"The recording was never closed; the {total:,} items that it holds are read.")
    elif (stated := whole_number(meta["global"], "molstream:items")) != total:
        raise InputError(f"holds {total:,} items, but {stated:,} were recorded: the data file is not the whole one")
    checker = Checker(options.counts)
    findings.stream = _described(captures[0], total, options.rate)
    with dataset.path.open("rb") as file:
        file.seek(dataset.offset)
        for capture, end in zip(captures, [*(capture.start for capture in captures[1:]), total], strict=True):
            for start in range(capture.start, min(end, total), CHUNK):
                if start == capture.start:
                    findings.stream = _described(capture, total, options.rate)
                count = min(CHUNK, end - start, total - start)
                items = _restored(np.fromfile(file, dtype, count * math.prod(shape)), capture).reshape(-1, *shape)
                yield from checker.passed(items) if capture.stream.kind == "trace" else [items]


def _described(capture: Capture, total: int, rate: float | None) -> Stream:
    stream = capture.stream
    lacks_rate = stream.kind == "trace" and not stream.timed and not stream.rate
    return stream.but(length=total, rate=rate if lacks_rate else stream.rate)


def _read_trace(meta: dict[str, Any], dataset: Dataset, options: FileOptions, findings: Findings) -> Chunks:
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
    if len(meta["captures"]) > 1:
        findings.notes.append(f"Its {len(meta['captures'])} captures are read as one, with no pause between.")
    rate = fields.get("core:sample_rate")
    if rate is not None and (type(rate) not in (int, float) or not 0 < rate < 1e300):
        raise InputError(f"core:sample_rate cannot be {rate!r:.40}")
    table = np.memmap(dataset.path, dtype, "r", dataset.offset + header, (count, len(names)))
    stated = {"rate": options.rate or rate, "time_column": options.time_column or 0}
    yield from read_numbers(findings, list(zip(names, table.T, strict=True)), options.model_copy(update=stated))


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
