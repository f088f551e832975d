import os
import select
import threading
import time

import numpy as np
import pytest

from nodes.base import NOTHING
from nodes.errors import InputError, RunError
from nodes.formats.common.findings import Findings
from nodes.formats.common.options import TableOptions
from nodes.formats.text import device as device_format
from nodes.formats.text import stale
from nodes.sources import reading
from nodes.sources.serial_port import SerialSource, is_serial_port
from tests.nodes.formats.support import drain, opened, read_file
from tests.support import shared, wait_for


class Device:
    """A source on one end of a pseudo-terminal, and a board on the other. `link` is a lasting name for the port."""

    def __init__(self, link=None, **settings):
        self._link = link
        self.plug_in()
        self.source = opened(SerialSource, port=self.port, **settings)

    def plug_in(self):
        self._board, self._port = os.openpty()
        self.port = os.ttyname(self._port)
        if self._link:
            self._link.symlink_to(self.port)
            self.port = str(self._link)

    def send(self, data):
        while data:
            data = data[os.write(self._board, data) :]

    def unplug(self):
        if self._board is not None:
            if self._link:
                self._link.unlink()
            os.close(self._board)
            os.close(self._port)
            self._board = None

    def close(self):
        self.source.close()
        self.unplug()

    @property
    def notes(self):
        return " ".join(self.source.report()["notes"])


@pytest.fixture
def plug(monkeypatch):
    monkeypatch.setattr(device_format, "_QUIET", float("inf"))
    monkeypatch.setattr(stale, "_LONGEST_BOOT", 0)
    devices = []
    yield lambda **settings: devices.append(Device(**settings)) or devices[-1]
    for device in devices:
        device.close()


def timed_lines(first=1000, count=20):
    return b"".join(b"%d,%d\r\n" % (first + 10 * n, 500 + n % 3) for n in range(count))


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("recordings/moma/salt_438ms.txt", "ms"),
        ("recordings/fau/spion_20cm_T0p5s.csv", None),
        ("formats/arduino_serial_monitor_output.txt", None),
    ],
)
def test_a_recording_played_into_a_port_gives_the_readings_of_the_file(plug, name, unit):
    expected, _ = read_file(shared(name), time_unit=unit)
    device = plug(time_unit=unit)
    player = threading.Thread(target=device.send, args=[shared(name).read_bytes() + b"\n"], daemon=True)
    player.start()
    np.testing.assert_array_equal(drain(device.source, len(expected)), expected)
    player.join()


@pytest.mark.parametrize("cut", range(9))
def test_starting_in_mid_line_makes_no_false_reading_and_a_whole_line_is_kept(plug, cut):
    device = plug(time_unit="ms")
    device.send(b"1990,503\r\n"[cut:] + timed_lines(2000))
    items = drain(device.source, 20 + (cut == 0))
    assert items[:, 1].tolist() == [503] * (cut == 0) + [500 + n % 3 for n in range(20)]
    np.testing.assert_allclose(np.diff(items[:, 0]), 0.01)


@pytest.mark.parametrize(("first", "kept"), [(b"-12.5", [-12.5]), (b"12.5", []), (b".5", []), (b"5", [])])
def test_starting_in_a_lone_number(plug, first, kept):
    device = plug(rate=10)
    device.send(first + b"\n" + b"-11.5\n-13.5\n" * 10)
    assert drain(device.source, 20 + len(kept)).tolist() == kept + [-11.5, -13.5] * 10
    assert ("may lack its beginning" in device.notes) == (not kept)


def test_after_a_silence_a_short_first_number_is_believed(plug, monkeypatch):
    device = plug(rate=10)
    monkeypatch.setattr(device_format, "_QUIET", -1)
    device.send(b"4\n" + b"8\n31\n" * 10)
    assert drain(device.source, 21)[0] == 4


def test_a_pause_inside_a_number_makes_no_reading(plug):
    device = plug(rate=10)
    device.send(b"512\n" * 20 + b"5")
    drain(device.source, 20)
    assert len(device.source.read(9)) == 0
    device.send(b"13\n")
    assert drain(device.source, 1).tolist() == [513]


@pytest.mark.parametrize("junk", [b"5\xff2", b"51\xb2", b"\x0012", b"51\x1c", b"51\x0c", b"5\xa02", b"51Booting"])
def test_invalid_bytes_make_a_missing_reading_and_no_false_one(plug, junk):
    device = plug(rate=10)
    device.send(b"\xff\xfe\x00\x00\n" * 9 + b"512\n" * 20 + junk + b"\n513\n")
    np.testing.assert_array_equal(drain(device.source, 22), [512] * 20 + [np.nan, 513])
    assert "Damaged, and taken as missing: line 30" in device.notes


def test_a_reset_is_survived_and_reported(plug):
    device = plug(time_unit="ms")
    banner = b"ets Jul 29 2019 12:21:46\r\n\r\nrst:0x1 (POWERON_RESET),boot:0x13\r\n"
    banner += b"Sensor v1.2, 10 Hz\r\nSensor ready, starting\r\n"
    device.send(banner + timed_lines(90000))
    before = drain(device.source, 20)
    device.send(b"902" + banner + timed_lines(30))
    after = drain(device.source, 20)
    assert before[:, 1].tolist() == after[:, 1].tolist() == [500 + n % 3 for n in range(20)]
    assert after[0, 0] >= before[-1, 0] + 0.0099
    np.testing.assert_allclose(np.diff(after[:, 0]), 0.01)
    assert "clock restarted, and time was carried on: line 31." in device.notes


def across_a_pause(plug, monkeypatch, before, after, **settings):
    """A device that sends `before` as the port is opened, and `after` when a board would have booted."""
    monkeypatch.setattr(stale, "_LONGEST_BOOT", 60)
    monkeypatch.setattr(stale, "_OPENING", 60)
    monkeypatch.setattr(device_format, "_QUIET", 0.25)
    device = plug(**settings)
    device.send(before)
    wait_for(lambda: device.source._bytes_heard == len(before))
    booted = time.perf_counter() + 0.6  # By then a layout would have been settled.
    wait_for(lambda: len(device.source.read(9)) or time.perf_counter() > booted)
    device.send(after)
    return device


@pytest.mark.parametrize(
    ("old", "header"),
    [
        (timed_lines(90000, 2) + b"900", b"ms,level\r\n"),
        (timed_lines(90000, 2) + b"90020,5", b""),
        (timed_lines(90000, 2) + b"9", b""),
        (b"0,501\r\n" + timed_lines(90000, 40), b""),
        (timed_lines(90000, 1) + b"ms,level\r\n", b""),
        (b"900", b"ms,level\r\n"),
    ],
)
def test_what_the_bridge_kept_from_the_last_run_is_left_out(plug, monkeypatch, old, header):
    device = across_a_pause(plug, monkeypatch, old, header + timed_lines(), time_unit="ms")
    np.testing.assert_allclose(drain(device.source, 20), [(n / 100, 500 + n % 3) for n in range(20)])
    assert device.source.report()["column"] == ("level" if b"level" in old + header else "2")
    assert "left over from before the port was opened" in device.notes


@pytest.mark.parametrize("cut", [10, 30, 37])
def test_a_slow_device_that_is_not_reset_loses_nothing(plug, monkeypatch, cut):
    text = b"ms,level\r\n" + timed_lines()
    device = across_a_pause(plug, monkeypatch, text[:cut], text[cut:])
    assert drain(device.source, 20)[:, 1].tolist() == [500 + n % 3 for n in range(20)]
    assert not device.notes


def test_one_damaged_time_is_no_restart(plug):
    device = plug(time_unit="ms")
    device.send(timed_lines() + b"120,999\n1205,5011207,502\n" + timed_lines(1210))
    items = drain(device.source, 40)
    assert (items[-1, 0], items[:, 1].max()) == (0.4, 502)
    assert "restart" not in device.notes


def test_lines_without_times_are_timed_as_they_arrive(plug):
    device = plug()
    device.send(b"512\n513\n")
    first = drain(device.source, 2)
    device.send(b"514\n")
    second = drain(device.source, 1)
    assert device.source.output.timed
    assert [*first[:, 1], second[0, 1]] == [512, 513, 514]
    assert first[0, 0] == 0 < second[0, 0]


def test_unplugging_is_an_error_that_keeps_the_data(plug):
    device, blocks = plug(rate=10), []
    device.send(b"512\n513\n51")
    wait_for(lambda: device.source._bytes_heard == 10)
    assert len(device.source.read(9)) == 0  # held back, as the layout is not yet known
    device.unplug()
    with pytest.raises(RunError, match=f"{device.port}: the device was unplugged"):
        drain(device.source, into=blocks)
    assert np.concatenate(blocks).tolist() == [512, 513]


def test_lines_are_stamped_when_they_arrive_and_not_when_they_are_read(plug):
    device, bounds = plug(), []
    for count in range(1, 21):
        before = time.perf_counter()
        device.send(b"512\n")
        wait_for(lambda: device.source._bytes_heard == 4 * count and len(device.source.input_thread._backlog) >= count)  # noqa: B023
        bounds.append((before, time.perf_counter()))
    times, (earliest, latest) = drain(device.source, 20)[:, 0], np.transpose(bounds)
    assert (times >= earliest - latest[0]).all()
    assert (times <= latest - earliest[0]).all()


def test_lines_that_come_together_are_spread_over_the_time_since_the_last():
    def pieces():
        for arrival, count in [*((n / 10, 1) for n in range(20)), (2.3, 4), (9.0, 2)]:
            piece = device_format.Heard.now(b"5.5\n" * count)
            piece.arrival = arrival
            yield piece

    reader = device_format.DeviceReader(pieces(), TableOptions(), Findings(), -1)
    np.testing.assert_allclose(np.concatenate(list(reader.chunks()))[:, 0], [*np.arange(24) / 10, 8.9, 9], atol=1e-9)


@pytest.mark.parametrize("rate", [None, 1000], ids=["timed", "even"])
def test_a_device_that_returns_is_read_on_after_a_marked_gap(plug, tmp_path, rate):
    device = plug(
        link=tmp_path / "port", time_unit="ms", **{"rate": rate, "time_column": 0, "column": 2} if rate else {}
    )
    device.send(b"ms,adc\n" + timed_lines(90000) + b"90200,5")
    wait_for(lambda: device.source._bytes_heard == 7 + 11 * 20 + 7)
    device.unplug()
    assert "unplugged, to return" in wait_for(lambda: device.source.report().get("waiting"))
    device.plug_in()
    wait_for(lambda: "waiting" not in device.source.report())
    device.send(b"0,1\r\n" + timed_lines(30))
    blocks = [drain(device.source, 21)]
    while np.isfinite(np.concatenate(blocks)).sum() < (40 if rate else 80):
        drain(device.source, sum(map(len, blocks)) + 1, into=blocks)
    (block,) = device.source.emit(np.concatenate(blocks))
    (gap,) = block.marks
    values = block.data if rate else block.data[:, 1]
    assert values[:20].tolist() == values[gap.index :].tolist() == [500 + n % 3 for n in range(20)]
    pause = (gap.index - 19) / rate if rate else block.data[20, 0] - block.data[19, 0]
    assert (gap.name, gap.values["seconds"]) == ("gap", pytest.approx(pause, abs=1e-3))
    assert "unplugged, and came back" in device.notes


def test_a_device_that_stays_away_fails_the_run(plug, tmp_path):
    device = plug(link=tmp_path / "port", reconnect_timeout=0.01)
    device.unplug()
    with pytest.raises(RunError, match=r"was unplugged.* After 0\.01 s: no such serial port"):
        drain(device.source)


def test_a_second_reader_is_not_taken_for_an_unplugging(plug, monkeypatch):
    device, select_first = plug(rate=10), select.select

    def then_steal(*arguments):
        """Another program reads just after ours was told that there is data."""
        ready = select_first(*arguments)
        if ready[0]:
            os.read(device._port, 99)
        return ready

    monkeypatch.setattr(select, "select", then_steal)
    with pytest.raises(RunError, match="another program, such as a serial monitor, is reading this port"):
        wait_for(lambda: device.send(b"512\n") or device.source.read(9) is None)


def test_a_silent_port_says_what_it_waits_for(plug, monkeypatch):
    monkeypatch.setattr(reading, "_LONG_SILENCE", 0)
    device = plug(baud=9600)
    assert "at 9600 baud; it has sent nothing" in device.source.report()["waiting"]
    device.send(b"\xf8\x80\xfe")
    wait_for(lambda: "--set source.baud" in device.source.report()["waiting"])


def test_ports_are_known_by_name():
    assert all(map(is_serial_port, ["COM3", "com12", r"\\.\COM10", "/dev/ttyACM9", "/dev/cu.usbmodem1"]))
    assert not any(map(is_serial_port, ["COM3.csv", "/dev/stdin", "-", "log"]))
    with pytest.raises(InputError, match="COM3: no such serial port"):
        SerialSource(port="COM3").check()


def test_silence_ends_it_where_asked(plug):
    assert len(drain(plug(idle_timeout=0.01).source)) == 0


def test_a_port_that_is_absent_or_busy_is_named(plug, tmp_path):
    with pytest.raises(InputError, match="ttyACM9: no such serial port"):
        SerialSource(port=str(tmp_path / "ttyACM9")).check()
    with pytest.raises(InputError, match="another program, such as a serial monitor, is using this port"):
        SerialSource(port=plug().port).open(NOTHING)


def test_a_line_may_hold_several_sensors(plug):
    device = plug(column="b,a", rate=10)
    device.send(b"".join(b"a=%d b=%d\r\n" % (500 + n % 3, 20 + n % 2) for n in range(40)))
    assert drain(device.source, 36)[-6:].tolist() == [[20 + n % 2, 500 + n % 3] for n in range(30, 36)]
