"""Payload errors of `decode` with default settings on the testbed recordings in ../shared, beside two baselines.

It is told the nominal period, the rate or the unit of time, and the first third of the bits. The baselines' timing was
chosen in hindsight.
"""

import csv
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.report import Target, number, table
from nodes.formats.bits import bits_from
from pipeline.jobs.decode.request import Request
from pipeline.jobs.decode.session import Session

FOLDER = Path(__file__).parents[2] / "shared" / "recordings"
MOST_ERRORS = 90


class Recording(NamedTuple):
    name: str
    request: Request
    threshold_errors: int
    equalizer_errors: int


def recordings(folder: Path = FOLDER) -> list[Recording]:
    with (folder / "index.csv").open(newline="") as index:
        return [_recording(folder, row) for row in csv.DictReader(index)]


def _recording(folder: Path, row: dict[str, str]) -> Recording:
    truth = str(folder / row["sent"])
    request = Request(
        input=str(folder / row["file"]),
        period=float(row["period_s"]),
        preamble="".join(map(str, bits_from(truth)[: int(row["preamble_bits"])])),
        reading={"rate": float(row["rate_hz"]) if row["rate_hz"] else None, "time_unit": row["time_unit"] or None},
        truth=truth,
    )
    return Recording(row["file"], request, int(row["threshold_errors"]), int(row["equalizer_errors"]))


def measure(rounds: int) -> str:
    if not FOLDER.exists():
        return "Not measured: the recordings belong to their authors, and ../shared/recordings is absent."
    counts, rows = [], []
    for recording in recordings():
        seconds = []
        for _ in range(rounds):
            began = time.process_time()
            summary = Session(recording.request).run()
            seconds.append(time.process_time() - began)
        counts.append([summary["compared"], recording.threshold_errors, recording.equalizer_errors, summary["errors"]])
        expected = summary["estimated_ber"] * summary["compared"]
        rows.append([recording.name, *map(str, counts[-1]), f"{expected:.0f}", number(min(seconds))])
    totals = [sum(column) for column in zip(*counts, strict=True)]
    rows.append(["All", *map(str, totals), "", ""])
    wanted, verdict = Target(MOST_ERRORS, at_most=True).verdict(totals[-1])
    header = ["Recording", "Bits", "Threshold", "Equalizer", "decode", "Its own estimate", "CPU seconds"]
    return f"{table(header, rows)}\n\nTarget: {wanted} errors, {verdict}."
