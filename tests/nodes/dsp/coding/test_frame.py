import numpy as np
import pytest

from nodes.dsp.coding import frame
from nodes.dsp.coding.convolutional import CODES
from nodes.dsp.coding.header import Header
from nodes.dsp.coding.message import Condition, Message, escaped, from_rows, to_rows
from nodes.dsp.coding.scrambling import interleaver, whitening
from nodes.errors import InputError
from nodes.limits import MAX_PAYLOAD

PAYLOAD = b"twenty-four bytes of it."


def llrs_of(payload=PAYLOAD, code="1/2", size=6.0):
    return size * (2.0 * frame.encode_frame(frame.build_frame(payload, code)) - 1)


def received(llrs):
    return frame.message_in(frame.decode_frame(llrs))


def longest_run(bits):
    return np.diff(np.flatnonzero(np.diff(bits, prepend=2, append=2))).max()


@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize("payload", [b"", b"\xff", bytes(range(256)), bytes(MAX_PAYLOAD)], ids=len)
def test_any_payload_comes_back(payload, code):
    llrs = llrs_of(payload, code)
    assert received(llrs) == Message(payload)
    assert frame.announced_symbols(llrs[: frame.BODY_START]) == len(llrs) <= frame.LONGEST_FRAME
    assert longest_run(np.sign(llrs)) < 20


def test_one_byte_over_the_limit_is_refused():
    with pytest.raises(InputError, match="at most 1,023 bytes"):
        frame.build_frame(bytes(MAX_PAYLOAD + 1), "1/2")


def test_24_bytes_take_three_symbols_a_bit():
    assert len(llrs_of()) == 3 * 8 * 24


def test_the_preamble_is_unlike_its_shifts_and_their_complements():
    signs = 2 * np.array(list(frame.PREAMBLE), int) - 1
    after_idle = np.concatenate((-np.ones(63, int), signs))
    assert abs(np.correlate(signs, signs, "full")[:63]).max() <= 6
    assert abs(np.correlate(after_idle, signs)[:63]).max() <= 6
    assert signs.sum() == 0


def test_headers_differ_in_16_symbols():
    basis = np.array([Header.from_number(1 << power).encode() for power in range(14)])
    codewords = (np.arange(1, 1 << 14)[:, None] >> np.arange(14) & 1) @ basis % 2
    assert codewords.sum(axis=1).min() == 16
    assert (codewords[Header("3/4", 77).number - 1] == Header("3/4", 77).encode()).all()


def test_the_whitening_is_pn9():
    assert np.packbits(whitening(32), bitorder="little").tobytes().hex() == "ffe11d9a"


@pytest.mark.parametrize("length", [76, 307, 460, 16444])
def test_the_interleaver_parts_the_symbols_of_a_burst(length):
    bursts = np.sort(np.lib.stride_tricks.sliding_window_view(interleaver(length), 12))
    assert sorted(interleaver(length)) == list(range(length))
    assert np.diff(bursts).min() >= length // 12 // 3


@pytest.mark.parametrize(
    ("first", "length", "factor"), [(200, 150, 0.0), (300, 40, -1.0), (70, 40, 0.0), (80, 12, -1.0), (150, 30, np.nan)]
)
def test_a_burst_is_mended(first, length, factor):
    llrs = llrs_of()
    llrs[first : first + length] *= factor
    assert received(llrs) == Message(PAYLOAD)


def test_a_frame_that_is_cut_short_or_followed_by_more_is_whole():
    assert received(llrs_of()[:-100]) == received(np.tile(llrs_of(), 2)) == Message(PAYLOAD)
    assert {received(llrs_of()[:end]).condition for end in (1, 70, 116, 300)} == {Condition.DAMAGED}


def test_the_checksum_chooses_among_likely_headers():
    llrs, other = llrs_of(size=1.0), llrs_of(PAYLOAD + b"!", size=1.1)
    llrs[: frame.BODY_START] += other[: frame.BODY_START]
    assert frame.announced_symbols(llrs) is None
    assert received(llrs) == Message(PAYLOAD)


def test_any_wrong_bit_makes_a_frame_damaged():
    bits = frame.to_bits(frame.build_frame(b"Hi", "none"))
    assert not any(
        frame.message_in(np.packbits(row).tobytes()).is_whole for row in bits ^ np.eye(len(bits), dtype="u1")
    )


def test_another_version_is_reported_as_such():
    llrs = 6 * (2.0 * frame.encode_frame(Header("1/2", 3, version=2).to_bytes() + bytes(7)) - 1)
    assert received(llrs).condition == Condition.OTHER_VERSION
    assert frame.announced_symbols(llrs) is None


def test_confident_noise_gives_neither_a_message_nor_a_length():
    for llrs in np.random.default_rng(3).normal(0, 6, (40, 400)):
        assert received(llrs).condition == Condition.DAMAGED
        assert frame.announced_symbols(llrs) is None


@pytest.mark.parametrize("code", ["1/2", "3/4"])
def test_priors_fill_a_hole_with_the_symbols_that_were_sent(code):
    llrs = llrs_of(code=code)
    sent = llrs > 0
    llrs[:150] = 0
    assert ((frame.symbol_priors(llrs, Header(code, 24)) > 0) == sent).all()


def test_rows_hold_messages_and_a_malformed_one_is_damaged():
    messages = [Message(b""), Message(b"a\0"), Message(b"guess", Condition.DAMAGED)]
    assert from_rows(to_rows(messages, 8)) == messages
    assert not any(message.is_whole for message in from_rows(np.uint8([[9, 0, 1, 65], [0, 0, 2, 65]])))
    assert "guess" not in messages[2].line


def test_escapes_leave_nothing_that_a_terminal_obeys():
    text = "é 水\x1b[2J\n\\\x9b\u202e".encode() + b"\x9b"
    assert escaped(text) == r"é 水\x1b[2J\n\\\u009b\u202e\x9b"
