"""The receiver on made-up testbeds that are drawn at random, 100 for each round: what is right, and what is believed.

A draw is easy if a linear equalizer that is told every symbol's time makes at most 1% errors. A decode is right with at
most 2% errors, and falsely good if it is called good with over 5%. CPU seconds are a median.
"""

from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.population.trials import WAYS, Outcome
from benchmarks.report import table

FIRST_SEED = 50_000
"""The receiver was developed on seeds below 2,000."""
HEADER = ["Told", "Easy and right", "Falsely good", "Faultless and good", "CPU seconds"]


def measure(rounds: int) -> str:
    seeds = range(FIRST_SEED, FIRST_SEED + 100 * rounds)
    with ProcessPoolExecutor() as pool:
        outcomes = {name: [one for some in pool.map(way, seeds) for one in some] for name, way in WAYS.items()}
    return table(HEADER, [[name, *cells(found)] for name, found in outcomes.items()])


def cells(outcomes: list[Outcome]) -> list[str]:
    return [
        _share(outcome.is_right for outcome in outcomes if outcome.is_easy),
        f"{sum(outcome.verdict == 'good' and outcome.rate > 0.05 for outcome in outcomes)} of {len(outcomes)}",
        _share(outcome.verdict == "good" for outcome in outcomes if outcome.rate == 0),
        f"{np.median([outcome.seconds for outcome in outcomes]):.2f}",
    ]


def _share(flags: Iterable[bool]) -> str:
    counted = list(flags)
    return f"{sum(counted)} of {len(counted)} ({sum(counted) / max(len(counted), 1):.1%})"
