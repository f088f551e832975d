"""NumPy (.npy) and MATLAB (.mat) files. Nothing in them is ever unpickled or run."""

import math
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nodes.dsp.arrays import Array
from nodes.errors import InputError, import_extra
from nodes.formats.common.findings import Chunks, Findings
from nodes.formats.common.numbers import read_numbers
from nodes.formats.common.options import FileOptions
from nodes.limits import MAX_CELLS, MAX_COLUMNS

Named = Iterator[tuple[str, Array]]

_REAL = "biuf"
_MATLAB_NUMBERS = ("double", "single", "int", "uint", "logical")


def _read(load: Callable[[Path], Named], options: FileOptions, findings: Findings) -> Chunks:
    """Variables, fields and the columns of a matrix are all columns of one table."""
    try:
        with warnings.catch_warnings(action="ignore"):
            columns = [column for name, array in load(options.path) for column in _columns(name, array)]
    except InputError:
        raise
    except Exception as error:  # the libraries let through whatever their parsers raise
        raise InputError(f"is not a readable .{findings.format} file ({error})") from error
    if not columns:
        raise InputError("holds no readings: no vector or matrix of real numbers was found")
    longest = max(len(array) for _, array in columns)
    if options.column is None:  # short ones are settings
        columns = [(name, array) for name, array in columns if 4 * len(array) > longest]
    yield from read_numbers(findings, [column for column in columns if len(column[1]) > 1] or columns, options)


def _columns(name: str, array: Array) -> Named:
    if array.dtype.names:
        for field in array.dtype.names:
            yield from _columns(f"{name}.{field}".lstrip("."), array[field])
    elif array.dtype.kind == "O" and array.size == 1:  # a field of a MATLAB struct
        yield from _columns(name, np.asarray(array.item()))
    elif array.dtype.kind in "Mm":
        yield f"{name} (ns)", array.ravel().astype(f"{array.dtype.kind}8[ns]").view(np.int64)
    elif array.dtype.kind in _REAL and array.size:
        matrix = np.atleast_1d(array.squeeze())
        if matrix.ndim == 1:
            yield name, matrix
        elif matrix.ndim == 2 and min(matrix.shape) <= MAX_COLUMNS:
            for number, column in enumerate(matrix.T if len(matrix) >= matrix.shape[1] else matrix, 1):
                yield f"{name}({number})" if name else "", column


def _npy(path: Path) -> Named:
    yield "", np.load(path, mmap_mode="r", allow_pickle=False)


def _require_small(name: str, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_CELLS:
        raise InputError(f"{name!r} has more than {MAX_CELLS:,} numbers; save it as .npy or CSV, which are streamed")


def _mat(path: Path) -> Named:
    import scipy.io

    with path.open("rb") as file:
        for name, shape, _ in scipy.io.whosmat(file):
            _require_small(name, shape)
        variables = scipy.io.loadmat(file)
    yield from ((name, value) for name, value in variables.items() if isinstance(value, np.ndarray) and name[0] != "_")


def _mat73(path: Path) -> Named:
    h5py = import_extra("h5py", "matlab", "A MATLAB 7.3 file")
    found: list[tuple[str, Array]] = []

    def visit(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#") or item.external or item.is_virtual:
            return
        kind = np.asarray(item.attrs.get("MATLAB_class", "double"), str).item()
        if item.dtype.kind in _REAL and kind.startswith(_MATLAB_NUMBERS) and "MATLAB_empty" not in item.attrs:
            _require_small(name, item.shape)
            found.append((name.replace("/", "."), np.asarray(item).T))

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    yield from found


read_npy, read_mat, read_mat73 = (partial(_read, load) for load in (_npy, _mat, _mat73))
