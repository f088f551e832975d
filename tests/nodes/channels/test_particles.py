import numpy as np
import pytest
from scipy import stats

from nodes.channels.particles import ParticleChannel
from nodes.channels.poisson import Channel
from nodes.dsp.randomness import RandomBits
from nodes.errors import InputError
from nodes.link import Link
from nodes.stream import Stream
from nodes.testing import check_node

BITS = Stream("bits")


def lone_pulses(count, **link):
    """A row of counts for each pulse."""
    node = ParticleChannel(link=link)
    node.open(BITS)
    return node.process(np.tile(np.eye(node.settings.memory, dtype=np.uint8)[0], count)).reshape(count, -1)


def chance_inside(link):
    """With no assumption of uniform concentration: a Gaussian's squared distance is noncentral chi-squared."""
    times = link.period / link.samples_per_symbol * np.arange(1, link.memory * link.samples_per_symbol + 1)
    variance = 2 * link.diffusion * times
    miss = (link.distance - link.flow[0] * times) ** 2 + (link.flow[1] * times) ** 2
    return stats.ncx2.cdf(link.receiver_radius**2 / variance, 3, miss / variance)


def test_streams_soundly():
    settings = {"link": {"molecules": 50, "receiver_radius": 2e-7}, "true_memory": 7, "oversample": 2}
    check_node(lambda: ParticleChannel(**settings), BITS, RandomBits(1).between(0, 800))
    assert ParticleChannel(**settings).open(BITS) == Channel(**settings).open(BITS)


def test_counts_match_the_poisson_model_on_the_papers_link():
    counts, expected = lone_pulses(600), Link().model().taps.ravel() + 1
    assert (abs(counts.mean(axis=0) - expected) < 4 * np.sqrt(expected / len(counts))).all()
    assert np.mean(counts.var(axis=0) / expected) == pytest.approx(1, abs=0.06)


def test_the_taps_are_as_close_to_the_physics_as_documented():
    link = Link()
    taps = link.model().taps.ravel()
    assert abs(link.molecules * chance_inside(link) - taps).max() < 0.012 * taps.max()


def test_a_large_receiver_follows_the_physics_and_not_the_taps():
    link = {"molecules": 2000, "receiver_radius": 3e-7, "noise": 0, "flow": (3e-3, 1e-3)}
    counts, chance = lone_pulses(300, **link), chance_inside(Link(**link))
    spread = np.sqrt(2000 * chance * (1 - chance) / len(counts))
    assert (abs(counts.mean(axis=0) - 2000 * chance) < 4 * spread).all()
    assert (abs(counts.mean(axis=0) - Link(**link).model().taps.ravel()) > 20 * spread).any()


def test_molecules_stay_from_one_sample_to_the_next():
    counts = lone_pulses(500, molecules=100, receiver_radius=3e-7, noise=0, memory=1, samples_per_symbol=64)
    assert np.corrcoef(counts[:, 40], counts[:, 41])[0, 1] > 0.6


def test_molecules_released_before_a_change_still_arrive():
    node = ParticleChannel(link={"noise": 0})
    node.open(BITS)
    node.process(np.ones(1, np.uint8))
    node.change({"link": {"noise": 0, "molecules": 1}})
    assert np.array_equal(node.process(np.zeros(4, np.uint8)), lone_pulses(1, noise=0)[0, 3:])


@pytest.mark.parametrize("link", [{"wander": 1e-8}, {"taps": [[1.0]]}, {"molecules": 2e7}, {"molecules": 0.4}])
def test_refuses_a_link_that_it_cannot_follow(link):
    with pytest.raises(InputError, match=r"link: (particles need|molecules must|wander has)"):
        ParticleChannel(link=link)
