"""Fuzz every reader of files, by damaging the test cases: `python -m fuzz.files -max_total_time=60`."""

import contextlib
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["nodes.formats"]):
    from nodes.errors import InputError
    from tests.nodes.formats.support import read_file

CASES = Path(__file__).parents[1] / "tests/cases"
NAMES = ["arrays.npz", "clean.csv.gz", "daq.tdms", "dropped.sigmf-meta", "picoscope.mat", "scope.wav"]
NAMES += ["timetable.mat", "workspace.mat", "zipped.sigmf.zip", "../nodes/formats/written_by_xlwt.xls"]
NAMES += [
    f"more/{name}"
    for name in ("logger.db", "no_size.wav", "paused.tdms", "phyphox.zip", "records.json", "table.parquet")
]
SEEDS = [(Path(name).name, (CASES / name).read_bytes()) for name in NAMES]
SEEDS.append(("accord", b"Realization 0:\n\tPassiveActor 1:\n\tTime:\n1e0 2e0 3e0\nMolID 0:\nCount:\n4 5 3\n"))


def attempt(data: bytes) -> None:
    """The first byte chooses a file, and each three after it a place in the file and its new value."""
    if not data:
        return
    name, seed = SEEDS[data[0] % len(SEEDS)]
    damaged = bytearray(seed)
    for start in range(1, len(data) - 2, 3):
        damaged[int.from_bytes(data[start : start + 2]) % len(seed)] = data[start + 2]
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(InputError):
        shutil.copy(CASES / "dropped.sigmf-data", folder)
        Path(folder, name).write_bytes(damaged)
        read_file(Path(folder, name))


if __name__ == "__main__":
    warnings.simplefilter("error")
    atheris.Setup(sys.argv, attempt)
    atheris.Fuzz()
