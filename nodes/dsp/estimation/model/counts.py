"""Poisson counts: the maximum-likelihood channel from known bits, and following it by the receiver's own decisions."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nodes.dsp.alphabet import ON_OFF, Alphabet
from nodes.dsp.arrays import Array, Bits, Floats
from nodes.dsp.estimation.model.patterns import patterns_of, regressors
from nodes.dsp.models import CountModel
from nodes.dsp.trellis import Trellis

_LEAST_MEAN = 1e-3
"""A short preamble cannot show that a count is impossible."""

_SHORTEST_STEP, _LONGEST_STEP = 16, 1024
"""Symbols between reviews of the model. Short steps notice a change sooner, and long ones run faster."""
_REMEMBERED = 30_000
"""Symbols, while the channel is steady. More make the model more exact, and slower to follow a small drift."""
_CHANGED = 4.0
"""Standard deviations by which new counts must differ from the model for the channel to have changed. Fewer
react to smaller changes, and more often throw away a good model."""
_WORTH_A_REFIT = 0.25
"""New symbols, as a share of those behind the model. A smaller share refits more often, for little gain."""


def tabulate(counts: Array, bits: Bits, memory: int, size: int = 2) -> Floats:
    """A row for each pattern: how often it came, and the sum of each sample. `bits` begins `memory - 1` earlier."""
    patterns = patterns_of(bits, memory, size)
    return np.column_stack([np.bincount(patterns, column, size**memory) for column in (None, *counts.T)])


def likeliest(table: Floats, guess: CountModel | None = None, alphabet: Alphabet = ON_OFF) -> CountModel:
    """Expectation maximisation: each count is shared among its causes, in proportion to their present means."""
    memory = (len(table).bit_length() - 1) // alphabet.bits_per_symbol
    bits, visits, sums = regressors(memory, alphabet), table[:, 0], table[:, 1:]
    average = sums.sum() / visits.sum() / sums.shape[1]
    causes = np.full((bits.shape[1], sums.shape[1]), average + _LEAST_MEAN) if guess is None else _causes(guess)
    exposures = np.maximum(visits @ bits, 1e-9)[:, None]
    for _ in range(300 if guess is None else 30):
        causes = np.maximum(causes * (bits.T @ (sums / (bits @ causes))) / exposures, _LEAST_MEAN)
        causes[0] = causes[0].mean()  # eta is the same in every sample
    return _model_of(causes, alphabet, guess.sensors if guess else 1)


def expected(model: CountModel, bits: Bits) -> Floats:
    """The mean counts of the symbols of `bits`, from the first that has its whole pattern."""
    return (regressors(model.memory, model.alphabet) @ _causes(model))[
        patterns_of(bits, model.memory, model.alphabet.size)
    ]


def dispersion(counts: Array, means: Floats) -> float:
    """The variance over the mean, which is 1 for Poisson counts."""
    return float(((counts - means) ** 2 / (means + 1)).sum() / (means / (means + 1)).sum())


def _causes(model: CountModel) -> Floats:
    return np.vstack((model.baseline, model.taps.reshape(-1, model.width)))


def _model_of(causes: Floats, alphabet: Alphabet, sensors: int) -> CountModel:
    taps = causes[1:].reshape(-1, alphabet.size, causes.shape[1]) if alphabet.own_responses else causes[1:]
    return CountModel(taps, float(causes[0, 0]), alphabet=alphabet, sensors=sensors)


@dataclass
class CountState:
    learnt: Floats
    """The table behind the model."""
    fresh: Floats
    """That of the symbols since."""
    undecided: Array
    recent: Bits
    """The last L - 1 decisions."""
    trained: int
    """The first so many symbols are in `learnt` from the start."""
    step: int
    due: int
    """The index at which the model is next reviewed."""


class CountFollower:
    """Refits its model ever more rarely while the counts agree with it, and starts afresh when they do not."""

    def __init__(self, model: CountModel, state: CountState) -> None:
        self.model, self._state = model, state
        # Decision feedback beyond 5 bits costs few errors, and keeps a long response cheap.
        self._trellis = Trellis(
            model, min(model.memory, max(2, 5 // model.alphabet.bits_per_symbol)), depth=2 * model.memory + 3, stride=8
        )

    @staticmethod
    def learn(counts: Array, preamble: Bits, memory: int, alphabet: Alphabet, sensors: int = 1) -> "CountFollower":
        """From the counts of the preamble. They are then to be passed to `follow` like any others."""
        table = tabulate(counts[memory - 1 :], preamble, memory, alphabet.size)
        recent, due = np.zeros(memory - 1, np.uint8), len(preamble) + _SHORTEST_STEP
        state = CountState(table, np.zeros_like(table), counts[:0], recent, len(preamble), _SHORTEST_STEP, due)
        return CountFollower(replace(likeliest(table, None, alphabet), sensors=sensors), state)

    def follow(self, counts: Array) -> Iterator[tuple[Array, CountModel]]:
        """The counts again, in pieces, each with the model that holds for it."""
        first = at = 0
        while at < len(counts):
            piece = counts[at : at + self._state.due - self._trellis.taken]
            self._decide(piece)
            at, model = at + len(piece), self.model
            if self._trellis.taken == self._state.due:
                self._review()
            if self.model is not model or at == len(counts):
                yield counts[first:at], model
                first = at

    def snapshot(self) -> dict[str, Any]:
        state = {name: np.copy(value) if np.ndim(value) else value for name, value in vars(self._state).items()}
        model = {"causes": _causes(self.model), "sensors": self.model.sensors}
        return model | {"state": state, "trellis": self._trellis.snapshot()}

    @staticmethod
    def restore(saved: dict[str, Any], alphabet: Alphabet) -> "CountFollower":
        follower = CountFollower(_model_of(saved["causes"], alphabet, saved["sensors"]), CountState(**saved["state"]))
        follower._trellis.restore(saved["trellis"])
        return follower

    def _decide(self, counts: Array) -> None:
        state, memory = self._state, self.model.memory
        known = max(0, state.trained - self._trellis.decided)
        decided = self._trellis.advance(counts)
        counts, bits = np.concatenate((state.undecided, counts)), np.concatenate((state.recent, decided))
        if len(decided) > known:  # the preamble is in the table already
            state.fresh = state.fresh + tabulate(
                counts[known : len(decided)], bits[known:], memory, self.model.alphabet.size
            )
        state.undecided, state.recent = counts[len(decided) :].copy(), bits[len(decided) :].copy()

    def _review(self) -> None:
        state = self._state
        old, new = state.learnt[:, 0].sum(), state.fresh[:, 0].sum()
        changed = new > 0 and self._misfit() > _CHANGED * np.sqrt(1 + new / old)
        if changed or new > _WORTH_A_REFIT * old:
            kept = min(old / 2, state.step) if changed else min(old, _REMEMBERED)
            state.learnt, state.fresh = state.learnt * (kept / old) + state.fresh, np.zeros_like(state.fresh)
            self.model = likeliest(state.learnt, self.model, self.model.alphabet)
            self._trellis.retune(self.model)
        steady_for = state.learnt[:, 0].sum() + state.fresh[:, 0].sum()
        state.step = int(np.clip(state.step / 2 if changed else steady_for / 8, _SHORTEST_STEP, _LONGEST_STEP))
        state.due += state.step

    def _misfit(self) -> float:
        """How many standard deviations the new counts lie from the model: in one tap, in eta, or in all at once."""
        bits, fresh = regressors(self.model.memory, self.model.alphabet), self._state.fresh
        means = bits @ _causes(self.model)
        excess, spread = fresh[:, 1:] - fresh[:, :1] * means, fresh[:, :1] * means
        by_cause = (bits.T @ (excess / (means + 1))) ** 2 / (bits.T @ (spread / (means + 1) ** 2) + 1)
        return float(np.sqrt(max(by_cause.max(), excess.sum() ** 2 / (spread.sum() + 1))))
