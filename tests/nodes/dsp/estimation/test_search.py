"""Matching, ranking, and what a rival does to the verdict."""

from dataclasses import replace

import numpy as np
import pytest

from nodes.dsp.estimation import tuning
from nodes.dsp.estimation.follower import Follower
from nodes.dsp.estimation.search.goal import Goal
from nodes.dsp.estimation.search.matching import exact_scores, surprise
from nodes.dsp.estimation.search.ranking import best_of, comes_close
from nodes.dsp.estimation.search.search import Search
from nodes.dsp.estimation.trace import Trace
from tests.sensors import as_trace, random_bits, sensed

BITS = np.append(np.uint8(1), random_bits(199, seed=4))
TRACE = as_trace(sensed(BITS))


def lock_at(period, trace=TRACE):
    return Search(trace, Goal(period=period), trace.start, trace.end).find()


def verdict_on(lock, trace=TRACE):
    follower = Follower.of(lock, trace, Goal())
    return follower.close(trace, follower.count, follower.count, np.empty(0), guard=False).ending[1]


@pytest.mark.parametrize("length", [16, 64])
@pytest.mark.parametrize("wander", [0, 1])
def test_noise_is_no_more_surprising_than_chance(length, wander):
    noise = np.random.default_rng(4).normal(size=(2, 40_000, 1))
    trace = Trace(np.arange(40_000) / 4, noise[0] + wander * noise[1].cumsum(axis=0))
    starts = np.linspace(10, 9800, 2000)
    surprises = surprise(np.maximum(exact_scores(trace, random_bits(length), starts, np.ones(2000)), 0))
    assert 0.02 * (not wander) <= np.mean(surprises > -np.log(0.05)) < 0.08


@pytest.mark.parametrize("period", [1 / 3, 1 / 2, 2 / 3, 3 / 2])
def test_the_true_period_beats_its_relatives_and_they_do_not_come_close(period):
    right, wrong = lock_at(1.0).reading, lock_at(1.01 * period).reading
    assert best_of([wrong, right], TRACE) is right
    assert comes_close(right, wrong, TRACE)
    assert not comes_close(wrong, right, TRACE)


@pytest.mark.parametrize(("period", "named"), [(2 / 3, "a period of 0.6"), (1.0, "a start at")])
def test_a_rival_that_disagrees_changes_the_verdict_and_is_named(period, named):
    lock = lock_at(1.0)
    assert verdict_on(lock).grade == "good"
    rival = lock_at(period).reading
    verdict = verdict_on(lock._replace(rivals=[rival._replace(first=rival.first + 3)]))
    assert verdict.grade == "doubtful"
    assert named in verdict.reason


def test_a_rival_that_agrees_does_not():
    lock = lock_at(1.0)
    assert verdict_on(lock._replace(rivals=[lock.reading])).grade == "good"


def test_the_search_keeps_the_readings_that_come_close_as_rivals(monkeypatch):
    goal = replace(Goal(), period=np.nan)
    assert not Search(TRACE, goal, TRACE.start, TRACE.end).find().rivals
    monkeypatch.setattr(tuning, "CLOSE", (np.inf, 0))
    assert Search(TRACE, goal, TRACE.start, TRACE.end).find().rivals


def test_with_no_idle_line_the_other_polarity_is_a_rival():
    trace = TRACE.around(40, np.inf)
    verdict = verdict_on(lock_at(1.0, trace), trace)
    assert (verdict.grade, "other polarity" in verdict.reason) == ("doubtful", True)


def test_a_lone_pulse_long_before_the_rest_is_not_left_unexplained_in_silence():
    trace = as_trace(sensed(np.concatenate(([1], np.zeros(40), BITS)).astype(np.uint8)))
    lock = lock_at(1.0, trace)
    assert lock.reading.start < 13 or "Pulses come before the start" in verdict_on(lock, trace).reason


def test_the_estimated_error_rate_is_more_cautious_than_the_model():
    trace = as_trace(sensed(BITS, noise=0.22))
    lock = lock_at(1.0, trace)._replace(rivals=[])
    follower = Follower.of(lock, trace, Goal())
    verdict = follower.close(trace, follower.count, follower.count, np.empty(0), guard=False).ending[1]
    assert verdict.estimated_ber > 1.3 * follower.fit.uncertainty > 0.001
