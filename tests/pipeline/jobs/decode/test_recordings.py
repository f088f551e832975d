"""Real sensors: these tests skip where the recordings are absent."""

import dataclasses

import pytest

from benchmarks.recordings import MOST_ERRORS, recordings
from nodes.errors import InputError
from nodes.formats.bits import bits_from
from pipeline.jobs.decode.session import Session
from tests.sensors import literal, random_bits
from tests.support import shared


def test_default_settings_beat_the_baselines():
    compared = errors = 0
    for recording in recordings(shared("recordings")):
        found = Session(recording.request).run()
        assert recording.equalizer_errors or found["errors"] <= 1, recording.name
        compared, errors = compared + found["compared"], errors + found["errors"]
    assert compared == 5129
    assert errors <= MOST_ERRORS


def test_a_given_start(decode):
    truth = shared("recordings/fau/sent.bits")
    options = "--period", 1, "--start", 16.75, "--preamble", literal(bits_from(truth)[:133]), "--truth", truth
    found = decode(truth.with_name("spion_10cm_T1p0s.csv"), *options)
    assert (found["start"], found["compared"]) == (16.75, 267)
    assert found["errors"] <= 2


def test_a_wrong_preamble_is_not_found():
    for recording in recordings(shared("recordings"))[::2]:
        request = dataclasses.replace(recording.request, preamble=literal(random_bits(64, seed=9)))
        with pytest.raises(InputError, match="the preamble was not found"):
            Session(request).run()


@pytest.mark.parametrize("period", [5, 15])
def test_a_recording_of_noise_has_no_preamble(decode, period):
    noise = shared("formats/liverpool_NoiseExperimentalData.xlsx")
    preamble = literal(bits_from(shared("recordings/liverpool/sent.bits"))[:66])
    with pytest.raises(InputError, match="the preamble was not found"):
        decode(noise, "--period", period, "--preamble", preamble)
