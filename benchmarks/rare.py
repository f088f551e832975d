"""`sweep --rare` against an independent implementation, and how often its intervals hold a rate that is known."""

import csv
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import poisson

from benchmarks import command
from benchmarks.report import table

REFERENCE = Path(__file__).parents[1] / "tests/reference/rare.csv"
PULSE, SEEDS = 100, 100
"""The mean count of a pulse on a link without memory, where the rate of mlsd is a sum of Poisson probabilities."""


def measure(rounds: int) -> str:
    return f"{_against_the_reference()}\n\n{_coverage()}"


def _against_the_reference() -> str:
    lines = csv.DictReader(REFERENCE.read_text(encoding="utf-8").splitlines())
    reference = {(int(line["molecules"]), line["receiver"]): float(line["ber"]) for line in lines}
    began = time.perf_counter()
    rows = _sweep("[link]", "link.molecules=3e4,6e4,9e4", "fse,dfe,dfsd,mlsd")
    seconds = time.perf_counter() - began
    cells = []
    for row in rows:
        theirs = reference[row["link.molecules"], row["receiver"]]
        figures = f"{row['ber']:.2e}", f"{theirs:.2e}", f"{row['ber'] / theirs:.3f}"
        cells.append([f"{row['link.molecules']:,}", row["receiver"], *figures])
    return table(["Molecules", "Receiver", "Rate", "Reference", "Ratio"], cells) + f"\n\nIn all: {seconds:.1f} s"


def _coverage() -> str:
    counts = np.arange(10 * PULSE)
    exact = np.minimum(poisson.pmf(counts, 1), poisson.pmf(counts, 1 + PULSE)).sum() / 2
    rows = _sweep(f"[link]\ntaps = [[{PULSE}]]", f"channel.seed=1:{SEEDS}", "mlsd")
    held = sum(row["low"] <= exact <= row["high"] for row in rows)
    return f"The 95% intervals of {held} of {SEEDS} seeds hold the exact rate, {exact:.3e}."


def _sweep(config: str, vary: str, receivers: str) -> list[dict[str, Any]]:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "link.toml")).write_text(config, encoding="utf-8")
        options = "--vary", vary, "--receiver", receivers, "--out", folder
        return list(command.run("sweep", str(path), "--rare", *options, "--json")["rows"])
