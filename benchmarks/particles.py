"""The spheres' formulas and `particle_channel` against Smoldyn. SMOLDYN_PYTHON may name another Python that has it."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.report import table
from benchmarks.timing import Missing
from nodes.dsp.brownian import count_release
from nodes.link import Link

MOLECULES, SMOLDYN_STEP = 20_000, 1e-4
COMMON = {"diffusion": 7.94e-11, "distance": 1e-5, "receiver_radius": 5e-6, "symbol_period": 0.2}
LINKS = {
    "passive, flow, degradation": {"concentration": "exact", "flow": (2e-5, 1e-5), "degradation": 2.0},
    "absorbing": {"receiver": "absorbing"},
    "partly absorbing, degradation": {"receiver": "absorbing", "absorption_rate": 5e-5, "degradation": 3.0},
}
_RUN = "import smoldyn; smoldyn.Simulation.fromFile('model.txt', 'q').runSim()"
_MICRONS = 1e6


def measure(rounds: int) -> str:
    python = os.environ.get("SMOLDYN_PYTHON", sys.executable)
    if subprocess.run([python, "-c", "import smoldyn"], capture_output=True).returncode:
        raise Missing
    rows = []
    for name, keys in LINKS.items():
        link = Link.parse(COMMON | keys | {"molecules": MOLECULES, "memory": 3, "samples_per_symbol": 1})
        (ours, our_seconds), (theirs, their_seconds) = _ours(link), _smoldyn(link, python)
        counts = (" ".join(f"{count:.0f}" for count in each) for each in (link.model().taps.ravel(), ours, theirs))
        rows.append([name, *counts, f"{our_seconds:.3f}", f"{their_seconds:.1f}"])
    return table(
        [f"Counts of {MOLECULES:,} molecules", "Formula", "Particles", "Smoldyn", "Ours, s", "Smoldyn, s"], rows
    )


def _ours(link: Link) -> tuple[np.ndarray, float]:
    counts, rng = np.zeros(link.memory, np.uint32), np.random.default_rng(0)
    count_release(counts.copy(), link.physics, 1, link.period, rng)  # This loads the kernel.
    began = time.perf_counter()
    count_release(counts, link.physics, MOLECULES, link.period, rng)
    return counts, time.perf_counter() - began


def _smoldyn(link: Link, python: str) -> tuple[np.ndarray, float]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.txt").write_text(_model(link), encoding="utf-8")
        began = time.perf_counter()
        subprocess.run([python, "-c", _RUN], cwd=folder, check=True, capture_output=True)
        seconds = time.perf_counter() - began
        _, free, bound = np.loadtxt(Path(folder, "counts.txt"))[: link.memory + 1].T
    if not link.absorbs:
        return free[1:], seconds
    return np.diff(bound if link.absorption_rate else -free), seconds


def _model(link: Link) -> str:
    """In Smoldyn's language, with lengths in microns. A partly absorbing sphere binds molecules as another species."""
    step = SMOLDYN_STEP if link.absorbs else 10 * SMOLDYN_STEP
    action = "reflect" if link.absorption_rate else "absorb" if link.absorbs else "transmit"
    count = "molcount" if link.absorbs else "molcountincmpt inside"
    lines = [
        "dim 3\nrandom_seed 1\nspecies free bound",
        *(f"boundaries {axis} -100 100 t" for axis in range(3)),
        f"difc free {link.diffusion * _MICRONS**2}",
        "" if link.absorbs else f"drift free {link.flow[0] * _MICRONS} {link.flow[1] * _MICRONS} 0",
        f"reaction decay free -> 0 {link.degradation}" if link.degradation else "",
        f"time_start 0\ntime_stop {link.period * link.memory + 2 * step}\ntime_step {step}\nboxsize 200",
        f"start_surface receiver\naction free both {action}",
        f"rate free fsoln front {link.absorption_rate * _MICRONS} bound" if link.absorption_rate else "",
        f"panel sph 0 0 0 {link.receiver_radius * _MICRONS} 10 10\nend_surface",
        "start_compartment inside\nsurface receiver\npoint 0 0 0\nend_compartment",
        f"mol {MOLECULES} free {-link.distance * _MICRONS} 0 0",
        f"output_files counts.txt\ncmd n {round(link.period / step)} {count} counts.txt\nend_file\n",
    ]
    return "\n".join(filter(None, lines))
