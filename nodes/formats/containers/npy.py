"""NumPy's .npy and .npz files. Nothing in them is ever unpickled."""

from pathlib import Path

import numpy as np

from nodes.formats.common.findings import Chunks, Findings, shown
from nodes.formats.common.options import FileOptions
from nodes.formats.containers.faults import reading_as
from nodes.formats.containers.packed import unpacked
from nodes.formats.containers.variables import Named, columns_in, read_variables


def read_npy(options: FileOptions, findings: Findings) -> Chunks:
    with reading_as(".npy"):
        variables = columns_in([("", np.load(options.path, mmap_mode="r", allow_pickle=False))])
    yield from read_variables(variables, options, findings)


def read_npz(options: FileOptions, findings: Findings) -> Chunks:
    with unpacked(options.path) as paths:
        yield from read_variables(columns_in(_arrays(paths, findings)), options, findings)


def _arrays(paths: list[Path], findings: Findings) -> Named:
    for path in paths:
        with reading_as(".npz"):
            try:
                array = np.load(path, mmap_mode="r", allow_pickle=False)
            except ValueError as error:
                if "object" not in str(error).lower():
                    raise
                findings.tally("Left out, since loading Python objects can run code", shown(path.stem))
                continue
        yield path.stem, array
