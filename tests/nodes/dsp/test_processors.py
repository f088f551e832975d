"""The kernels, compiled for a processor with 128-bit vectors and no fused multiply-add."""

import os
import subprocess
import sys

import numpy as np

from tests.support import ROOT

PROGRAM = """
import numpy as np
from nodes.dsp.filtering import ForwardFilter, OnOffFeedbackLoop, to_float32
from nodes.dsp.trellis import Smoother, Trellis
from tests.trellises import decode, random_counts_model, simulate

rng = np.random.default_rng(1)
model = random_counts_model(rng, 5, 3)
samples = simulate(model, 3001, rng)[1].astype(np.uint8)
values = ForwardFilter(4, np.ones(3)).run(samples, rng.normal(0, 0.1, 12), 0.1)
threshold = np.median(values, keepdims=True)
OnOffFeedbackLoop(11).run(values, rng.normal(0, 0.1, 11), threshold, np.arange(2.0))
decoders = Trellis(model, 5, 13, 8), Trellis(model, 2, 13, 8), Smoother(model, 13, 8)
results = np.array([values, to_float32(values, threshold), *(decode(decoder, samples) for decoder in decoders)])
"""


def test_soft_values_and_decisions_are_the_same_and_ratios_nearly_so(tmp_path):
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    program = f"{PROGRAM}np.save({str(tmp_path / 'results')!r}, results)"
    subprocess.run([sys.executable, "-c", program], env=environment, cwd=ROOT, check=True)
    exec(PROGRAM, here := {})
    generic = np.load(tmp_path / "results.npy")
    assert np.array_equal(generic[:-1], here["results"][:-1])
    np.testing.assert_allclose(generic[-1], here["results"][-1], atol=1e-5)
