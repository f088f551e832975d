"""docs/frame.md, followed step by step in plain Python, gives the frames that molstream sends."""

import re
import zlib
from functools import reduce
from operator import xor

import pytest

from nodes.dsp.coding.frame import build_frame, encode_frame
from tests.support import ROOT

PAGE = (ROOT / "docs/frame.md").read_text(encoding="utf-8")
PATTERNS = {"1/2": "11", "2/3": "1110", "3/4": "111001", "none": None}


def bits(number, count):
    return [number >> place & 1 for place in reversed(range(count))]


def as_specified(payload, code):
    h = 4096 + 1024 * list(PATTERNS).index(code) + len(payload)
    data = payload + zlib.crc32(h.to_bytes(2) + payload).to_bytes(4)
    header = bits(reduce(xor, (0x6ACDB57FDD << place for place in range(14) if h >> place & 1)), 52)
    body = bits(int.from_bytes(data), 8 * len(data))
    if pattern := PATTERNS[code]:
        u = [0] * 6 + body + [0] * 6
        taps = [(0, 2, 3, 5, 6), (0, 1, 2, 3, 6)]
        coded = [sum(u[k - age] for age in ages) % 2 for k in range(6, len(u)) for ages in taps]
        body = [bit for i, bit in enumerate(coded) if pattern[i % len(pattern)] == "1"]
    body = [body[i] for i in sorted(range(len(body)), key=lambda i: 2654435769 * i % 2**32)]
    w = [1] * 9
    while len(w) < 52 + len(body):
        w.append(w[-4] ^ w[-9])
    return bits(0x8B05EA3BEC0C5CD6, 64) + list(map(xor, header + body, w))


@pytest.mark.parametrize("code", PATTERNS)
def test_the_steps_and_the_table_of_lengths(code):
    rows = re.findall(r"^\|((?: [\d,]+ \|){5})$", PAGE, re.MULTILINE)
    assert len(rows) == 5
    for row in rows:
        size, *lengths = (int(cell.replace(",", "")) for cell in row.split("|")[:-1])
        payload = bytes(7 * k % 256 for k in range(size))
        symbols = encode_frame(build_frame(payload, code)).tolist()
        assert symbols == as_specified(payload, code)
        assert len(symbols) == lengths[list(PATTERNS).index(code)]


def test_the_example():
    shown = "".join(re.findall(r"\b[01]{50,}\b", PAGE))
    assert list(map(int, shown)) == as_specified(b"Hi", "1/2")
    assert build_frame(b"Hi", "1/2").hex(" ").upper() == " ".join(re.findall(r"`(\w\w(?: \w\w)+)`", PAGE))
