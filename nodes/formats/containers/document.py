"""JSON documents. Each table in one is a sheet: a list of records or of rows, or lists that stand side by side."""

import json
import re
from collections.abc import Iterator, Sequence
from itertools import islice, zip_longest
from typing import Any, NamedTuple, TypeGuard

from nodes.errors import InputError
from nodes.formats.common.columns import HEAD_ROWS
from nodes.formats.common.findings import Chunks, Findings
from nodes.formats.common.options import FileOptions
from nodes.formats.common.rates import find_rate
from nodes.formats.common.sheets import Sheet, choose_sheet
from nodes.formats.containers.faults import reading_as
from nodes.formats.containers.table import cell_text, read_table, require_few
from nodes.formats.text.cells import has_data
from nodes.formats.text.encoding import decode
from nodes.limits import MAX_COLUMNS

MAX_DOCUMENT_BYTES = 128 << 20
"""A document takes about ten times its size in memory."""

_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
"""Numbers stay as they are written, so that large times are not rounded."""
_OPENING = re.compile(r'\[\s*[-\d\[{"nN]|\{\s*"')
_RECORD_A_LINE = re.compile(r"\[\s*(?:[\[{].*[\]}],?\s*\n\s*){2}")
_NO_LOG = re.compile(r'\[\{".*\Z|\{ *\n|\[\s*\{ *\n')
"""A record that spans lines, or a list of records in one line."""
_LONGEST_WORD = len("-Infinity")


class _Table(NamedTuple):
    name: str
    names: list[str]
    rows: Sequence[Sequence[Any]]


def is_document(head: str, is_closed: bool) -> bool:
    """Whether a text is one JSON value. A log with a value on each line is read as text, even in an unclosed list."""
    head = _unwrapped(head)
    if not _OPENING.match(head):
        return False
    try:
        return _DECODER.raw_decode(head)[1] == len(head)
    except RecursionError:
        return True
    except json.JSONDecodeError as error:
        is_cut = error.pos >= len(head) - _LONGEST_WORD or error.msg.startswith("Unterminated")
        return is_cut and is_closed if _RECORD_A_LINE.match(head) else is_cut or bool(_NO_LOG.match(head))


def read(options: FileOptions, findings: Findings) -> Chunks:
    if options.path.stat().st_size > MAX_DOCUMENT_BYTES:
        raise InputError(f"is a JSON document of over {MAX_DOCUMENT_BYTES >> 20} MiB; save it as CSV or as JSON lines")
    with reading_as("JSON"):
        document = _DECODER.decode(_unwrapped(decode(options.path.read_bytes())))
        tables = list(islice(_tables("", document), MAX_COLUMNS))
        settings = _flat(document) if isinstance(document, dict) else {}
    sheets = [Sheet(table.name or "top", len(table.rows) * _has_numbers(table), names=table.names) for table in tables]
    table = tables[choose_sheet(sheets, options, findings, "table")]
    lines = [f"{name.rpartition('.')[2]} = {value}" for name, value in settings.items() if isinstance(value, str)]
    rate = find_rate([re.sub("^rate =", "sample rate =", line) for line in lines[:MAX_COLUMNS]])
    yield from read_table(table.names, table.rows, options, findings, rate)


def _unwrapped(text: str) -> str:
    """Without comments above it, or Markdown's fence around it."""
    return re.sub(r"\A(?:\s*(?:```|//|#).*\n)+", "", text).strip().removesuffix("```").rstrip()


def _has_numbers(table: _Table) -> bool:
    return any(has_data(list(map(cell_text, row))) for row in table.rows[:HEAD_ROWS])


def _tables(name: str, value: Any) -> Iterator[_Table]:
    if isinstance(value, list):
        yield from _list_tables(name, value)
    elif _is_indexed(value):
        yield _records(
            name, [{"index": key} | (v if isinstance(v, dict) else {"value": v}) for key, v in value.items()]
        )
    elif isinstance(value, dict):
        yield from _object_tables(name, value)


def _list_tables(name: str, items: list[Any]) -> Iterator[_Table]:
    if _is_vector(items):
        yield _Table(name, [name], [[item] for item in items])
    elif all(map(_is_vector, items)):
        require_few(len(items) * (width := max(map(len, items))))
        columns = items if width > max(len(items), 8) else list(zip_longest(*items))
        yield _Table(name, [""] * len(columns), list(zip_longest(*columns)))
    elif all(isinstance(item, dict) for item in items) and _longest_list(items[0]) <= len(items):
        yield _records(name, items)
    else:
        for number, item in enumerate(items, 1):
            yield from _tables(f"{name}({number})", item)


def _object_tables(name: str, fields: dict[str, Any]) -> Iterator[_Table]:
    """Pandas writes the names and the rows apart ("split"), or each column as an object under its index."""
    names, rows = fields.get("columns"), fields.get("data", fields.get("values"))
    if _is_vector(names) and isinstance(rows, list) and all(_is_vector(row) and len(row) == len(names) for row in rows):
        index = [fields["index"]] if _is_vector(fields.get("index")) else []
        columns = [*index, *zip(*rows, strict=True)]
        yield _Table(name, ["index"] * len(index) + list(map(str, names)), list(zip(*columns, strict=True)))
        return
    alike: dict[Any, dict[str, Any]] = {}
    for key, value in _with_channels(fields):
        if _is_vector(value):
            alike.setdefault(len(value), {})[key] = value
        elif _is_indexed(value) and _is_vector(list(value.values())):
            alike.setdefault(tuple(value), {"index": list(value)})[key] = list(value.values())
        else:
            yield from _tables(f"{name}.{key}".lstrip("."), value)
    for group in alike.values():
        yield _Table(f"{name}.{list(group)[-1]}".lstrip("."), list(group), list(zip(*group.values(), strict=True)))


def _with_channels(fields: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """The fields, with an object of channels spread out beside the list of times that they share."""
    lengths = {len(value) for value in fields.values() if _is_vector(value)}
    for key, value in fields.items():
        if isinstance(value, dict) and any(_is_vector(part) and len(part) in lengths for part in value.values()):
            yield from ((f"{key}.{name}", part) for name, part in value.items())
        else:
            yield key, value


def _records(name: str, records: list[dict[str, Any]]) -> _Table:
    records = list(map(_flat, records))
    names = list(dict.fromkeys(key for record in records for key in record))
    require_few(len(names) * len(records))
    return _Table(name, names, [list(map(record.get, names)) for record in records])


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    """With what lies deeper under names such as `data.ec` and `xyz.1`."""
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, list) and len(value) <= MAX_COLUMNS:
            value = {str(number): item for number, item in enumerate(value, 1)}
        flat |= {f"{key}.{part}": v for part, v in _flat(value).items()} if isinstance(value, dict) else {key: value}
    return flat


def _longest_list(value: Any) -> int:
    if isinstance(value, dict):
        return max(map(_longest_list, value.values()), default=0)
    return max([len(value), *map(_longest_list, value[:1])]) if isinstance(value, list) else 0


def _is_vector(value: Any) -> TypeGuard[list[Any]]:
    return isinstance(value, list) and not any(isinstance(item, list | dict) for item in value)


def _is_indexed(value: Any) -> bool:
    """Whether an object's keys are times or row numbers. Those of a few long columns are names all the same."""
    if not (isinstance(value, dict) and value and all(key[:1].isdigit() for key in value)):
        return False
    first = next(iter(value.values()))
    return not isinstance(first, list | dict) or (isinstance(first, dict) and len(first) <= len(value))
