"""The shipped config that sends messages over the paper's link."""

import molstream
from nodes.dsp.coding.frame import frame_symbols
from nodes.dsp.coding.header import Header
from pipeline.config.schema import Config


def test_both_chains_spend_the_same_molecules_on_a_payload_bit():
    nodes = Config.load("messages").to_dict()["nodes"]
    size = nodes["sent"]["size"]
    symbols = frame_symbols(Header(nodes["framer"]["code"], size))
    assert round(symbols * nodes["channel"]["dose"], 2) == 8 * size * nodes["uncoded_channel"].get("dose", 1)


def test_the_code_loses_fewer_frames_and_passes_off_none():
    results = molstream.run("messages", set={"tx.bits": 60 * 192, "link.molecules": 10_000})
    coded, uncoded = results["coded"], results["uncoded"]
    assert coded["frames"] == uncoded["frames"] == 60
    assert 0 == coded["frames_wrong"] < coded["frame_errors"] < uncoded["frame_errors"] == uncoded["frames_wrong"]
