import numpy as np
import pytest

from nodes.coding.spreading import SenderBits, Spreader
from nodes.dsp.senders.codes import Sender, Transmission
from nodes.errors import InputError
from nodes.frontend.packets import start_mark
from nodes.stream import Stream
from nodes.testing import check_node, run_node
from tests.senders import SENDERS, chips_of

BITS = np.random.default_rng(1).integers(0, 2, 24 * 5 + 7).astype(np.uint8)


def test_a_spreader_fills_its_last_packet_and_describes_what_it_sends():
    def make():
        return Spreader(sender="near", pause=9, **SENDERS["near"])

    packets = [
        np.append(chips_of(SENDERS["near"], payload), [0] * 9) for payload in np.pad(BITS, (0, 17)).reshape(6, 24)
    ]
    assert check_node(make, Stream("bits"), BITS).tolist() == np.ravel(packets).tolist()
    stream = run_node(make(), Stream("bits", length=len(BITS)), BITS).stream
    assert stream.senders == (Transmission(Sender("near", **SENDERS["near"]), 249, 0, 6),)
    assert Stream.from_plain(stream.to_plain()) == stream


@pytest.mark.parametrize("senders", [7, [7], [[["a"], 1]], [[["a", "11110000", "0", "1", 1], 0]]])
def test_a_description_from_outside_is_checked(senders):
    with pytest.raises(InputError, match="senders cannot be"):
        Stream.from_plain({"kind": "bits", "senders": senders})


def test_each_payload_comes_out_where_it_was_sent_and_a_missed_one_as_zeros():
    sent = tuple(Transmission(Sender(name, **SENDERS[name]), 300, 50, 5) for name in ("near", "far"))
    found = [("near", 5.2), ("far", 35.1), ("near", 65.1), ("near", 66.0), ("near", 995.0)]
    marks = [start_mark(24 * number, start, 0.1, 1, sender=name) for number, (name, start) in enumerate(found)]
    stream = Stream("bits", period=0.1, senders=sent)
    bits = check_node(lambda: SenderBits(sender="near"), stream, BITS[:120], marks=marks)
    assert bits.tolist() == [*BITS[:24], *[0] * 24, *BITS[48:72], *[0] * 48]
    with pytest.raises(InputError, match="did you mean 'near'"):
        SenderBits(sender="neer").describe(stream)
