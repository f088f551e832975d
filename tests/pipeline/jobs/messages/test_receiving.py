import os
import signal
import subprocess
import tty

import numpy as np
import pytest

import molstream
from nodes.channels.sensor import SimulatedSensor
from nodes.errors import InputError
from nodes.stream import Stream
from nodes.testing import run_node
from tests.support import MOLSTREAM


def lines_of(*parts, noise=0.1, seed=2):
    """The simulated sensor's log. A part is a frame's symbols, or the length of a pause."""
    symbols = np.concatenate([np.zeros(part, np.uint8) if isinstance(part, int) else part for part in parts])
    sensor = SimulatedSensor(noise=noise, seed=seed, readings_per_symbol=5)
    return [f"{seconds:.3f},{reading:.2f}\n" for seconds, reading in run_node(sensor, Stream("bits"), symbols).data]


def log_of(folder, *parts, **sensor):
    (folder / "log.csv").write_text("".join(["time_s,reading\n", *lines_of(*parts, **sensor)]))
    return folder / "log.csv"


def test_frames_back_to_back_broken_off_and_at_the_very_end(tmp_path):
    empty, binary, last = molstream.send(""), molstream.send(b"\xff\0", code="none"), molstream.send("é", code="3/4")
    broken = molstream.send("stopped by Ctrl-C, and sent no more")[:200]
    seen = []
    inbox = molstream.receive(log_of(tmp_path, empty, binary, 30, broken, 20, last), period=1, on_arrival=seen.append)
    assert [message.data for message in inbox.messages] == [b"", b"\xff\0", "é".encode()]
    assert seen == [*inbox.messages[:2], *inbox.damaged, inbox.messages[2]]
    firsts = np.cumsum([0, len(empty), len(binary) + 30, 220])
    assert [arrival.start for arrival in seen] == pytest.approx(12 + 1.01 * firsts, abs=0.6)
    assert inbox.to_plain()["messages"][1] == {"text": "\\xff\0", "hex": "ff00", "start": seen[1].start}


def test_finding_nothing_is_no_error_and_a_missing_file_is(tmp_path):
    inbox = molstream.receive(np.random.default_rng(1).normal(size=600), period=1, rate=4)
    assert (inbox.messages, inbox.damaged) == ([], [])
    assert "nothing in 149.75 s of readings begins like a frame" in " ".join(inbox.notes)
    with pytest.raises(InputError, match=r"absent\.csv"):
        molstream.receive(tmp_path / "absent.csv", period=1)


def test_a_live_message_is_printed_as_it_ends_with_its_control_characters_escaped(tmp_path):
    master, slave = os.openpty()
    tty.setraw(slave)
    command = [*MOLSTREAM, "receive", os.ttyname(slave), "--period", "1", "--out", tmp_path / "bytes"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as receiver:
        try:
            assert any(line.startswith("listening") for line in receiver.stderr)
            with open(master, "w", closefd=False) as line:
                line.writelines(lines_of(molstream.send("\x1b[2J\n"), 4))  # and the sensor's own 8 idle symbols
            assert receiver.stdout.readline().endswith(" s  \\x1b[2J\\n\n")
        finally:
            receiver.send_signal(signal.SIGINT)
        assert receiver.stdout.read() == ""
        assert "1 message, 0 damaged frames" in receiver.stderr.read()
    os.close(master), os.close(slave)
    assert receiver.returncode == 0
    assert (tmp_path / "bytes").read_bytes() == b"\x1b[2J\n"
