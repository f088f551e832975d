import numpy as np
import pytest

from nodes.sinks.meter import summarize
from pipeline.config.schema import Config
from pipeline.runner.inline import InlineRun, Plan
from pipeline.views.terminal import rate_text


def measure(tmp_path, sent, decided, block=64, levels=2, **settings):
    nodes = {"meter": {"type": "ber_meter", "input": list(decided), "reference": "sent", **settings}}
    for name, bits in {"sent": sent, **decided}.items():
        (tmp_path / name).write_text("".join(map(str, bits)))
        nodes[name] = {"type": "transmitter", "file": str(tmp_path / name)}
    run = InlineRun(Plan(Config.from_dict({"link": {"levels": levels}, "transport": {"block": block}, "nodes": nodes})))
    return summarize(run.run().checked().reports["meter"])


SENT = np.random.default_rng(1).integers(0, 2, 1000)


def flipped(*places):
    bits = SENT.copy()
    bits[list(places)] ^= 1
    return bits


@pytest.mark.parametrize("block", [1, 7, 4096])
def test_planted_flips_are_counted_for_each_input(tmp_path, block):
    results = measure(tmp_path, SENT, {"a": flipped(0, 63, 64, 999), "b": flipped(500)[:700]}, block)
    assert [(r["bits"], r["errors"]) for r in results.values()] == [(1000, 4), (700, 1)]


def test_a_preamble_is_skipped(tmp_path):
    result = measure(tmp_path, SENT, {"a": flipped(99, 100)}, skip=100)["a"]
    assert (result["bits"], result["errors"], result["stretches"][0]["start"]) == (900, 1, 100)


def test_decisions_beyond_the_reference_are_reported(tmp_path):
    result = measure(tmp_path, SENT[:900], {"a": SENT})["a"]
    assert (result["bits"], result["unmatched"]) == (900, 100)


def test_no_errors_is_a_count_and_an_upper_bound(tmp_path):
    result = measure(tmp_path, SENT, {"a": SENT})["a"]
    assert (result["errors"], result["ber"]) == (0, 0)
    assert result["interval"] == pytest.approx([0, 1 - 0.025 ** (1 / 1000)])
    assert rate_text(result) == ("< 3.7e-3", "upper bound")


def test_several_levels_are_counted_in_bits_and_in_symbols(tmp_path):
    # Three bits a symbol: `skip` reaches into symbol 1, symbol 2 has one wrong bit, and symbol 3 has three.
    found = measure(tmp_path, SENT[:999], {"a": flipped(5, 6, 9, 10, 11)[:999]}, levels=8, skip=4)["a"]
    assert [found[key] for key in ("bits", "errors", "symbols", "symbol_errors", "ser")] == [993, 4, 331, 2, 2 / 331]
