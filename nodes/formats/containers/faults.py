"""The libraries that parse binary files let through whatever their parsers raise."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from nodes.errors import InputError


@contextmanager
def reading_as(kind: str) -> Iterator[None]:
    """Turn any failure of a library into one message, which says what the file was taken for."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # a panic in a library written in Rust is no Exception
        raise InputError(f"is not a readable {kind} file ({str(error)[:200] or type(error).__name__})") from error
