"""Seeing a run through in the foreground: interrupts, progress and the last report."""

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from pipeline.cli.interrupts import Interrupts
from pipeline.cli.options import print_json
from pipeline.config.plan import Plan
from pipeline.config.schema import Config
from pipeline.launcher.advice import in_config_terms
from pipeline.launcher.run import Run
from pipeline.launcher.status import describe_inline_run
from pipeline.runner.findings import Finding
from pipeline.runner.inline import InlineRun
from pipeline.runner.journal import Journal
from pipeline.runner.outcome import Outcome
from pipeline.views.findings import closing_lines, finding_lines, receptions
from pipeline.views.terminal import RunDisplay, print_status

Status = dict[str, Any]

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
        report = _Report(run.findings, progress, as_json, run.status()["live"])
        interrupts.urgent, heeded = False, 0
        progress.say(f"run {run.name}: {len(local)} process{'es' * (len(local) != 1)}")
        while (outcome := run.wait(0.05)) is None:
            if interrupts.count > 1:
                run.abort()
            elif interrupts.count > heeded:
                heeded = 1
                run.begin_stop()
                progress.say(_DRAINING)
            report.keep_up(run.status)
    report.close(run.status(), outcome)


def run_here(config: Config, name: str | None, interrupts: Interrupts, as_json: bool) -> None:
    plan = Plan(config)
    journal = Journal(plan)
    run = InlineRun(plan, journal.take)
    title = name or Path(config.origin).stem
    with RunDisplay() as progress:
        report = _Report(journal.findings, progress, as_json, any(stream.live for stream in plan.streams.values()))
        while not run.finished:
            if interrupts.count:
                run.stop()
            run.step()
            report.keep_up(lambda: describe_inline_run(run, title, journal, None))
    outcome = run.close()
    report.close(in_config_terms(describe_inline_run(run, title, journal, outcome)), outcome)


class _Report:
    """A live run's packets and messages are printed as they end, and those of any other after its results."""

    def __init__(
        self, findings: Callable[[int], list[Finding]], progress: RunDisplay, as_json: bool, is_live: bool
    ) -> None:
        self._findings, self._progress, self._as_json, self._is_live = findings, progress, as_json, is_live
        self._next = 0

    def keep_up(self, status: Callable[[], Status]) -> None:
        if self._is_live and self._findings(self._next):
            # On a screen they must go through the live table, which would otherwise draw over them.
            self._print_findings(status(), self._progress.say if self._as_json or sys.stdout.isatty() else _print)
        if self._progress.due:
            self._progress.show(status())

    def close(self, status: Status, outcome: Outcome) -> None:
        """A failed run shows its results so far too."""
        if self._as_json:
            findings = self._findings(0)
            lists = {f"{kind}s": [one for one in findings if one["kind"] == kind] for kind in ("packet", "message")}
            print_json(status | lists | {"verdicts": receptions(status)})
        else:
            print_status(_without_inboxes(status))
            self._print_findings(status, _print)
            for line in closing_lines(status):
                _print(line)
        outcome.checked()

    def _print_findings(self, status: Status, say: Callable[[str], None]) -> None:
        for finding in self._findings(self._next):
            if missed := finding["serial"] - self._next:
                say(f"{missed:,} earlier packets or messages are counted, but no longer kept")
            self._next = finding["serial"] + 1
            # The messages that a meter measures are random bytes.
            if finding["kind"] == "packet" or finding["node"] not in status["results"]:
                say("\n".join(finding_lines(finding, status)))


def _print(text: str) -> None:
    print(text, flush=True)


def _without_inboxes(status: Status) -> Status:
    """`print_status` would list the latest messages a second time."""
    nodes = {
        name: node | {"report": {}} if "inbox" in node.get("report", {}) else node
        for name, node in status["nodes"].items()
    }
    return status | {"nodes": nodes}
