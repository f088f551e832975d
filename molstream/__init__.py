"""Streaming receivers for diffusive molecular communication.

The names in `__all__` are the public API. The packages `nodes` and `pipeline` are internal, and may change.

>>> import molstream
>>> link = molstream.Link(molecules=10_000)
>>> bits, samples = molstream.simulate(link, 100_000)
>>> decided = molstream.detect(samples, link, "mlsd")
>>> print(f"{molstream.count_errors(bits, decided).rate:.0e}")
7e-03
"""

import importlib
from typing import TYPE_CHECKING

from molstream._packages import import_beside

import_beside("nodes")
import_beside("pipeline")

if TYPE_CHECKING:
    from molstream._arrays import check_detector, count_errors, detect, simulate
    from molstream._configs import load_sweep, run, start, sweep
    from molstream._decode import decode
    from molstream._evaluate import evaluate
    from molstream._fit import fit
    from molstream._messages import receive, send
    from nodes.base import Detector, Node, Receiver, Sink, Source
    from nodes.dsp.response import Response
    from nodes.dsp.whitening import Whitener
    from nodes.errors import InputError, RunError
    from nodes.link import Link
    from nodes.ports import Port, Rate
    from nodes.stream import Mark, Stream
    from nodes.testing import check_node, run_node
    from pipeline import __version__
    from pipeline.control.client import connect

__all__ = [
    "Detector",
    "InputError",
    "Link",
    "Mark",
    "Node",
    "Port",
    "Rate",
    "Receiver",
    "Response",
    "RunError",
    "Sink",
    "Source",
    "Stream",
    "Whitener",
    "__version__",
    "check_detector",
    "check_node",
    "connect",
    "count_errors",
    "decode",
    "detect",
    "evaluate",
    "fit",
    "load_sweep",
    "receive",
    "run",
    "run_node",
    "send",
    "simulate",
    "start",
    "sweep",
]

# Each is imported on first use, which keeps `import molstream` quick.
_HOMES = {
    "molstream._arrays": ("check_detector", "count_errors", "detect", "simulate"),
    "molstream._configs": ("load_sweep", "run", "start", "sweep"),
    "molstream._decode": ("decode",),
    "molstream._evaluate": ("evaluate",),
    "molstream._fit": ("fit",),
    "molstream._messages": ("receive", "send"),
    "nodes.base": ("Detector", "Node", "Receiver", "Sink", "Source"),
    "nodes.dsp.response": ("Response",),
    "nodes.dsp.whitening": ("Whitener",),
    "nodes.errors": ("InputError", "RunError"),
    "nodes.link": ("Link",),
    "nodes.ports": ("Port", "Rate"),
    "nodes.stream": ("Mark", "Stream"),
    "nodes.testing": ("check_node", "run_node"),
    "pipeline": ("__version__",),
    "pipeline.control.client": ("connect",),
}


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:  # so that a type checker still finds a misspelt name

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(module), name)
        raise AttributeError(f"module 'molstream' has no attribute {name!r}")
