"""Seconds from starting a command to its exit, and the CPU seconds of its first use, when it compiles its kernels."""

import contextlib
import os
import statistics
import tempfile
import time
from functools import partial
from unittest import mock

from benchmarks import command
from benchmarks.report import Target, limits, ratios
from benchmarks.timing import interleaved

COMMANDS = {
    "molstream --help": (("--help",), 0.4),
    "chain, 1,000 bits": (command.chain(1000), 2),
    "six receivers, 10^7 bits": (("run", "--json"), 10),
}

FIRST_USES = {
    "chain, 1,000 bits": command.chain(1000),
    "six receivers, 10^5 bits": ("run", "--set", "tx.bits=1e5"),
    "decode of the example log": ("decode", "testbed.csv", "--period", "1", "--preamble", "testbed.preamble"),
    "sweep of three points": ("sweep", "--vary", "link.molecules=5e3,2e4,1e5", "--bits", "1e5", "--out", "{use}"),
}


def measure(rounds: int) -> str:
    trials = {name: partial(_seconds, *arguments) for name, (arguments, _) in COMMANDS.items()}
    interleaved(trials, rounds=1)
    compiled = limits(interleaved(trials, rounds), "s", {name: most for name, (_, most) in COMMANDS.items()})
    return f"{compiled}\n\n{first_uses(rounds)}"


def first_uses(rounds: int) -> str:
    figures: dict[str, float | None] = {}
    for name, arguments in FIRST_USES.items():
        firsts, laters = zip(*(_first_and_later(arguments) for _ in range(rounds)), strict=True)
        figures |= {f"{name}, first": statistics.median(firsts), f"{name}, later": statistics.median(laters)}
    pairs = [(f"{name}, first", f"{name}, later", Target(3, at_most=True)) for name in FIRST_USES]
    return ratios(figures, "CPU s", pairs)


def _seconds(*arguments: str) -> float:
    began = time.perf_counter()
    command.output(command.start(*arguments))
    return time.perf_counter() - began


def _first_and_later(arguments: tuple[str, ...]) -> list[float]:
    """CPU seconds with an empty cache, and then with what that run left in it."""
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        mock.patch.dict(os.environ, NUMBA_CACHE_DIR=folder),
    ):
        command.output(command.start("init", "testbed"))
        return [_cpu_seconds(*(argument.format(use=use) for argument in arguments)) for use in ("first", "later")]


def _cpu_seconds(*arguments: str) -> float:
    before = os.times()
    command.output(command.start(*arguments))
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system
