"""The manual's nodes with ports, rates and marks, in a run of one process a node."""

from pipeline.config.schema import Config
from pipeline.runner.inline import run_inline
from tests.pipeline.runs import AWKWARD, counts, kill_and_recover
from tests.support import ROOT, manual_files

NODES = {
    "tx": {"type": "transmitter", "rate": 20_000},
    "doubter": {"type": "doubter", "input": "tx"},
    "encoder": {"type": "repeat", "input": "doubter"},
    "near": {"type": "channel", "input": "encoder", "seed": 2},
    "far": {"type": "channel", "input": "encoder", "seed": 3},
    "sum": {"type": "adder", "first": "near", "second": "far"},
    "sampler": {"type": "sampler", "input": "sum"},
    "detector": {"type": "mlsd", "input": "sampler"},
    "decoder": {"type": "majority", "input": "detector"},
    "blank": {"type": "blank", "input": "decoder"},
    "zeros": {"type": "zeros", "input": "blank"},
    "log": {"type": "mark_log", "input": "blank"},
    "varied_log": {"type": "mark_log", "input": "zeros"},
    "meter": {"type": "ber_meter", "input": ["decoder", "blank"], "reference": "tx"},
}


def test_kills_and_a_swap_change_no_item_and_no_mark(launch, tmp_path):
    manual_files(ROOT / "docs/extending.md", tmp_path)
    plugins = [*AWKWARD, *(str(tmp_path / name) for name in ("adder.py", "repetition.py", "blank.py"))]
    run = launch(tables := {"plugins": plugins, "link": {"molecules": 8000}, "nodes": NODES})
    run.past(5000)
    swapped_at = run.client.swap("detector", "mlsd")["index"]
    for name in ("detector", "sum", "encoder", "decoder", "blank", "zeros", "log"):
        kill_and_recover(run, name, symbols=1000)
    last = run.stop()

    quiet = run_inline(Config.from_dict(tables).with_values({"tx.bits": last["nodes"]["tx"]["index"], "tx.rate": None}))
    assert counts(last["results"]) == counts(quiet.results)
    assert 0 < quiet.results["decoder"]["errors"] < quiet.results["blank"]["errors"]
    for log in ("log", "varied_log"):
        marks = last["nodes"][log]["report"]["marks"]
        assert [mark for mark in marks if mark[1] != "swap"] == quiet.reports[log]["marks"] != []
    swaps = [mark for mark in last["nodes"]["log"]["report"]["marks"] if mark[1] == "swap"]
    assert swaps == [[swapped_at // 3, "swap", {"receiver": "mlsd"}]]
