"""Errors and verdicts of `decode`, with default settings, on the testbed recordings in ../shared.

Errors are counted after the preamble; with none, over all bits at the best shift. A signal that is not found counts as
half wrong. The recordings that were held back while the receiver was developed are counted apart.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from io import StringIO
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import molstream
from benchmarks import senders
from benchmarks.recordings_data import FOLDER, Recording, disturbed, packet_log, recordings
from benchmarks.report import table
from nodes.dsp.arrays import Bits, Floats

LONG, SHORT, NO_PERIOD, BLIND, MISTYPED = "own preamble", "16 bits", "no period", "no preamble", "mistyped"
_HOPELESS = ("acetone_5s", "spion_20cm_T0p5s")
"""Those of index.csv on which a receiver that is trained on the preamble alone makes over 3% errors."""


class Run(NamedTuple):
    recording: Recording
    case: str
    errors: int
    compared: int
    verdict: str
    estimate: float
    outside: int | None = None
    """Errors outside the 30 symbols around a disturbance."""

    @property
    def rate(self) -> float:
        return self.errors / self.compared


def measure(rounds: int) -> str:
    """Nothing here is random, so only the speed of decoding several senders is measured more than once."""
    simulated = table(["Simulated sensor", "Result"], list(_simulated()))
    if not FOLDER.exists():
        return f"{simulated}\n\nThe recordings belong to their authors, and ../shared/recordings is absent."
    began = time.process_time()
    runs = [run for recording in recordings() for run in runs_of(recording)]
    cost = f"{len(runs)} decodes took {(time.process_time() - began) / len(runs):.2f} CPU seconds each."
    return "\n\n".join((each_recording(runs), totals(runs), cost, simulated, senders.measure(rounds)))


def runs_of(recording: Recording) -> Iterator[Run]:
    sent, known, is_chips = recording.sent, recording.known, recording.group == "single" or "chips" in recording.name
    own, found = _run(recording, LONG, sent[:known])
    yield own
    if recording.group == "index":
        yield _run(recording, BLIND, sent[:0])[0]
    if not is_chips:
        yield _run(recording, SHORT, sent[:16])[0]
    if recording.group != "single":
        yield _run(recording, NO_PERIOD, sent[:known], period=None)[0]
    if recording.group == "index":
        place = known // 2 + 1
        yield _run(recording, MISTYPED, sent[:known] ^ (np.arange(known) == place))[0]
        yield _run(recording, MISTYPED, np.delete(sent[:known], place), known=known)[0]
    if recording.group == "index" and found and not own.errors:
        middle = (known + len(sent)) // 2
        for case, trace in disturbed(
            recording.trace(), found.start + (middle - 4.7) * found.period, found.period
        ).items():
            yield _run(recording, case, sent[:known], trace=trace, around=middle)[0]


def _run(
    recording: Recording,
    case: str,
    preamble: Bits,
    trace: Floats | None = None,
    around: int | None = None,
    **changes: Any,
) -> tuple[Run, Any]:
    sent, known = recording.sent, changes.pop("known", len(preamble))
    options = {"period": recording.period, "preamble": preamble if known else None} | changes
    try:
        source, reading = (recording.path, recording.reading) if trace is None else (trace, {})
        found = molstream.decode(source, **options, **reading)
    except molstream.InputError:
        half = (len(sent) - known) // 2
        return Run(recording, case, half, len(sent) - known, "not found", 0.5, around and half), None
    padded = np.concatenate((np.zeros(40, np.uint8), found.bits, np.zeros(len(sent) + 40, np.uint8)))
    shifts = (padded[40 + shift :][: len(sent)] != sent for shift in ([0] if known else range(-40, 41)))
    wrong = known + np.flatnonzero(min(shifts, key=np.sum)[known:])
    outside = around and int((np.abs(wrong - around) > 15).sum())
    return Run(recording, case, len(wrong), len(sent) - known, found.verdict, found.estimated_ber, outside), found


def each_recording(runs: list[Run]) -> str:
    cases, rows = (LONG, NO_PERIOD, SHORT, BLIND), []
    for own in (run for run in runs if run.case == LONG and run.recording.group == "index"):
        by_case = {run.case: run for run in runs if run.recording is own.recording}
        cells = [f"{by_case[case].errors}, {by_case[case].verdict}" if case in by_case else "" for case in cases]
        name = own.recording.name + " (held back)" * own.recording.held_back
        rows.append([name, str(own.compared), f"{own.estimate * own.compared:.0f}", *cells])
    return table(["Recording", "Payload bits", "Errors expected", *(case.capitalize() for case in cases)], rows)


def totals(runs: list[Run]) -> str:
    def errors(case: str) -> Callable[[list[Run]], str]:
        return lambda runs: str(sum(run.errors for run in runs if run.case == case and run.recording.group == "index"))

    def share(among: Callable[[Run], bool], wanted: Callable[[Run], bool]) -> Callable[[list[Run]], str]:
        return lambda runs: f"{sum(wanted(run) for run in runs if among(run))} of {sum(map(among, runs))}"

    def is_decodable(case: str) -> Callable[[Run], bool]:
        return lambda run: run.case == case and run.recording.name not in _HOPELESS

    def is_slow_single(run: Run) -> bool:
        return run.recording.group == "single" and run.recording.period >= 0.1

    figures = {
        "Errors on index.csv with the long preamble": errors(LONG),
        "Errors on index.csv with no preamble": errors(BLIND),
        "Under 3% errors with a 16-bit preamble": share(is_decodable(SHORT), lambda run: run.rate < 0.03),
        "Under 3% errors with no period": share(is_decodable(NO_PERIOD), lambda run: run.rate < 0.03),
        "At most 2% of chips wrong, at 100 ms or slower": share(is_slow_single, lambda run: run.rate <= 0.02),
        "At most 3 errors away from a disturbance": share(
            lambda run: run.outside is not None, lambda run: run.outside <= 3
        ),
        "Called good, of those with over 5% errors": share(
            lambda run: run.rate > 0.05, lambda run: run.verdict == "good"
        ),
        "Called good, of those with no error": share(lambda run: not run.errors, lambda run: run.verdict == "good"),
    }
    parts = [[run for run in runs if run.recording.held_back == held] for held in (False, True)] + [runs]
    rows = [[name, *(figure(part) for part in parts)] for name, figure in figures.items()]
    return table(["Figure", "Developed on", "Held back", "All"], rows)


def _simulated() -> Iterator[list[str]]:
    rng = np.random.default_rng(1)
    preamble, payloads = rng.integers(0, 2, 32, np.uint8), rng.integers(0, 2, (8, 96), np.uint8)
    packets = [np.concatenate((preamble, payload)) for payload in payloads]
    trace, _ = packet_log(packets, rng.uniform(10, 150, 8), rng.uniform(0.5, 2, 8))
    wanted = ["".join(map(str, payload)) for payload in payloads]
    found = molstream.decode(trace, period=1, preamble=preamble, packets=True).summary
    for name, summary in ("a file", found), ("a pseudo-terminal", _through_a_terminal(trace, preamble)):
        right = sum(packet["payload"] in wanted for packet in summary["packets"])
        yield [f"8 packets from {name}", f"{len(summary['packets'])} found, {right} without error"]
    times, white = np.arange(28_800) / 8, rng.normal(size=28_800)
    for name, values in ("white", white), ("wandering", white.cumsum()), ("coarsely rounded", np.rint(white / 3)):
        found = [molstream.decode((times, values), period=1, preamble=bits, packets=True) for bits in (preamble, None)]
        yield [f"An hour of {name} noise", f"{len(found[0].packets)} packets; {len(found[1].packets)} with no preamble"]


def _through_a_terminal(trace: Floats, preamble: Bits) -> dict[str, Any]:
    board, port = os.openpty()
    options = f"--period 1 --packets --json --set source.idle_timeout=2 --preamble {''.join(map(str, preamble))}"
    command = [sys.executable, str(Path(__file__).parents[1] / "run.py"), "decode", os.ttyname(port), *options.split()]
    np.savetxt(text := StringIO(), trace, "%.4f", ",", header="time_s,reading", comments="")
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process,
        os.fdopen(board, "w") as line,
    ):
        next(line for line in process.stderr if "listening" in line)
        line.write(text.getvalue())
        line.flush()
        printed, _ = process.communicate(timeout=300)
    os.close(port)
    return json.loads(printed)
