"""Each stated limit holds just under and refuses just over, in a process with capped memory and time.

Those of a text log's lines, of messages and of sweeps are tried beside their own code.
"""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

from nodes import limits
from nodes.errors import InputError
from nodes.formats.bits import read_bits
from pipeline.config.plan import Plan
from pipeline.config.schema import Config
from pipeline.runner.inline import run_inline
from tests.support import ROOT


def runs(config, *overrides, bits=40):
    results = run_inline(Config.load(config, [f"tx.bits={bits}", *overrides])).results
    assert results["detector"]["bits"] == bits


def reads(name, write, **settings):
    write(Path(name))
    run_inline(Config.from_dict({"nodes": {"log": {"type": "file_source", "path": name, **settings}}}))


def text(content):
    return lambda path: path.write_text(content)


def config_of_size(size):
    Path("large.toml").write_text("#" * size)
    Config.load("large.toml")


def bit_file(size):
    Path("large.bits").write_bytes(b"1" * size)
    assert len(read_bits("large.bits")) == size


def matlab(count):
    import h5py

    def write(path):
        with h5py.File(path, "w", userblock_size=512) as file:
            file.create_dataset("x", (1, count), "f4").attrs["MATLAB_class"] = np.bytes_("single")
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")

    reads("large.mat", write)


def tracks(**settings):
    nodes = Config.load("mlsd").to_dict()["nodes"]
    nodes["tracker"] = {"type": "tracker", "input": "sampler", "preamble": preamble(200)} | settings
    nodes["tx"] |= {"preamble": nodes["tracker"]["preamble"], "bits": len(nodes["tracker"]["preamble"]) + 50}
    nodes["detector"]["input"] = "tracker"
    run_inline(Config.from_dict({"link": {"molecules": 2e5}, "nodes": nodes}))


def preamble(length):
    return "".join(map(str, np.random.default_rng(3).integers(0, 2, length)))


def gap(samples):
    Path("gap.csv").write_text(f"t,x\n0,1\n{samples},1\n")
    sampler = {"type": "sampler", "input": "log", "period": 1, "samples_per_symbol": 1, "counts": False}
    run_inline(Config.from_dict({"nodes": {"log": {"type": "file_source", "path": "gap.csv"}, "sampler": sampler}}))


# What to try, and the last value that is allowed. The next whole number must be refused.
TRIALS = {
    "memory": (lambda n: runs("dfsd", f"link.memory={n}"), limits.MAX_MEMORY),
    "samples": (lambda n: runs("fse", f"link.samples_per_symbol={n}"), limits.MAX_SAMPLES_PER_SYMBOL),
    "sensors": (
        lambda n: runs("two_by_two", f"link.responses={np.arange(2 * n).reshape(2, 1, 1, n).tolist()}"),
        limits.MAX_SENSORS,
    ),
    "symbols": (lambda n: runs("dfsd", f"link.species={n}"), limits.MAX_SYMBOLS),
    "oversample": (lambda n: runs("fse", f"channel.oversample={n}"), limits.MAX_OVERSAMPLE),
    "states": (lambda n: runs("mlsd", f"link.memory={n}"), limits.MAX_STATES.bit_length()),
    "smoothed": (
        lambda n: runs("fse", "link.memory=17", "equalizer.type=map", f"equalizer.delay={n}"),
        limits.MAX_SMOOTHED_STATES // limits.MAX_STATES - 1,
    ),
    "window": (
        lambda n: runs("dfe", "link.samples_per_symbol=8", f"equalizer.lookahead={n - 1}"),
        limits.MAX_WINDOW // 8,
    ),
    "delay": (lambda n: runs("mlsd", f"detector.delay={n}", bits=9000), limits.MAX_DELAY),
    "mean": (
        lambda n: runs("mlsd", "link.memory=none", "link.molecules=none", "link.noise=0", f"link.taps=[[{n},0,0]]"),
        10**9,
    ),
    "magnitude": (lambda n: runs("fse", f"link.flow=[0,{1 / 10.0**n}]"), 30),
    "block": (lambda n: runs("fse", f"transport.block={n}"), limits.MAX_BLOCK),
    "particles": (
        lambda n: Plan(Config.load("fse", ["channel.type=particle_channel", f"link.molecules={n}"])),
        limits.MAX_PARTICLES,
    ),
    "nodes": (
        lambda n: run_inline(
            Config.from_dict({"nodes": {f"n{k}": {"type": "transmitter", "bits": 1} for k in range(n)}})
        ),
        limits.MAX_NODES,
    ),
    "config": (config_of_size, limits.MAX_CONFIG_BYTES),
    "bit file": (bit_file, limits.MAX_BIT_FILE_BYTES),
    "cells": (matlab, limits.MAX_CELLS),
    "count": (lambda n: reads("counts.txt", text(f"1\n{n}\n"), counts=True), limits.MAX_COUNT),
    "columns": (
        lambda n: reads("wide.npy", lambda path: np.save(path, np.ones((n, n), np.uint8)), column=1, time_column=0),
        limits.MAX_COLUMNS,
    ),
    "gap": (gap, limits.MAX_GAP),
    "preamble": (lambda n: tracks(preamble=preamble(n)), limits.MAX_PREAMBLE),
    "short preamble": (lambda n: tracks(preamble=preamble(-n), memory=2), -limits.MIN_PREAMBLE),
    "learnt memory": (lambda n: tracks(memory=n), limits.MAX_LEARNT_MEMORY),
}


def test_every_limit():
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run([sys.executable, __file__], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.stdout.splitlines() == list(TRIALS), done.stderr


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))
    resource.setrlimit(resource.RLIMIT_CPU, (180, 180))
    for name, (trial, last) in TRIALS.items():
        trial(last)
        with pytest.raises(InputError):
            trial(last + 1)
        print(name, flush=True)
