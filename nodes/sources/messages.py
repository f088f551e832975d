"""Messages that are written in a config."""

from pydantic import Field, field_validator

from nodes.base import Source
from nodes.dsp.arrays import Array
from nodes.dsp.coding.frame import require_short
from nodes.dsp.coding.message import ROW_OVERHEAD, Message, to_rows
from nodes.sources.pacer import Pacer
from nodes.stream import Stream


class TextSource(Source):
    """Sends each of some texts as a message, in UTF-8."""

    class Settings(Source.Settings):
        texts: tuple[str, ...] = Field(min_length=1)
        """The messages, in order."""
        repeat: bool = False
        """Begin again after the last, until stopped."""
        rate: float | None = Field(None, gt=0)
        """Messages a second by the clock. Leave it out for full speed."""

        @field_validator("texts")
        @classmethod
        def _short_enough(cls, texts: tuple[str, ...]) -> tuple[str, ...]:
            for text in texts:
                require_short(text.encode())
            return texts

    name = "text_source"
    gives = "messages"
    adjustable = ("rate",)
    largest_block = 16
    settings: Settings

    def design(self, stream: Stream) -> Stream:
        self._messages = [Message(text.encode()) for text in self.settings.texts]
        width = ROW_OVERHEAD + max(len(message.payload) for message in self._messages)
        length = None if self.settings.repeat else len(self._messages)
        return Stream("messages", width=width, length=length, live=self.settings.rate is not None)

    def reset(self, start: int) -> None:
        self._position, self._pacer = start, Pacer()

    def read(self, limit: int) -> Array | None:
        start, length = self._position, self.output.length
        if length is not None:
            if start >= length:
                return None
            limit = min(limit, length - start)
        self._position += self._pacer.take(limit, None if self.catching_up else self.settings.rate)
        due = [self._messages[index % len(self._messages)] for index in range(start, self._position)]
        return to_rows(due, self.output.width)

    def patience(self) -> float:
        return self._pacer.patience()
