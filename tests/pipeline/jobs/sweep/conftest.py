from contextlib import nullcontext

import pytest

from pipeline.jobs.sweep import folder, runner
from tests.sweeps import WorkersHere


@pytest.fixture
def here(monkeypatch):
    """Sweeps measure in this process, and draw nothing."""
    workers = WorkersHere()
    monkeypatch.setattr(runner, "local_workers", lambda count: nullcontext(workers))
    monkeypatch.setattr(folder, "FIGURES", ())
    monkeypatch.setattr(runner.Curves, "figure", lambda curves: None)
    return workers
