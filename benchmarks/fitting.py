"""How well a fitted link predicts: on made-up linear testbeds, on real ones, and for the physics of a simulated pipe.

`python -m benchmarks.fitting population 0 60` runs one part, on these seeds.
"""

import csv
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import molstream
from benchmarks.population import testbeds
from benchmarks.recordings_data import FOLDER, recordings
from benchmarks.report import table
from nodes.dsp.alphabet import Alphabet
from nodes.dsp.arrays import Bits, Floats
from nodes.dsp.response import TaylorPipe
from nodes.link.fitted import FittedLink
from pipeline.jobs.fit.prediction import known_rates

PERIODS = (0.7, 0.5, 0.4, 0.3, 0.22)
"""As shares of the fitted one. The pulses stay as they are."""
RATES = 0.004, 0.15
LEAST_NOISE = 0.08
"""In pulse heights. Quieter testbeds seldom reach those rates before a symbol has too few readings."""
PIPE = {"distance": 0.5, "flow": 2e-4, "diffusion": 1e-9, "pipe_radius": 2e-4, "receiver_length": 0.005}
_BITS, _TRANSMISSIONS = 600, 2


def _predicted(config: dict[str, Any], periods: list[float], receiver: str = "mlsd") -> list[float]:
    vary = {"link.symbol_period": periods}
    rows = molstream.sweep(config, vary, receivers=[receiver], bits=3000, errors=60, workers=1, progress=False).rows
    return [row["ber"] for row in rows]


def _transmitted(bed: Any, period: float, rng: np.random.Generator) -> tuple[tuple[Floats, Floats], Bits]:
    bits = np.append(testbeds.PREAMBLE, rng.integers(0, 2, _BITS)).astype(np.uint8)
    starts = 20 + period * testbeds.symbol_starts(bed, 0, len(bits), rng)
    return testbeds.log_of(bed, testbeds.concentration(bed, bits, starts, starts[-1] + 10, rng), rng), bits


def _measured(bed: Any, period: float, rng: np.random.Generator) -> float:
    errors = 0
    for _ in range(_TRANSMISSIONS):
        log, bits = _transmitted(bed, period, rng)
        try:
            errors += molstream.decode(log, period=period, preamble=testbeds.PREAMBLE, truth=bits).errors or 0
        except molstream.InputError:
            errors += _BITS // 2
        if errors > RATES[1] * _BITS * _TRANSMISSIONS:
            break
    return errors / (_BITS * _TRANSMISSIONS)


def population_points(seeds: range) -> Iterator[tuple[int, float, float, float]]:
    """The seed, the period, and the measured and the predicted rate. Points are chosen by the measured rate alone."""
    for seed in seeds:
        rng = np.random.default_rng(seed)
        bed, measured = testbeds.draw_testbed(rng), {}
        if bed.curve != "linear" or bed.recovery or bed.noise < LEAST_NOISE:
            continue
        for period in (period for period in PERIODS if period * bed.readings >= 2):
            if (rate := _measured(bed, period, rng)) > RATES[1]:
                break
            measured |= {period: rate} if rate >= RATES[0] else {}
        if measured:
            log, bits = _transmitted(bed, 1.0, rng)
            predicted = _predicted(molstream.fit(log, period=1, truth=bits).config, list(measured))
            yield from ((seed, *point, rate) for point, rate in zip(measured.items(), predicted, strict=True))


def population(seeds: range = range(100, 300)) -> str:
    ratios = []
    for seed, period, measured, predicted in population_points(seeds):
        print(f"seed {seed}, period {period}: measured {measured:.4f}, predicted {predicted:.4f}", file=sys.stderr)
        ratios.append(predicted / measured)
    near = sum(0.5 <= ratio <= 2 for ratio in ratios)
    return f"{near} of {len(ratios)} points are within a factor of two. The median ratio is {np.median(ratios):.2f}."


def pipe_pulse(seed: int, noise: float = 0.02) -> tuple[Floats, Floats]:
    """A release at time 0 into the pipe, as a sensor with this noise, in pulse heights, reads it."""
    times, values = np.linspace(0, 4000, 500), dict(PIPE)
    pulse = TaylorPipe(flow=(values.pop("flow"), 0.0), **values).response(times, 1.0)
    return times, 3 + pulse / pulse.max() + np.random.default_rng(seed).normal(0, noise, len(times))


def pipe(seeds: range = range(100)) -> str:
    known, held = (
        {key: PIPE[key] for key in ("distance", "pipe_radius", "receiver_length")},
        {"flow": 0, "diffusion": 0},
    )
    for seed in seeds:
        formulas = molstream.fit(pipe_pulse(seed), known=known, release=0).summary["physics"]
        values = next(formula for formula in formulas if formula["name"] == "taylor")["values"]
        for key in held.keys() & values.keys():
            held[key] += values[key]["interval"][0] <= PIPE[key] <= values[key]["interval"][1]
    return f"Of {len(seeds)} intervals, {held['flow']} hold the flow and {held['diffusion']} the diffusion coefficient."


def real() -> str:
    every, rows = {recording.name: recording for recording in recordings()}, []
    for names, duty in (
        (("spion_20cm_T1p0s", "spion_20cm_T0p5s"), None),
        (("acetone_25s", "acetone_15s", "acetone_5s"), 1.0),
    ):
        fitted, *_ = runs = [every[name] for name in names]
        config = molstream.fit(tuple(fitted.trace().T), period=fitted.period, truth=fitted.sent, duty=duty).config
        rates = [_predicted(config, [run.period for run in runs], receiver) for receiver in ("mlsd", "known")]
        for run, *predicted in zip(runs, *rates, strict=True):
            found = molstream.decode(
                tuple(run.trace().T), period=run.period, preamble=run.sent[: run.known], truth=run.sent
            )
            measured = f"{found.errors} in {found.summary['compared']}"
            rows.append([fitted.name, f"{run.period:g}", measured, *(f"{rate:.2%}" for rate in predicted)])
    return table(["Fitted to", "Period, s", "Errors", "Predicted", "With the channel known"], rows)


def short() -> str:
    """Four and eight levels with no preamble, from the link of the two-level recording at the same period."""
    with (FOLDER / "short" / "index.csv").open(newline="", encoding="ascii") as index:
        sent = {row["file"]: row for row in csv.DictReader(index) if row["file"].startswith("levels")}
    rows = []
    with TemporaryDirectory() as folder:
        for name, row in ((name, row) for name, row in sent.items() if row["levels"] != "2"):
            period, levels, link = float(row["period_s"]), int(row["levels"]), Path(folder, f"{name}.toml")
            other = f"levels2_{row['period_s']}s.csv"
            molstream.fit(FOLDER / "short" / other, period=period, truth=sent[other]["symbols"], duty=1, out=link)
            truth, result = (
                Alphabet.uniform(levels).to_bits(np.array(list(row["symbols"]), np.uint8)),
                ["not found", ""],
            )
            with suppress(molstream.InputError):
                found = molstream.decode(FOLDER / "short" / name, link=link, levels=levels, truth=truth)
                result = [f"{found.errors} in {found.summary['compared']}", str(found.verdict)]
            rows.append([name, *result])
    return table(["Recording", "Errors", "Verdict"], rows)


def chips() -> str:
    """With each chip of a salt-water testbed as a bit: what `decode` makes of a trace, and what its channel allows."""
    rows = []
    for run in (run for run in recordings() if run.group == "single" and 0.08 < run.period < 0.11):
        trace, rates = tuple(run.trace().T), ["not found", "not found"]
        with suppress(molstream.InputError):
            found = molstream.decode(trace, period=run.period, preamble=run.sent[: run.known], truth=run.sent)
            rates[0] = f"{found.summary['ber']:.1%}"
        with suppress(molstream.InputError):
            link = FittedLink.parse(molstream.fit(trace, period=run.period, truth=run.sent).config["link"])
            rates[1] = f"{known_rates(link, ['mlsd'], 5000)['mlsd']['ber']:.1%}"
        rows.append([run.name, *rates])
    return table(["Recording", "Decoded", "Its fitted link, with the channel known"], rows)


def measure(rounds: int) -> str:
    return "\n\n".join([population(), pipe(), *([real(), short(), chips()] if FOLDER.exists() else [])])


if __name__ == "__main__":
    part: Any = {"population": population, "pipe": pipe, "real": real, "short": short, "chips": chips}[sys.argv[1]]
    print(part(range(*map(int, sys.argv[2:]))) if sys.argv[2:] else part())
