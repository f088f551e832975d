import numpy as np

from nodes.coding.decoder import FrameDecoder
from nodes.dsp.coding.frame import build_frame, encode_frame, message_in
from nodes.dsp.models import SensorModel
from nodes.receivers.map import Map
from nodes.stream import Mark, Stream
from nodes.testing import check_node, run_node

TAPS = np.array([[0.2, 0.5], [0.8, 1.0], [1.0, 0.8], [0.5, 0.2]])


def inputs(noise, seed):
    """A frame over a channel with much interference, and the best ratios that a detector can give without priors."""
    symbols = encode_frame(build_frame(b"twenty-four bytes of it.", "1/2"))
    clean = np.column_stack([np.convolve(symbols, taps) for taps in TAPS.T])
    samples = clean + np.random.default_rng(seed).normal(0, noise, clean.shape)
    model = SensorModel(TAPS, np.zeros(2), np.full(2, noise**2), 0 * TAPS, np.zeros((2, 1)))
    stream = Stream("samples", width=2, model=model)
    llrs = run_node(Map(), stream, samples)
    return {"input": llrs.stream, "samples": stream}, {"input": llrs.data, "samples": samples}


def is_whole(bits):
    return message_in(np.packbits(bits).tobytes()).is_whole


def test_turbo_equalization_mends_a_frame_that_is_lost_without_it():
    streams, data = inputs(noise=0.56, seed=0)
    marks = [Mark(0, "packet")]
    assert not is_whole(run_node(FrameDecoder(turbo=0), streams, data, marks).data)
    assert is_whole(check_node(FrameDecoder, streams, data, marks=marks))
