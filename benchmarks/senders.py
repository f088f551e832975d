"""Payload error rates of `decode --senders` on the MoMA traces in ../shared, beside those of their authors.

It is told the chip time, the unit of time and the senders file. A missed packet counts as half wrong.
"""

import csv
import os
import threading
import time
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.report import number, table
from nodes.frontend.packets import Packet
from pipeline.jobs.decode.request import Request
from pipeline.jobs.decode.session import Session, Watcher

FOLDER = Path(__file__).parents[2] / "shared" / "recordings" / "moma_wide"
SET_UPS = {"data3": "soda", "data4": "fork"}
AUTHORS = {
    ("single", 125, 1): 0.0028,
    ("several", 125, 2): 0.011,
    ("several", 125, 3): 0.014,
    ("several", 125, 4): 0.011,
    ("harder, soda", 125, 4): 0.118,
    ("harder, fork", 125, 4): 0.245,
}
"""From the figure files of Wang, Ogut, Al Hassanieh and Krishnaswamy, SIGCOMM 2023."""
SPIKE = "Our receiver also uses the electrical spike of the pump's motor, so the rates are not like for like."
TIMED = "data1_125ms_2-3-4-5_04.txt"
BADLY_WRONG = 0.05


class Result(NamedTuple):
    """Of one packet that was sent."""

    error_rate: float
    verdict: str | None
    """None if it was missed."""


def request_for(name: str, chip: float) -> Request:
    senders = str((FOLDER / name).with_suffix(".toml"))
    return Request(str(FOLDER / name), period=chip, reading={"time_unit": "ms"}, packets=True, senders=senders)


def score(name: str, packets: list[dict[str, Any]]) -> list[Result]:
    first = {packet["sender"]: packet for packet in reversed(packets)}
    results = []
    for sender, sent in map(str.split, (FOLDER / name).with_suffix(".sent").read_text("ascii").splitlines()):
        packet = first.get(sender)
        errors = sum(map(str.__ne__, sent, packet["payload"])) if packet else len(sent) / 2
        results.append(Result(errors / len(sent), packet["verdict"] if packet else None))
    return results


def measure(rounds: int) -> str:
    if not FOLDER.exists():
        return "Not measured: the recordings belong to their authors, and ../shared/recordings is absent."
    groups = defaultdict(list)
    with (FOLDER / "index.csv").open(newline="", encoding="ascii") as index:
        for row in csv.DictReader(index):
            label = ", ".join(filter(None, (row["set"], SET_UPS.get(row["file"][:5]))))
            groups[label, round(1000 * float(row["chip_s"])), int(row["senders"])].append(row["file"])
    header = ["Set", "Chip, ms", "Senders", "Found", "False", "Error rate", "Authors'", "Good"]
    rows = [_row(key, names) for key, names in groups.items()]
    return f"{table([*header, 'Good, over 5% wrong'], rows)}\n\n{SPIKE}\n\n{_speed(rounds)}"


def _row(key: tuple[str, int, int], names: list[str]) -> list[str]:
    decoded = [Session(request_for(name, key[1] / 1000)).run()["packets"] for name in names]
    every = [result for trace in map(score, names, decoded) for result in trace]
    found = sum(result.verdict is not None for result in every)
    good = [result for result in every if result.verdict == "good"]
    return [
        *map(str, key),
        f"{found} of {len(every)}",
        str(sum(map(len, decoded)) - found),
        f"{sum(result.error_rate for result in every) / len(every):.4f}",
        str(AUTHORS.get(key, "")),
        str(len(good)),
        str(sum(result.error_rate > BADLY_WRONG for result in good)),
    ]


def _speed(rounds: int) -> str:
    request, seconds = request_for(TIMED, 0.125), []
    for _ in range(rounds):
        began = time.process_time()
        packets = Session(request).run()["packets"]
        seconds.append(time.process_time() - began)
    recorded = max(packet["start"] + packet["duration"] for packet in packets)
    text = f"Four senders' packets, {recorded:.0f} s in all, decode {number(recorded / min(seconds))} times as fast."
    if hasattr(os, "openpty"):
        is_same = through_terminal(request, len(packets)) == packets
        text += f" A pseudo-terminal gives {'the same' if is_same else 'OTHER'} packets."
    return text


def through_terminal(request: Request, count: int) -> list[dict[str, Any]]:
    """The first `count` packets when the request's file is played into a serial port."""
    board, port = os.openpty()
    found: list[Packet] = []
    deadline = time.monotonic() + 120
    with os.fdopen(board, "wb") as line, os.fdopen(port, "rb"):

        def play() -> None:
            line.write(Path(request.input).read_bytes())
            line.flush()

        watcher = Watcher(
            should_stop=lambda: len(found) >= count or time.monotonic() > deadline,
            on_open=threading.Thread(target=play, daemon=True).start,
            on_packet=found.append,
        )
        Session(replace(request, input=os.ttyname(port))).run(watcher)
    return [packet.to_plain() for packet in found]
