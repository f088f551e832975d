"""Measure molstream beside its peers. Use a quiet machine: only ratios from one run can be compared."""

import argparse
import importlib
import os

from benchmarks.report import describe_machine
from benchmarks.timing import Missing

# `memory` is first, and parts are imported late, because PSS would otherwise charge this process with a share of the
# libraries that it has in common with the run.
PARTS = (
    "memory",
    "startup",
    "kernels",
    "chain",
    "latency",
    "profile",
    "swap",
    "scaling",
    "web",
    "formats",
    "frontend",
    "population",
    "choices",
    "recordings",
    "fitting",
    "messages",
    "rare",
    "particles",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--rounds", type=int, default=5, help="times that each figure is measured (default: 5)")
    arguments = parser.parse_args()
    for part in set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part {part!r}; choose from {', '.join(PARTS)}")
    if arguments.rounds < 1:
        parser.error("--rounds must be at least 1")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    print(describe_machine())
    for part in (part for part in PARTS if part in (arguments.parts or PARTS)):
        module = importlib.import_module(f"benchmarks.{part}")
        print(f"\n## {part}\n\n{module.__doc__}\n", flush=True)
        try:
            print(module.measure(arguments.rounds), flush=True)
        except Missing:
            print("This system cannot take the measurement.", flush=True)


if __name__ == "__main__":
    main()
