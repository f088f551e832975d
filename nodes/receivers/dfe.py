"""The decision-feedback equalizer."""

from pydantic import Field

from nodes.dsp.alphabet import ON_OFF
from nodes.dsp.arrays import Array, Floats
from nodes.dsp.filtering import FeedbackLoop, IndicatorFeedbackLoop, OnOffFeedbackLoop
from nodes.dsp.mmse import Filter, Window
from nodes.dsp.theory.propagation import feedback_rate
from nodes.dsp.truth import Truth
from nodes.limits import MAX_MEMORY
from nodes.receivers.equalizer import Equalizer
from nodes.receivers.threshold import Thresholds
from nodes.stream import Stream


class Dfe(Equalizer):
    """The decision-feedback equalizer. It subtracts the tails of the pulses that it has already decided."""

    class Settings(Equalizer.Settings):
        """The decision-feedback equalizer: an MMSE filter that subtracts what its past decisions explain."""

        lookahead: int = Field(1, ge=0)
        """L1: the symbol intervals in the window after the one being decided. It is also the delay."""
        feedback: int = Field(3, ge=0, le=MAX_MEMORY)
        """L2: the number of past decisions that are fed back. More than L - 1 add nothing."""

    name = "dfe"
    any_responses = True
    settings: Settings

    def design_filter(self) -> Filter:
        return self._mmse(Window(after=self.settings.lookahead, feedback=self.settings.feedback), "lookahead")

    def prepare(self) -> None:
        super().prepare()
        self._levels = self.model.alphabet.levels
        self._on_off = self.model.alphabet.shares == ON_OFF.shares

    def design(self, stream: Stream) -> Stream:
        return super().design(stream).but(fed_back=True)

    def predict(self, threshold: Thresholds | None = None) -> float | None:
        """The error rate on Poisson counts, with the errors that wrong decisions cause when they are fed back."""
        simulated = self.as_simulated()
        return feedback_rate(*simulated, self.thresholds_or(threshold)) if simulated else None

    def theory_obstacle(self, truth: Truth) -> str | None:
        if truth.counts and truth.counts.alphabet.shares != self.model.alphabet.shares:
            return "dfe feeds back other levels than the true ones"
        return super().theory_obstacle(truth)

    def reset(self, start: int) -> None:
        super().reset(start)
        self._loop = self._new_loop()

    def _new_loop(self) -> FeedbackLoop:
        length, alphabet = self.settings.feedback, self.model.alphabet
        if alphabet.own_responses:
            return IndicatorFeedbackLoop(length, alphabet.probabilities)
        return OnOffFeedbackLoop(length) if self._on_off else FeedbackLoop(length, self._levels[0])

    def _soft_values(self, values: Floats, design: Filter) -> Array:
        if isinstance(self._loop, OnOffFeedbackLoop) != self._on_off:  # a front end has learnt other levels
            self._loop = self._new_loop()
        self._loop.run(values, design.feedback, self._threshold_array, self._levels)
        return super()._soft_values(values, design)
