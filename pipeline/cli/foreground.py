"""Seeing a run through in the foreground: interrupts, progress and the last report."""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from pipeline.cli.interrupts import Interrupts
from pipeline.cli.options import print_json
from pipeline.config.plan import Plan
from pipeline.config.schema import Config
from pipeline.launcher.run import Run
from pipeline.launcher.status import describe_run
from pipeline.runner.inline import InlineRun
from pipeline.runner.outcome import Outcome
from pipeline.views.terminal import RunDisplay, print_status

_DRAINING = "stopping: draining what is under way; interrupt again to end at once"


def run_processes(
    config: Config,
    local: list[str],
    name: str | None,
    interrupts: Interrupts,
    *,
    insecure: bool,
    as_json: bool,
    companion: Callable[[Run], AbstractContextManager[object]] = nullcontext,
) -> None:
    """`companion` is entered once the run has started, and left after it has ended."""
    with Run(config, local, name, insecure=insecure, fork=True) as run, companion(run), RunDisplay() as progress:
        interrupts.urgent, heeded = False, 0
        progress.say(f"run {run.name}: {len(local)} process{'es' * (len(local) != 1)}")
        while (outcome := run.wait(0.05)) is None:
            if interrupts.count > 1:
                run.abort()
            elif interrupts.count > heeded:
                heeded = 1
                run.begin_stop()
                progress.say(_DRAINING)
            if progress.due:
                progress.show(run.status())
    _report(run.status(), outcome, as_json)


def run_here(config: Config, name: str | None, interrupts: Interrupts, as_json: bool) -> None:
    run = InlineRun(Plan(config))
    name = name or Path(config.origin).stem
    with RunDisplay() as progress:
        while not run.finished:
            if interrupts.count:
                run.stop()
            run.step()
            if progress.due:
                progress.show(_inline_status(run, name, None))
    outcome = run.close()
    _report(_inline_status(run, name, outcome), outcome, as_json)


def _inline_status(run: InlineRun, name: str, outcome: Outcome | None) -> dict[str, Any]:
    failure = outcome.failure if outcome else None
    state = "failed" if failure else "finished" if outcome else "running"
    live = {
        node: {"pid": os.getpid(), "state": state, "speed": 0.0, "backlog": 0, "restarts": 0}
        | {"index": driver.node.index, "delay": driver.node.delay, "report": driver.feeder.report()}
        for node, driver in run.drivers.items()
        if driver.opened
    }
    seconds = outcome.seconds if outcome else run.seconds
    error = failure.message if failure else None
    return describe_run(run.plan, live) | {"run": name, "state": state, "error": error, "seconds": seconds}


def _report(status: dict[str, Any], outcome: Outcome, as_json: bool) -> None:
    """A failed run shows its results so far too."""
    print_json(status) if as_json else print_status(status)
    outcome.checked()
