"""The variables of a NumPy or MATLAB file as one table. Fields, cells and a matrix's columns are all its columns."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from nodes.dsp.arrays import Array
from nodes.errors import InputError
from nodes.formats.common.findings import Chunks, Findings
from nodes.formats.common.numbers import Series, read_numbers
from nodes.formats.common.options import FileOptions
from nodes.formats.common.rates import find_rate
from nodes.formats.common.times import words_of
from nodes.limits import MAX_COLUMNS

Named = Iterable[tuple[str, Any]]

_USABLE = "biufMm"
"""NumPy's kinds for real numbers, dates and durations."""
_DEEPEST = 16
_MOST_VARIABLES = 16 * MAX_COLUMNS


def columns_in(named: Named) -> list[Series]:
    found = list(islice((column for name, value in named for column in _columns(name, value, 0)), _MOST_VARIABLES + 1))
    if len(found) > _MOST_VARIABLES:
        raise InputError(f"holds over {_MOST_VARIABLES:,} vectors; save the one with the readings by itself")
    return found


def read_variables(variables: list[Series], options: FileOptions, findings: Findings) -> Chunks:
    if not variables:
        raise InputError("holds no readings: no vector or matrix of real numbers was found")
    settings = [each for each in variables if len(each.values) == 1]
    vectors = [each for each in variables if len(each.values) > 1]
    if options.column is None and vectors:
        vectors = _likely(vectors)
    rated = [each._replace(rate=find_rate(_statements(settings, each))) for each in vectors]
    return read_numbers(rated or variables, options, findings)


def _likely(vectors: list[Series]) -> list[Series]:
    """Without the short ones, which are settings or bits, and without those that fit no vector of times."""
    longest = max(len(each.values) for each in vectors)
    vectors = [each for each in vectors if 4 * len(each.values) > longest]
    times = [each for each in vectors if each.values.dtype.kind in "Mm" or {"t", "time"} & set(words_of(each.name))]
    fitting = [each for each in vectors if len(each.values) in {len(time.values) for time in times}]
    return fitting if len(fitting) > len(times) else vectors


def _statements(settings: list[Series], vector: Series) -> list[str]:
    """Lone numbers as `name = value`, from the vector's own struct and from those around it, the nearest first."""
    near = [each for each in settings[:MAX_COLUMNS] if vector.name.startswith(each.name.rpartition(".")[0])]
    lines = []
    for name, values, *_ in sorted(near, key=lambda each: -each.name.count(".")):
        value = values[0] / np.timedelta64(1, "s") if values.dtype.kind == "m" else values[0]
        own_name = name.rpartition(".")[2]
        lines.append(f"{'sample rate' if own_name in ('rate', 'sr') else own_name} = {value}")
    return lines


def _columns(name: str, value: Any, depth: int) -> Iterator[Series]:
    if isinstance(value, np.ndarray) and value.dtype.kind in _USABLE:
        yield from _matrix_columns(name, value)
    elif depth < _DEEPEST:
        for part_name, part in _parts(name, value):
            yield from _columns(part_name.lstrip("."), part, depth + 1)


def _matrix_columns(name: str, array: Array) -> Iterator[Series]:
    matrix = np.atleast_1d(array.squeeze())
    if matrix.size and matrix.ndim == 1:
        yield Series(name, matrix)
    elif matrix.size and matrix.ndim == 2 and min(matrix.shape) <= MAX_COLUMNS:
        for number, column in enumerate(matrix.T if len(matrix) >= matrix.shape[1] else matrix, 1):
            yield Series(f"{name}({number})" if name else "", column)


def _parts(name: str, value: Any) -> Named:
    """What a container holds. Text, and anything else that holds no numbers, has no parts."""
    if hasattr(value, "columns"):  # a table or a timetable, which mat-io gives as a pandas DataFrame
        times = [(f"{name}.{value.index.name or 'Time'}", value.index.to_numpy())] * (value.index.dtype.kind in "Mm")
        return times + [(f"{name}.{key}", column.to_numpy()) for key, column in value.items()]
    if isinstance(properties := getattr(value, "properties", value), dict):  # an object, such as a timeseries
        return [(f"{name}.{key}", part) for key, part in properties.items()]
    if not isinstance(value, np.ndarray) or not value.size:
        return []
    if fields := value.dtype.names:
        if value.size == 1 or not value.dtype.hasobject or all(_is_lone(part) for part in value.flat[0]):
            return [(f"{name}.{field}", value[field]) for field in fields]
        return [(f"{name}({n}).{field}", each[field]) for n, each in enumerate(value.flat, 1) for field in fields]
    return _cells(name, value) if value.dtype.kind == "O" else []


def _cells(name: str, cells: Array) -> Named:
    """A cell array, or one field of a struct array."""
    if cells.size == 1:
        return [(name, cells.item())]
    if not all(map(_is_lone, cells.flat)):
        return [(f"{name}{{{number}}}", cell) for number, cell in enumerate(cells.ravel("F"), 1)]
    table = np.atleast_2d(cells.squeeze())
    if table.ndim > 2:
        return []
    columns = []
    for number, column in enumerate(table.T if len(table) >= table.shape[1] else table, 1):
        label = f"{name}({number})" if min(table.shape) > 1 else name
        if (top := np.asarray(column[0])).dtype.kind in "UT" and top.size == 1:
            label, column = f"{name}.{top.item()}", column[1:]
        numbers = [np.ravel(cell)[0] if _is_number(cell) else None for cell in column]
        if present := [each for each in numbers if each is not None]:
            missing = present[0].dtype.type("NaT") if present[0].dtype.kind in "Mm" else np.nan
            columns.append((label, np.array([missing if each is None else each for each in numbers])))
    return columns


def _is_lone(cell: Any) -> bool:
    """Whether a cell holds one number, one text or nothing."""
    if isinstance(cell, np.ndarray):
        return cell.size <= 1 and not cell.dtype.names
    return cell is None or np.isscalar(cell)


def _is_number(cell: Any) -> bool:
    return np.size(cell) == 1 and np.asarray(cell).dtype.kind in _USABLE
