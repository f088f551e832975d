"""The kinds of node that have a base class of their own: sources, sinks and receivers."""

from pathlib import Path
from typing import Any, ClassVar

from nodes.base.node import Node, by_port, speaks_for
from nodes.dsp.arrays import Array
from nodes.dsp.models import ChannelModel
from nodes.dsp.truth import Truth
from nodes.errors import InputError
from nodes.ports import Inputs, Port
from nodes.stream import Block, Stream


class Source(Node):
    """A node with no input. It is opened with `NOTHING`, and `reset(start)` moves it to that item."""

    live: bool = False
    """Its data cannot be had again, and does not wait to be read."""
    catching_up: bool = False
    """Set by the runner while a restarted source repeats items that are long due: these must not be paced."""

    @classmethod
    def declared_ports(cls) -> tuple[Port, ...]:
        return ()

    def read(self, limit: int) -> Array | None:
        """Up to `limit` items without blocking: an empty array if there are none yet, and None at the end."""
        raise NotImplementedError

    def patience(self) -> float:
        """Seconds to wait after an empty `read`."""
        return 0.005

    def rewind(self, index: int) -> int:
        return index


NOTHING = Stream("bits")


class Sink(Node):
    """A node with no output. One that writes a file gives a `snapshot`, or a restart would write items twice."""

    def paths(self) -> list[Path]:
        """The files that it writes."""
        return []

    def write(self, block: Block) -> None:
        raise NotImplementedError

    def feed(self, block: Block) -> list[Block]:
        if block.stream is not self.input:
            self.describe(block.stream)
        self.write(block)
        self.index = block.end
        return []

    def feed_ports(self, inputs: Inputs) -> list[Block]:
        """With `input_ports`, `write` gets one argument a port: a block, or a list of them."""
        self.write(*by_port(self, inputs, lambda block: block))
        self.index = next(block.end for port in inputs.values() for block in port.values())
        return []

    def rewind(self, index: int) -> int:
        return index


class Receiver(Node):
    """A node that takes samples, and gives soft values or decisions."""

    takes = ("samples",)
    any_responses: ClassVar[bool] = False
    """It works from `model.responses`, and so takes several sensors and symbols with responses of their own."""
    _prepared_for: tuple[Any, ...] | None = None

    @property
    def model(self) -> ChannelModel:
        if self.input.model is None:
            raise InputError(f"{self.name} needs a channel model, and its input has none")
        return self.input.model

    def prepare(self) -> None:
        """Derive filters, tables and `delay` from `model`. Called again whenever the channel changes."""

    def design(self, stream: Stream) -> Stream:
        model = stream.model
        is_general = self.any_responses and speaks_for(type(self), "any_responses")
        if model and not is_general and (model.alphabet.own_responses or model.sensors > 1):
            found = "symbols with responses of their own" if model.alphabet.own_responses else "several sensors"
            raise InputError(
                f"{self.name or type(self).__name__} knows only taps, the response of one sensor to levels, and this"
                f" link has {found}; use mlsd, dfsd, map, fse or dfe. A receiver of your own must work from"
                " model.responses, and declare any_responses = True"
            )
        # A user's `prepare` may train a network, so it is not repeated for a longer stream or another seed.
        settings = {key: value for key, value in self.settings if key != "seed"}
        purpose = stream.but(length=None, revision=0), settings, self.revision
        if not _alike(purpose, self._prepared_for):
            self._prepared_for = None
            self.prepare()
            self._prepared_for = purpose
        levels = stream.model.alphabet.size if stream.model else stream.levels
        return Stream(
            self.gives or "bits", period=stream.period, length=stream.length, receiver=self.name, levels=levels
        )

    def _vouched_truth(self) -> Truth | None:
        truth = self.input.truth
        if truth and type(self).predict is not Receiver.predict and not speaks_for(type(self), "predict"):
            return truth.blocked(f"{self.name} decides otherwise than the receiver whose theory it inherits")
        return truth and truth.blocked(self.theory_obstacle(truth))

    def theory_obstacle(self, truth: Truth) -> str | None:
        """Why `predict` does not hold for these counts, as a clause, or None if it does."""
        if truth.mismatched and type(self).predict is not Receiver.predict:
            return "the counts differ from the model, and only an equalizer's theory allows for that"
        return None

    def predict(self, threshold: float | None = None) -> float | None:
        """The error rate that theory expects, where there is a theory."""
        return None

    def predict_exact(self, threshold: float | None = None) -> float | None:
        """The true error rate, where it is known and `predict` is only an approximation."""
        return None


def _alike(purpose: tuple[Any, ...], earlier: tuple[Any, ...] | None) -> bool:
    try:
        return purpose == earlier
    except ValueError:  # A setting is an array, which has no plain equality.
        return False


class Detector(Receiver):
    """A receiver that gives decisions: the base class for a detector of your own."""

    gives = "bits"
