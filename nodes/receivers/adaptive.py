"""The adaptive threshold, a baseline that testbeds use."""

import numpy as np
from pydantic import Field

from nodes.dsp.arrays import Array, Bits, Floats
from nodes.dsp.compiled import kernel
from nodes.limits import WARMUP
from nodes.receivers.baseline import Baseline


class Adaptive(Baseline):
    """A baseline detector: decides 1 where one sample of the symbol exceeds the running mean of those before it.

    Of the channel's model it uses only which sample to look at, and the mean to begin with.
    """

    class Settings(Baseline.Settings):
        window: int = Field(16, ge=1, le=WARMUP // 32)
        """Symbols in the exponential running mean. With 1, each symbol is compared with the one before."""

    name = "adaptive"
    adjustable = ("window",)
    settings: Settings

    def prepare(self) -> None:
        super().prepare()
        self._position = int(self.sinr(self.effects, self.variances).argmax())

    def reset(self, start: int) -> None:
        super().reset(start)
        self._mean: float | None = None

    def decide(self, samples: Array) -> Bits:
        excess = self.at(samples, self._position).astype(np.float64)
        mean = float(self.means[self._position]) if self._mean is None else self._mean
        self._mean = _subtract_running_mean(excess, mean, 1 / self.settings.window)
        return np.asarray(excess > 0 if self.effects[1, self._position] >= 0 else excess < 0, np.uint8)


@kernel
def _subtract_running_mean(values: Floats, mean: float, share: float) -> float:
    for k in range(len(values)):
        values[k] -= mean
        mean += share * values[k]
    return mean
