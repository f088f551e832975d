"""Sequence detectors: the Viterbi algorithm on all states, or on a few with decision feedback."""

from pydantic import ConfigDict, Field

from nodes.base import Detector
from nodes.dsp.models import CountModel
from nodes.dsp.theory.error_events import EVENTS_OVERLAP, sequence_error_rate, spans_the_pulse
from nodes.dsp.trellis import Trellis
from nodes.dsp.truth import Truth
from nodes.limits import MAX_MEMORY
from nodes.receivers.trellis import TrellisReceiver, TrellisSettings
from nodes.settings import SettingError


class SequenceDetector(TrellisReceiver, Detector):
    """The Viterbi algorithm, and the prediction of its error rate."""

    @property
    def state_memory(self) -> int:
        """Symbols that the trellis spans."""
        return self.assumed.memory

    def new_trellis(self, depth: int, stride: int, start: int) -> Trellis:
        return Trellis(self.assumed, self.state_memory, depth, stride, start)

    def theory_obstacle(self, truth: Truth) -> str | None:
        if self.assumed.memory < self.model.memory or self.delay < self.model.memory - 1:
            return f"the memory or the delay of {self.name} is too short to span the response"
        if isinstance(self.model, CountModel) and not spans_the_pulse(self.model, self.state_memory):
            return f"most of a pulse comes after the state_memory of {self.name}"
        return super().theory_obstacle(truth)

    def predict(self, threshold: float | None = None) -> float | None:
        rate = self.event_sum()
        return rate if rate is not None and rate <= EVENTS_OVERLAP else None

    def event_sum(self) -> float | None:
        """The sum over error events. It holds for counts, a whole model and a delay that spans it."""
        if isinstance(self.model, CountModel) and not self.theory_obstacle(self.input.truth or Truth()):
            return sequence_error_rate(self.model, self.state_memory)
        return None


class Mlsd(SequenceDetector):
    """Maximum-likelihood sequence detection: the Viterbi algorithm on Q^(L - 1) states, for Q levels."""

    class Settings(TrellisSettings):
        """Finds the likeliest sequence. Each symbol of memory multiplies its work by the number of levels."""

    name = "mlsd"

    def prepare(self) -> None:
        super().prepare()
        self.require_few_states()


class Dfsd(SequenceDetector):
    """Decision-feedback sequence detection. It follows Q^(lambda - 1) paths, and reads older symbols from each."""

    class Settings(TrellisSettings):
        """Nearly as good as mlsd with far fewer states, and takes any memory."""

        model_config = ConfigDict(populate_by_name=True)

        state_memory: int = Field(2, ge=1, le=MAX_MEMORY, alias="lambda")
        """lambda: the symbols that the trellis spans. With 1 it is plain decision feedback, and with L it is mlsd."""

    name = "dfsd"
    settings: Settings

    @property
    def state_memory(self) -> int:
        return min(self.settings.state_memory, self.assumed.memory)

    def prepare(self) -> None:
        super().prepare()
        if self.state_memory > self.longest_state_memory:
            growth = f"each step up multiplies the states by {self.assumed.alphabet.size}"
            raise SettingError("state_memory", f"cannot exceed {self.longest_state_memory}: {growth}")
