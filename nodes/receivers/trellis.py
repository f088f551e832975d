"""What mlsd, dfsd and map share: their settings, their delay, and following a channel that changes."""

from pydantic import Field

from nodes.base import Receiver
from nodes.dsp.arrays import Array
from nodes.dsp.models import ChannelModel, shortened
from nodes.dsp.trellis.streaming import StreamingTrellis
from nodes.limits import MAX_DELAY, MAX_MEMORY, MAX_STATES
from nodes.settings import SettingError

_STRIDE = 8
"""Deciding this many symbols at once costs little more than deciding one. Fewer would slow a run, more delay it."""


class TrellisSettings(Receiver.Settings):
    delay: int | None = Field(None, ge=0, le=MAX_DELAY)
    """Symbols by which a decision may be held back. The default, 2 L + 10, is ample for a response that fades."""
    memory: int | None = Field(None, ge=1, le=MAX_MEMORY)
    """L: the symbol intervals of the response to use, if fewer than the link has. The rest is taken for noise."""


class TrellisReceiver(Receiver):
    """Designing one only settles its delay. Its tables are built when samples come, so a check stays quick."""

    any_responses = True
    settings: TrellisSettings
    assumed: ChannelModel
    """The input's model, cut to the `memory` setting."""

    def new_trellis(self, depth: int, stride: int, start: int) -> StreamingTrellis:
        raise NotImplementedError

    def prepare(self) -> None:
        self.assumed = shortened(self.model, self.settings.memory or MAX_MEMORY)
        ample = 2 * self.assumed.memory + 3
        self.delay = ample + _STRIDE - 1 if self.settings.delay is None else self.settings.delay
        # A short delay goes wholly to looking ahead; only what is left over buys speed.
        self._stride = min(max(self.delay - ample + 1, 1), _STRIDE)
        self.depth = self.delay - self._stride + 1
        """The fewest later symbols that a decision waits for."""

    @property
    def longest_state_memory(self) -> int:
        """The most symbols that a trellis may span, with this alphabet."""
        return 1 + (MAX_STATES.bit_length() - 1) // self.assumed.alphabet.bits_per_symbol

    def require_few_states(self) -> None:
        memory, levels, longest = self.assumed.memory, self.assumed.alphabet.size, self.longest_state_memory
        if memory > longest:
            raise SettingError(
                "memory",
                f"a memory of {memory} needs {levels}^{memory - 1} states, and {self.name} is limited to"
                f" {MAX_STATES:,}; use dfsd, which takes any memory, or set this node's memory to {longest} or less",
            )

    def reset(self, start: int) -> None:
        self._trellis = self.new_trellis(self.depth, self._stride, start)

    def process(self, block: Array) -> Array:
        if self._trellis.model is not self.assumed:
            self._trellis.retune(self.assumed)
        return self._trellis.advance(block)

    def flush(self) -> Array:
        return self._trellis.flush()
