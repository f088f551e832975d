"""Traces of kinds that can fool a receiver, and a sample of the population. No decode may be falsely good."""

import numpy as np
import pytest

import molstream
from benchmarks.population.trials import LIVE, WAYS, error_places
from nodes.formats.bits import bits_from
from tests.sensors import literal
from tests.support import ROOT

FOLDER = ROOT / "tests/hard"
PREAMBLE = bits_from(FOLDER / "ripple.bits")[:32]
TOLD = {
    "two_thirds": {},
    "late_start": {"preamble": PREAMBLE[:16]},
    "live_slip": {"period": 1, "preamble": PREAMBLE[:16], "set": LIVE},
    "long_silence": {"period": 1, "preamble": PREAMBLE},
    "ripple": {"period": 1},
    "gas_sensor": {"period": 1},
    "slow_recovery": {"period": 1},
}


@pytest.mark.parametrize("name", TOLD)
def test_a_hard_trace_is_right(name):
    found, sent = molstream.decode(FOLDER / f"{name}.csv", **TOLD[name]), bits_from(FOLDER / f"{name}.bits")
    assert len(error_places(found.bits, sent, len(TOLD[name].get("preamble", ())))) <= 0.02 * len(sent)


def test_a_gas_sensors_packets_are_all_found():
    found = molstream.decode(FOLDER / "gas_packets.csv", period=1, preamble=PREAMBLE[:16], packets=True).packets
    sent = literal(bits_from(FOLDER / "gas_packets.bits"))
    assert [literal(PREAMBLE[:16]) + literal(packet.payload) in sent for packet in found] == [True] * 3
    assert [len(packet.payload) for packet in found] == [48] * 3


@pytest.mark.parametrize("way", list(WAYS)[:6])
def test_draws_from_the_population_are_mostly_right_and_never_falsely_good(way):
    outcomes = [outcome for seed in range(7000, 7008) for outcome in WAYS[way](seed)]
    assert not [outcome for outcome in outcomes if outcome.verdict == "good" and outcome.rate > 0.05]
    assert np.mean([outcome.is_right for outcome in outcomes if outcome.is_easy]) > 0.8
