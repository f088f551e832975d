"""A long run under swaps and kills, checked against an undisturbed one: `python -m benchmarks.soak [BITS]`."""

import os
import random
import signal
import statistics
import sys
import time

import numpy as np
import psutil

from nodes.errors import InputError
from nodes.stream import Block
from pipeline.config.registry import PAPER_RECEIVERS
from pipeline.config.schema import Config
from pipeline.launcher.run import Run, start
from pipeline.launcher.supervisor import DEATH_SECONDS, MAX_DEATHS
from pipeline.runner.inline import run_inline

_PAUSE = 1.0


def disturb(run: Run) -> tuple[list[float], int, list[float]]:
    """Swap or kill about once a second until the run ends. Returns the swaps' seconds, the kills, and the memory."""
    rng, swaps, memory = random.Random(1), [], []
    kills: list[tuple[str, float]] = []
    while run.wait(_PAUSE * rng.uniform(0.5, 1.5)) is None:
        nodes, began = run.status()["nodes"], time.monotonic()
        name = rng.choice(list(nodes))
        try:
            memory.append(sum(psutil.Process(node["pid"]).memory_full_info().pss for node in nodes.values()) / 1e6)
            if rng.random() < 0.5:
                run.swap("detector", rng.choice(PAPER_RECEIVERS))
                swaps.append(time.monotonic() - began)
            elif sum(who == name and began - when < DEATH_SECONDS + 1 for who, when in kills) < MAX_DEATHS - 1:
                os.kill(nodes[name]["pid"], signal.SIGKILL)
                kills.append((name, began))
        except (InputError, psutil.Error, ProcessLookupError):
            continue  # the run is ending
    return swaps, len(kills), memory


def undisturbed_errors(bits: int, stretches: list[dict]) -> list[int]:
    """The errors that each stretch's receiver makes there when it runs alone from the first bit."""
    errors, sent = [0] * len(stretches), []

    def count(name: str, block: Block) -> None:
        if name == "tx":
            sent[:] = [*sent[-1:], block]
        for number, stretch in enumerate(stretches):
            if stretch["receiver"] == name:
                part = block.between(stretch["start"], stretch["start"] + stretch["bits"])
                for truth in sent if len(part.data) else ():
                    both = truth.between(part.start, part.end)
                    errors[number] += int(np.count_nonzero(both.data != part.between(both.start, both.end).data))

    tables = Config.load("compare", [f"tx.bits={bits}"]).to_dict()
    del tables["nodes"]["meter"]
    run_inline(Config.from_dict(tables), count)
    return errors


def main(bits: int) -> None:
    with start(Config.load("mlsd", [f"tx.bits={bits}"])) as run:
        swaps, kills, memory = disturb(run)
        outcome = run.wait().checked()
    result, third = outcome.results["detector"], max(1, len(memory) // 3)
    print(f"{result['bits']:,} of {bits:,} bits decided in {outcome.seconds:.0f} s, with {kills} kills")
    print(f"{len(swaps)} swaps: median {statistics.median(swaps):.2f} s, longest {max(swaps):.2f} s")
    early, late = statistics.median(memory[:third]), statistics.median(memory[-third:])
    print(f"nodes' PSS: {early:.0f} MB early, {late:.0f} MB late")
    measured = [stretch["errors"] for stretch in result["stretches"]]
    differing = sum(a != b for a, b in zip(measured, undisturbed_errors(bits, result["stretches"]), strict=True))
    print(f"{result['errors']:,} errors; {differing} of {len(measured)} stretches differ from an undisturbed run")
    sys.exit(differing > 0 or result["bits"] != bits)


if __name__ == "__main__":
    main(int(float(sys.argv[1])) if len(sys.argv) > 1 else 10**10)
