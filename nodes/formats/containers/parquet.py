"""Parquet files, by pyarrow. The fields of a struct are columns too."""

from typing import Any

from nodes.errors import InputError, import_extra
from nodes.formats.common.findings import CHUNK, Chunks, Findings
from nodes.formats.common.numbers import Series, read_numbers
from nodes.formats.common.options import FileOptions
from nodes.formats.containers.faults import reading_as
from nodes.formats.containers.packed import require_small
from nodes.formats.containers.table import read_table, require_few

_PANDAS_INDEX = "__index_level_0__"


def read(options: FileOptions, findings: Findings) -> Chunks:
    parquet = import_extra("pyarrow.parquet", "parquet", "A Parquet file")
    with reading_as("Parquet"), options.path.open("rb") as stored:
        file = parquet.ParquetFile(stored)
        groups = [file.metadata.row_group(index) for index in range(file.num_row_groups)]
        require_few(sum(group.column(index).num_values for group in groups for index in range(group.num_columns)))
        require_small(sum(group.total_byte_size for group in groups))
        table = file.read(use_threads=False).flatten()
        names = ["index" if name == _PANDAS_INDEX else name for name in table.column_names]
        columns = [_plain(column) for column in table.columns]
    if not table.num_rows or not columns:
        raise InputError("holds no readings")
    if all(column.dtype.kind in "biufMm" for column in columns):
        yield from read_numbers(list(map(Series, names, columns)), options, findings)
    else:
        batches = ([_values(each[start : start + CHUNK]) for each in columns] for start in range(0, len(table), CHUNK))
        yield from read_table(names, (row for batch in batches for row in zip(*batch, strict=True)), options, findings)


def _plain(column: Any) -> Any:
    """As a NumPy array, with categories spelt out."""
    return (column.cast(column.type.value_type) if hasattr(column.type, "index_type") else column).to_numpy()


def _values(column: Any) -> Any:
    if column.dtype.kind == "M":
        return ["" if text == "NaT" else text for text in column.astype(str).tolist()]
    return (column.astype("m8[us]") if column.dtype.kind == "m" else column).tolist()
