import json

import pytest
from typer.testing import CliRunner

import molstream
from nodes.errors import InputError
from nodes.limits import MAX_PAYLOAD, MAX_SEND_PERIOD, MIN_SEND_PERIOD
from pipeline.cli.app import app
from pipeline.jobs.messages.board import check_timing
from tests.support import ROOT


@pytest.fixture
def command(tmp_path, monkeypatch):
    """The command line in this process, which keeps its own handling of Ctrl-C."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *arguments: None)
    return lambda *arguments, **more: CliRunner().invoke(app, arguments, catch_exceptions=False, **more).stdout


def line_of(message, **options):
    return "".join(map(str, molstream.send(message, **options))) + "\n"


def test_text_a_file_and_standard_input_give_one_line_of_symbols(command, tmp_path):
    (tmp_path / "data").write_bytes(b"\xff\r\n")
    command("send", "", "--out", "empty")
    command("send", "\udcff\r\n", "--out", "text")
    command("send", "--file", "data", "--out", "file")
    printed = command("send", "--file", "-", "--out", "piped", "--code", "none", "--json", input=b"\xff\r\n")
    assert (tmp_path / "empty").read_text() == line_of(b"")
    assert (tmp_path / "text").read_text() == (tmp_path / "file").read_text() == line_of(b"\xff\r\n")
    assert (tmp_path / "piped").read_text() == line_of(b"\xff\r\n", code="none")
    assert json.loads(printed) == {"bytes": 3, "symbols": 172, "code": "none"}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["x" * (MAX_PAYLOAD + 1), "--out", "new"], "at most 1,023 bytes"),
        (["--file", "/dev/zero", "--out", "new"], "at most 1,023 bytes"),
        (["--file", "absent", "--out", "new"], "absent: No such file"),
        (["--out", "new"], "give one message"),
        (["Hi"], "say where to send it"),
        (["Hi", "--out", "old"], "already exists"),
        (["Hi", "--out", "new", "--code", "1/3"], "--code must be one of 1/2, 2/3, 3/4, none"),
        (["Hi", "--out", "new", "--port", "absent"], "--port needs --period"),
        (["Hi", "--out", "new", "--port", "absent", "--period", "1"], "absent: no such serial port"),
        (["Hi", "--port", "absent", "--period", "nan"], "--period must be from"),
        (["Hi", "--port", "absent", "--period", "1", "--duty", "50"], "--duty is the share"),
        (["Hi", "--simulate", "--noise", "-1"], "--noise: should be greater"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(command, tmp_path, arguments, cause):
    (tmp_path / "old").write_text("kept")
    with pytest.raises(InputError, match=cause):
        command("send", *arguments)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("old", "kept")]


@pytest.mark.parametrize(("limit", "beyond"), [(MIN_SEND_PERIOD, 0.999), (MAX_SEND_PERIOD, 1.001)])
def test_the_limits_of_the_period(limit, beyond):
    check_timing(limit, 1)
    assert limit * 1e6 < 2**31
    with pytest.raises(InputError):
        check_timing(limit * beyond, 1)


def test_a_simulated_message_arrives(command):
    (message,) = json.loads(command("send", "Hi", "--simulate", "--period", "2", "--json"))["messages"]
    assert (message["text"], round(message["start"] / 2)) == ("Hi", 12)


def test_init_writes_each_sketch_in_a_folder_of_its_name(command, tmp_path):
    command("init", "sketches")
    for path in ("sketches/transmitter/transmitter.ino", "sketches/sensor/sensor.ino"):
        assert (tmp_path / path).read_bytes() == (ROOT / "configs" / path).read_bytes()
