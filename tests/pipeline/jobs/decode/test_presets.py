"""What a decoding takes from a recording or a fitted link, and what it gives when bits slip or none are found."""

import json
from pathlib import Path

import numpy as np
import pytest

import molstream
from nodes.channels.sensor import SimulatedSensor
from nodes.errors import InputError
from nodes.formats.bits import bits_from
from nodes.stream import Stream
from nodes.testing import run_node

OPTIONS = ("--period", 1, "--preamble", "testbed.preamble")


def test_a_dropped_symbol_is_one_error_after_alignment(decode):
    sent = "".join(map(str, bits_from("testbed.bits")))
    truth = sent[:120] + "1" + sent[120:]
    found = decode("testbed.csv", *OPTIONS, "--truth", truth)
    assert found["errors"] > 20 and found["aligned_errors"] == 1
    assert [slip["dropped"] for slip in found["slips"]] == [1] and abs(found["slips"][0]["bit"] - 120) <= 4
    assert "1 dropped at bit" in decode("testbed.csv", *OPTIONS, "--truth", truth, as_json=False)


def test_a_recording_decodes_again_with_no_options_and_no_other_file(decode):
    options = *OPTIONS, "--truth", "testbed.bits", "--detector", "dfe", "--set", "tracker.memory=4"
    first = decode("testbed.csv", *options, "--set", "source.time_unit=s", "--record", "tape")
    for path in Path().glob("testbed*"):
        path.unlink()
    again = decode("tape.sigmf-meta")
    for key in ("decoded", "detector", "model", "errors", "preamble_bits", "nominal_period"):
        assert again[key] == first[key]
    assert decode("tape.sigmf-meta", "--detector", "fse")["detector"] == "fse"
    note = json.loads(Path("tape.sigmf-meta").read_text())["annotations"][0]["molstream:values"]
    assert note["input"] == "testbed.csv" and np.datetime64(note["date"][:19]) > np.datetime64("2024")


def test_the_trace_is_drawn_when_nothing_is_decoded(decode):
    np.savetxt("noise.csv", np.random.default_rng(1).normal(size=600))
    with pytest.raises(InputError, match="molstream fit"):
        decode("noise.csv", "--rate", 8, *OPTIONS, "--plot", "trace.svg")
    assert "nothing was decoded" in Path("trace.svg").read_text()


def test_a_fitted_link_stands_in_for_the_preamble_of_four_levels(decode):
    def sensed(symbols, **settings):
        sensor = SimulatedSensor(drift=0, clock_error=0, **settings)
        return run_node(sensor, Stream("bits", levels=4), np.array(symbols, np.uint8)).data

    response = sensed([3] + [0] * 30, noise=0, jitter=0, lead_in=0)[:, 1] - 100
    table = f"response = {response.tolist()}\nresponse_step = 0.125\nreading_interval = 0.125\nsymbol_period = 1"
    Path("link.toml").write_text(f"[link]\n{table}\n")
    trace = sensed([3, 0, 1, 2, 3, 3, 0, 2, 1, 1, 0, 3, 2, 0, 1, 3], noise=0.01)
    found = molstream.decode(trace, link="link.toml", levels=4, truth="10000111101000110101001011000110")
    assert (found.errors, found.summary["compared"]) == (0, 32)
    with pytest.raises(InputError, match=r"link\.toml: link\.version: is 2"):
        decode("testbed.csv", "--link", "link.toml", "--set", "link.version=2")
