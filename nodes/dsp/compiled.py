"""How functions become compiled kernels, and how their machine code is kept between runs.

numba's own cache notices only edits to a kernel's own file, lets every process of a run compile the same kernel at
once, and imports the whole compiler even to load finished code. The cache here does none of that. It relies on a few of
numba's internals, so pyproject.toml bounds numba's version. Where they differ, kernels are compiled afresh in each run.
"""

import contextlib
import hashlib
import logging
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from nodes.dsp.arrays import Array
from nodes.dsp.fingerprint import fingerprint, note_source

Function = TypeVar("Function", bound=Callable[..., Any])

_LOG = logging.getLogger(__name__)
"""Gets one record, of level INFO, before each kernel is compiled."""

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_PART_OPTIONS: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}

_PATIENCE = 60
"""Seconds to wait for another process to compile a kernel. Less repeats its work; more stalls on one that is stuck."""


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the result on disk where there is somewhere to write."""
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    note_source(function)
    with contextlib.suppress(AttributeError, ImportError):
        _Cache(compiled).install()
    return cast(Function, compiled)


def part(function: Function) -> Function:
    """A piece of a kernel, which only kernels can call. It compiles faster than a kernel, but cannot make arrays."""
    note_source(function)
    return cast(Function, numba.njit(**_OPTIONS, **_PART_OPTIONS)(function))


def variant(function: Function, *constants: object) -> Function:
    """The kernel for a closure over `constants`. It is named after them, so that each variant is kept apart."""
    function.__qualname__ = "_".join([function.__name__, *map(str, constants)])
    return kernel(function)


def read_only(array: Array) -> Array:
    """A contiguous view for a kernel that only reads it. numba would compile once more for an array it could write."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


class _Cache:
    """The machine code of one kernel: a file for each signature and processor, which names the source it came from."""

    def __init__(self, compiled: Any) -> None:
        from numba.core import caching, compiler, compiler_lock, serialize
        from numba.core.runtime import nrt

        self._compiled, self._compile, self._function = compiled, compiled.compile, compiled.py_func
        self._compiler_lock = compiler_lock.global_compiler_lock
        self._numba_cache: Any = caching.FunctionCache
        self._rebuild: Any = compiler.CompileResult._rebuild
        self._dumps: Any = serialize.dumps
        self._start_runtime, self._processor = nrt.rtsys.initialize, compiled.targetctx.codegen().magic_tuple

    def install(self) -> None:
        self.flush = self._compiled._cache.flush
        self._compiled._cache, self._compiled.compile = self, self._compile_once

    @cached_property
    def cache_path(self) -> str | None:
        """The folder that numba would use: NUMBA_CACHE_DIR, `__pycache__` or the user's cache, if one is writable."""
        with contextlib.suppress(Exception):
            return str(self._numba_cache(self._function).cache_path)
        return None

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):  # a missing or damaged file costs only the time to compile
            if code := self._read(signature):
                self._start_runtime(context)
                return self._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):  # a full disk costs only the next run's time
            if (path := self._path(signature)) and not result.library.has_dynamic_globals:
                code, unfinished = self._dumps(result._reduce()), path.with_suffix(f".{os.getpid()}")
                unfinished.write_bytes(self._seal(code) + code)
                unfinished.replace(path)

    def _compile_once(self, signature: Any) -> Any:
        """Of several processes that lack the same kernel, one compiles it and the others wait and then load it."""
        with self._compiler_lock:  # taken first, so that two threads cannot each hold the lock that the other needs
            if signature in self._compiled.overloads or self._read(signature):
                return self._compile(signature)
            _LOG.info("compiling %s", self._function.__qualname__)
            with _locked(self._path(signature)):
                return self._compile(signature)

    def _path(self, signature: Any) -> Path | None:
        label = hashlib.sha256(repr((signature, self._processor(), sys.version)).encode()).hexdigest()[:16]
        module, name = Path(self._function.__code__.co_filename).stem, self._function.__qualname__
        return Path(self.cache_path, f"{module}.{name.rpartition('>.')[2]}-{label}.nbc") if self.cache_path else None

    def _read(self, signature: Any) -> bytes | None:
        """The stored code, if it is whole and was compiled from the present source."""
        with contextlib.suppress(Exception):
            if path := self._path(signature):
                stored = path.read_bytes()
                return stored[32:] if stored[:32] == self._seal(stored[32:]) else None
        return None

    def _seal(self, code: bytes) -> bytes:
        return hashlib.sha256(self._source + code).digest()

    @cached_property
    def _source(self) -> bytes:
        settings = [getattr(numba.config, name) for name in ("OPT", "BOUNDSCHECK")]
        return repr([settings, numba.__version__, _OPTIONS, _PART_OPTIONS, fingerprint(self._function)]).encode()


@contextlib.contextmanager
def _locked(path: Path | None) -> Iterator[None]:
    from filelock import FileLock

    with contextlib.ExitStack() as held:
        if path:
            with contextlib.suppress(OSError, NotImplementedError):  # without the lock, work is merely done twice
                held.enter_context(FileLock(path.with_suffix(".lock"), timeout=_PATIENCE))
        yield
