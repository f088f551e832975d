import os
import subprocess
from contextlib import contextmanager
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq

from nodes.errors import InputError
from nodes.formats.bits import bits_from
from pipeline.config.registry import PAPER_RECEIVERS
from pipeline.config.schema import Config
from pipeline.runner.inline import run_inline
from tests.sensors import literal, random_bits, sensed
from tests.support import MOLSTREAM, ROOT, molstream

SENT = ("--period", 1, "--preamble", "testbed.preamble")
EXAMPLE = ("testbed.csv", *SENT)
TRUTH = ("--truth", "testbed.bits")
LIVE_DELAYS = ("--set", "tracker.delay=6", "--set", "detector.delay=5")
COUNTS = (ROOT / "tests/reference/counts.csv", "--link", "mlsd", "--set", "link.molecules=1e4")
DECISIONS = np.genfromtxt(ROOT / "tests/reference/decisions.csv", int, delimiter=",", names=True)
RATES = np.genfromtxt(ROOT / "tests/reference/ber.csv", None, delimiter=",", names=True)


def save(path, trace):
    np.savetxt(path, trace, "%.4f", ",", header="time_s,reading", comments="")


@pytest.fixture
def noisy(decode):
    """A log on which errors are made, and its decisions: only the same readings give the same."""
    save("noisy.csv", sensed(bits_from("testbed.bits"), noise=0.17, readings_per_symbol=3))
    assert decode("noisy.csv", *SENT, *TRUTH, "--out", "file.bits")["errors"]
    return Path("file.bits").read_text()


@pytest.fixture
def as_if_live(decode):
    """The decisions on such a log with the short delays of a live input."""
    save("noisy.csv", sensed(bits_from("testbed.bits")[:160], noise=0.15, readings_per_symbol=3))
    assert decode("noisy.csv", *SENT, *TRUTH, *LIVE_DELAYS, "--out", "file.bits")["errors"]
    return Path("file.bits").read_text()


def test_the_example_decodes_to_its_text(decode):
    found = decode(*EXAMPLE, *TRUTH, "--text")
    assert (found["errors"], found["compared"], found["text"]) == (0, 240, "Hello from a simulated sensor!")
    assert found["start"] == pytest.approx(12, abs=0.75)
    assert found["period"] == pytest.approx(1.01, abs=0.001)


def test_the_example_config_runs():
    result = run_inline(Config.load("testbed")).results["detector"]
    assert (result["bits"], result["errors"]) == (240, 0)


def test_it_prints_what_it_understood(decode):
    trace = sensed(bits_from("testbed.bits"))
    save("gap.csv", trace[(trace[:, 0] < 150) | (trace[:, 0] > 153)])
    printed = decode("gap.csv", *SENT, *TRUTH, "--compare", as_json=False)
    lines = dict(line.split(maxsplit=1) for line in printed.splitlines() if " " in line)
    assert "values from reading, times from time_s" in lines["input"]
    assert "from nominal" in lines["period"]
    assert lines["gaps"].startswith("1 bridged, the longest 3.")
    assert "estimated error rate" in lines["bits"]
    assert {"start", "fit", "errors", "difference", "adaptive", *PAPER_RECEIVERS} <= set(lines)


def test_all_six_receivers_work_from_an_estimate(decode):
    results = decode(*EXAMPLE, *TRUTH, "--compare")["results"]
    assert all(results[name]["errors"] <= 1 for name in PAPER_RECEIVERS)


def test_each_receiver_has_its_own_estimated_error_rate(decode):
    bits = random_bits(1200)
    save("long.csv", sensed(bits, noise=0.2))
    arguments = "long.csv", "--period", 1, "--preamble", literal(bits[:100]), "--truth", literal(bits)
    results = decode(*arguments, "--compare")["results"]
    assert 0 < results["mlsd"]["errors"] < results["difference"]["errors"] < results["adaptive"]["errors"]
    assert all(0.4 < result["estimated_ber"] / result["ber"] < 2.5 for result in results.values())


def test_out_has_the_bits_from_the_preambles_first_up_to_the_length(decode):
    found = decode(*EXAMPLE, *TRUTH, "--length", 200, "--out", "a.bits", "--detector", "dfe")
    assert (found["bits"], found["compared"], found["detector"]) == (200, 136, "dfe")
    assert Path("a.bits").read_text() == literal(bits_from("testbed.bits")[:200]) + "\n"
    assert "of the 999 bits asked for" in decode(*EXAMPLE, "--length", 999)["notes"][0]


def test_a_length_within_the_preamble_claims_no_more_than_it_saw(decode):
    printed = decode(*EXAMPLE, *TRUTH, "--length", 10, as_json=False)
    assert "of the 10 preamble bits" in printed
    assert "not counted" in printed


def test_errors_are_counted_after_the_preamble(decode):
    truth = bits_from("testbed.bits").copy()
    truth[[10, 64, 303]] ^= 1
    found = decode(*EXAMPLE, "--truth", literal(truth))
    assert found["errors"] == 2
    assert "do not begin with the preamble" in found["notes"][0]


def test_no_file_is_replaced_unasked_and_no_input_ever(decode):
    Path("a.bits").write_text("results")
    with pytest.raises(InputError, match="--overwrite"):
        decode(*EXAMPLE, "--out", "a.bits")
    with pytest.raises(InputError, match="in use as an input"):
        decode(*EXAMPLE, "--out", "testbed.csv", "--overwrite")
    assert Path("a.bits").read_text() == "results"
    decode(*EXAMPLE, "--out", "a.bits", "--overwrite")
    assert len(bits_from("a.bits")) > 300


def test_the_plot_has_trace_errors_response_and_margins(decode, noisy):
    decode("noisy.csv", *SENT, *TRUTH, "--plot", "a.svg")
    for words in ("Trace", "error", "Samples and decisions", "Fitted response", "Decision margins"):
        assert f"<!-- {words}" in Path("a.svg").read_text()
    decode(*COUNTS, "--length", 50, "--plot", "b.png")
    assert Path("b.png").read_bytes().startswith(b"\x89PNG")


def test_a_recording_replays_to_the_same_bits(decode, noisy):
    decode("noisy.csv", *SENT, "--record", "tape")
    decode("tape.sigmf-meta", *SENT, "--out", "replay.bits")
    assert Path("replay.bits").read_text() == noisy
    for output in (("--record", "tape"), ("--out", "tape.sigmf-data")):
        with pytest.raises(InputError, match="in use as an input"):
            decode("tape.sigmf-meta", *SENT, *output, "--overwrite")


def test_standard_input_gives_the_same_bits(as_if_live):
    molstream("decode", "-", *SENT, "--out", "piped.bits", input=Path("noisy.csv").read_text())
    assert Path("piped.bits").read_text() == as_if_live


@contextmanager
def listening(source, *options):
    command = [*MOLSTREAM, "decode", source, *map(str, (*SENT, *options)), "--out", "live.bits"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert "listening" in process.stderr.readline()
            yield process
        finally:
            process.kill()


def test_a_serial_port_gives_the_same_bits(as_if_live, decode):
    """A weak signal is learnt from all symbols up to the length, so the file is given the same length."""
    assert decode("noisy.csv", *SENT, *TRUTH, *LIVE_DELAYS, "--length", 140, "--out", "cut.bits")["errors"]
    board, port = os.openpty()
    with listening(os.ttyname(port), "--length", 140) as process, os.fdopen(board, "wb") as line:
        line.write(Path("noisy.csv").read_bytes())
        line.flush()
        shown, _ = process.communicate(timeout=60)
    os.close(port)
    assert Path("live.bits").read_text().strip() == shown.split()[0] == Path("cut.bits").read_text().strip()


def test_a_socket_gives_the_same_bits(as_if_live, runtime_folder):
    address = f"ipc://{runtime_folder}/sensor"
    with listening(address) as process, zmq.Context() as context, context.socket(zmq.PUSH) as sender:
        sender.connect(address)
        for readings in np.array_split(np.loadtxt("noisy.csv", delimiter=",", skiprows=1), 100):
            sender.send(msgpack.packb(readings.tolist()))
        sender.send(msgpack.packb(None))
        process.communicate(timeout=90)
    assert Path("live.bits").read_text() == as_if_live


@pytest.mark.parametrize("receiver", PAPER_RECEIVERS)
def test_counts_over_a_known_link_give_the_reference_decisions(decode, receiver):
    found = decode(*COUNTS, "--detector", receiver, "--out", "a.bits", "--truth", literal(DECISIONS["sent"]))
    assert (found["bits"], found["compared"]) == (10_000, 10_000)
    assert np.array_equal(bits_from("a.bits")[2:-2], DECISIONS[receiver][2:-2])
    (usual,) = RATES["ber"][(RATES["molecules"] == 10_000) & (RATES["receiver"] == receiver)]
    assert found["estimated_ber"] == pytest.approx(usual, rel=0.2)


def test_a_recording_that_carries_its_model_needs_no_options(decode):
    nodes = {
        "tx": {"type": "transmitter", "bits": 500, "pattern": "0010111"},
        "channel": {"type": "channel", "input": "tx"},
        "tape": {"type": "recorder", "input": "channel", "path": "tape"},
    }
    run_inline(Config.from_dict({"link": {"molecules": 1e5}, "nodes": nodes}))
    found = decode("tape.sigmf-meta", "--truth", "0010111" * 70)
    assert (found["compared"], found["errors"], found["notes"]) == (490, 0, [])


def test_counts_that_do_not_fit_the_link_are_noted(decode):
    assert not decode(*COUNTS)["notes"]
    assert "If the link is wrong" in decode(*COUNTS[:3])["notes"][0]


def test_a_poor_link_has_an_estimate_too(decode):
    bits, taps = random_bits(20_000), Config.load("mlsd", ["link.molecules=3000"]).link.model().taps
    means = 1 + np.column_stack([np.convolve(bits, column)[: len(bits)] for column in taps.T])
    np.save("poor.npy", np.random.default_rng(2).poisson(means).ravel())
    found = decode("poor.npy", "--link", "mlsd", "--set", "link.molecules=3000", "--truth", literal(bits))
    assert found["ber"] > 0.05
    assert found["estimated_ber"] == pytest.approx(found["ber"], rel=0.1)


@pytest.mark.parametrize(("count", "cause"), [("-2", "negative"), ("2.5", "fractional")])
def test_a_count_that_cannot_be_is_named(decode, count, cause):
    Path("counts.csv").write_text("\n".join(["count", *"123456", count, *"12"]))
    with pytest.raises(InputError, match=f"counts.csv: .*{cause}"):
        decode("counts.csv", "--link", "mlsd")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--period", 1, "--preamble", "1011"), "--preamble: 4 bits are too short"),
        (("--period", 0, *SENT[2:]), "^--period: "),
        ((*SENT, "--time-unit", "min"), "^--time-unit: "),
        ((*SENT, "--out", "-"), "must name a file"),
        ((*SENT, "--record", "a", "--out", "a.sigmf-data"), "another output"),
        ((*SENT, "--detector", "mlds"), "mlsd"),
        ((*SENT, "--set", "traker.memory=4"), "tracker"),
        ((*SENT, "--truth", "absent.bits"), "--truth: absent.bits"),
        ((*SENT, "--plot", "a.gif"), "must end in"),
    ],
)
def test_a_mistake_is_named(decode, options, message):
    with pytest.raises(InputError, match=message):
        decode("testbed.csv", *options)


def test_a_failed_search_shows_what_was_guessed_and_leaves_no_bits(decode):
    np.savetxt("ms.txt", np.column_stack((np.arange(600) / 4, np.random.default_rng(1).normal(size=600))))
    with pytest.raises(InputError, match=r"^Read 600 .*\nms.txt: the preamble was not found: .*\nnote: .*seconds"):
        decode("ms.txt", *SENT, "--out", "a.bits")
    assert not Path("a.bits").exists()


def test_a_step_in_the_baseline_is_survived_and_reported(decode):
    trace = sensed(bits_from("testbed.bits"))
    trace[trace[:, 0] > 150, 1] += 4 * np.ptp(trace[:, 1])
    save("jump.csv", trace)
    found = decode("jump.csv", *SENT, *TRUTH)
    (doubt,) = (doubt for doubt in found["doubts"] if "jumped" in doubt["reason"] or "step" in doubt["reason"])
    assert doubt["first"] <= (150 - 12) / 1.01 < doubt["end"]
    assert found["errors"] <= 3


def test_a_verdict_that_the_truth_belies_is_said_to_be_wrong_before_all_else(decode):
    truth = bits_from("testbed.bits") ^ (np.arange(304) > 280)
    assert decode(*EXAMPLE, "--truth", literal(truth), as_json=False).startswith("warning  The verdict was wrong")
    assert "warning" not in decode(*EXAMPLE, *TRUTH)
