"""Readings that are already in memory, as the input of a request."""

import dataclasses
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from nodes.errors import InputError
from pipeline.jobs.decode.presets import with_fitted_link
from pipeline.jobs.decode.request import Request

_SHAPES = "readings are a path, an array of values, a pair (times, values) or an array with those two columns"


@contextmanager
def with_input(request: Request, source: Any) -> Iterator[Request]:
    """The request with a path or arrays for its input.

    Arrays pass through a temporary file, so that they get the same checks and notes as the file they came from.
    """
    if isinstance(source, str | os.PathLike):
        yield dataclasses.replace(request, input=os.fspath(source))
        return
    is_counts = with_fitted_link(request).link is not None
    try:
        table = np.column_stack(source) if isinstance(source, tuple) and np.ndim(source[0]) else np.asarray(source)
        table = table if table.dtype.kind in "iuf" else table.astype(float, casting="same_kind")
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(f"{_SHAPES}, all of real numbers ({error})") from None
    if not (table.ndim == 1 or (table.ndim == 2 and (table.shape[1] == 2 or is_counts))):
        raise InputError(f"{_SHAPES}; these have the shape {table.shape}")
    is_timed = table.ndim == 2 and (isinstance(source, tuple) or not is_counts)
    given = {key: value for key, value in request.reading.items() if value is not None}
    reading = ({"time_column": 1, "column": 2, "time_unit": "s"} if is_timed else {}) | given
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "readings.npy"
        np.save(path, table if is_timed else table.ravel())
        try:
            yield dataclasses.replace(request, input=str(path), reading=reading)
        except InputError as error:
            raise InputError(str(error).replace(str(path), "the readings")) from None
