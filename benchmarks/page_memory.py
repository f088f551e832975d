"""Memory of `decode PORT --web` and of its page in Chromium, while a simulated sensor sends into a pseudo-terminal.

Usage: python -m benchmarks.page_memory [MINUTES] [SPEED]. At a SPEED of 12, five minutes carry an hour of readings.
"""

import os
import re
import shutil
import subprocess
import sys
import threading
import time
import tty
from pathlib import Path

import numpy as np
import psutil
from playwright.sync_api import sync_playwright

from benchmarks.report import describe_machine
from nodes.channels.sensor import SimulatedSensor
from nodes.dsp.arrays import Array
from nodes.stream import Stream
from nodes.testing import run_node

_SAMPLES = 10
_PREAMBLE_BITS = 64
_LAUNCHER = Path(__file__).parents[1] / "run.py"


def measure(minutes: float, speed: float) -> None:
    bits = np.random.default_rng(1).integers(0, 2, int(60 * minutes * speed)).astype(np.uint8)
    trace = run_node(SimulatedSensor(), Stream("bits"), bits).data
    device, terminal = os.openpty()
    tty.setraw(terminal)
    preamble = "".join(map(str, bits[:_PREAMBLE_BITS]))
    options = ["--period", "1", "--preamble", preamble, "--web", "--no-browser"]
    command = [sys.executable, str(_LAUNCHER), "decode", os.ttyname(terminal), *options]
    with (
        subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process,
        sync_playwright() as playwright,
    ):
        try:
            address = next(found[0] for line in process.stderr if (found := re.search(r"http://\S+", line)))
            page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
            page.goto(address)
            page.wait_for_selector("#graph li[data-state=running]")
            tools = page.context.new_cdp_session(page)
            threading.Thread(target=_play, args=(trace, device, speed), daemon=True).start()
            for _ in range(_SAMPLES):
                page.wait_for_timeout(60_000 * minutes / _SAMPLES)
                tools.send("HeapProfiler.collectGarbage")
                heap, nodes = tools.send("Runtime.getHeapUsage"), tools.send("Memory.getDOMCounters")["nodes"]
                server = psutil.Process(process.pid).memory_info().rss
                figures = f"server {server / 2**20:.1f} MiB, page heap {heap['usedSize'] / 2**20:.2f} MiB"
                print(f"{page.inner_text('#totals')}: {figures}, {nodes} DOM nodes", flush=True)
        finally:
            process.terminate()


def _play(trace: Array, device: int, speed: float) -> None:
    os.write(device, b"time_s,reading\r\n")
    began = time.monotonic()
    for seconds, reading in trace:
        time.sleep(max(0.0, began + seconds / speed - time.monotonic()))
        os.write(device, f"{seconds:.3f},{reading:.1f}\r\n".encode())


if __name__ == "__main__":
    print(describe_machine(), __doc__, sep="\n\n")
    given = [float(argument) for argument in sys.argv[1:]]
    measure(minutes=given[0] if given else 60.0, speed=given[1] if given[1:] else 1.0)
