"""The command `decode` on a simulated sensor's log of 400,000 symbols of 6 readings, against only reading that file.

Both are CPU seconds. The command's include its start-up.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.report import Target, ratios
from benchmarks.timing import interleaved
from nodes.channels.sensor import SimulatedSensor
from nodes.stream import Stream
from nodes.testing import run_node

_SYMBOLS = 400_000


def measure(rounds: int) -> str:
    bits = np.random.default_rng(1).integers(0, 2, _SYMBOLS, np.uint8)
    trace = run_node(SimulatedSensor(readings_per_symbol=6), Stream("bits"), bits).data
    with tempfile.TemporaryDirectory() as folder:
        log, out = Path(folder) / "log.csv", Path(folder) / "out.bits"
        np.savetxt(log, trace, "%.4f", ",", header="time_s,reading", comments="")
        command = [sys.executable, Path(__file__).parents[1] / "run.py", "decode", log, "--period", "1", "--out", out]
        command += ["--overwrite", "--preamble", "".join(map(str, bits[:64]))]

        def decode() -> float:
            before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            subprocess.run(command, check=True, capture_output=True)
            return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before

        def load() -> float:
            before = time.process_time()
            np.loadtxt(log, delimiter=",", skiprows=1)
            return time.process_time() - before

        decode()  # compiles the kernels
        figures = interleaved({"decode": decode, "numpy.loadtxt": load}, rounds)
        errors = np.count_nonzero(np.frombuffer(out.read_bytes()[:_SYMBOLS], np.uint8) - ord("0") != bits)
    return f"{ratios(figures, 's', [('decode', 'numpy.loadtxt', Target(5, at_most=True))])}\n\n{errors} bits are wrong."
