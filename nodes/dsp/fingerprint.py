"""A fingerprint of all the source that a function can reach, which tells whether its compiled code is still right."""

import contextlib
import hashlib
import inspect
import os
import sys
import time
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = {"numba", "llvmlite", "numpy", "scipy", *sys.stdlib_module_names}
"""Packages whose source is not followed."""

_STARTED = time.time()
_noted: set[str] = set()


def note_source(function: Callable[..., Any]) -> None:
    """Read a function's file as it is imported, so that an edit later in the run is not taken for its source."""
    _noted.add(path := function.__code__.co_filename)
    _file_digest(path)


def fingerprint(function: Callable[..., Any]) -> str:
    """It covers the files of the functions and classes that it uses, however indirectly, and the constants they use."""
    return hashlib.sha256(repr(list(_ingredients(function, set()))).encode()).hexdigest()


def _ingredients(value: Any, seen: set[int]) -> Iterator[object]:
    if isinstance(value, tuple | list | dict):
        for item in (*(value.items() if isinstance(value, dict) else value), type(value)):
            yield from _ingredients(item, seen)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, hashlib.sha256(value.tobytes()).digest()
    elif isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype):
        yield value
    elif callable(value) and id(value := inspect.unwrap(value)) not in seen:
        seen.add(id(value))
        if (inspect.isclass(value) or inspect.isfunction(value)) and not _from_library(value.__module__):
            yield _file_digest(inspect.getfile(value))
            yield from _ingredients(list(_used_by(value) if inspect.isfunction(value) else _members(value)), seen)


def _members(kind: type) -> Iterator[Any]:
    """A class's bases and methods, without those that are generated for a dataclass or a named tuple."""
    yield from kind.__bases__
    for member in vars(kind).values():
        method = inspect.unwrap(getattr(member, "fget", member))
        if inspect.isfunction(method) and method.__code__.co_filename == inspect.getfile(kind):
            yield method


def _used_by(function: Any) -> Iterator[Any]:
    """The values that a function takes from its closure, its module and the modules that it names."""
    yield from (cell.cell_contents for cell in function.__closure__ or ())
    yield from function.__defaults__ or ()
    names, namespaces = sorted(set(_names(function.__code__))), [function.__globals__]
    for namespace in namespaces:
        for value in (namespace[name] for name in names if name in namespace):
            yield value
            is_ours = isinstance(value, ModuleType) and not _from_library(value.__name__)
            if is_ours and not any(vars(value) is known for known in namespaces):
                namespaces.append(vars(value))


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _from_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES


@cache
def _file_digest(path: str) -> str:
    """Random where there is no file, as at a prompt, or where it may have been edited since it was imported."""
    with contextlib.suppress(OSError):
        if path in _noted or not _STARTED < Path(path).stat().st_mtime <= time.time():
            return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    return os.urandom(16).hex()
