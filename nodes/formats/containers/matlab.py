"""MATLAB files of every version. SciPy and h5py read the numbers; tables, dates and other objects take mat-io."""

import importlib.metadata
import importlib.util
import math
import re
import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from nodes.errors import InputError, import_extra
from nodes.formats.common.findings import Chunks, Findings
from nodes.formats.common.options import FileOptions
from nodes.formats.containers.faults import reading_as
from nodes.formats.containers.variables import columns_in, read_variables
from nodes.limits import MAX_CELLS, MAX_UNPACKED_BYTES

Workspace = tuple[dict[str, Any], bool]
"""The variables by name, and whether the file holds more that only mat-io can read."""

_NUMBER_CLASSES = ("double", "single", "int", "uint", "logical")
_TOO_LARGE = f"has more than {MAX_CELLS:,} numbers; save it as .npy or CSV, which are streamed"
_HEADER_BYTES = 128
_COMPRESSED = 15


def read(options: FileOptions, findings: Findings) -> Chunks:
    with reading_as(".mat"):
        with options.path.open("rb") as file:
            head = file.read(520)
        is_hdf5 = b"\x89HDF" in (head[:4], head[512:516])
        workspace, has_objects = _load_hdf5(options.path) if is_hdf5 else _load(options.path)
        variables = columns_in(_public(workspace))
        has_vectors = any(len(each.values) > 1 for each in variables)
        if has_objects and has_vectors and not importlib.util.find_spec("matio"):
            findings.notes.append("Tables, dates and other objects are left out; `pip install mat-io` reads them.")
        elif has_objects:
            matio = import_extra("matio", "matlab", "A MATLAB table or other object", package="mat-io")
            if re.match(r"0\.|1\.0\.[01]\b", importlib.metadata.version("mat-io")):
                raise InputError("mat-io before 1.0.2 cuts durations to whole seconds; run `pip install -U mat-io`")
            try:
                variables = columns_in(_public(matio.load_from_mat(options.path)))
            except Exception as error:
                if not has_vectors:
                    raise
                findings.notes.append(
                    f"Tables, dates and other objects are left out, being unreadable ({error!r:.80})."
                )
    yield from read_variables(variables, options, findings)


def _public(workspace: dict[str, Any]) -> list[tuple[str, Any]]:
    return [(name, value) for name, value in workspace.items() if not name.startswith("__")]


def _load(path: Path) -> Workspace:
    """Versions 4 to 7."""
    import scipy.io

    _require_small(path)
    with path.open("rb") as file:
        found = scipy.io.loadmat(file)
    plain = {name: value for name, value in found.items() if not isinstance(value, scipy.io.matlab.MatlabOpaque)}
    return plain, "__function_workspace__" in found


def _require_small(path: Path) -> None:
    """Each variable of version 5 to 7 begins with its size, which is checked before anything is unpacked."""
    with path.open("rb") as file:
        header, total = file.read(_HEADER_BYTES), 0
        tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
        while header.startswith(b"MATLAB") and len(data := file.read(tag.size)) == tag.size:
            kind, size = tag.unpack(data)
            end = file.tell() + size
            if kind == _COMPRESSED:
                size = tag.unpack(zlib.decompressobj().decompress(file.read(4096), tag.size))[1]
            if size > 8 * MAX_CELLS + 4096:
                raise InputError(f"a variable {_TOO_LARGE}")
            _require_total(total := total + size)
            file.seek(end)


def _require_total(size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(f"unpacks to more than {MAX_UNPACKED_BYTES >> 20:,} MiB; save the readings by themselves")


def _load_hdf5(path: Path) -> Workspace:
    """Version 7.3. Data that lies in other files is never followed."""
    h5py = import_extra("h5py", "matlab", "A MATLAB 7.3 file")
    with h5py.File(path, "r") as file:
        links: dict[str, Any] = {}
        file.visititems_links(links.__setitem__)
        items = {name: file[name] for name, link in links.items() if isinstance(link, h5py.HardLink)}
        stored = {name: item for name, item in items.items() if isinstance(item, h5py.Dataset)}
        inside = {name: item for name, item in stored.items() if not (item.external or item.is_virtual)}
        for name in (name for name, item in inside.items() if math.prod(item.shape or ()) > MAX_CELLS):
            raise InputError(f"{name!r} {_TOO_LARGE}")
        _require_total(sum(item.nbytes for item in inside.values()))
        numbers = {name.replace("/", "."): np.asarray(item).T for name, item in inside.items() if _is_plain(name, item)}
        return numbers, "#refs#" in items and len(links) == len(items) and len(stored) == len(inside)


def _is_plain(name: str, dataset: Any) -> bool:
    kind = np.asarray(dataset.attrs.get("MATLAB_class", "double"), str).item()
    is_number = dataset.dtype.kind in "biuf" and kind.startswith(_NUMBER_CLASSES)
    return is_number and not name.startswith("#") and "MATLAB_empty" not in dataset.attrs
