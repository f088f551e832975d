"""Fuzz what a socket source takes from a sender: `python -m fuzz.sockets -max_total_time=60`."""

import contextlib
import sys
import warnings

import atheris

with atheris.instrument_imports(include=["nodes.formats"]):
    from nodes.errors import InputError
    from nodes.formats.common.findings import Findings
    from nodes.formats.common.placeholders import without_placeholders
    from nodes.formats.sockets.reader import MessageOptions, MessageReader
    from nodes.formats.sockets.zmtp import GREETING, ZmtpPeer

READY = GREETING + b"\x04\x1a\x05READY\x0bSocket-Type\0\0\0\x04PUSH"
BEGINNINGS = [b"", GREETING, READY, READY + b"\0\x0a\x93\x92\x64\x01\x92\x6e\x02\x92\x78\x01"]
OPTIONS = [
    MessageOptions(),
    MessageOptions(counts=True),
    MessageOptions(format="raw"),
    MessageOptions(format="raw", tags=True),
    MessageOptions(format="raw", item_type="complex64"),
    MessageOptions(format="raw", item_type="float64"),
]


def messages(data: bytes, size: int) -> list[bytes]:
    sender, found = ZmtpPeer(lambda _: None, b"k", None), []
    with contextlib.suppress(InputError):
        for start in range(0, len(data), size):
            found.extend(sender.messages(data[start : start + size]))
    return found


def attempt(data: bytes) -> None:
    if len(data) < 2:
        return
    sent = BEGINNINGS[data[0] % len(BEGINNINGS)] + data[2:]
    whole, findings = messages(sent, len(sent) + 1), Findings()
    assert whole == messages(sent, 3)
    with contextlib.suppress(InputError):
        reader = MessageReader((message for message in whole), OPTIONS[data[1] % len(OPTIONS)], findings)
        list(without_placeholders(reader.chunks(), findings))


if __name__ == "__main__":
    warnings.simplefilter("error")
    atheris.Setup(sys.argv, attempt)
    atheris.Fuzz()
