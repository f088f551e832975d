"""Our recordings: SigMF with the `molstream` extension. docs/formats.md specifies the format."""

import json
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nodes.errors import InputError
from nodes.formats.common.reader import item_seconds, shown
from nodes.stream import Stream

VERSION = 1

_SIGMF_VERSION = "1.2.0"
_SUFFIXES = (".sigmf-meta", ".sigmf-data", ".sigmf")
_COMPONENTS = {f"{kind}{8 * size}": f"{kind}{size}" for kind in "iuf" for size in (1, 2, 4, 8)}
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
        """Takes the captures while recording, since adding to the metadata would mean writing all of it again."""
        return self._with(".sigmf-journal")

    def widened(self, dtype: np.dtype[Any]) -> Path:
        """The data in a wider type, until it takes the place of `data`."""
        return self._with(f".sigmf-data.{datatype_name(dtype)}")

    def current_data(self, dtype: np.dtype[Any]) -> Path:
        """Where the data is in the type that the metadata names, even after a crash in mid-change."""
        return self.widened(dtype) if self.widened(dtype).exists() else self.data


class Capture(NamedTuple):
    """Items from `start` on have this description, and had this type."""

    start: int
    stream: Stream
    dtype: np.dtype[Any]

    def to_json(self) -> str:
        plain = self.stream.to_plain()
        return json.dumps(
            {"core:sample_start": self.start, "molstream:stream": plain, "molstream:type": self.dtype.name}
        )

    @staticmethod
    def from_plain(plain: Any) -> "Capture":
        if not isinstance(plain, dict) or plain.get("molstream:type") not in _ORIGINAL:
            raise InputError("a capture lacks a valid molstream:type")
        stream = Stream.from_plain(plain.get("molstream:stream"))
        return Capture(whole_number(plain, "core:sample_start"), stream, np.dtype(plain["molstream:type"]))


def whole_number(table: dict[str, Any], key: str, default: int = 0) -> int:
    value = table.get(key, default)
    if type(value) is not int or not default <= value < 1 << 62:
        raise InputError(f"{key} cannot be {value!r:.40}")
    return value


def storable(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """SigMF has no 64-bit integers; a float64 holds any count exactly."""
    return np.dtype(dtype.name if dtype.name in _STORED else "float64").newbyteorder("<")


def datatype_name(dtype: np.dtype[Any]) -> str:
    return f"r{dtype.kind}{8 * dtype.itemsize}" + "_le" * (dtype.itemsize > 1)


def parse_datatype(name: Any) -> tuple[np.dtype[Any], bool]:
    """The type of one number, and whether a sample is two of them."""
    text, _, order = str(name).partition("_")
    if text[:1] not in ("r", "c") or text[1:] not in _COMPONENTS or text[1:] == "f8" or order not in ("", "le", "be"):
        raise InputError(f"core:datatype cannot be {shown(str(name))}")
    return np.dtype((">" if order == "be" else "<") + _COMPONENTS[text[1:]]), text[0] == "c"


def parse_meta(text: bytes) -> dict[str, Any]:
    try:
        meta = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not SigMF metadata ({error})") from None
    if not isinstance(meta, dict) or not isinstance(meta.get("global"), dict):
        raise InputError("is not SigMF metadata: it has no global object")
    captures = meta.setdefault("captures", [])
    if not isinstance(captures, list) or not all(isinstance(capture, dict) for capture in captures):
        raise InputError("is not SigMF metadata: its captures are not a list of objects")
    version = whole_number(meta["global"], "molstream:version")
    if version > VERSION:
        raise InputError(f"is a recording of version {version}; this molstream reads up to {VERSION}, so upgrade it")
    return meta


def read_captures(files: Files, meta: dict[str, Any]) -> list[Capture]:
    plain = meta["captures"]
    if "molstream:items" not in meta["global"] and files.journal.exists():
        try:
            plain = [json.loads(line) for line in _journal_lines(files)] or plain
        except (ValueError, RecursionError) as error:
            raise InputError(f"{files.journal.name} is damaged ({error})") from None
    captures = [Capture.from_plain(capture) for capture in plain]
    if not captures or captures[0].start or [c.start for c in captures] != sorted(c.start for c in captures):
        raise InputError("its captures must begin at 0 and be in order")
    if len({(capture.stream.kind, capture.stream.item_shape) for capture in captures}) > 1:
        raise InputError("its captures disagree on the kind of stream")
    return captures


def _journal_lines(files: Files) -> Iterator[str]:
    """A last line that a crash cut short describes nothing: its items were to be written after it."""
    with files.journal.open(encoding="utf-8") as journal:
        yield from (line.rstrip("\n") for line in journal if line.endswith("\n"))


def write_meta(files: Files, first: Capture, dtype: np.dtype[Any], items: int | None = None) -> None:
    """With `items`, the final form: the journal's captures are moved in."""
    stream = first.stream
    fields = {
        "core:version": _SIGMF_VERSION,
        "core:datatype": datatype_name(dtype),
        "core:num_channels": int(np.prod(stream.item_shape)),
        "core:recorder": "molstream",
        "core:extensions": [{"name": "molstream", "version": f"{VERSION}.0.0", "optional": True}],
        "molstream:version": VERSION,
    }
    if item_seconds(stream) and 1 <= 1 / item_seconds(stream) <= 1e12:  # all that validators accept
        fields["core:sample_rate"] = stream.rate or 1 / item_seconds(stream)
    if items is not None:
        fields["molstream:items"] = items
    captures = [first.to_json()] if items is None else _journal_lines(files)
    replace_text(files.meta, _meta_text(fields, captures))


def _meta_text(fields: dict[str, Any], captures: Iterable[str]) -> Iterator[str]:
    yield f'{{"global": {json.dumps(fields, indent=2)},\n"annotations": [],\n"captures": ['
    for index, capture in enumerate(captures):
        yield f"{',' * bool(index)}\n{capture}"
    yield "\n]}\n"


def replace_text(path: Path, parts: Iterable[str]) -> None:
    """A crash leaves the old text or the new."""
    draft = Path(f"{path}.draft")
    with draft.open("w", encoding="utf-8") as file:
        file.writelines(parts)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
