"""The maximum a posteriori receiver: the fewest bit errors, and how sure each bit is."""

from nodes.dsp.trellis import Smoother
from nodes.limits import MAX_SMOOTHED_STATES
from nodes.receivers.trellis import TrellisReceiver, TrellisSettings
from nodes.settings import SettingError
from nodes.stream import Stream


class Map(TrellisReceiver):
    """Maximum a posteriori detection: the fixed-lag BCJR algorithm on Q^(L - 1) states. It gives each bit's odds."""

    class Settings(TrellisSettings):
        """Gives ln(P(1) / P(0)) for each bit, within ±500. Cut at 0, these make the fewest errors of any receiver."""

    name = "map"
    gives = "llr"

    def design(self, stream: Stream) -> Stream:
        return super().design(stream).but(threshold=0.0, width=self.model.alphabet.bits_per_symbol)

    def prepare(self) -> None:
        super().prepare()
        self.require_few_states()
        levels = self.assumed.alphabet.size
        states = levels ** (self.assumed.memory - 1)
        if self.delay >= (limit := MAX_SMOOTHED_STATES // (states * levels // 2)):
            raise SettingError("delay", f"must be under {limit} for {states:,} states, as map stores every step")

    def new_trellis(self, depth: int, stride: int, start: int) -> Smoother:
        return Smoother(self.assumed, depth, stride, start)
