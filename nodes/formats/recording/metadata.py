"""Our recordings: SigMF with the `molstream` extension. docs/formats.md specifies the format."""

import json
import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nodes.errors import InputError
from nodes.formats.common.findings import item_seconds, shown
from nodes.formats.output import replace_file
from nodes.stream import Mark, Stream

VERSION = 1

_SIGMF_VERSION = "1.2.6"
_SUFFIXES = (".sigmf-meta", ".sigmf-data", ".sigmf")
_STORED = ("uint8", "uint16", "uint32", "int8", "int16", "int32", "float32", "float64")
_ORIGINAL = (*_STORED, "int64", "uint64")


@dataclass(frozen=True)
class Files:
    """The files of one recording, given the name of any of them, with or without its ending."""

    base: Path

    @staticmethod
    def of(path: Path) -> "Files":
        return Files(path.with_suffix("") if path.suffix.lower() in _SUFFIXES else path)

    def _with(self, suffix: str) -> Path:
        return Path(f"{self.base}{suffix}")

    @property
    def meta(self) -> Path:
        return self._with(".sigmf-meta")

    @property
    def data(self) -> Path:
        return self._with(".sigmf-data")

    @property
    def journal(self) -> Path:
        """Takes captures and marks while recording, since adding to the metadata would mean writing all of it again."""
        return self._with(".sigmf-journal")

    def widened(self, dtype: np.dtype[Any]) -> Path:
        """The data in a wider type, until it takes the place of `data`."""
        return self._with(f".sigmf-data.{datatype_name(dtype)}")

    def current_data(self, dtype: np.dtype[Any]) -> Path:
        """Where the data is in the type that the metadata names, even after a crash in mid-change."""
        return self.widened(dtype) if self.widened(dtype).exists() else self.data


class Dataset(NamedTuple):
    """Where the samples are."""

    path: Path
    offset: int
    size: int


class Capture(NamedTuple):
    """Items from `start` on have this description, and had this type."""

    start: int
    stream: Stream
    dtype: np.dtype[Any]

    def to_json(self) -> str:
        plain = self.stream.but(live=False).to_plain()  # Whether a replay is live depends on how it is played.
        return json.dumps(
            {"core:sample_start": self.start, "molstream:stream": plain, "molstream:type": self.dtype.name}
        )

    @staticmethod
    def from_plain(plain: Any) -> "Capture":
        if not isinstance(plain, dict) or plain.get("molstream:type") not in _ORIGINAL:
            raise InputError("a capture lacks a valid molstream:type")
        stream = Stream.from_plain(plain.get("molstream:stream"))
        return Capture(whole_number(plain, "core:sample_start"), stream, np.dtype(plain["molstream:type"]))


def annotation(mark: Mark) -> str:
    """A mark as a SigMF annotation of one sample, in JSON."""
    place = {"core:sample_start": mark.index, "core:sample_count": 1}
    return json.dumps(place | {"core:label": mark.name, "molstream:values": dict(mark.values)})


def _is_mark(entry: Any) -> bool:
    return isinstance(entry, dict) and "molstream:values" in entry


def whole_number(table: dict[str, Any], key: str, default: int = 0) -> int:
    value = table.get(key, default)
    if type(value) not in (int, float) or not default <= value < 1 << 62 or value % 1:
        raise InputError(f"{key} cannot be {value!r:.40}")
    return int(value)


def storable(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """SigMF has no 64-bit integers; a float64 holds any count exactly."""
    return np.dtype(dtype.name if dtype.name in _STORED else "float64").newbyteorder("<")


def datatype_name(dtype: np.dtype[Any]) -> str:
    return f"r{dtype.kind}{8 * dtype.itemsize}" + "_le" * (dtype.itemsize > 1)


def parse_datatype(name: Any) -> tuple[np.dtype[Any], bool]:
    """The type of one number, and whether a sample is two of them."""
    from sigmf.sigmffile import dtype_info  # slow to import, and no writer needs it

    if not re.fullmatch(r"[rc]([iu]8|[iuf](16|32|64))(_le|_be)?", str(name)):  # the library takes "rq8" for "ri8"
        raise InputError(f"core:datatype cannot be {shown(str(name))}")
    info = dtype_info(name)
    return info["component_dtype"], info["is_complex"]


def parse_meta(text: bytes) -> dict[str, Any]:
    try:
        meta = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not SigMF metadata ({error})") from None
    if not isinstance(meta, dict) or not isinstance(meta.get("global"), dict):
        raise InputError("is not SigMF metadata: it has no global object")
    for key in ("captures", "annotations"):
        meta[key] = meta.get(key) or []
        if not isinstance(meta[key], list) or not all(isinstance(each, dict) for each in meta[key]):
            raise InputError(f"is not SigMF metadata: its {key} are not a list of objects")
    version = whole_number(meta["global"], "molstream:version")
    if version > VERSION:
        raise InputError(f"is a recording of version {version}; this molstream reads up to {VERSION}, so upgrade it")
    return meta


def read_history(files: Files, meta: dict[str, Any]) -> tuple[list[Capture], list[Mark]]:
    """From the metadata, or from the journal of a recording that was never closed."""
    plain = meta["captures"] + [entry for entry in meta["annotations"] if _is_mark(entry)]
    if "molstream:items" not in meta["global"] and files.journal.exists():
        try:
            plain = [json.loads(line) for line in _journal_lines(files)] or plain
        except (ValueError, RecursionError) as error:
            raise InputError(f"{files.journal.name} is damaged ({error})") from None
    captures = [Capture.from_plain(capture) for capture in plain if not _is_mark(capture)]
    if not captures or captures[0].start or [c.start for c in captures] != sorted(c.start for c in captures):
        raise InputError("its captures must begin at 0 and be in order")
    if len({(capture.stream.kind, capture.stream.item_shape) for capture in captures}) > 1:
        raise InputError("its captures disagree on the kind of stream")
    marks = [
        Mark.checked(whole_number(entry, "core:sample_start"), entry.get("core:label"), entry["molstream:values"])
        for entry in filter(_is_mark, plain)
    ]
    return captures, sorted(marks, key=lambda mark: mark.index)


def _journal_lines(files: Files) -> Iterator[str]:
    """A last line that a crash cut short describes nothing: its items were to be written after it."""
    with files.journal.open(encoding="utf-8") as journal:
        yield from (line.rstrip("\n") for line in journal if line.endswith("\n"))


def write_meta(files: Files, first: Capture, dtype: np.dtype[Any], items: int | None = None) -> None:
    """With `items`, the final form: the journal's captures and marks are moved in."""
    stream = first.stream
    fields = {
        "core:version": _SIGMF_VERSION,
        "core:datatype": datatype_name(dtype),
        "core:num_channels": int(np.prod(stream.item_shape)),
        "core:recorder": "molstream",
        "core:extensions": [{"name": "molstream", "version": f"{VERSION}.0.0", "optional": True}],
        "molstream:version": VERSION,
    }
    if item_seconds(stream) >= 1e-12:  # the specification allows any rate above 0, up to 1 THz
        fields["core:sample_rate"] = stream.rate or 1 / item_seconds(stream)
    if items is not None:
        fields["molstream:items"] = items
    journal = (lambda: [first.to_json()]) if items is None else (lambda: _journal_lines(files))
    replace_text(files.meta, _meta_text(fields, journal))


def _meta_text(fields: dict[str, Any], journal: Callable[[], Iterable[str]]) -> Iterator[str]:
    """Piece by piece, since a long run has more captures and marks than should be held in memory."""
    yield f'{{"global": {json.dumps(fields, indent=2)}'
    for key, holds_marks in (("annotations", True), ("captures", False)):
        yield f',\n"{key}": ['
        for index, line in enumerate(line for line in journal() if _is_mark(json.loads(line)) == holds_marks):
            yield f"{',' * bool(index)}\n{line}"
        yield "\n]"
    yield "}\n"


def replace_text(path: Path, parts: Iterable[str]) -> None:
    """A crash leaves the old text or the new."""
    draft = Path(f"{path}.draft")
    with draft.open("w", encoding="utf-8") as file:
        file.writelines(parts)
        file.flush()
        os.fsync(file.fileno())
    try:
        replace_file(draft, path)
    finally:
        draft.unlink(missing_ok=True)
