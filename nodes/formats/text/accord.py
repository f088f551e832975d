"""The output of the AcCoRD simulator: for each realization, the counts that each passive actor observed."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from nodes.dsp.arrays import Floats
from nodes.errors import InputError
from nodes.formats.common.findings import Chunks, Findings, shown
from nodes.formats.common.numbers import Series, read_numbers
from nodes.formats.common.options import FileOptions, listed_keys
from nodes.formats.common.rates import StatedRate
from nodes.formats.text.encoding import lines_of
from nodes.limits import MAX_CELLS

_HEADING = re.compile(r"\s*(Realization|ActiveActor|PassiveActor|MolID|Time|Count|Position)(?: (\d{1,9}))?:(.*)")
_MOST_LISTED = 12


@dataclass
class _Realization:
    """The numbers are kept as text until one observer is chosen."""

    counts: dict[str, list[str]] = field(default_factory=dict)
    """By `ACTOR:MOLECULE`."""
    times: dict[str, list[str]] = field(default_factory=dict)
    """By actor."""


def read(options: FileOptions, findings: Findings) -> Chunks:
    with options.path.open("rb") as file:
        yield from read_lines(lines_of(iter(lambda: file.read(1 << 22), b""), 4 * MAX_CELLS), options, findings)


def read_lines(lines: Iterable[str], options: FileOptions, findings: Findings) -> Chunks:
    realization = _find_realization(lines, options.sheet)
    observers = _choose_observers(list(realization.counts), options)
    series, times = zip(*(_observed(realization, observer, options) for observer in observers), strict=True)
    if not all(np.array_equal(times[0], others) for others in times[1:]):
        raise InputError(f"the observers {_listed(observers)} have times of their own, so they cannot be read together")
    variables = [*series, *([Series("Time (s)", times[0])] if len(times[0]) else [])]
    chosen = {"column": tuple(range(1, len(series) + 1)), "time_column": len(variables) if len(times[0]) else 0}
    yield from read_numbers(variables, options.model_copy(update=chosen), findings)


def _observed(realization: _Realization, observer: str, options: FileOptions) -> tuple[Series, Floats]:
    """Its counts, and their times where no rate describes them."""
    actor, molecule = observer.split(":")
    counts = _numbers(realization.counts[observer])
    times = _numbers(realization.times[actor]) if actor in realization.times and not options.ignores_times else None
    if times is not None and len(times) != len(counts):
        raise InputError(f"PassiveActor {actor} has {len(counts):,} counts but {len(times):,} times; is it cut short?")
    step = None if times is None else _even_step(times)
    series = Series(f"PassiveActor {actor}, MolID {molecule}", counts, StatedRate(1 / step) if step else None)
    return series, np.empty(0) if times is None or step else times


def _find_realization(lines: Iterable[str], key: int | str | None) -> _Realization:
    wanted = None if key is None else str(key).lower().removeprefix("realization").strip()
    found, numbers, actor, molecule, is_wanted = _Realization(), [], "", "", False
    target: list[str] | None = None
    for line in lines:
        if heading := _HEADING.match(line):
            name, number, line = heading.groups(default="0")
            target = None
            if name == "Realization":
                numbers.append(number)
                is_wanted = len(numbers) == 1 if wanted is None else number == wanted and numbers.count(number) == 1
            elif name == "PassiveActor":
                actor = number
            elif name == "MolID":
                molecule = number
            elif is_wanted and name == "Time":
                target = found.times[actor] = []
            elif is_wanted and name == "Count":
                target = found.counts[f"{actor}:{molecule}"] = []
        if target is not None:
            target.append(line)
    if wanted is None and len(numbers) > 1:
        raise InputError(f"holds {len(numbers):,} realizations; choose one with --sheet: {_listed(numbers)}")
    if wanted is not None and wanted not in numbers:
        raise InputError(f"--sheet {key!r}: no such realization; there are {_listed(numbers)}")
    return found


def _choose_observers(observers: list[str], options: FileOptions) -> list[str]:
    if options.column is None:
        return observers if len(observers) == options.sensors else [_choose_observer(observers, None)]
    is_one_name = isinstance(options.column, str) and re.fullmatch(r"[^,]*, *MolID \d+", options.column, re.IGNORECASE)
    return [
        _choose_observer(observers, key)
        for key in ([str(options.column)] if is_one_name else listed_keys(options.column))
    ]


def _choose_observer(observers: list[str], key: int | str | None) -> str:
    if not observers:
        raise InputError("holds no readings: no PassiveActor has a Count")
    wanted = ":".join(re.findall(r"\d+", str(key)))
    fitting = [each for each in observers if key is None or wanted in (each, each.partition(":")[0])]
    if len(fitting) == 1:
        return fitting[0]
    actors = [each.partition(":")[0] for each in observers]
    is_enough = len(set(actors)) == len(actors)
    form, names = ("PassiveActor", actors) if is_enough else ("PassiveActor:MolID", observers)
    problem = "holds the counts of several observers" if fitting else f"--column {key!r}: no such observer"
    raise InputError(f"{problem}; choose one with --column, by its {form}: {_listed(names)}")


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_MOST_LISTED] + ["…"] * (len(names) > _MOST_LISTED))


def _numbers(lines: list[str]) -> Floats:
    text = " ".join(lines)
    if stray := re.search(r"(?<!\S)(?![-+]?\d++(?:\.\d*+)?(?:[eE][-+]?\d++)?(?!\S))\S+", text, re.ASCII):
        raise InputError(f"{shown(stray[0])} is not a number")
    if not text.strip():
        raise InputError("holds no readings: a list of counts or times is empty")
    return np.fromstring(text, sep=" ")


def _even_step(times: Floats) -> float | None:
    """The roundest step that explains all the times. AcCoRD prints five digits, so late in a run they are coarse."""
    if len(times) < 2 or not 0 <= times[0] < times[-1] < 1e30 or not np.isfinite(times).all():
        return None
    rounding = 5.001e-5 * (10 ** np.floor(np.log10(np.maximum(times, 1e-30))))
    for digits in range(1, 9):
        step = float(f"{(times[-1] - times[0]) / (len(times) - 1):.{digits}g}")
        if step > 1e-30 and (abs(times[0] + step * np.arange(len(times)) - times) <= rounding + rounding[0]).all():
            return step
    return None
