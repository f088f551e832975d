"""What a user asks `decode` to do."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Request:
    """The fields are the command's options."""

    input: str
    link: str | None = None
    period: float | None = None
    preamble: str | None = None
    start: float | None = None
    reading: dict[str, Any] = field(default_factory=dict)
    """Settings of the source."""
    packets: bool = False
    senders: str | Mapping[str, Any] | None = None
    """A senders file, or its tables by name. It needs `packets` too."""
    levels: int | None = None
    detector: str = "mlsd"
    compare: bool = False
    truth: str | None = None
    length: int | None = None
    out: Path | None = None
    text: bool = False
    plot: Path | None = None
    record: Path | None = None
    overrides: tuple[str, ...] = ()
    plugins: tuple[Path, ...] = ()
    overwrite: bool = False
    keeps_drawing: bool = False
    """Keep what a figure needs, though no file is named for one."""
    is_steered: bool = False
    """Other threads are to watch it, and may swap its detector."""
    positions: int | None = None
    species: int | None = None

    @property
    def symbol_count(self) -> int | None:
        """Q, where an option gives it."""
        return self.levels or self.positions or self.species

    @property
    def is_drawn(self) -> bool:
        return self.keeps_drawing or self.plot is not None

    @property
    def origin(self) -> str:
        return "standard input" if self.input == "-" else self.input
