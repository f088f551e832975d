"""What the command line says to vary, and which receivers to compare."""

import re
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Any

from nodes.errors import InputError
from nodes.limits import MAX_SWEEP_POINTS
from pipeline.config.files import parse_value, split_list
from pipeline.config.receivers import parse_receiver

_NUMBER = r"\s*([-+]?(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*"
_RANGE = re.compile(rf"{_NUMBER}:{_NUMBER}(?::\s*(x?){_NUMBER})?")


def parse_axes(options: Iterable[str]) -> dict[str, list[Any]]:
    """The values of each `KEY=V1,V2,START:STOP:STEP`."""
    axes: dict[str, list[Any]] = {}
    for option in options:
        key, equals, listed = (part.strip() for part in option.partition("="))
        if not key or not equals:
            raise InputError(f"--vary {option}: write KEY=V1,V2,... as in link.molecules=1e4,2e4")
        if key in axes:
            raise InputError(f"--vary {key}: given twice; list all its values at once")
        try:
            axes[key] = [value for item in split_list(listed) for value in _values(item)]
        except InputError as error:
            raise InputError(f"--vary {key}: {error}") from None
    return axes


def parse_receivers(options: Iterable[str]) -> dict[str, tuple[str, dict[str, Any]]]:
    """The type and settings of each `TYPE` or `TYPE:KEY=VALUE,KEY=VALUE`, under that text as its name."""
    names: list[str] = []
    for item in (item for option in options for item in split_list(option)):
        if "=" not in item.partition(":")[0]:
            names.append(item)
        elif names and ":" in names[-1]:
            names[-1] += f",{item}"
        else:
            raise InputError(f"receiver {item!r}: write TYPE or TYPE:KEY=VALUE, as in fse:threshold=best")
    return {name: parse_receiver(name) for name in names}


def _values(item: str) -> Iterator[Any]:
    if not (match := _RANGE.fullmatch(item)):
        yield float(item) if re.fullmatch(r"[-+]?\.\d+", item) else parse_value(item)
        return
    # Decimal, so that 0.1:0.3:0.1 reaches 0.3.
    value, stop, step = Decimal(match[1]), Decimal(match[2]), Decimal(match[4] or 1)
    geometric = bool(match[3])
    if geometric and min(value, stop, step) <= 0:
        raise InputError(f"{item}: a range by a factor needs positive numbers")
    direction = step - 1 if geometric else step
    if not direction or (stop - value) * direction < 0:
        raise InputError(f"{item} never reaches its end; a range is START:STOP:STEP or START:STOP:xFACTOR")
    for _ in range(MAX_SWEEP_POINTS):
        yield float(value)
        value = value * step if geometric else value + step
        if (stop - value) * direction < 0:
            return
    raise InputError(f"{item} has over {MAX_SWEEP_POINTS:,} values, which is the limit; give a larger step")
