"""A sensor on a pseudo-terminal, and the shipped configs, as their pages show them in real Chromium."""

import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from nodes.channels.sensor import SimulatedSensor
from nodes.stream import Stream
from nodes.testing import run_node
from pipeline.config.schema import Config
from pipeline.jobs.messages.sending import symbols_of
from tests.pipeline.runs import write_config
from tests.support import ROOT, molstream_json, wait_for

CONFIGS = ROOT / "configs"
TEXT = "Hello from a simulated sensor!"
GOOD = "good. The checks pass, and under 2% of the bits are likely to be wrong."
TESTBED = ["--period", 1, "--preamble", CONFIGS / "testbed.preamble", "--truth", CONFIGS / "testbed.bits"]


def log_lines(name):
    return [line for line in (CONFIGS / name).read_text().splitlines() if not line.startswith("#")]


def listen(page, sensor):
    """Wait until the port is open, since it loses what is sent before. The page then says that nothing comes."""
    expect(page.locator("#trace .plot")).to_have_attribute("data-empty", re.compile(f"{sensor.port}: waiting for"))


def expect_readings(page, count):
    expect(page.locator("#trace .note")).to_contain_text(re.compile(f" of {count:,}$"))


def stop(page):
    page.get_by_role("button", name="Stop run").click()
    expect(page.locator("#state")).to_have_text("Finished")


def with_serial_source(sensor, folder):
    tables = Config.load("testbed").to_dict()
    tables["nodes"]["log"] = {"type": "serial_source", "port": sensor.port}
    return write_config(folder / "bench.toml", tables)


def test_decode_shows_a_transmission_from_its_first_reading_through_a_swap_to_its_verdict(watch, visit, sensor):
    lines, command = log_lines("testbed.csv"), watch("decode", sensor.port, *TESTBED, "--json")
    listen(page := visit(command), sensor)
    sensor.send(lines[:41])
    expect_readings(page, 40)
    expect(page.locator(".reception .heading")).to_contain_text("SearchingNo transmission has been found yet.")
    assert not any(page.is_visible(panel) for panel in ("#scope", "#response", "#histogram", ".verdict"))

    sensor.send(lines[41:900])
    expect(page.locator(".reception .text")).to_contain_text("Hello from")
    expect(page.locator(".reception .badge")).to_have_text("Locked")
    expect(page.locator(".reception dl")).to_contain_text(re.compile(r"Period1\.0(09|1)"))
    expect(page.locator(".verdict")).to_have_text(f"Verdict so far {GOOD}")
    expect(page.locator("#response canvas")).to_be_visible()
    page.get_by_role("button", name="dfsd").click()
    expect(page.get_by_role("button", name="dfsd", pressed=True)).to_be_visible()
    sensor.send(lines[900:])
    expect_readings(page, len(lines) - 1)
    stop(page)
    summary = json.loads(command.finish())
    assert (summary["detector"], summary["errors"], summary["compared"]) == ("mlsd then dfsd", 0, 240)
    expect(page.locator(".verdict")).to_have_text(f"Verdict {summary['verdict']}. {summary['reason']}")
    expect(page.locator(".reception .text")).to_have_text(TEXT)
    assert page.inner_text(".reception .bits").replace(" ", "") == summary["decoded"][64:]
    assert page.locator("#results td").all_inner_texts()[1:4] == ["mlsd then dfsd", "240", "0"]

    # The server has gone, and the page still has the readings.
    page.get_by_role("button", name="Zoom in").click()
    expect(page.locator("#trace .note")).to_have_text("readings 819 to 1,636 of 1,636")
    page.get_by_role("slider").press("Home")
    expect(page.locator("#trace .note")).to_have_text("readings 1 to 818 of 1,636")
    with page.expect_download() as saving:
        page.get_by_role("button", name="Save readings").click()
    saved, sent = (np.loadtxt(rows, delimiter=",", skiprows=1) for rows in (saving.value.path(), lines))
    np.testing.assert_allclose(saved, sent)


def test_a_file_waits_for_its_page_and_is_judged_as_it_is_without_one(watch, visit):
    arguments = "decode", CONFIGS / "testbed.csv", *TESTBED, "--compare"
    command = watch(*arguments, "--json")
    wait_for(lambda: "for the page to be opened" in command.log)
    page = visit(command)
    expect(page.locator(".verdict")).to_have_text(f"Verdict {GOOD}")
    summary = json.loads(command.finish())
    assert summary == molstream_json(*arguments)
    errors = [f"{result['errors']:,}" for result in summary["results"].values()]
    assert page.locator("#results td:nth-child(4)").all_inner_texts() == errors


def test_a_search_that_fails_tells_its_page_why_and_leaves_it_the_readings(watch, visit, sensor):
    command = watch("decode", sensor.port, *TESTBED)
    listen(page := visit(command), sensor)
    sensor.send(log_lines("testbed.csv")[:41])
    expect_readings(page, 40)
    page.get_by_role("button", name="Stop run").click()
    expect(page.get_by_role("alert")).to_contain_text("the preamble was not found")
    expect(page.get_by_role("button", name="Save readings")).to_be_enabled()
    command.finish(status=2)


def test_a_swap_to_a_poor_receiver_costs_the_good_verdict(watch, visit, sensor):
    lines, command = log_lines("testbed.csv"), watch("decode", sensor.port, *TESTBED, "--packets", "--json")
    listen(page := visit(command), sensor)
    page.get_by_role("button", name="adaptive").click()
    expect(page.get_by_role("button", name="adaptive", pressed=True)).to_be_visible()
    sensor.send(lines)
    expect_readings(page, len(lines) - 1)
    stop(page)
    summary = json.loads(command.finish())
    (packet,) = summary["packets"]
    assert summary["ber"] > 0.02 and packet["verdict"] != "good"
    expect(page.locator("#packets .line")).to_contain_text([f"{packet['verdict']}, 240 bits. {packet['reason']}"])
    expect(page.locator(".verdict b")).to_have_text(f"{summary['verdict']}.")


def test_receive_lists_a_message_that_ended_before_its_page_was_opened(watch, visit, sensor):
    symbols = np.array(list(symbols_of(b"<b>Hi</b>", "1/2") + "0" * 40), np.uint8)
    trace = run_node(SimulatedSensor(readings_per_symbol=4), Stream("bits"), symbols).data
    command = watch("receive", sensor.port, "--period", 1)
    wait_for(lambda: "waiting for" in command.log)
    sensor.send(["time_s,reading", *(f"{time:.3f},{reading:.1f}" for time, reading in trace)])
    wait_for(lambda: "<b>Hi</b>" in command.printed)
    page = visit(command)
    expect(page.locator("#messages .line")).to_have_text(["<b>Hi</b>"])
    expect(page.locator(".reception .badge")).to_have_text("Idle")
    expect(page.locator(".verdict")).to_contain_text("before error correction good.")
    expect(page.locator("#trace .note")).to_have_text(f"readings 1 to {len(trace):,} of {len(trace):,}")
    assert not page.is_visible("#packets") and not page.is_visible("#controls")
    stop(page)
    command.finish()


def test_a_config_with_a_serial_source_ends_with_its_verdict_and_its_last_bit(watch, visit, sensor, tmp_path):
    lines, command = log_lines("testbed.csv"), watch("run", with_serial_source(sensor, tmp_path))
    listen(page := visit(command), sensor)
    sensor.send(lines[:900])
    expect(page.locator(".reception .text")).to_contain_text("Hello")
    page.get_by_role("button", name="map").click()
    expect(page.get_by_role("button", name="map", pressed=True)).to_be_visible()
    sensor.send(lines[900:])
    expect(page.locator(".reception .text")).to_contain_text("Hello from a simulated")
    expect_readings(page, len(lines) - 1)
    stop(page)
    expect(page.locator(".verdict")).to_have_text(f"Verdict {GOOD}")
    expect(page.locator("#scope .note")).to_contain_text(f"from symbol {312 - 48} ")
    printed = command.finish()
    assert f"tracker: verdict {GOOD}" in printed and TEXT in printed


def test_a_packet_that_is_held_back_shows_its_lock_and_no_verdict_yet(watch, visit, sensor, tmp_path):
    command = watch("run", with_serial_source(sensor, tmp_path), "--set", "tracker.packets=true")
    listen(page := visit(command), sensor)
    sensor.send((lines := log_lines("testbed.csv"))[:900])
    expect(page.locator(".reception .badge")).to_have_text("Locked")
    expect(page.locator(".reception dl")).to_contain_text(re.compile(r"Period1\.0(09|1)"))
    expect(page.locator("#totals")).to_have_text(re.compile(r"899 readings$"))
    assert not page.is_visible(".verdict")
    sensor.send(lines[900:])
    expect_readings(page, len(lines) - 1)
    stop(page)
    expect(page.locator("#packets .text")).to_have_text([TEXT])
    assert re.search(r"detector: packet 1 at 11\.[5-9]", command.finish())


PROVISIONAL = """
from nodes.base import Node

class Holder(Node):
    name, takes, gives = "holder", ("trace",), None

    def process(self, block):
        return self.output.empty()

    def report(self):
        held = {"bits": "010010000110100101", "response": [[1, 3], [2, 1]]}
        return {"state": "locked", "why": "It holds a packet.", "provisional": held}
"""


def test_any_node_that_reports_a_state_is_a_front_end_and_may_show_provisional_bits(watch, visit, sensor, tmp_path):
    (tmp_path / "holder.py").write_text(PROVISIONAL)
    nodes = {"log": {"type": "serial_source", "port": sensor.port}, "mine": {"type": "holder", "input": "log"}}
    page = visit(watch("run", write_config(tmp_path / "mine.toml", {"plugins": ["holder.py"], "nodes": nodes})))
    expect(page.locator(".reception .payload")).to_have_text("18 provisional bitsHi01001000 01101001 01")
    expect(page.locator("#response .key")).to_have_text("so far")


def test_each_senders_packets_are_listed_as_they_come_from_a_port(watch, visit, sensor):
    command = watch("decode", sensor.port, "--period", 0.1, "--senders", CONFIGS / "senders.codes", "--json")
    listen(page := visit(command), sensor)
    sensor.send(lines := log_lines("senders.csv"))
    expect_readings(page, len(lines) - 1)
    stop(page)
    packets = json.loads(command.finish())["packets"]
    senders = sorted({packet["sender"] for packet in packets})
    assert len(senders) > 1
    expect(page.locator("#packets .bits")).to_have_text([packet["payload"] for packet in reversed(packets)])
    expect(page.locator("#packets li .note")).to_contain_text([f"from {p['sender']}" for p in reversed(packets)])
    expect(page.locator("#response .key li")).to_have_text(senders)
    assert not any(page.is_visible(panel) for panel in ("#scope", "#histogram", "#rates"))


def test_a_paced_message_comes_out_before_the_next_is_sent(watch, visit):
    command = watch("run", "messages_sensor", "--set", "tx.repeat=true", "--set", "tx.rate=1e-4")
    page = visit(command)
    expect(page.locator("#messages .line")).to_have_text(["Hello"])
    expect(page.locator("#totals")).to_contain_text(re.compile("1 message$"))
    wait_for(lambda: "deframer: message 1: Hello" in command.printed)
    stop(page)
    assert command.finish().count("Hello") == 1


def test_a_note_names_the_key_of_a_config_and_not_a_flag(watch, visit, tmp_path):
    (tmp_path / "log.csv").write_text("time,reading\n" + "".join(f"{n / 2},{n % 7}\n" for n in range(50)))
    nodes = {"log": {"type": "file_source", "path": "log.csv", "follow": True}}
    command = watch("run", write_config(tmp_path / "notes.toml", {"nodes": nodes}))
    page = visit(command)
    expect(page.locator("#notes")).to_contain_text("the key `time_unit` says otherwise")
    stop(page)
    assert "the key `time_unit` says otherwise" in command.finish()


SHORTENED = {"senders": [f"tx_{name}.bits=100" for name in "abcd"], "messages": ["tx.bits=9600"]}
SHORTENED |= {"testbed": [], "messages_sensor": ['tx.texts=["Hello", "again"]'], "live": ["tx.bits=1000"]}
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")


def as_printed(cell):
    return cell.replace("\N{MULTIPLICATION SIGN}10", "e").translate(_RAISED).replace("\N{EN DASH}", "-")


@pytest.mark.parametrize("name", sorted(path.stem for path in CONFIGS.glob("*.toml")))
def test_the_pages_final_figures_are_the_terminals(name, watch, visit, tmp_path):
    tables = Config.load(name, SHORTENED.get(name, ["tx.bits=20000"])).to_dict()
    for node in tables["nodes"].values():  # all on this host
        for key in node.keys() & {"host", "endpoint", "listen"}:
            del node[key]
    # A log that is followed keeps even the shortest run going until its page is open.
    (tmp_path / "held.csv").write_text("")
    tables["nodes"]["hold"] = {"type": "file_source", "path": str(tmp_path / "held.csv"), "follow": True}
    tables.pop("security", None)
    command = watch("run", write_config(tmp_path / "shipped.toml", tables))
    page = visit(command)
    expect(page.locator("#graph li[data-state=finished]")).to_have_count(len(tables["nodes"]) - 1)
    stop(page)
    printed = " ".join(command.finish().split())

    rows = [row.locator("td").all_inner_texts() for row in page.locator("#results tbody tr").all()]
    assert len(rows) == len(re.findall(r" (?:upper bound|\S+ to \S+e-\d+) ", printed))
    for node, _, *figures in rows:
        assert re.search(rf"{node}( \(\w+\))? {re.escape(' '.join(map(as_printed, figures[:5])))} ", printed)
        assert all(f"{node}: {frames} frames lost" in printed for frames in figures[5:])
    if rows:
        assert page.inner_text("#evidence").startswith(f"{rows[0][3]} error")
    payloads = page.locator("#packets .bits").all_inner_texts()
    assert [bits.replace("…", "...") for bits in payloads[::-1]] == re.findall(r": packet .*? bits ([.01]+)", printed)
    assert bool(payloads) == (name in ("senders", "testbed", "bench"))
    if payloads:
        assert f"verdict {page.inner_text('.verdict b')} {page.inner_text('.verdict .reason')}" in printed
    if name == "messages_sensor":
        assert page.locator("#messages .line").all_inner_texts() == ["again", "Hello"]
        assert "message 1: Hello deframer: message 2: again" in printed
        assert f"deframer: {page.inner_text('#messages .heading .note')}" in printed
    if name == "messages":
        assert page.inner_text("#evidence").endswith("of 50 frames lost")
