import itertools

import numpy as np
import pytest

from nodes.dsp.trellis import best_path, forward_backward, shift_register
from nodes.errors import InputError

STEPS = 5
MACHINES = {
    "two levels": shift_register(2, 4),
    "three levels": shift_register(3, 2),
    "no memory": shift_register(4, 1),
    "irregular": np.array([[1, 1], [2, 0], [2, 1]], np.uint32),
}


def every_path(successors):
    """The first state, the branches and the last state of each."""
    states, inputs = successors.shape
    for first, symbols in itertools.product(range(states), itertools.product(range(inputs), repeat=STEPS)):
        state, branches = first, []
        for symbol in symbols:
            branches.append(state * inputs + symbol)
            state = int(successors[state, symbol])
        yield first, branches, state


@pytest.fixture(params=MACHINES)
def case(request):
    """A machine, its likelihoods with one known symbol, the weights of its ends, and each path's probability."""
    successors, rng = MACHINES[request.param], np.random.default_rng(1)
    likelihoods = rng.random((STEPS, *successors.shape))
    likelihoods[2, :, 1:] = 0
    likelihoods = likelihoods.reshape(STEPS, -1)
    initial, final = rng.dirichlet(np.ones(len(successors))), rng.random(len(successors))
    paths = [
        (branches, initial[first] * likelihoods[range(STEPS), branches].prod() * final[last])
        for first, branches, last in every_path(successors)
    ]
    return (successors, likelihoods, initial, final), paths


def test_forward_backward_equals_a_sum_over_all_paths(case):
    arguments, paths = case
    expected, total = np.zeros_like(arguments[1]), sum(probability for _, probability in paths)
    for branches, probability in paths:
        expected[range(STEPS), branches] += probability / total
    posteriors, _, log_likelihood = forward_backward(*arguments)
    np.testing.assert_allclose(posteriors, expected, atol=1e-12)
    assert log_likelihood == pytest.approx(np.log(total))


def test_forward_backward_goes_on_from_its_own_forward_probabilities(case):
    (successors, likelihoods, initial, final), _ = case
    whole, forward, _ = forward_backward(successors, likelihoods, initial, final)
    np.testing.assert_allclose(forward_backward(successors, likelihoods[3:], forward[3], final)[0], whole[3:])


def test_best_path_is_the_likeliest_of_all(case):
    (successors, *probabilities), paths = case
    with np.errstate(divide="ignore"):
        branches, score = best_path(successors, *map(np.log, probabilities))
    expected, probability = max(paths, key=lambda path: path[1])
    assert branches.tolist() == expected
    assert score == pytest.approx(np.log(probability))


def test_a_step_that_no_path_explains_does_no_lasting_harm():
    likelihoods = np.array([[1.0, 0, 1, 0], [0, 0, 0, 0], [0, 1, 0, 1]])
    posteriors, _, _ = forward_backward(shift_register(2, 2), likelihoods, np.full(2, 0.5), np.ones(2))
    assert posteriors[2, 1::2].sum() == pytest.approx(1)


def test_a_branch_of_a_shift_register_is_its_last_inputs_newest_lowest():
    assert shift_register(10, 3)[12, 3] == 23


def test_a_tie_goes_to_the_lower_branch():
    branches, _ = best_path(shift_register(2, 3), np.zeros((6, 8)), np.zeros(4), np.zeros(4))
    assert not branches.any()


@pytest.mark.parametrize("algorithm", [forward_backward, best_path])
@pytest.mark.parametrize(
    ("successors", "branches", "states", "cause"),
    [([[0, 1], [0, 2]], 4, 2, "numbers of those"), ([[0, 1], [0, 1]], 3, 2, "4 values"), ([[0, 1]] * 2, 4, 1, "2 for")],
)
def test_what_does_not_fit_the_machine_is_refused(algorithm, successors, branches, states, cause):
    with pytest.raises(InputError, match=cause):
        algorithm(np.array(successors), np.ones((3, branches)), np.ones(states), np.ones(2))
