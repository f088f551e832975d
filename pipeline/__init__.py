"""How nodes are run: configs, links, workers, the launcher, jobs, views and the command line."""

import os
import sys

__version__ = "0.1.0"

ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""For the environment. Work is parallel as processes; BLAS threads would only fight them, and make forking unsafe."""


def is_portable() -> bool:
    """Whether to do without `fork` and Unix sockets, as everywhere but on Linux."""
    return sys.platform != "linux" or os.environ.get("MOLSTREAM_PORTABLE", "0") not in ("", "0")
