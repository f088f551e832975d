"""What a tracker is told of the symbols, and what a preamble must hold for their responses to be learnt."""

import numpy as np

from nodes.dsp.alphabet import Alphabet
from nodes.dsp.arrays import Bits
from nodes.errors import InputError
from nodes.frontend.listening import Listener
from nodes.link.keying import SymbolCount
from nodes.settings import SettingError
from nodes.stream import Stream

_LEVELS_PREAMBLE = 24
"""Symbols from which more than two levels are learnt."""
_EACH_IN_PREAMBLE = 3
"""Times that each symbol with a response of its own must come in the preamble."""
_USUAL_MEMORY = {2: 5, 4: 4, 8: 3, 16: 2}
"""By the number of levels. Every pattern of so many symbols is weighed."""


class KeyingSettings(Listener.Settings):
    levels: int | list[float] | None = None
    """Release levels: their number, or each one's share of a full pulse. Left out, they are the input's, or 2."""
    positions: SymbolCount | None = None
    """Instead of levels: the number of pulse positions. The response to each is learnt."""
    species: SymbolCount | None = None
    """Instead of levels: the number of kinds of molecule. The response to each is learnt."""

    def alphabet(self, stream: Stream) -> Alphabet:
        given = [key for key in ("levels", "positions", "species") if getattr(self, key) is not None]
        if len(given) > 1:
            raise SettingError(given[1], "give only one of levels, positions and species")
        if symbols := self.positions or self.species:
            return Alphabet.with_own_responses(symbols)
        if self.levels is None and stream.model:
            return stream.model.alphabet
        try:
            levels = self.levels
            return Alphabet.of(levels) if isinstance(levels, list) else Alphabet.uniform(levels or stream.levels)
        except InputError as error:
            raise SettingError("levels", str(error)) from None


def usual_memory(alphabet: Alphabet) -> int:
    """An idle line is one more symbol beside those with responses of their own, so these get a lag less."""
    return max(2, _USUAL_MEMORY[alphabet.size] - alphabet.own_responses)


def require_telling(preamble: Bits, alphabet: Alphabet) -> None:
    """Only on-off keying can be read without a preamble."""
    if alphabet.own_responses:
        least = max(_LEVELS_PREAMBLE, 2 * _EACH_IN_PREAMBLE * alphabet.size) * alphabet.bits_per_symbol
        counts = np.bincount(alphabet.to_symbols(preamble), minlength=alphabet.size)
        if len(preamble) < least or counts.min() < _EACH_IN_PREAMBLE:
            raise SettingError(
                "preamble",
                f"{alphabet.size} positions or species are learnt from a preamble of at least {least} bits, in which"
                f" each comes at least {_EACH_IN_PREAMBLE} times",
            )
    elif alphabet.size > 2 and len(preamble) < (least := _LEVELS_PREAMBLE * alphabet.bits_per_symbol):
        raise SettingError("preamble", f"{alphabet.size} levels are learnt from a preamble of at least {least} bits")
