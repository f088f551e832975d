"""Helpers for tests of sweeps."""

import csv
from concurrent.futures import Future
from contextlib import nullcontext

from pipeline.config.schema import Config
from pipeline.jobs.sweep import runner
from pipeline.jobs.sweep.axes import parse_axes, parse_receivers
from pipeline.jobs.sweep.measure import measure
from pipeline.jobs.sweep.study import Study
from pipeline.views import sweep_curves


def study(*vary, config=None, receivers=(), values=None, **rule):
    config = config if isinstance(config, Config) else Config.load(config)
    return Study(config, parse_axes(vary), parse_receivers(receivers), values or {}, **rule)


def read_results(folder):
    with (folder / "results.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


class WorkersHere:
    """Measures in this process, which spares a test the start of real workers."""

    def __init__(self):
        self.chunks = []

    def capacity(self):
        return 1

    def submit(self, chunk):
        self.chunks.append(chunk)
        future = Future()
        future.set_result(measure(chunk))
        return future


def measure_here(monkeypatch):
    """Make sweeps measure in this process, and save no figure."""
    workers = WorkersHere()
    monkeypatch.setattr(runner, "local_workers", lambda count: nullcontext(workers))
    monkeypatch.setattr(sweep_curves, "FIGURES", ())
    return workers
