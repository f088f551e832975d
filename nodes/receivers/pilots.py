"""Channel knowledge from pilots alone, for any receiver that follows."""

import numpy as np
from pydantic import Field

from nodes.base import Node
from nodes.dsp.arrays import Array
from nodes.dsp.models import CountModel
from nodes.dsp.pilots import estimate_from_pilots
from nodes.dsp.truth import Truth
from nodes.errors import InputError
from nodes.limits import MAX_PILOTS
from nodes.ports import Inputs, Port
from nodes.settings import SettingError
from nodes.stream import Block, Stream


class PilotEstimator(Node):
    """Passes samples on with a model that it estimates from pilots: the first symbols of each frame of `reference`.

    Of its input's model it uses only L, M and the levels. An estimate serves from the end of its pilots to the end of
    the next frame's, so after the first pilots no symbol is decided with an estimate that was made from it.
    """

    class Settings(Node.Settings):
        pilots: int = Field(32, ge=2, le=MAX_PILOTS)
        """N: the known symbols at the start of a frame. It needs at least 2 L."""
        data: int = Field(256, ge=0, le=1 << 40)
        """The other symbols of a frame. An error rate is an average over frames, so it needs many of them."""

    name = "pilot_estimator"
    input_ports = (Port("input", "samples"), Port("reference", "bits", reference=True))
    gives = "samples"
    settings: Settings

    _estimate: CountModel | None = None

    def design(self, stream: Stream) -> Stream:
        if not isinstance(stream.model, CountModel):
            raise InputError(f"{self.name} needs counts over a link; for a sensor, use a tracker")
        if stream.model.alphabet.own_responses or stream.sensors > 1:
            raise InputError(f"{self.name} learns the response of one sensor to levels; for other links, use a tracker")
        if self.settings.pilots < 2 * stream.model.memory:
            raise SettingError("pilots", f"must be at least twice link.memory, which is {stream.model.memory}")
        self._blank = CountModel(np.ones_like(stream.model.taps), 1.0, alphabet=stream.model.alphabet)
        """It stands in until the first estimate, and tells receivers only the model's shape."""
        self._frame, self.delay = self.settings.pilots + self.settings.data, self.settings.pilots
        return stream.but(model=self._estimate or self._blank)

    def output_truth(self) -> Truth | None:
        return self.input.truth and self.input.truth.blocked("the channel is estimated from pilots")

    def rewind(self, index: int) -> int:
        return max(0, index - self.settings.pilots) // self._frame * self._frame

    def reset(self, start: int) -> None:
        self._estimate = None
        self._pilots: list[tuple[Array, Array]] = []
        """The symbols and the samples of this frame's pilots so far, in pieces."""

    def feed_ports(self, inputs: Inputs) -> list[Block]:
        (samples,), sent = inputs["input"].values(), next(iter(inputs["reference"].values()), None)
        output, at, pilots = [], samples.start, self.settings.pilots
        while at < samples.end:
            place = at % self._frame
            end = min(samples.end, at - place + (pilots if place < pilots else self._frame))
            piece = samples.between(at, end).data
            if self._estimate:
                output += self.emit(piece)
            if place < pilots:
                if sent is None:
                    raise InputError("the reference has ended, so the pilots are unknown")
                self._pilots.append((sent.between(at, end).data, piece))
                output += self._adopt_estimate() if place + len(piece) == pilots else []
            at = end
        return output

    def flush(self) -> Array:
        if self._pilots and not self._estimate:
            raise InputError(f"the stream ended before its {self.settings.pilots} pilots")
        return self.output.empty()

    def _adopt_estimate(self) -> list[Block]:
        """Gives the first pilots, which have been waiting for it."""
        symbols, samples = map(np.concatenate, zip(*self._pilots, strict=True))
        is_first, self._pilots = self._estimate is None, []
        self._estimate = estimate_from_pilots(symbols, samples, self._blank.memory, self._blank.alphabet)
        self.output = self.output.but(model=self._estimate)
        return self.emit(samples) if is_first else []
