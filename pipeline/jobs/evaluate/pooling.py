"""The rows of like recordings, pooled into one rate."""

from collections.abc import Sequence

from scipy.special import betaincinv, stdtrit

from nodes.dsp.statistics import Tally
from pipeline.jobs.evaluate.scoring import Row, rate_columns

_SUMMED = ("aligned_errors", "slips", "packets", "found", "false", "good", "good_but_wrong")


def pooled(rows: Sequence[Row], columns: Sequence[str]) -> list[Row]:
    """A row for each receiver and each combination of these columns' cells. No rate counts `undecoded` files."""
    groups: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row.get(column) or "" for column in (*columns, "receiver")), []).append(row)
    return [dict(zip((*columns, "receiver"), key, strict=True)) | _figures(group) for key, group in groups.items()]


def _figures(rows: list[Row]) -> Row:
    tallies = [Tally(**row["tally"]) for row in rows if row.get("tally") and row["bits"]]
    figures: Row = {"files": len(rows), "undecoded": sum(not row.get("bits") for row in rows)}
    if tallies:
        figures |= rate_columns(sum(tallies, Tally())) | dict(zip(("low", "high"), _interval(tallies), strict=True))
    return figures | {key: sum(row.get(key, 0) for row in rows) for key in _SUMMED if any(key in row for row in rows)}


def _interval(tallies: list[Tally]) -> tuple[float, float]:
    """Recordings differ by more than chance, so Korn and Graubard's interval for clusters is taken where it is wider.

    That is Clopper and Pearson's, for the number of independent bits that would scatter as the recordings do.
    """
    total, count = sum(tallies, Tally()), len(tallies)
    rate, (low, high) = total.rate, total.interval()
    scatter = sum((tally.errors - rate * tally.bits) ** 2 for tally in tallies) / total.bits**2
    if count < 2 or not scatter:
        return low, high
    bits = rate * (1 - rate) / (scatter * count / (count - 1)) * (1.96 / stdtrit(count - 1, 0.975)) ** 2
    wrong, right = rate * bits, (1 - rate) * bits
    return min(low, float(betaincinv(wrong, right + 1, 0.025))), max(high, float(betaincinv(wrong + 1, right, 0.975)))
