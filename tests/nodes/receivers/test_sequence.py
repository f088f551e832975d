"""mlsd, dfsd and map as nodes."""

import numpy as np
import pytest
from scipy.special import expit

from nodes.dsp.models import CountModel
from nodes.errors import InputError
from nodes.link import Link
from nodes.receivers.map import Map
from nodes.receivers.sequence import Dfsd, Mlsd
from nodes.stream import Block, Stream
from nodes.testing import check_node, joined
from tests.support import ROOT
from tests.trellises import plain_viterbi, random_sensor_model, simulate

RECEIVERS = [Mlsd, Dfsd, Map]
NOISY = Link(molecules=5000).model()
FOUR_LEVELS = Link(molecules=1e5, levels=4).model()
SENSOR = random_sensor_model(np.random.default_rng(1), 3, 2)


def described(model):
    return Stream("samples", model.width, model=model, levels=model.alphabet.size)


def opened(node, model):
    node.open(described(model))
    return node


def run(node, model, samples):
    return np.concatenate([opened(node, model).process(samples), node.flush()])


def simulated(model, count):
    return simulate(model, count, np.random.default_rng(1))


@pytest.mark.parametrize("receiver", [Mlsd, Dfsd])
def test_decides_as_the_reference(receiver):
    counts = np.loadtxt(ROOT / "tests/reference/counts.csv", skiprows=1).reshape(-1, 3)
    expected = np.genfromtxt(ROOT / "tests/reference/decisions.csv", delimiter=",", names=True)[receiver.name]
    assert np.array_equal(run(receiver(), Link(molecules=10000).model(), counts), expected)


@pytest.mark.parametrize("receiver", [Mlsd, Dfsd])
def test_decides_four_levels_as_the_reference(receiver):
    counts = np.loadtxt(ROOT / "tests/reference/levels_counts.csv").reshape(-1, 3)
    expected = np.genfromtxt(ROOT / "tests/reference/levels_decisions.csv", delimiter=",", names=True)[receiver.name]
    assert np.array_equal(run(receiver(), FOUR_LEVELS, counts), expected)


def test_mlsd_decides_as_hmmlearn_does_on_the_whole_stream():
    from hmmlearn.hmm import PoissonHMM

    patterns = np.arange(32)
    chain = PoissonHMM(32)
    chain.startprob_ = (patterns < 2) / 2
    chain.transmat_ = (patterns[:, None] % 16 == patterns // 2) / 2
    chain.lambdas_ = (patterns[:, None] >> np.arange(5) & 1) @ NOISY.taps + NOISY.noise
    _, samples = simulated(NOISY, 20_000)
    assert np.array_equal(run(Mlsd(), NOISY, samples), chain.predict(samples) & 1)


@pytest.mark.parametrize("settings", [{"state_memory": 5}, {"lambda": 5}, {"state_memory": 40}])
def test_dfsd_on_all_states_is_mlsd(settings):
    _, samples = simulated(NOISY, 20_000)
    decided = run(Mlsd(), NOISY, samples)
    assert np.array_equal(run(Dfsd(**settings), NOISY, samples), decided)
    assert not np.array_equal(run(Dfsd(), NOISY, samples), decided)


@pytest.mark.parametrize("receiver", RECEIVERS)
@pytest.mark.parametrize(
    ("model", "delay"), [(NOISY, None), (NOISY, 0), (NOISY, 700), (SENSOR, None), (FOUR_LEVELS, None)]
)
def test_streams_soundly(receiver, model, delay):
    check_node(lambda: receiver(delay=delay), described(model), simulated(model, 7000)[1])


@pytest.mark.parametrize("receiver", RECEIVERS)
@pytest.mark.parametrize(("delay", "declared"), [(None, 20), (0, 0), (8, 8), (15, 15), (100, 100)])
def test_the_declared_delay_is_the_longest_wait(receiver, delay, declared):
    node = opened(receiver(delay=delay), NOISY)
    given = np.cumsum([len(node.process(row[None])) for row in simulated(NOISY, 200)[1]])
    assert node.delay == (np.arange(1, 201) - given).max() == declared


@pytest.mark.parametrize("receiver", RECEIVERS)
@pytest.mark.parametrize("count", [0, 1, 2])
def test_the_shortest_streams_come_out_whole(receiver, count):
    model = Link(molecules=1e6).model()
    sent, samples = simulated(model, 2)
    assert np.array_equal(run(receiver(), model, samples[:count]) > 0, sent[:count])


@pytest.mark.parametrize("dtype", ["u1", "u2", ">u2", "i1", "i8", "f4", "f8"])
def test_the_type_and_layout_of_a_block_change_nothing(dtype):
    _, samples = simulated(NOISY, 500)
    assert np.array_equal(run(Mlsd(), NOISY, np.asfortranarray(samples, dtype)), run(Mlsd(), NOISY, samples))


@pytest.mark.parametrize("receiver", RECEIVERS)
def test_follows_a_channel_that_changes(receiver):
    weak, strong = Link(molecules=1e5).model(), Link(molecules=1e6).model()
    (sent, early), (_, late) = simulated(weak, 600), simulated(strong, 600)
    node = opened(receiver(), weak)
    blocks = node.feed(Block(0, early[:301], described(weak))) + node.feed(Block(301, late[301:], described(strong)))
    assert np.array_equal(joined(blocks + node.finish(), node.output) > 0, sent)
    assert not np.array_equal(run(receiver(), weak, late) > 0, sent)


@pytest.mark.parametrize("receiver", [Mlsd, Map])
def test_too_many_states_are_refused_in_favour_of_dfsd(receiver):
    with pytest.raises(InputError, match=r"memory of 40 .* use dfsd"):
        receiver().describe(described(Link(memory=40).model()))


def test_the_limits_allow_for_the_levels():
    with pytest.raises(InputError, match="delay: must be under 2048 for 4,096 states"):
        Map(delay=2048).describe(described(Link(levels=4, memory=7).model()))
    Mlsd(memory=6).describe(described(Link(levels=8, memory=7).model()))
    with pytest.raises(InputError, match=r"needs 8\^6 states.* memory to 6 or less"):
        Mlsd().describe(described(Link(levels=8, memory=7).model()))


@pytest.mark.parametrize(
    ("node", "key"), [(Dfsd(state_memory=18), "state_memory"), (Map(memory=17, delay=256), "delay")]
)
def test_other_limits_name_their_setting(node, key):
    with pytest.raises(InputError, match=f"^{key}: "):
        node.describe(described(Link(memory=40).model()))


@pytest.mark.parametrize("memory", [40, 256])
def test_dfsd_takes_any_memory(memory):
    model = Link(receiver="absorbing", molecules=1e5, memory=memory).model()
    sent, samples = simulated(model, 3000)
    assert np.array_equal(run(Dfsd(), model, samples), sent)


def test_taps_beyond_the_assumed_memory_count_as_noise():
    model = CountModel(np.array([[9.0, 8, 7], [3, 2, 2], [2, 1, 1], [1, 1, 0]]), 0)
    _, samples = simulated(model, 1000)
    assumed = [CountModel(model.taps[:2], 1)] * 1000
    assert np.array_equal(run(Mlsd(memory=2, delay=6), model, samples), plain_viterbi(assumed, samples, 2, 6, 1))


def test_a_shorter_memory_costs_a_sensor_some_errors_but_no_bias():
    sent, samples = simulated(SENSOR, 20_000)
    whole, short = (run(Mlsd(memory=memory), SENSOR, samples) for memory in (9, 1))
    assert (whole != sent).mean() < (short != sent).mean() < 0.4
    assert short.mean() == pytest.approx(0.5, abs=0.03)


def test_mlsd_predicts_only_where_its_theory_holds():
    model = Link().model()
    assert opened(Mlsd(), model).predict() == pytest.approx(1.53e-4, rel=0.05)
    assert opened(Mlsd(), SENSOR).predict() is None
    assert opened(Mlsd(), Link(molecules=5000).model()).predict() is None
    assert opened(Mlsd(memory=2), model).predict() is None
    assert opened(Mlsd(delay=3), model).predict() is None
    assert opened(Mlsd(delay=4), model).predict() is not None


def test_dfsd_predicts_its_own_rate():
    model = Link(molecules=15000).model()
    sent, samples = simulated(model, 1_000_000)
    predicted = opened(Dfsd(), model).predict()
    assert predicted == pytest.approx((run(Dfsd(), model, samples) != sent).mean(), rel=0.15)
    assert predicted > opened(Mlsd(), model).predict()


def test_map_makes_fewer_errors_than_mlsd():
    sent, samples = simulated(NOISY, 2_000_000)
    node = Map()
    ratios = run(node, NOISY, samples)
    soft, hard = (ratios >= node.output.threshold) != sent, run(Mlsd(), NOISY, samples) != sent
    assert hard.sum() - soft.sum() > 3 * np.sqrt((soft != hard).sum())


@pytest.mark.parametrize(("model", "count"), [(NOISY, 1_000_000), (SENSOR, 100_000)])
def test_of_maps_decisions_given_a_probability_that_share_is_right(model, count):
    sent, samples = simulated(model, count)
    ratios = run(Map(), model, samples).astype(float)
    doubt, wrong = expit(-abs(ratios)), (ratios >= 0) != sent
    bins = np.digitize(doubt, [0.003, 0.01, 0.03, 0.1, 0.2, 0.3, 0.4])
    expected = np.bincount(bins, doubt)
    assert (abs(np.bincount(bins, wrong) - expected) < 5 * np.sqrt(expected)).all()
