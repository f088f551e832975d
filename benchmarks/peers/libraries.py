"""Trials of GNU Radio, hmmlearn and numpy, in million symbols a second."""

import json
import shutil
import subprocess
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.timing import Missing, Trial, speed
from benchmarks.workload import Workload

SYSTEM_PYTHON = "/usr/bin/python3"
"""GNU Radio comes with the operating system, and not from PyPI."""

_SYMBOLS = 20_000


def gnuradio_viterbi(work: Workload, memory: int) -> Trial:
    """On Q^(memory - 1) states. Its metric is Euclidean, which is less work: it has none for counts."""
    means, levels = work.means(memory), work.model.alphabet.size
    return partial(_gnuradio, work, means=means.tolist(), levels=levels, symbols=100_000_000 // len(means))


def gnuradio_fir(work: Workload) -> Trial:
    """As long as the filter of fse, over three intervals, and with one output a symbol."""
    return partial(_gnuradio, work, taps=work.model.taps[:3].ravel().tolist(), symbols=20_000_000)


def _gnuradio(work: Workload, **job: Any) -> float:
    if not shutil.which(SYSTEM_PYTHON) or subprocess.call(
        [SYSTEM_PYTHON, "-c", "import gnuradio"], stderr=subprocess.DEVNULL
    ):
        raise Missing
    script = Path(__file__).with_name("flowgraph.py")
    job["samples"] = work.samples.data[:_SYMBOLS].tolist()
    printed = subprocess.check_output([SYSTEM_PYTHON, script], input=json.dumps(job), text=True)
    return float(job["symbols"] / float(printed.split()[-1]) / 1e6)


def hmmlearn_viterbi(work: Workload) -> Trial:
    return partial(_hmmlearn, work)


def _hmmlearn(work: Workload) -> float:
    """Its outputs belong to states and not to branches, so it needs 2^L of them."""
    try:
        from hmmlearn.hmm import PoissonHMM
    except ImportError:
        raise Missing from None
    means = work.means(work.model.memory)
    states = np.arange(len(means))
    model = PoissonHMM(len(states))
    model.lambdas_, model.startprob_ = means, (states < 2) / 2
    model.transmat_ = (states[:, None] % (len(states) // 2) == states // 2) / 2
    return speed(partial(model.decode, work.samples.data[:_SYMBOLS].astype(int)), _SYMBOLS)


def numpy_poisson(work: Workload) -> Trial:
    """The draws alone: their means are worked out beforehand."""
    bits, memory = work.bits.data, work.model.memory
    means = work.means(memory)[np.convolve(bits, 1 << np.arange(memory))[: len(bits)]]
    return partial(speed, partial(np.random.default_rng(1).poisson, means), len(bits))
