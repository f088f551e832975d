"""Real sensors: these tests skip where the recordings are absent."""

import numpy as np
import pytest

import molstream
from benchmarks.recordings_data import disturbed, recordings
from nodes.errors import InputError
from nodes.formats.bits import bits_from
from tests.sensors import literal, random_bits
from tests.support import shared


def recording(name):
    return next(each for each in recordings(shared("recordings")) if each.name == name)


def decoded(name, **options):
    source = recording(name)
    return molstream.decode(source.path, **{"period": source.period, "truth": source.sent} | source.reading | options)


def knocked(name, case, place):
    """Decoded with its own preamble, after a disturbance so many symbols from its start."""
    source = recording(name)
    preamble = source.sent[: source.known]
    clean = decoded(name, preamble=preamble)
    trace = disturbed(source.trace(), clean.start + place * clean.period, clean.period)[case]
    return molstream.decode(trace, period=source.period, preamble=preamble)


@pytest.mark.parametrize("name", ["acetone_15s", "spion_10cm_T1p0s", "salt_438ms"])
def test_sixteen_known_bits_are_enough(name):
    found = decoded(name, preamble=recording(name).sent[:16])
    assert (found.errors <= 1, found.verdict) == (True, "good")


def test_the_preamble_of_another_run_is_said_to_differ_though_it_is_built_alike():
    found = decoded("chips_125ms_a", preamble=recording("chips_125ms_b").sent[:270])
    assert found.verdict == "doubtful"
    assert "the given preamble" in found.reason


def test_a_given_start(decode):
    truth = shared("recordings/fau/sent.bits")
    options = "--period", 1, "--start", 16.75, "--preamble", literal(bits_from(truth)[:133]), "--truth", truth
    found = decode(truth.with_name("spion_10cm_T1p0s.csv"), *options)
    assert (found["start"], found["compared"]) == (16.75, 267)
    assert found["errors"] <= 2


def test_a_wrong_preamble_is_not_found():
    for name in "acetone_15s", "salt_438ms":
        with pytest.raises(InputError, match="the preamble was not found"):
            decoded(name, preamble=random_bits(64, seed=9))


@pytest.mark.parametrize("period", [5, 15])
def test_a_recording_of_noise_has_no_preamble(decode, period):
    noise = shared("formats/liverpool_NoiseExperimentalData.xlsx")
    preamble = literal(bits_from(shared("recordings/liverpool/sent.bits"))[:66])
    with pytest.raises(InputError, match="the preamble was not found"):
        decode(noise, "--period", period, "--preamble", preamble)


@pytest.mark.parametrize("name", ["data1_100ms_2_10", "data1_125ms_2_04"])
def test_weak_chips_after_a_preamble_of_long_runs(name):
    source = recording(name)
    found = decoded(name, preamble=source.sent[: source.known])
    assert (found.errors <= 14, found.verdict) == (True, "good")


@pytest.mark.parametrize("case", ["gain tripled", "clock jump"])
def test_no_symbol_is_gained_at_a_jump(case):
    source = recording("spion_10cm_T1p0s")
    trace = disturbed(source.trace(), 278.0, 1.0)[case]
    found = molstream.decode(trace, period=1, preamble=source.sent[:133], truth=source.sent)
    assert (found.errors <= 3, found.verdict) == (True, "good")


def test_sixteen_known_bits_are_enough_where_adjoining_pulses_differ():
    assert decoded("acetone_5s", preamble=recording("acetone_5s").sent[:16]).errors <= 5


@pytest.mark.parametrize("case", ["baseline step", "time lost", "clock jump"])
def test_a_slow_signal_seldom_slips_at_a_jump_and_is_then_not_good(case):
    source = recording("acetone_5s")
    start = decoded("acetone_5s", preamble=source.sent[:66]).start
    traces = [disturbed(source.trace(), start + 5 * place, 5.0)[case] for place in range(90, 170, 10)]
    runs = [molstream.decode(trace, period=5, preamble=source.sent[:66], truth=source.sent) for trace in traces]
    slipped = [found.verdict for found in runs if found.errors > 3]
    assert len(slipped) <= 2
    assert "good" not in slipped


@pytest.mark.parametrize(("name", "place"), [("acetone_25s", 34), ("acetone_15s", 14)])
def test_a_preamble_that_lacks_a_bit_does_not_bend_the_clock(name, place):
    sent = recording(name).sent
    found = decoded(name, preamble=np.delete(sent[:66], place), truth=None)
    assert literal(found.payload[:134]) == literal(sent[66:])
    assert "lack a bit" in " ".join(found.notes)


@pytest.mark.parametrize(("case", "place"), [("gain cut to 0.3", 487.2), ("baseline step", 515.5)])
def test_a_jump_that_is_found_late_is_put_where_it_happened(case, place):
    source, found = recording("chips_125ms_b"), knocked("chips_125ms_b", case, place)
    assert np.flatnonzero(found.bits[:812] != source.sent) == pytest.approx(place, abs=15)


@pytest.mark.parametrize("place", [56.5, 62.2, 66.2, 85.2])
def test_time_lost_in_a_short_message_is_not_taken_for_drift(place):
    found = knocked("salt_438ms", "time lost", place)
    assert (found.verdict, "lost or gained" in found.reason) == ("doubtful", True)
