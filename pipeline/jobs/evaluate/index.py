"""The recordings of a campaign, each with its options: from an index, a folder or a list of files."""

import csv
import io
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from nodes.errors import InputError, suggestion
from nodes.formats.text.encoding import decode
from pipeline.config.files import split_list
from pipeline.jobs.decode.request import Request

_NUMBERS: dict[str, type] = dict.fromkeys(("period", "start", "rate"), float)
_NUMBERS |= dict.fromkeys(("levels", "positions", "species", "length", "preamble_bits"), int)
_READING = ("rate", "time_unit", "column", "time_column", "sheet")
FILES = ("link", "preamble", "senders", "truth")
"""The options that may name a file."""
OPTIONS = (*dict.fromkeys((*_NUMBERS, *_READING, *FILES)), "packets", "compare", "detector", "set")

_FLAGS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
_NO_RECORDINGS = re.compile(
    r"\..*|(license|readme).*|.*\.(bits|sent|preamble|codes|toml|md|py|png|svg|pdf|sigmf-data|sigmf-journal)", re.I
)
_FIELD = re.compile(r"\{([^{}]*)\}")
_MOST_INDEX_BYTES = 1 << 26


@dataclass(frozen=True)
class Entry:
    name: str
    """As the user wrote it."""
    path: Path
    options: dict[str, str]
    labels: dict[str, str]
    """The cells that describe it, by column."""

    def request(self) -> Request:
        """It raises InputError for a cell that its option cannot take."""
        options = dict(self.options)
        numbers = {key: _number(key, options.pop(key)) for key in _NUMBERS.keys() & options.keys()}
        flags = {key: _flag(key, options.pop(key, "no")) for key in ("packets", "compare")}
        flags["packets"] |= "senders" in options
        overrides = tuple(split_list(options.pop("set", "")))
        numbers.pop("preamble_bits", None)
        values = options | numbers | flags
        reading = {key: values.pop(key) for key in _READING if key in values}
        return Request(str(self.path), reading=reading, overrides=overrides, **values)  # type: ignore[arg-type]

    @property
    def preamble_bits(self) -> int:
        """So many of the true bits are the preamble."""
        return int(_number("preamble_bits", self.options.get("preamble_bits", "0")))


def entries_of(inputs: Iterable[Path], options: Mapping[str, str]) -> list[Entry]:
    """The `options` hold for every recording. In them, {COLUMN} is a cell of the index, and {stem} the file's stem."""
    for key in options.keys() - set(OPTIONS):
        raise InputError(f"{key}: is not an option of decode; {suggestion(key, OPTIONS)}")
    entries = [_entry(cells, folder, options) for given in inputs for cells, folder in _listed(given)]
    if not entries:
        raise InputError("there are no recordings to evaluate")
    return entries


def _listed(given: Path) -> Iterator[tuple[dict[str, str], Path]]:
    """The cells of each recording, and the folder from which their paths count."""
    if given.is_dir() and not (given / "index.csv").is_file():
        paths = sorted(path for path in given.iterdir() if path.is_file() and not _NO_RECORDINGS.fullmatch(path.name))
        yield from (({"file": path.name}, given) for path in paths)
        return
    index = given / "index.csv" if given.is_dir() else given
    if (rows := _index_rows(index)) is not None:
        yield from ((row, index.parent) for row in rows)
    elif given.is_dir():
        raise InputError(f"{index}: has no column named file")
    else:
        yield {"file": str(given)}, Path()


def _index_rows(path: Path) -> list[dict[str, str]] | None:
    """None if it is no index, which its first line shows."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            head = file.read(1 << 16)
            first = re.sub(r"\A(sep=.\n)?\s*", "", decode(head)).partition("\n")[0]
            delimiter = max(",;\t", key=first.count)
            if "file" not in (_heading(cell.strip('" ')) for cell in first.split(delimiter)):
                return None
            text = decode(head + file.read(_MOST_INDEX_BYTES))
    except (OSError, InputError):
        return None
    try:
        lines = csv.reader(io.StringIO(text[text.index(first) :]), delimiter=delimiter, skipinitialspace=True)
        headings, *rows = (line for line in lines if "".join(line).strip())
    except csv.Error as error:
        raise InputError(f"{path}: is not CSV: {error}") from None
    names = list(map(_heading, headings))
    for name in (name for name in names if name and names.count(name) > 1):
        raise InputError(f"{path}: has two columns named {name!r}")
    for row in (row for row in rows if "".join(row[len(names) :]).strip()):
        raise InputError(f"{path}: the row of {row[0]!r:.60} has more cells than there are columns")
    padded = (row + [""] * len(names) for row in rows)
    return [{name: cell.strip() for name, cell in zip(names, row, strict=False) if name} for row in padded]


def _heading(cell: str) -> str:
    """An option's name in any spelling becomes the usual one."""
    plain = re.sub(r"[- ]", "_", cell.strip().lower().removeprefix("--"))
    return "detector" if plain == "receiver" else plain if plain in ("file", *OPTIONS) else cell.strip()


def _entry(cells: dict[str, str], folder: Path, common: Mapping[str, str]) -> Entry:
    name = cells.pop("file")
    path = _found(name, folder) or (folder / name).absolute()
    fields = {"stem": Path(name).stem, "file": name} | cells

    def filled(field: re.Match[str]) -> str:
        if field[1] not in fields:
            raise InputError(f"{field[0]}: there is no such column; {suggestion(field[1], fields)}")
        return fields[field[1]]

    # Columns with these two names often count the senders and name a set of recordings.
    is_label = {"senders": cells.get("senders", "").isdigit(), "set": "=" not in cells.get("set", "")}
    own = {key: cell for key, cell in cells.items() if key in OPTIONS and not is_label.get(key)}
    options = own | {key: _FIELD.sub(filled, value) if key != "set" else value for key, value in common.items()}
    options = {key: value for key, value in options.items() if value}
    for key in FILES & options.keys():
        places = (Path(),) if common.get(key) == options[key] else (folder, path.parent, Path())
        options[key] = str(_found(options[key], *places) or options[key])
    labels = {key: cell for key, cell in cells.items() if key not in ("truth", "preamble", "detector")}
    return Entry(name, path, options, labels | ({"period": options["period"]} if "period" in options else {}))


def _found(name: str, *folders: Path) -> Path | None:
    """An index that was written on Windows has backslashes."""
    paths = (folder / spelling for folder in folders for spelling in (name, name.replace("\\", "/")))
    return next((path.absolute() for path in paths if os.path.lexists(path)), None)


def _number(key: str, cell: str) -> float:
    try:
        value = float(cell.replace(",", "."))
        if not 0 <= value < 1e18 or _NUMBERS[key](value) != value or (key == "length" and not value):
            raise ValueError
    except ValueError:
        raise InputError(
            f"{key}: must be a positive {'whole ' * (_NUMBERS[key] is int)}number (got {cell!r:.40})"
        ) from None
    return float(value) if _NUMBERS[key] is float else int(value)


def _flag(key: str, cell: str) -> bool:
    if cell.lower() not in _FLAGS:
        raise InputError(f"{key}: must be yes or no (got {cell!r:.40})")
    return _FLAGS[cell.lower()]
