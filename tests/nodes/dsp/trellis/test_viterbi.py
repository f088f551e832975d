import dataclasses

import numpy as np
import pytest

from nodes.dsp.models import CountModel
from nodes.dsp.trellis import Trellis
from nodes.errors import InputError
from nodes.link import Link
from tests.trellises import (
    decode,
    every_sequence,
    plain_viterbi,
    random_counts_model,
    random_sensor_model,
    simulate,
    with_levels,
)

# L, lambda and M: between them, every way of stepping and every vector width.
SHAPES = [(1, 1, 3), (2, 2, 3), (3, 9, 2), (4, 4, 9), (5, 5, 3), (6, 6, 2), (8, 8, 2)]
SHAPES += [(2, 1, 3), (5, 1, 3), (3, 2, 3), (5, 2, 3), (14, 2, 3), (7, 3, 1), (8, 6, 2), (16, 2, 3), (100, 3, 1)]
SENSOR_SHAPES = [(5, 5, 3), (5, 2, 3), (20, 2, 3)]
# Q, L and lambda.
LEVEL_SHAPES = [(2, 5, 5), (4, 1, 1), (4, 5, 5), (4, 5, 2), (8, 3, 3), (8, 4, 1), (8, 30, 2), (16, 3, 3)]
# A delay longer than a word needs a kernel of its own, so it is tried once for each way of stepping and each Q.
ARCHIVED = {(5, 5), (8, 8), (5, 1), (5, 2), (7, 3), (100, 3)}
ARCHIVED_LEVELS = {(4, 5, 2), (8, 3, 3), (8, 30, 2), (16, 3, 3)}
MODELS = [random_counts_model, random_sensor_model]


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.mark.parametrize(
    ("make", "memory", "state_memory", "width"),
    [(random_counts_model, *shape) for shape in SHAPES] + [(random_sensor_model, *shape) for shape in SENSOR_SHAPES],
)
def test_decides_as_the_plain_twin(rng, make, memory, state_memory, width):
    model = make(rng, memory, width)
    _, samples = simulate(model, 330, rng)
    beyond_a_word = [(57, 8), (150, 41)] if (memory, state_memory) in ARCHIVED else []
    for depth, stride in [(0, 1), (3, 5), (13, 8), *beyond_a_word]:
        decided = decode(Trellis(model, state_memory, depth, stride), samples, np.sort(rng.integers(0, 330, 12)))
        assert np.array_equal(decided, plain_viterbi([model] * 330, samples, state_memory, depth, stride))


@pytest.mark.parametrize(
    ("make", "levels", "memory", "state_memory"),
    [(random_counts_model, *shape) for shape in LEVEL_SHAPES] + [(random_sensor_model, 4, 4, 4)],
)
def test_decides_levels_as_the_plain_twin(rng, make, levels, memory, state_memory):
    model = with_levels(make(rng, memory, 3), levels)
    _, samples = simulate(model, 150, rng)
    beyond_a_word = [(57, 21)] if (levels, memory, state_memory) in ARCHIVED_LEVELS else []
    for depth, stride in [(0, 1), (7, 8), *beyond_a_word]:
        decided = decode(Trellis(model, state_memory, depth, stride), samples, np.sort(rng.integers(0, 150, 5)))
        assert np.array_equal(decided, plain_viterbi([model] * 150, samples, state_memory, depth, stride))


@pytest.mark.parametrize("state_memory", [2, 5])
def test_counts_in_bytes_give_the_very_scores_of_wider_ones(rng, state_memory):
    model = random_counts_model(rng, 5, 3)
    _, samples = simulate(model, 500, rng)
    samples[100] = 255
    wide, narrow = Trellis(model, state_memory, 13, 8), Trellis(model, state_memory, 13, 8)
    pieces = [samples[:50], samples[50:300].astype(np.uint8), samples[300:320], samples[320:].astype(np.uint8)]
    assert np.array_equal(np.concatenate([*map(narrow.advance, pieces), narrow.flush()]), decode(wide, samples))
    assert np.array_equal(narrow.snapshot()["scores"], wide.snapshot()["scores"])


@pytest.mark.parametrize(
    ("make", "memory", "width"),
    [(random_counts_model, *shape) for shape in [(1, 3), (5, 3), (7, 2)]] + [(random_sensor_model, 5, 3)],
)
def test_finds_the_likeliest_of_all_sequences(rng, make, memory, width):
    for count in [1, 2, 3, *[11] * 10]:
        model = make(rng, memory, width)
        _, samples = simulate(model, count, rng)
        sequences, likelihoods = every_sequence(model, samples)
        assert np.array_equal(decode(Trellis(model, memory, 16, 4), samples), sequences[likelihoods.argmax()])


@pytest.mark.parametrize("state_memory", [2, 5])
@pytest.mark.parametrize("noise", [3e6, 9e8])
def test_a_faint_signal_under_huge_counts_is_decided_as_by_the_twin(rng, noise, state_memory):
    model = random_counts_model(rng, 5, 3, peak=2 * noise**0.5, noise=noise)
    sent, samples = simulate(model, 3000, rng)
    decided = decode(Trellis(model, state_memory, 13, 8), samples)
    assert np.array_equal(decided, plain_viterbi([model] * 3000, samples, state_memory, 13, 8))
    assert 20 < (decided != sent).sum() < 600


@pytest.mark.parametrize(("memory", "state_memory"), [(5, 5), (5, 2), (5, 1), (20, 2)])
def test_huge_counts_beside_zero_means_give_no_errors(rng, memory, state_memory):
    model = random_counts_model(rng, memory, 3, peak=1e8, noise=0)
    sent, samples = simulate(model, 2000, rng)
    assert np.array_equal(decode(Trellis(model, state_memory, 13, 8), samples), sent)


def test_a_count_rules_out_a_zero_mean(rng):
    model = random_counts_model(rng, 3, 2, peak=1.5, noise=0)
    _, samples = simulate(model, 1500, rng)
    assert np.array_equal(decode(Trellis(model, 3, 20, 1), samples), plain_viterbi([model] * 1500, samples, 3, 20, 1))


def test_a_count_that_no_path_explains_does_no_lasting_harm(rng):
    model = CountModel(np.array([[50.0, 0], [20, 0]]), 0)
    sent, samples = simulate(model, 200, rng)
    samples[50, 1] = 7
    assert np.array_equal(decode(Trellis(model, 2, 13, 8), samples), sent)


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_a_sensors_unit_changes_nothing(unit):
    def decisions(unit):
        rng = np.random.default_rng(2)
        model = random_sensor_model(rng, 5, 3, unit)
        return decode(Trellis(model, 5, 13, 8), simulate(model, 2000, rng)[1])

    assert np.array_equal(decisions(unit), decisions(1))


def test_an_overloaded_sensor_spoils_only_nearby_bits(rng):
    model = random_sensor_model(rng, 5, 3)
    _, samples = simulate(model, 200, rng)
    clean = decode(Trellis(model, 5, 13, 8), samples)
    samples[66, 1] = 1e200
    changed = np.flatnonzero(decode(Trellis(model, 5, 13, 8), samples) != clean)
    assert (abs(changed - 66) < 12).all()


@pytest.mark.parametrize("make", MODELS)
@pytest.mark.parametrize(("memory", "state_memory"), [(5, 5), (5, 2), (20, 2)])
def test_a_new_model_holds_from_the_next_symbol(rng, make, memory, state_memory):
    first = make(rng, memory, 3)
    _, samples = simulate(first, 350, rng)
    models = [dataclasses.replace(first, taps=first.taps * gain) for gain in rng.uniform(0.5, 2, 50)]
    trellis, decided = Trellis(first, state_memory, 13, 8), []
    for model, piece in zip(models, np.split(samples, 50), strict=True):
        trellis.retune(model)
        decided += trellis.advance(piece).tolist()
    expected = plain_viterbi([model for model in models for _ in range(7)], samples, state_memory, 13, 8)
    assert decided + trellis.flush().tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("make", "shape"), [(random_counts_model, (6, 3)), (random_counts_model, (5, 4)), (random_sensor_model, (5, 3))]
)
def test_a_model_of_another_kind_or_shape_is_refused(rng, make, shape):
    with pytest.raises(InputError, match="cannot change"):
        Trellis(random_counts_model(rng, 5, 3), 5, 13, 8).retune(make(rng, *shape))


def test_another_number_of_levels_is_refused(rng):
    model = random_counts_model(rng, 5, 3)
    with pytest.raises(InputError, match="levels cannot change"):
        Trellis(model, 5, 13, 8).retune(with_levels(model, 4))


@pytest.mark.parametrize("depth", [13, 200])
def test_a_snapshot_continues_the_stream(rng, depth):
    model = random_sensor_model(rng, 5, 3)
    _, samples = simulate(model, 700, rng)
    first, second = Trellis(model, 5, depth, 8), Trellis(model, 5, depth, 8)
    first.advance(samples[:333])
    state = first.snapshot()
    rest = decode(first, samples[333:])
    second.restore(state)
    assert np.array_equal(decode(second, samples[333:]), rest)


@pytest.mark.parametrize(("levels", "memory", "state_memory"), [(2, 5, 5), (2, 6, 6), (2, 5, 2), (2, 5, 1), (4, 5, 2)])
def test_ties_go_to_the_lowest_level(levels, memory, state_memory):
    deaf = with_levels(CountModel(np.zeros((memory, 3)), 1), levels)
    assert not decode(Trellis(deaf, state_memory, 13, 8), np.ones((50, 3))).any()


def test_a_later_start_assumes_no_state():
    model = CountModel(np.array([[100.0], [100.0]]), 1)
    samples = np.array([[110], [10], [0]])  # the tail of a 1 sent earlier, or else a 1 with a weak tail
    assert decode(Trellis(model, 2, 8, 1), samples).tolist() == [1, 0, 0]
    assert decode(Trellis(model, 2, 8, 1, start=5), samples).tolist() == [0, 0, 0]


@pytest.mark.parametrize("state_memory", [2, 3])
def test_a_warm_up_settles_even_true_ties_as_an_unbroken_run_does(rng, state_memory):
    model = CountModel(np.full((3, 1), 3.0), 1)  # equal taps: many paths have exactly the same likelihood
    _, samples = simulate(model, 50_000, rng)
    unbroken = decode(Trellis(model, state_memory, 13, 8), samples)
    for start in [1, 777, 20_003]:
        resumed = decode(Trellis(model, state_memory, 13, 8, start), samples[start:])
        assert np.array_equal(resumed[4096:], unbroken[start + 4096 :])


@pytest.mark.parametrize("value", [-1, np.nan, np.inf, 1e300, 0.25])
def test_what_cannot_be_a_count_is_refused(rng, value):
    samples = np.ones((20, 3))
    samples[7, 2] = value
    with pytest.raises(InputError, match=r"sample 2 of symbol 107 .* count"):
        Trellis(random_counts_model(rng, 5, 3), 5, 13, 8, start=100).advance(samples)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_a_reading_that_is_not_finite_is_refused(rng, value):
    with pytest.raises(InputError, match=f"sample 1 of symbol 1 is {value}"):
        Trellis(random_sensor_model(rng, 5, 3), 5, 13, 8).advance(np.array([[1, 1, 1], [1, value, 1], [value] * 3]))


def test_symbols_far_into_a_stream_are_decided_as_early_ones(rng):
    model = Link().model()
    sent, samples = simulate(model, 1 << 18, rng)
    early, late = (decode(Trellis(model, 5, 16, 32, start), samples) for start in (1 << 10, 1 << 50))
    assert np.array_equal(late, early)
    assert 15 < (late != sent).sum() < 80


def test_scores_do_not_grow_with_the_stream(rng):
    model = Link().model()
    trellis = Trellis(model, 5, 13, 8)
    trellis.advance(simulate(model, 1 << 16, rng)[1])
    assert trellis.snapshot()["scores"][:16].max() == 0
