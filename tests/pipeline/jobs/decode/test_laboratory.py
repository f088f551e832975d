"""What happens in a laboratory, on a simulated sensor: little is known, the probe is knocked, and packets repeat."""

import json

import numpy as np
import pytest

import molstream
from benchmarks.recordings_data import disturbed, packet_log
from nodes.dsp.estimation.verdict import Cause
from nodes.errors import InputError
from nodes.frontend.tracker import Tracker
from nodes.receivers.sequence import Mlsd
from nodes.stream import Block
from tests import support
from tests.sensors import TIMED, literal, random_bits, sensed, sluggish

BITS = np.append(np.uint8(1), random_bits(299, seed=4))
MIDDLE = 170


@pytest.fixture(scope="module")
def trace():
    return sensed(BITS, readings_per_symbol=6)


def wrong(found):
    return np.flatnonzero(found.bits[: len(BITS)] != BITS)


@pytest.mark.parametrize(("period", "known"), [(1, 8), (None, 32), (1, 0), (None, 0)])
@pytest.mark.parametrize("polarity", [1, -1])
def test_what_is_not_given_is_found(trace, period, known, polarity):
    found = molstream.decode(trace * [1, polarity], period=period, preamble=BITS[:known] if known else None)
    assert not len(wrong(found))
    assert (found.period, found.summary["polarity"]) == (pytest.approx(1.01, abs=0.001), polarity)


@pytest.mark.parametrize(
    ("scale", "cause"), [(1000, "1,000 times further apart.*--time-unit ms"), (0.5, "2 times closer together")]
)
def test_a_period_that_is_far_off_is_diagnosed(trace, scale, cause):
    with pytest.raises(InputError, match=cause):
        molstream.decode(trace * [scale, 1], period=1, preamble=BITS[:32])


@pytest.mark.parametrize(
    ("preamble", "note"),
    [
        (BITS[:48] ^ (np.arange(48) == 20), "at bit 20 "),
        (np.delete(BITS[:48], 20), "lack a bit near bit"),
        (np.insert(BITS[:48], 20, 1 - BITS[20]), "a bit too many near bit"),
    ],
)
def test_a_mistyped_preamble_is_found_and_the_place_named(trace, preamble, note):
    found = molstream.decode(trace, period=1, preamble=preamble)
    assert np.array_equal(found.payload[: len(BITS) - 48], BITS[48:])
    assert note in " ".join(found.notes)


@pytest.mark.parametrize("delay", [4096, 6], ids=["file", "live"])
@pytest.mark.parametrize(
    "case", ["baseline step", "gain cut to 0.3", "gain tripled", "stuck", "saturated", "clock jump"]
)
def test_a_disturbance_is_marked_and_costs_only_the_bits_around_it(trace, case, delay):
    knocked = disturbed(trace, 12 + 1.01 * MIDDLE, 1.01)[case]
    found = molstream.decode(knocked, period=1, preamble=BITS[:32], set={"tracker.delay": delay})
    assert all(MIDDLE - 5 <= place < MIDDLE + 25 for place in wrong(found))
    assert any(doubt.first - 4 <= MIDDLE <= doubt.end for doubt in found.doubts)


@pytest.mark.parametrize("delay", [4096, 6], ids=["file", "live"])
def test_time_that_was_lost_unseen_is_never_good_and_mostly_costs_no_symbol(trace, delay):
    """Losing 0.45 symbols looks much like gaining 0.55, so a receiver cannot always be right."""
    slips = 0
    for place in range(110, 260, 30):
        knocked = disturbed(trace, 12 + 1.01 * place, 1.01)["time lost"]
        found = molstream.decode(knocked, period=1, preamble=BITS[:32], set={"tracker.delay": delay})
        assert found.verdict == "doubtful"
        assert any(doubt.reason == Cause.TIMING and doubt.first - 4 <= place <= doubt.end for doubt in found.doubts)
        slips += any(wrong(found) > place + 25)
    assert slips <= 1


@pytest.mark.parametrize("seed", [2, 3, 4])
def test_a_clock_that_jumps_by_whole_symbols_is_never_good(seed):
    times, values = sluggish(BITS, seed=seed).T
    found = molstream.decode((times + 3 * (times > 12.31 + MIDDLE), values), period=1, preamble=BITS[:32])
    assert found.verdict == "doubtful"
    assert "may be a jump of the clock" in found.reason


@pytest.mark.parametrize("seed", [2, 3, 4])
def test_the_symbols_in_a_gap_of_the_same_length_are_counted(seed):
    trace = sluggish(BITS, seed=seed)
    is_kept = (trace[:, 0] < 12.31 + MIDDLE) | (trace[:, 0] > 15.31 + MIDDLE)
    found = molstream.decode(trace[is_kept], period=1, preamble=BITS[:32])
    assert all(MIDDLE <= place <= MIDDLE + 3 for place in wrong(found))
    assert found.verdict == "good"


@pytest.mark.parametrize(("noise", "status"), [(0.05, 0), (0.26, 1)])
def test_strict_fails_unless_the_verdict_is_good(tmp_path, noise, status):
    np.savetxt(tmp_path / "log.csv", sensed(BITS, noise=noise), delimiter=",")
    options = "--period", 1, "--preamble", literal(BITS[:64]), "--truth", literal(BITS), "--json", "--strict"
    found = json.loads(support.molstream("decode", tmp_path / "log.csv", *options, status=status).stdout)
    assert (found["verdict"] == "good", found["ber"] > 0.02) == (not status, bool(status))


@pytest.mark.parametrize("length", [None, 96])
def test_each_packet_comes_with_its_own_start_and_gain(length):
    payloads, gains = random_bits(4 * 64, seed=5).reshape(4, 64), np.array([1, 0.5, 2, 1])
    packets = [np.concatenate((BITS[:32], payload)) for payload in payloads]
    log, starts = packet_log(packets, np.array([20, 10.4, 130.7, 33.2]), gains)
    found = molstream.decode(log, period=1, preamble=BITS[:32], packets=True, length=length).packets
    assert [literal(packet.payload) for packet in found] == [literal(payload) for payload in payloads]
    assert [packet.start for packet in found] == pytest.approx(starts, abs=1)
    assert [packet.gain for packet in found] == pytest.approx(50 * gains, rel=0.2)
    assert {packet.verdict for packet in found} == {"good"}
    assert "--packets" in " ".join(molstream.decode(log, period=1, preamble=BITS[:32]).notes)


def test_noise_has_no_packet():
    noise = np.random.default_rng(1).normal(size=4000).cumsum()
    found = molstream.decode(noise, rate=4, period=1, preamble=BITS[:16], packets=True)
    assert (found.packets, found.verdict) == ([], "failed")


@pytest.mark.parametrize("known", [16, 64])
def test_live_bits_come_within_24_symbols_of_the_preamble_and_then_within_12(trace, known):
    tracker, detector = Tracker(preamble=literal(BITS[:known]), delay=6), Mlsd(delay=5)
    tracker.open(TIMED)
    detector.open(tracker.output)
    ends, decided, lags = 12 + 1.01 * np.arange(1, len(BITS) + 1), 0, []
    for first in range(0, 6 * 180, 3):
        for samples in tracker.feed(Block(first, trace[first : first + 3], TIMED)):
            decided += sum(len(block.data) for block in detector.feed(samples))
        lags.append((ends.searchsorted(trace[first + 2, 0]) - max(decided, known), decided > known))
    assert max(lag for lag, has_begun in lags if not has_begun) <= 24
    assert max(lag for lag, has_begun in lags if has_begun) <= 12


def test_a_notebook_gets_the_response_and_a_figure(trace, tmp_path):
    found = molstream.decode(tuple(trace.T), period=1, preamble=BITS[:32])
    assert found.response.max() == pytest.approx(50, rel=0.25)
    found.plot(tmp_path / "a.png")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
