"""The difference detector, a baseline that testbeds use."""

import numpy as np

from nodes.dsp.arrays import Array, Bits
from nodes.receivers.baseline import Baseline


class Difference(Baseline):
    """A baseline detector: decides 1 where the signal rises more than usual between two nearby samples.

    Of the channel's model it uses only which two to compare, a symbol apart at most, and their usual difference.
    """

    name = "difference"

    def prepare(self) -> None:
        super().prepare()
        width = self.model.width
        ends = np.arange(width, 3 * width).repeat(width)
        starts = ends - np.tile(np.arange(1, width + 1), 2 * width)
        rises = self.effects[:, ends] - self.effects[:, starts]
        # The pulse's own rise, in whichever direction it goes, and never its fall.
        outward = np.abs(self.effects[1, ends]) > np.abs(self.effects[1, starts])
        best = (self.sinr(rises, self.variances[ends] + self.variances[starts]) * outward).argmax()
        self._start, self._end, self._upward = int(starts[best]), int(ends[best]), bool(rises[1, best] >= 0)

    def decide(self, samples: Array) -> Bits:
        rises = np.subtract(self.at(samples, self._end), self.at(samples, self._start), dtype=np.float64)
        usual = self.means[self._end] - self.means[self._start]
        return np.asarray(rises > usual if self._upward else rises < usual, np.uint8)
