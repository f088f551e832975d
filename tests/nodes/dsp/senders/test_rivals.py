"""A packet's readings: the best must win from any false lock, and one that comes close must be named."""

from dataclasses import replace

import numpy as np
import pytest

from nodes.dsp.estimation import tuning
from nodes.dsp.senders.arrival import Arrival
from nodes.dsp.senders.codes import Sender
from nodes.dsp.senders.detection import iterate
from nodes.dsp.senders.regression import JointFit
from nodes.dsp.senders.review import verdict_on
from nodes.dsp.senders.rivals import Rival, best_reading
from nodes.dsp.senders.timing import follow_clock
from tests.senders import CHIP, SENDERS, table, trace_of, window_of

NEAR = Sender("near", **SENDERS["near"])


def fitted(trace, sender, start, bits, rounds=4, period=CHIP):
    return iterate(JointFit(window_of(trace, period), [Arrival.guess(sender, start, 40.0 * bits - 20)]), rounds)


def decided(fit):
    return (fit.arrivals[0].llrs > 0).astype(int)


@pytest.mark.parametrize("lock", ["inverted", "early", "late"])
def test_the_true_reading_wins_from_a_false_lock(lock):
    codes = table("1110010110001010", "01010101" if lock == "inverted" else "10110010")
    trace, (sent,) = trace_of([("near", 30, 10, 0.7)], {"near": codes})
    sender, false_bits = (
        Sender("near", **codes),
        {"inverted": 1 - sent, "early": np.roll(sent, -1), "late": np.roll(sent, 1)},
    )
    locked = fitted(trace, sender, 31, false_bits[lock])
    assert np.mean(decided(locked) != sent) > 0.3
    assert decided(best_reading(locked, 0, (CHIP, CHIP), [sender])[0]).tolist() == sent.tolist()


def test_without_a_packets_preamble_and_end_its_inverse_and_its_shifts_are_rivals(monkeypatch):
    monkeypatch.setattr(tuning, "TRIAL", (1, np.inf))  # With more moves it would wander among equal readings.
    trace, (sent,) = trace_of([("near", 30, 10, 0.7)])
    window, seen = window_of(trace, first=100, end=250), slice(5, 19)
    fit = iterate(JointFit(window, [Arrival.guess(NEAR, 31, 40.0 * sent - 20)]), 4)
    _, rivals = best_reading(fit, 0, (CHIP, CHIP), [NEAR])
    readings = [(rival.arrival.llrs[seen] > 0).tolist() for rival in rivals if not rival.is_on_other_clock]
    for bits in (sent, 1 - sent, np.roll(sent, 1), np.roll(sent, -1)):
        assert bits[seen].tolist() in readings


@pytest.mark.parametrize(
    ("words", "change", "is_on_other_clock"),
    [
        ("with the bits inverted", lambda best: replace(best, llrs=-best.llrs), False),
        ("with the bits shifted", lambda best: replace(best, llrs=np.roll(best.llrs, 1)), False),
        ("with another clock and 100% other bits", lambda best: replace(best, llrs=-best.llrs), True),
        ("as a packet from far", lambda best: replace(best, sender=Sender("far", **SENDERS["far"])), False),
    ],
)
def test_a_rival_is_named_only_if_it_is_close_and_disagrees(words, change, is_on_other_clock):
    trace, (sent,) = trace_of([("near", 30, 10, 0.7)])
    fit = fitted(trace, NEAR, 31, sent)
    best, close = fit.arrivals[0], tuning.CLOSE[0]

    def verdict(arrival, deficit):
        return verdict_on(fit, 0, [Rival(arrival, is_on_other_clock, deficit)], evidence=100)

    assert verdict(best, 0).grade == verdict(change(best), 2 * close).grade == "good"
    disputed = verdict(change(best), close / 2)
    assert (disputed.grade, disputed.reason) == ("doubtful", f"Another reading fits as well or nearly so, {words}.")


def test_the_clock_moves_to_the_true_period():
    trace, (sent,) = trace_of([("near", 30, 10, 0.7)])
    fit = follow_clock(fitted(trace, NEAR, 31, sent, period=1.002 * CHIP), (0.9 * CHIP, 1.1 * CHIP))
    assert fit.window.clock.period == pytest.approx(CHIP, rel=3e-4)


def test_the_coupling_tells_a_saturating_sensor_from_a_straight_one():
    trace, (sent,) = trace_of([("near", 30, 10, 1.5)], noise=0.1)
    assert abs(fitted(trace, NEAR, 31, sent, rounds=8).coupling) < 0.02
    trace[:, 1] = np.log(trace[:, 1] - 40)
    assert fitted(trace, NEAR, 31, sent, rounds=8).coupling < -0.1
