"""Pulse positions, kinds of molecule and tables of responses, from the link to the decisions."""

import csv
import itertools
import json

import numpy as np
import pytest
from scipy.special import logsumexp, xlogy

import molstream
from molstream import Link, detect, simulate
from nodes.channels.poisson import Channel
from nodes.dsp.models import model_from_plain, model_to_plain
from nodes.dsp.theory.error_events import sequence_error_rate
from nodes.dsp.truth import Truth
from nodes.errors import InputError
from nodes.frontend.sampler import Sampler
from nodes.stream import Stream
from nodes.testing import check_node
from tests.support import ROOT

with (ROOT / "tests/reference/symbols_ber.csv").open() as file:
    REFERENCE = list(csv.DictReader(file))

ABSORBING = {"receiver": "absorbing", "molecules": 3000, "receiver_radius": 1e-7}


def random_table(symbols, memory, width=2, sensors=2, peak=4.0):
    table = np.random.default_rng(memory).uniform(0, peak, (symbols, memory, width, sensors))
    return table / np.arange(1, memory + 1)[:, None, None]


def means_of(table, symbols, noise):
    """Nothing was sent before the first symbol."""
    means = np.full((len(symbols), *table.shape[2:]), float(noise))
    for lag in range(min(table.shape[1], len(symbols))):
        means[lag:] += table[symbols[: len(symbols) - lag], lag]
    return means


def plain_viterbi(table, noise, counts, state_memory):
    """Each survivor is its whole path, newest symbol first, and begins empty."""
    survivors = {(): (0.0, ())}
    for row in counts:
        extended = {}
        for (score, past), symbol in itertools.product(survivors.values(), range(len(table))):
            path = (symbol, *past)
            mean = noise + sum(table[each, lag] for lag, each in enumerate(path[: table.shape[1]]))
            candidate, state = (score + (xlogy(row, mean) - mean).sum(), path), path[: state_memory - 1]
            extended[state] = max(extended.get(state, candidate), candidate)
        survivors = extended
    return np.array(max(survivors.values())[1][::-1])


@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: row["key"] + row["value"])
def test_mlsd_and_its_prediction_agree_with_the_reference(row):
    keys = {key: json.loads(row[key]) for key in ("crosstalk", "molecules", "beta", "memory", "samples_per_symbol")}
    link = Link(**keys, **{row["key"]: int(row["value"])})
    bits, samples = simulate(link, 2 * int(row["bits"]))
    assert np.mean(detect(samples, link) != bits) == pytest.approx(float(row["ber"]), rel=0.06)
    assert sequence_error_rate(link.model()) == pytest.approx(float(row["ber"]), rel=0.12)


@pytest.mark.parametrize(("symbols", "memory", "state_memory"), [(2, 4, 4), (4, 3, 3), (2, 5, 2), (4, 9, 2), (8, 1, 1)])
def test_the_trellis_decides_as_a_plain_viterbi_from_the_first_symbol_on(symbols, memory, state_memory):
    table, rng = random_table(symbols, memory), np.random.default_rng(1)
    link, errors = Link(responses=table.tolist()), 0
    receiver = "mlsd" if state_memory == memory else f"dfsd:lambda={state_memory}"
    for length in (300, *[12] * 10):
        sent = rng.integers(symbols, size=length)
        counts = rng.poisson(means_of(table, sent, 1))
        decided = link.alphabet.to_symbols(detect(counts, link, receiver, delay=400))
        assert decided.tolist() == plain_viterbi(table, 1, counts, state_memory).tolist()
        errors += np.sum(decided != sent)
    assert errors > 10


def test_map_gives_the_odds_over_all_sequences():
    table = random_table(4, 3)
    link, counts = Link(responses=table.tolist()), np.random.default_rng(0).poisson(4, (5, 2, 2))
    paths = np.array(list(itertools.product(range(4), repeat=5)))
    scores = np.array([(xlogy(counts, means) - means).sum() for means in (means_of(table, path, 1) for path in paths)])
    bits = link.alphabet.labels[paths].reshape(len(paths), -1).T
    expected = [logsumexp(scores[bit == 1]) - logsumexp(scores[bit == 0]) for bit in bits]
    assert detect(counts, link, "map", soft=True).ravel() == pytest.approx(expected, abs=1e-4)


def test_fse_is_the_least_squares_estimate_of_the_indicators():
    link = Link(responses=random_table(4, 3, peak=20).tolist())
    bits, samples = simulate(link, 400_000)
    rows = samples.reshape(len(samples), -1)
    window = np.column_stack((rows[:-2], rows[1:-1], rows[2:], np.ones(len(rows) - 2)))
    fitted = window @ np.linalg.lstsq(window, np.eye(4)[link.alphabet.to_symbols(bits)[1:-1]])[0]
    assert np.abs(detect(samples, link, "fse", soft=True)[1:-1] - fitted)[3:].mean() < 0.004


@pytest.mark.parametrize("receiver", ["fse", "dfe", "dfe:feedback=0", "matched", "symbol_rate", "dfsd", "mlsd", "map"])
def test_every_receiver_streams_soundly(receiver):
    molstream.check_detector(receiver, Link(species=4, crosstalk=0.3, memory=3))


@pytest.mark.parametrize("receiver", ["fse", "dfe", "dfsd", "mlsd"])
def test_strong_pulses_give_no_error_at_either_end(receiver):
    link = Link(positions=4, samples_per_symbol=4, molecules=1e8)
    for symbols in itertools.product(range(4), repeat=2):
        bits, samples = simulate(link, link.alphabet.to_bits(np.array(symbols * 3)))
        assert detect(samples, link, receiver).tolist() == bits.tolist()


def test_positions_and_species_are_the_pulse_shifted_and_shared():
    pulse = Link(samples_per_symbol=4).model().taps
    positions = Link(positions=4, samples_per_symbol=4).model().responses
    for position, response in enumerate(positions):
        assert response.ravel() == pytest.approx(np.pad(pulse.ravel(), (position, 0))[:20])
    assert Link(positions=4, taps=pulse.tolist()).model().responses == pytest.approx(positions)
    species = Link(species=2, crosstalk=0.2, samples_per_symbol=4).model().responses
    assert species == pytest.approx(np.stack([pulse[..., None] * [1, 0.2], pulse[..., None] * [0.2, 1]]))


@pytest.mark.parametrize(
    ("keys", "changes"),
    [
        ({"species": 2}, {"crosstalk": 0.4, "distance": 4e-7}),
        ({"species": 4, "molecules": 1e7}, {}),
        ({"positions": 4}, {"wander": 1e-10}),
        ({"positions": 2} | ABSORBING, {"memory": 300}),
        ({"species": 2} | ABSORBING, {"arrivals": "multinomial"}),
    ],
)
def test_the_channel_follows_the_true_responses_and_is_silent_before_the_start(keys, changes):
    link = Link(**keys)
    true = Channel(link=link, true_link=changes).settings.simulated.model()
    symbols = np.append(1, np.random.default_rng(0).integers(link.alphabet.size, size=20_000))
    means = means_of(true.responses, symbols, true.noise)
    samples = simulate(link, link.alphabet.to_bits(symbols), true_link=changes).samples
    deviations = (samples.reshape(means.shape) - means) / np.sqrt(means)
    assert abs(deviations.mean()) < 0.02 and deviations.var() == pytest.approx(1, abs=0.06)
    silent = Channel(link=link, true_link=changes | {"noise": 0})
    silent.open(Stream("bits", levels=link.alphabet.size))
    first = silent.process(symbols[:1])
    assert not first[true.responses[1, 0].reshape(first.shape) == 0].any()
    stream = Stream("bits", levels=link.alphabet.size)
    check_node(lambda: Channel(link=link, true_link=changes), stream, symbols[:700].astype(np.uint8))


@pytest.mark.parametrize("keys", [{}, ABSORBING])
@pytest.mark.parametrize("offset", [0, 1 / 6, -1 / 3])
def test_the_sampler_keeps_sensors_apart_and_knows_what_it_sampled(keys, offset):
    link = Link(**keys | {"species": 2, "crosstalk": 0.1, "molecules": 1e7})
    symbols = np.random.default_rng(0).integers(2, size=300).astype(np.uint8)
    channel, sampler = Channel(link=link, oversample=2), Sampler(link=link, offset=offset * link.period)
    trace = channel.open(Stream("bits", truth=Truth()))
    truth, counts = sampler.open(trace).truth, channel.process(symbols)
    samples = check_node(lambda: Sampler(link=link, offset=offset * link.period), trace, counts)[5:290]
    means = means_of(truth.counts.responses, symbols, truth.counts.noise)[truth.advance :][5:290]
    assert np.abs((samples.reshape(means.shape) - means) / np.sqrt(means)).max() < 5


def test_a_model_survives_the_wire():
    model = Link(species=2, crosstalk=0.2, probability_of_one=0.3).model()
    assert model_from_plain(json.loads(json.dumps(model_to_plain(model)))) == model


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"positions": 3}, "positions: there must be 2, 4, 8 or 16"),
        ({"species": 32}, "species: there must be 2, 4, 8 or 16"),
        ({"species": 16, "samples_per_symbol": 5}, "species: .* each of 16 sensors; the limit is 64"),
        ({"species": 2, "positions": 2}, "give only one"),
        ({"levels": 4, "positions": 4}, "give only one"),
        ({"crosstalk": 0.2}, "crosstalk: has no effect without species"),
        ({"positions": 2, "taps": [[3, 2, 1]]}, "must divide the 3 samples"),
        ({"responses": [[[1, 2]], [[1]]]}, "no list shorter than another"),
        ({"responses": [[[1]], [[-1]]]}, "responses: should be greater than or equal to 0"),
        ({"responses": np.ones((2, 1, 1, 17)).tolist()}, "17 sensors; the limit is 16"),
        ({"responses": [[[1]], [[2]]], "molecules": 5}, "no effect beside responses"),
        ({"species": 2, "crosstalk": 0.1, "arrivals": "multinomial"} | ABSORBING, "several sensors"),
    ],
)
def test_a_wrong_link_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        Link(**keys)


def test_a_detector_that_knows_only_taps_is_refused_and_one_that_knows_responses_is_not():
    class Peak(molstream.Detector):
        def process(self, block):
            return block[:, 1] > self.model.taps[0, 1] / 2

    class Nearest(molstream.Detector):
        any_responses = True

        def process(self, block):
            first = self.model.responses[:, 0].reshape(2, -1)
            return (block @ first.T).argmax(axis=1)

    link = Link(species=2, molecules=1e6, beta=4)
    bits, samples = simulate(link, 200)
    assert detect(samples, link, Nearest).tolist() == bits.tolist()
    for receiver in (Peak, "counter", "difference", "adaptive"):
        with pytest.raises(InputError, match="knows only taps"):
            detect(samples, link, receiver)
    with pytest.raises(InputError, match="the largest is decided"):
        detect(samples, link, "fse", threshold=0.4)
    with pytest.raises(InputError, match="from each of 2 sensors"):
        detect(samples[..., 0], link)
