"""Sequence detection: the Viterbi and forward-backward algorithms, on a channel's stream or on any state machine."""

from nodes.dsp.trellis.bcjr import Smoother
from nodes.dsp.trellis.machine import Successors, best_path, forward_backward, shift_register
from nodes.dsp.trellis.viterbi import Trellis

__all__ = ["Smoother", "Successors", "Trellis", "best_path", "forward_backward", "shift_register"]
