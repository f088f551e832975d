"""Real sensors: these tests skip where the recordings are absent."""

import csv

import numpy as np
import pytest

import molstream
from benchmarks.population.trials import error_places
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
    assert found.errors <= 0.02 * (len(source.sent) - source.known)


def test_a_very_nonlinear_signal_is_found_from_sixteen_bits_and_is_right_or_doubted():
    found = decoded("acetone_5s", preamble=recording("acetone_5s").sent[:16])
    assert found.errors <= 5 or found.verdict != "good"


def test_most_disturbances_at_random_places_are_survived_and_no_other_is_good():
    rng, lost = np.random.default_rng(1), []
    for name in "acetone_15s", "spion_10cm_T1p0s", "salt_438ms":
        source = recording(name)
        preamble = source.sent[: source.known]
        clean = decoded(name, preamble=preamble)
        for case in disturbed(source.trace(), clean.start, clean.period):
            place = rng.uniform(source.known + 8, len(source.sent) - 24)
            trace = disturbed(source.trace(), clean.start + place * clean.period, clean.period)[case]
            found = molstream.decode(trace, period=source.period, preamble=preamble)
            wrong = error_places(found.bits, source.sent, source.known)
            lost += [found.verdict] * bool(np.sum(np.abs(wrong - place) > 15) > 3)
    assert len(lost) <= 2
    assert "good" not in lost


@pytest.mark.parametrize(("name", "place"), [("acetone_25s", 34), ("acetone_15s", 14)])
def test_a_preamble_that_lacks_a_bit_does_not_bend_the_clock(name, place):
    sent = recording(name).sent
    found = decoded(name, preamble=np.delete(sent[:66], place), truth=None)
    assert literal(found.payload[:134]) == literal(sent[66:])
    assert "lack a bit" in " ".join(found.notes)


@pytest.mark.parametrize("told", [{"period": 1.5}, {}])
@pytest.mark.parametrize("known", [0, 133])
def test_a_logger_that_slows_down_unseen_is_not_good(told, known):
    log, sent = shared("recordings/fau/spion_20cm_T1p5s_slowing.csv"), bits_from(shared("recordings/fau/sent.bits"))
    assert molstream.decode(log, preamble=sent[:known] if known else None, **told).verdict != "good"


def test_short_transmissions_are_mostly_right_with_the_period_and_never_falsely_good():
    with shared("recordings/short/index.csv").open(newline="") as index:
        rows = [row for row in csv.DictReader(index) if row["levels"] == "2"]
    right = 0
    for row in rows:
        sent = bits_from(row["symbols"])
        for period in float(row["period_s"]), None:
            found = molstream.decode(shared("recordings/short") / row["file"], period=period)
            rate = len(error_places(found.bits, sent, 0)) / len(sent)
            assert rate <= 0.05 or found.verdict != "good"
            right += bool(period) and rate <= 0.02
    assert right >= 0.75 * len(rows)
