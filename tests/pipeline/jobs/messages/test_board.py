import os
import signal
import subprocess
import tty
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import molstream
from nodes.errors import InputError, RunError
from nodes.sources.serial_port import open_port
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


# What other boards' cores do differently, imitated on the Uno's.
CORES = {
    "avr": "",
    "ignores a write before the mode": """
        bool hasMode;
        #define pinMode(pin, mode) (hasMode = true, pinMode(pin, mode))
        #define digitalWrite(pin, level) (hasMode ? digitalWrite(pin, level) : (void)0)
    """,
    "clears the level with the mode": "#define pinMode(pin, mode) (digitalWrite(pin, LOW), pinMode(pin, mode))",
}


def wired(uno, on, core="avr"):
    """A transmitter for a pump that runs at the level `on`, with the resistor where the sketch says."""
    setting = f"const int PUMP_ON = {'HIGH' if on else 'LOW'};"
    return uno(
        "transmitter",
        resistor=1 - on,
        edit=lambda source: f"{CORES[core]}\n" + source.replace("const int PUMP_ON = HIGH;", setting),
    )


@pytest.mark.parametrize("core", CORES)
@pytest.mark.parametrize("on", [1, 0])
def test_the_pump_is_off_from_power_up_and_through_a_reset(uno, on, core):
    board = wired(uno, on, core)
    board.reset()
    if (on, core) == (0, "clears the level with the mode"):  # No sketch can avoid this, but no relay is as quick.
        times, levels = np.array(board.edges).T
        assert levels.tolist() == [0, 1, 0, 1] and np.diff(times)[::2].max() < 20e-6
    else:
        assert board.edges == []


@pytest.mark.parametrize("on", [1, 0])
def test_a_reset_or_a_silent_computer_stops_a_running_pump(uno, on):
    board = wired(uno, on)
    with open_port(board.port, protocol.BAUD) as port:
        for stop in (board.reset, lambda: board.wait_for("sent", ord("Q"))):
            port.write(b"T60000000,60000000;1>")
            began = board.wait_for("pin", on)
            stop()
    assert [level for _, level in board.edges] == [on, 1 - on] * 2
    assert board.edges[-1][0] - began == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("chip", ["ESP32", "ESP8266"])
def test_the_pump_is_kept_off_the_pins_of_an_esps_flash(uno, chip):
    board = uno("transmitter", resistor=1, edit=lambda source: f"#define {chip}\n{source}")
    assert board.edges == [], "pin 8 must not be driven"


@pytest.mark.parametrize("old", [protocol._GREETING, b"0110E" + 2 * protocol._GREETING + b"molstream tr"])
def test_an_old_greeting_is_no_answer_from_a_board_that_is_booting(monkeypatch, old):
    monkeypatch.setattr(protocol, "_GREETING_SECONDS", 0.5)
    master, slave = os.openpty()
    tty.setraw(slave)

    def board():
        lost = os.read(master, 100)
        os.write(master, old)
        lost += os.read(master, 100)  # The boot loader takes this too.
        while (order := os.read(master, 100)) == b"?":
            os.write(master, protocol._GREETING)
        os.write(master, b"101E")
        return lost, order

    with ThreadPoolExecutor(1) as pool:
        try:
            heard = pool.submit(board)
            with open_port(os.ttyname(slave), protocol.BAUD) as port:
                protocol.transmit(port, "101", 0.01, 0.5, lambda done: None, bool)
        finally:
            os.close(slave)
    os.close(master)
    assert heard.result() == (b"??", b"T10000,5000;101>")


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
