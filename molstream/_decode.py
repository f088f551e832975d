"""The command `decode` as a function."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from nodes.base import Receiver
from nodes.dsp.arrays import Bits, Floats
from nodes.dsp.estimation.verdict import Doubt, Grade
from nodes.errors import InputError
from nodes.frontend.packets import Packet
from pipeline.config.receivers import parse_receiver, plugins_for
from pipeline.jobs.decode.arrays import with_input
from pipeline.jobs.decode.collector import PacketCollector
from pipeline.jobs.decode.request import Request
from pipeline.jobs.decode.session import Session, Watcher
from pipeline.jobs.decode.summary import Summary
from pipeline.views.decode import decoding_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Decoding:
    """What `decode` found. It prints as the command does, and `summary` holds everything that `--json` gives."""

    def __init__(self, summary: Summary, session: Session, characters: str) -> None:
        self.summary, self._session = summary, session
        self.verdict: Grade | None = summary.get("verdict")
        """`good`, `doubtful` or `failed`; None for counts over a known link."""
        self.reason: str | None = summary.get("reason")
        self.estimated_ber: float | None = summary["estimated_ber"]
        self.errors: int | None = summary.get("errors")
        """Counted after the preamble, if the true bits were given."""
        self.aligned_errors: int | None = summary.get("aligned_errors")
        """The same once the `slips` are undone, with one for each bit that was dropped or added."""
        self.slips: list[dict[str, int]] = summary.get("slips", [])
        """Each has the `bit` at which it happened, and how many were `dropped` there; negative for added ones."""
        self.start: float | None = summary.get("start")
        self.period: float | None = summary.get("period")
        self.doubts = [Doubt(**doubt) for doubt in summary.get("doubts", ())]
        self.notes: list[str] = summary["notes"]
        self.response: Floats = np.array(summary.get("response", ()))
        """What one pulse adds to the samples: a row for each symbol interval."""
        self.responses = {name: np.array(rows) for name, rows in summary.get("responses", {}).items()}
        """The same for each of several senders, or of several sensors and symbols."""
        self.packets: list[Packet]
        """Without `packets=True`, the whole transmission is the one packet."""
        self.bits: Bits
        """From the preamble's first. With `packets=True`, those of all packets, one after another."""
        if isinstance(collector := session.collector, PacketCollector):
            self.packets = collector.packets
            parts = [part for packet in self.packets for part in (collector.preamble, packet.payload)]
            self.bits = np.concatenate([np.empty(0, np.uint8), *parts])
        else:
            self.bits = np.frombuffer(characters.encode(), np.uint8) - np.uint8(ord("0"))
            self.packets = [self._as_packet()] if self.verdict else []

    @property
    def payload(self) -> Bits:
        """The bits after the preamble; with `packets=True`, after each packet's."""
        if self._session.request.packets:
            return np.concatenate([np.empty(0, np.uint8), *(packet.payload for packet in self.packets)])
        return self.bits[self.summary["preamble_bits"] :]

    def plot(self, path: str | Path | None = None, overwrite: bool = False) -> "Figure":
        """The figure of `--plot`. A notebook shows it, and a path saves it."""
        from pipeline.views.decode_plot import decoding_figure
        from pipeline.views.figures import claim_figure, save_figure

        figure = decoding_figure(self.summary, self._session.graph, self._session.collector)
        if path is not None:
            claim_figure(Path(path), overwrite)
            save_figure(figure, Path(path))
        return figure

    def __repr__(self) -> str:
        return decoding_text(self.summary, with_bits=True)

    def _as_packet(self) -> Packet:
        found = {key: self.summary[key] for key in ("start", "period", "gain", "verdict", "reason", "estimated_ber")}
        size = self._session.request.symbol_count or 2
        known, symbols = (count // (size.bit_length() - 1) for count in (self.summary["preamble_bits"], len(self.bits)))
        extent: dict[str, Any] = {"preamble": known, "symbols": symbols, "duration": symbols * found["period"]}
        return Packet(**found, **extent, payload=self.payload, doubts=tuple(self.doubts))


def decode(
    source: Any,
    *,
    period: float | None = None,
    preamble: Any = None,
    start: float | None = None,
    length: int | None = None,
    packets: bool = False,
    senders: str | Path | Mapping[str, Any] | None = None,
    levels: int | None = None,
    positions: int | None = None,
    species: int | None = None,
    link: str | Path | None = None,
    detector: str | type[Receiver] = "mlsd",
    truth: Any = None,
    text: bool = False,
    set: Mapping[str, Any] | None = None,
    **reading: Any,
) -> Decoding:
    """Decode a sensor's trace, and judge the result. The keywords are the options of the command.

    `source` is any input that the command takes, an array of values (with `rate`), or a pair `(times, values)`.
    The values may have a column for each of several sensors.
    `preamble` and `truth` are text of 0 and 1, sequences of bits, or files. Further keywords are settings of the
    source, such as `rate`, `time_unit` or `column`. `set` has those of other nodes, such as `{"tracker.memory": 7}`.
    It raises `InputError` if no signal is found, unless packets were asked for.
    """
    request = Request(
        "", link=str(link) if link else None, period=period, preamble=_literal("preamble", preamble), start=start,
        reading=reading, packets=packets or senders is not None,
        senders=str(senders) if isinstance(senders, Path) else senders, levels=levels,
        positions=positions, species=species,
        detector=detector if isinstance(detector, str) else parse_receiver(detector)[0],
        truth=_literal("truth", truth), length=length, text=text, plugins=tuple(plugins_for(detector)),
        overrides=tuple(f"{key}={json.dumps(value)}" for key, value in (set or {}).items()), keeps_drawing=True,
    )  # fmt: skip
    parts: list[str] = []
    with with_input(request, source) as request:
        session = Session(request)
        summary = session.run(Watcher(on_bits=parts.append))
    if session.failure:
        summary["notes"].append(f"The input ended early: {session.failure}")
    name = summary["input"] if isinstance(source, str | os.PathLike) else "the readings"
    return Decoding(summary | {"input": name}, session, "".join(parts))


def _literal(name: str, bits: Any) -> str | None:
    if bits is None or isinstance(bits, str | os.PathLike):
        return None if bits is None else str(bits)
    values = np.asarray(bits)
    if values.ndim != 1 or not np.isin(values, (0, 1)).all():
        raise InputError(f"{name}: must be a file, text of 0 and 1, or a sequence of those two numbers")
    return "".join(map(str, values.astype(int)))
