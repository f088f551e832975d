"""Writes the recordings of the shipped config `bench`: `python -m benchmarks.bench_files`.

They come from a testbed of the population, which shares no code with the simulator that is to predict it.
"""

import numpy as np

import molstream
from benchmarks.population import testbeds
from nodes.dsp.arrays import Floats
from pipeline.config.files import SHIPPED

BED = testbeds.Testbed(
    pulse="laminar", rise=0.35, fall=1.5, duty=0.25, curve="linear", bend=1, polarity=1, noise=0.15, readings=8,
    clock_error=0.004, recovery=0, slow_noise=0.04, ripple=0, ripple_rate=1, drift=0, jitter=0.02, wander=0,
    dose_scatter=0.05, steps=100, pauses=0,
)  # fmt: skip
PERIODS = (1.0, 0.5, 0.4, 0.3)


def _save(name: str, amounts: Floats, starts: Floats, rng: np.random.Generator) -> None:
    log = testbeds.log_of(BED, testbeds.concentration(BED, amounts, starts, starts[-1] + 15, rng), rng)
    np.savetxt(SHIPPED / name, np.column_stack(log), ("%.2f", "%d"), ",", header="time_s,reading", comments="")


def main() -> None:
    rng, bits = np.random.default_rng(1), molstream.send(random=400, out=SHIPPED / "bench.bits", overwrite=True)
    _save("bench_pulse.csv", np.ones(1), np.array([8.0]), rng)
    names = [f"bench_{round(1000 * period)}ms.csv" for period in PERIODS]
    for name, period in zip(names, PERIODS, strict=True):
        _save(name, bits.astype(float), 10 + period * testbeds.symbol_starts(BED, 0, len(bits), rng), rng)
    rows = [f"{name},{period:g},bench.bits,32\n" for name, period in zip(names, PERIODS, strict=True)]
    (SHIPPED / "bench_index.csv").write_text("".join(["file,period,truth,preamble_bits\n", *rows]), "ascii")
    molstream.fit(SHIPPED / names[0], period=1, truth=bits, pulse=BED.duty, out=SHIPPED / "bench.toml", overwrite=True)


if __name__ == "__main__":
    main()
