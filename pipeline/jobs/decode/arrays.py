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
from nodes.limits import MAX_SENSORS
from pipeline.config.schema import Config
from pipeline.jobs.decode.presets import with_fitted_link
from pipeline.jobs.decode.request import Request

_SHAPES = "readings are a path, an array of values, a pair (times, values) or an array with a column for each"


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
    given = {key: value for key, value in request.reading.items() if value is not None}
    is_pair = isinstance(source, tuple) and table.ndim == 2
    if is_counts and not is_pair and 0 < table.ndim <= 3:
        sensors = Config.load(request.link, plugins=request.plugins).link.sensors
        table = table.reshape(-1, sensors) if table.size % sensors == 0 else table
    # With a rate, the columns of an array are all sensors. Of just two, a first that never falls is times even so.
    has_times = table.ndim == 2 and not is_counts and "rate" not in given
    is_timed = is_pair or has_times or (not is_counts and table.shape[1:] == (2,) and (np.diff(table[:, 0]) >= 0).all())
    columns = table.shape[1] if table.ndim == 2 else 1
    if not (0 < table.ndim <= 2 and 0 < columns - is_timed <= MAX_SENSORS):
        raise InputError(f"{_SHAPES}, of at most {MAX_SENSORS} sensors; these have the shape {table.shape}")
    reading: dict[str, Any] = (
        {"time_column": 1, "time_unit": "s"} if is_timed else {"time_column": 0} if columns > 1 else {}
    )
    reading |= ({"column": list(range(1 + is_timed, 1 + columns))} if columns > 1 else {}) | given
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "readings.npy"
        np.save(path, table if columns > 1 else table.ravel())
        try:
            yield dataclasses.replace(request, input=str(path), reading=reading)
        except InputError as error:
            raise InputError(str(error).replace(str(path), "the readings")) from None
