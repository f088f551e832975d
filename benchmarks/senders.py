"""Payload error rates of `decode --senders` on the MoMA traces in ../shared, beside those of their authors.

It is told the chip time, the unit of time and the senders file. A missed packet counts as half wrong.
"""

import os
import threading
import time
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import molstream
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


def request_for(name: str, chip: float) -> Request:
    senders = str((FOLDER / name).with_suffix(".toml"))
    return Request(str(FOLDER / name), period=chip, reading={"time_unit": "ms"}, packets=True, senders=senders)


def evaluated(inputs: Path, chip: float | str = "{chip_s}") -> list[dict[str, Any]]:
    """A row for each trace."""
    files = {"senders": "{stem}.toml", "truth": "{stem}.sent"}
    return molstream.evaluate(inputs, period=chip, time_unit="ms", progress=False, **files).rows


def measure(rounds: int) -> str:
    if not FOLDER.exists():
        return "Not measured: the recordings belong to their authors, and ../shared/recordings is absent."
    groups = defaultdict(list)
    for row in evaluated(FOLDER):
        label = ", ".join(filter(None, (row["set"], SET_UPS.get(row["file"][:5]))))
        groups[label, round(1000 * float(row["chip_s"])), int(row["senders"])].append(row)
    header = ["Set", "Chip, ms", "Senders", "Found", "False", "Error rate", "Authors'", "Good"]
    rows = [_row(key, traces) for key, traces in groups.items()]
    return f"{table([*header, 'Good, over 5% wrong'], rows)}\n\n{SPIKE}\n\n{_speed(rounds)}"


def _row(key: tuple[str, int, int], traces: list[dict[str, Any]]) -> list[str]:
    def total(column: str) -> int:
        return sum(trace[column] for trace in traces)

    return [
        *map(str, key),
        f"{total('found')} of {total('packets')}",
        str(total("false")),
        f"{total('errors') / total('bits'):.4f}",
        str(AUTHORS.get(key, "")),
        str(total("good")),
        str(total("good_but_wrong")),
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
