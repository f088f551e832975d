"""Nested dataclasses and named tuples as snapshots."""

import dataclasses
import types
from enum import Enum
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np


def saved(value: Any) -> Any:
    """A copy made only of dicts, lists, arrays and plain values."""
    if dataclasses.is_dataclass(value):
        return {field.name: saved(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return {name: saved(part) for name, part in value._asdict().items()}
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, list):
        return [saved(part) for part in value]
    return value.copy() if isinstance(value, np.ndarray) else value.item() if isinstance(value, np.generic) else value


def restored(kind: Any, state: Any) -> Any:
    """The inverse of `saved`, led by the type hints of `kind`. Arrays are copied, as the wire's are read-only."""
    if get_origin(kind) is types.UnionType:
        return None if state is None else restored(get_args(kind)[0], state)
    if get_origin(kind) is list:
        return [restored(get_args(kind)[0], part) for part in state]
    if isinstance(state, dict):
        hints = get_type_hints(kind)
        return kind(**{name: restored(hints[name], part) for name, part in state.items()})
    return state.copy() if isinstance(state, np.ndarray) else state
