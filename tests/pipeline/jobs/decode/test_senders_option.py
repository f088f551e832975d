import os
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import senders as benchmark
from nodes.errors import InputError
from nodes.limits import MAX_PACKET_CHIPS, MAX_SENDERS
from pipeline.config.schema import Config
from pipeline.jobs.decode.request import Request
from pipeline.jobs.decode.session import Session
from pipeline.runner.inline import run_inline
from tests.senders import CHIP, SENDERS, as_toml, trace_of
from tests.support import molstream_json, shared

NEAR = SENDERS["near"]


@pytest.fixture
def payloads(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    trace, sent = trace_of([("near", 20, 10, 0.7), ("far", 90.5, 6, 1)])
    np.savetxt("log.csv", trace, fmt="%.3f", delimiter=",")
    (tmp_path / "senders.toml").write_text(as_toml(SENDERS))
    return ["".join(map(str, payload)) for payload in sent]


def request(**options):
    return Request("log.csv", period=CHIP, packets=True, senders="senders.toml", **options)


def test_the_command_reports_counts_and_draws_each_senders_packet(payloads, tmp_path):
    (tmp_path / "sent").write_text(f"far {payloads[1]}\nnear {1 - int(payloads[0][0])}{payloads[0][1:]}\n")
    options = "--senders", "senders.toml", "--truth", "sent", "--plot", "a.svg", "--strict"
    found = molstream_json("decode", "log.csv", "--period", CHIP, *options)
    assert [(p["sender"], p["payload"]) for p in found["packets"]] == [("near", payloads[0]), ("far", payloads[1])]
    assert [p["duration"] for p in found["packets"]] == pytest.approx([24, 24], rel=1e-3)
    assert (found["errors"], found["compared"], found["notes"][-1]) == (1, 48, "No packet came from middle, silent.")
    assert (tmp_path / "a.svg").read_text().count("far") >= 2  # on the time line, and beside its response


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_a_serial_port_gives_the_same_packets(payloads):
    packets = Session(request()).run()["packets"]
    assert [packet["payload"] for packet in packets] == payloads
    assert benchmark.through_terminal(request(), 2) == packets


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (as_toml({"a": NEAR | {"one": "01"}}), "sender 'a': zero has 8 chips and one has 2"),
        (as_toml({"a": NEAR, "b": NEAR | {"zero": "10", "one": "01"}}), "'a' and 'b' have codes of 8 and 2 chips"),
        (as_toml({"a": NEAR, "b": NEAR | {"bits": 9}}), "'a' and 'b' have the same preamble and codes"),
        (as_toml({"a": NEAR | {"one": NEAR["zero"]}}), "zero and one are the same"),
        (as_toml({"a": NEAR | {"zero": "1011001O"}}), "zero may hold only 0 and 1, and its character 8 is 'O'"),
        (as_toml({"a": NEAR | {"zero": 10110010}}), "zero must be chips in quotes"),
        (as_toml({"a": NEAR | {"preamble": "1010101"}}), "at least 8 chips"),
        (as_toml({"a": NEAR | {"bits": 0}}), "bits must be"),
        (as_toml({"a": NEAR | {"bits": MAX_PACKET_CHIPS // 8}}), "the limit is 65,536"),
        (as_toml({"a": NEAR | {"bit": 9}}), "unknown key 'bit'; did you mean 'bits'"),
        (as_toml({n: NEAR | {"preamble": f"1{n:08b}"} for n in range(MAX_SENDERS + 1)}), "17 senders.*limit is 16"),
        ("[senders.a]\nbits = 1", "'preamble' is missing"),
        ("[senders]\nbits = 1", "must be a table"),
        ("[sender.a]", "unknown key 'sender'"),
        ("", "has no"),
    ],
    ids=lambda value: value[:30],
)
def test_a_wrong_senders_file_is_refused_with_the_cause(payloads, tmp_path, text, complaint):
    (tmp_path / "senders.toml").write_text(text)
    with pytest.raises(InputError, match=f"^senders.toml: .*{complaint}"):
        Session(request())


def test_as_many_senders_as_the_limit_are_accepted(payloads):
    senders = {str(n): NEAR | {"preamble": f"1111 {n:08b}"} for n in range(MAX_SENDERS)}
    assert len(Session(replace(request(), senders=senders)).graph.config.nodes["despreader"].settings["senders"]) == 16


def test_options_that_the_file_replaces_are_refused(payloads):
    with pytest.raises(InputError, match="--length does not go with --senders"):
        Session(request(length=100))


def test_the_shipped_config_measures_each_sender_that_is_on():
    overrides = ["channel.senders=2", "link.molecules=2e4", *(f"tx_{name}.bits=100" for name in "abcd")]
    results = run_inline(Config.load("senders", overrides)).results
    assert [(results[name]["bits"], results[name]["errors"]) for name in "abcd"] == [(100, 0), (100, 0), (0, 0), (0, 0)]


@pytest.mark.parametrize(("name", "chip"), [("data1_62ms_2_04.txt", 0.062), ("data1_125ms_2-3-4_04.txt", 0.125)])
def test_real_recordings_decode(name, chip):
    (row,) = benchmark.evaluated(shared("recordings/moma_wide") / name, chip)
    assert row["good"] == row["packets"] and row["errors"] <= 1
