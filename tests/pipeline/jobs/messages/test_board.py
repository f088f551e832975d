import os
import signal
import subprocess
import tty
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import molstream
from nodes.errors import InputError, RunError
from pipeline.config.plan import Plan
from pipeline.config.schema import Config
from pipeline.jobs.messages import board as protocol
from pipeline.runner.inline import InlineRun
from tests.support import MOLSTREAM


def test_the_pin_keeps_time_to_a_hundredth_of_the_shortest_symbol_over_a_frame(uno):
    board, period, duty = uno("transmitter"), 0.01, 0.3
    symbols = molstream.send("Hi", port=board.port, period=period, duty=duty, progress=False)
    assert len(symbols) > 200, "the board's queue must be refilled on the way"
    ended = board.wait_for("sent", ord("E"))
    times, levels = np.array(board.edges).T
    due = (np.flatnonzero(symbols)[:, None] + [0, duty]).ravel()
    assert levels.tolist() == [1, 0] * symbols.sum()
    assert abs((times - times[0]) / period - due).max() < 0.01
    assert (ended - times[0]) / period == pytest.approx(len(symbols), abs=0.05)


def test_ctrl_c_switches_the_pin_off_at_once(uno):
    board = uno("transmitter")
    command = [*MOLSTREAM, "send", "Hi", "--port", board.port, "--period", "60", "--duty", "1"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as sender:
        board.wait_for("pin", 1)
        assert "0 of 224 symbols, 3 h 44 min left" in sender.stderr.readline()
        sender.send_signal(signal.SIGINT)
        assert "interrupted; the pump is off" in sender.communicate()[1]
    assert sender.returncode == 1
    board.wait_for("pin", 0)
    board.wait_for("sent", ord("m"))
    assert ord("Q") not in [value for name, _, value in board.events if name == "sent"]


def test_a_pulled_cable_switches_the_pin_off_within_a_second(uno):
    board = uno("transmitter")
    with ThreadPoolExecutor(1) as pool:
        sending = pool.submit(molstream.send, "Hi", port=board.port, period=60, duty=1, progress=False)
        began = board.wait_for("pin", 1)
        board.pull_cable()
        with pytest.raises(RunError, match="unplugged"):
            sending.result()
    assert board.wait_for("sent", ord("Q")) - began < 5
    assert [level for _, level in board.edges] == [1, 0]


def test_the_sensor_sketch_is_read_with_no_options(uno):
    board, blocks = uno("sensor", millivolts=1250), []
    config = Config.from_dict({"nodes": {"probe": {"type": "serial_source", "port": board.port}}})
    run = InlineRun(Plan(config), lambda name, block: blocks.append(block.data))
    while sum(map(len, blocks)) < 5 and not run.finished:
        run.step()
    run.close().checked()
    times, readings = np.concatenate(blocks).T
    assert np.diff(times) == pytest.approx(0.05)
    assert readings == pytest.approx(1250 / 5000 * 1023, abs=1)


def test_a_port_without_the_sketch_is_refused(monkeypatch):
    monkeypatch.setattr(protocol, "_GREETING_SECONDS", 0.01)
    master, slave = os.openpty()
    tty.setraw(slave)
    try:
        with pytest.raises(InputError, match=r"not a board with the transmitter sketch \(it was silent\)"):
            molstream.send("Hi", port=os.ttyname(slave), period=1, progress=False)
        assert set(os.read(master, 100)) == {ord("?")}
    finally:
        os.close(master)
        os.close(slave)
