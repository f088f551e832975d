"""SQLite databases, opened read-only. A table is a sheet. Views and virtual tables, which run code, are not read."""

import sqlite3
from contextlib import closing
from pathlib import Path

from nodes.formats.common.findings import Chunks, Findings
from nodes.formats.common.options import FileOptions
from nodes.formats.common.sheets import Sheet, choose_sheet
from nodes.formats.containers.faults import reading_as
from nodes.formats.containers.table import read_table, require_few

_TABLES = r"SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage AND name NOT LIKE 'sqlite\_%' ESCAPE '\'"


def read(options: FileOptions, findings: Findings) -> Chunks:
    """The table is fetched at once, since a reader that lingers keeps a logger from writing."""
    with reading_as("SQLite"), closing(sqlite3.connect(_read_only(options.path), uri=True)) as database:
        database.text_factory = lambda data: data.decode(errors="replace")
        database.execute("PRAGMA trusted_schema = OFF")
        sheets = [_describe(database, name) for (name,) in database.execute(_TABLES).fetchall()]
        sheet = sheets[choose_sheet(sheets, options, findings, "table")]
        require_few(sheet.numbers * len(sheet.names))
        rows = database.execute(f"SELECT * FROM {_quoted(sheet.name)} NOT INDEXED").fetchall()
    yield from read_table(sheet.names, rows, options, findings)


def _read_only(path: Path) -> str:
    """Even a reader makes files beside a database with a write-ahead log, unless told that nobody writes to it."""
    path = path.resolve()
    with path.open("rb") as file:
        is_at_rest = file.read(19).endswith(b"\2") and not Path(f"{path}-wal").exists()
    address = path.as_uri().removeprefix("file://")  # A network share's host must be part of the path.
    return f"file://{address if address.startswith('/') else '//' + address}?mode=ro" + "&immutable=1" * is_at_rest


def _describe(database: sqlite3.Connection, table: str) -> Sheet:
    names = [column[0] for column in database.execute(f"SELECT * FROM {_quoted(table)} LIMIT 0").description]
    (count,) = database.execute(f"SELECT count(*) FROM {_quoted(table)}").fetchone()
    return Sheet(table, count, names=names)


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
