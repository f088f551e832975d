"""What each of several senders really sent, for `decode --senders --truth`."""

from pathlib import Path

from nodes.dsp.arrays import Bits
from nodes.errors import InputError, suggestion
from nodes.formats.bits import bits_from


def true_payloads(path: str, names: list[str]) -> dict[str, list[Bits]]:
    """For each sender, its payloads in the order of sending, from lines that hold a name and bits."""
    payloads: dict[str, list[Bits]] = {name: [] for name in names}
    try:
        lines = Path(path).read_text(encoding="utf-8-sig", errors="replace").splitlines()
    except OSError as error:
        raise InputError(f"--truth: {path}: {error.strerror}") from None
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        *name, bits = line.strip().rsplit(maxsplit=1)
        if not name or bits.strip("01"):
            raise InputError(f"--truth: {path}, line {number}: with --senders a line is a sender's name and its bits")
        if name[0] not in names:
            raise InputError(f"--truth: {path}, line {number}: no sender is {name[0]!r}; {suggestion(name[0], names)}")
        payloads[name[0]].append(bits_from(bits))
    return payloads
