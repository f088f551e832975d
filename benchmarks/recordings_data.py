"""The testbed recordings in ../shared, what can happen to them in a laboratory, and simulated logs of packets."""

import csv
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nodes.base import NOTHING
from nodes.channels.sensor import SimulatedSensor
from nodes.dsp.arrays import Bits, Floats
from nodes.formats.bits import bits_from
from nodes.sources.file import FileSource
from nodes.stream import Stream
from nodes.testing import run_node

FOLDER = Path(__file__).parents[2] / "shared" / "recordings"
_HELD_BACK = ("acetone_25s", "spion_20cm_T1p0s", "chips_100ms_b", "chips_125ms_c", "soda_524ms")
"""These, and every third trace of moma_wide but one, were not used to tune the receiver, only to check it."""
_LOOKED_AT = "data1_100ms_2_10"


class Recording(NamedTuple):
    name: str
    group: str
    """`index` for those of index.csv, or the set in moma_wide."""
    path: Path
    reading: dict[str, object]
    period: float
    sent: Bits
    known: int
    """The length of its own preamble."""
    held_back: bool

    def trace(self) -> Floats:
        """Rows of seconds and reading."""
        source = FileSource(path=self.path, **self.reading)
        source.open(NOTHING)
        parts = []
        while (part := source.read(1 << 20)) is not None:
            parts.append(part)
        source.close()
        rows = np.concatenate(parts)
        return rows if source.output.timed else np.column_stack((np.arange(len(rows)) / source.output.rate, rows))


def recordings(folder: Path = FOLDER) -> Iterator[Recording]:
    """All that have one sender."""
    for row in _rows(folder / "index.csv"):
        path = folder / row["file"]
        reading = {"rate": float(row["rate_hz"])} if row["rate_hz"] else {"time_unit": row["time_unit"]}
        sent, known = bits_from(str(folder / row["sent"])), int(row["preamble_bits"])
        yield Recording(path.stem, "index", path, reading, float(row["period_s"]), sent, known, path.stem in _HELD_BACK)
    for number, row in enumerate(_rows(folder / "moma_wide" / "index.csv")):
        if row["senders"] == "1":
            path = folder / "moma_wide" / row["file"]
            (code,) = tomllib.loads(path.with_suffix(".toml").read_text(encoding="utf-8"))["senders"].values()
            payload = path.with_suffix(".sent").read_text(encoding="utf-8").split()[1]
            chips = bits_from(code["preamble"] + "".join(code["one" if bit == "1" else "zero"] for bit in payload))
            period, known = float(row["chip_s"]), len(code["preamble"])
            held_back = number % 3 == 2 and path.stem != _LOOKED_AT
            yield Recording(path.stem, row["set"], path, {"time_unit": "ms"}, period, chips, known, held_back)


def disturbed(trace: Floats, moment: float, period: float) -> dict[str, Floats]:
    """The trace with each disturbance, from a time on. Those that pass last ten symbols."""
    times, values = trace[np.isfinite(trace[:, 1])].T
    after, idle, swing = times > moment, np.quantile(values, 0.01), np.ptp(values)
    during = after & (times < moment + 10 * period)
    kept = ~(after & (times < moment + 0.45 * period))
    pairs = {
        "baseline step": (times, values + swing * after),
        "gain cut to 0.3": (times, idle + (values - idle) * np.where(after, 0.3, 1)),
        "gain tripled": (times, values * np.where(after, 3, 1)),
        "stuck": (times, np.where(during, values[after][0], values)),
        "saturated": (times, np.where(during, values.max() + swing / 2, values)),
        "time lost": ((times - 0.45 * period * after)[kept], values[kept]),
        "clock jump": (times + 2.5 * period * after, values),
    }
    return {name: np.column_stack(pair) for name, pair in pairs.items()}


def packet_log(packets: list[Bits], pauses: Floats, gains: Floats, noise: float = 0.05) -> tuple[Floats, Floats]:
    """A simulated sensor's trace with a pause of so many symbols before each packet, and the times of the packets."""

    def sensed(bits: Bits, **settings: float) -> Floats:
        return run_node(SimulatedSensor(drift=0, lead_in=0, **settings), Stream("bits"), bits).data

    ends = np.cumsum([1.01 * len(bits) for bits in packets] + pauses)
    starts = ends - [1.01 * len(bits) for bits in packets]
    times, values = sensed(np.zeros(int(ends[-1]) + 64, np.uint8), noise=noise, readings_per_symbol=5).T
    for bits, start, gain in zip(packets, starts, gains, strict=True):
        ages, pulses = sensed(np.append(bits, np.zeros(56, np.uint8)), noise=0, readings_per_symbol=32).T
        values = values + gain * np.interp(times - start, ages, pulses - pulses[0], left=0, right=0)
    return np.column_stack((times, values)), starts


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))
