"""What is known of a transmission beforehand."""

from dataclasses import dataclass, field

import numpy as np

from nodes.dsp.alphabet import ON_OFF, Alphabet
from nodes.dsp.arrays import Bits
from nodes.dsp.estimation import tuning
from nodes.dsp.estimation.trace import Trace

SEARCH_MEMORY = 3
"""Symbols in the patterns of a search. A small model is fitted sooner, and has fewer wrong optima."""


@dataclass(frozen=True, eq=False)
class Goal:
    preamble: Bits = field(default_factory=lambda: np.empty(0, np.uint8))
    """Its first symbols, perhaps none."""
    period: float = 1.0
    """The nominal one, or NaN if it is not known."""
    tolerance: float = 0.03
    alphabet: Alphabet = ON_OFF
    memory: int = 5
    per_symbol: int = 2
    """M: samples of each sensor in a symbol."""
    horizon: int = tuning.HORIZON
    """Symbols from its start on which readings are compared."""
    start: float | None = None
    """When it begins, within two symbols."""
    learns: bool = True
    """Whether the channel is learnt from the payload too, and not from the preamble alone."""
    response: Trace | None = None
    """To one full pulse, from its arrival on, if that was measured before."""

    @property
    def is_packet(self) -> bool:
        """It is short, and one of many that a long input is searched for."""
        return self.horizon < tuning.HORIZON

    @property
    def leading_zeros(self) -> int:
        return int((self.preamble > 0).argmax()) if len(self.preamble) else 0

    @property
    def band(self) -> tuple[float, float]:
        """The shortest and the longest period that it may have."""
        return self.period * (1 - self.tolerance - 1e-3), self.period * (1 + self.tolerance + 1e-3)
