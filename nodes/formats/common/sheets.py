"""Choosing among the tables of a file that has several: a workbook's sheets, a database's tables and so on."""

from collections.abc import Sequence
from typing import NamedTuple

from nodes.errors import InputError
from nodes.formats.common.columns import is_among
from nodes.formats.common.findings import Findings, listed, shown
from nodes.formats.common.options import FileOptions


class Sheet(NamedTuple):
    name: str
    numbers: int
    """How many it holds."""
    is_visible: bool = True
    names: Sequence[str] = ()
    """Of its columns, where they are known beforehand."""


def choose_sheet(
    sheets: Sequence[Sheet],
    options: FileOptions,
    findings: Findings,
    noun: str = "sheet",
    option: str = "--sheet",
    share: float = 0.25,
) -> int:
    """The index of the one asked for, or else of the first with the column and `share` of the most numbers."""
    if (key := options.sheet) is not None:
        wanted = str(key).strip().casefold()
        named = [index for index, sheet in enumerate(sheets) if sheet.name.strip().casefold() == wanted]
        for index in named + [index for index in range(len(sheets)) if str(index + 1) == wanted]:
            return index
        raise InputError(f"--sheet {key!r}: no such {noun}; there are {listed([sheet.name for sheet in sheets])}")
    filled = [sheet for sheet in sheets if sheet.numbers]
    if not filled:
        raise InputError(f"holds no readings: no {noun} has numbers")
    filled = [sheet for sheet in filled if sheet.is_visible] or filled
    fitting = [sheet for sheet in filled if is_among(sheet.names, options.column)] or filled
    most = max(sheet.numbers for sheet in fitting)
    chosen = next(sheet for sheet in fitting if sheet.numbers > share * most)  # not a page of settings
    if others := [sheet.name for sheet in filled if sheet is not chosen]:
        name = f"{noun.capitalize()} {shown(chosen.name)}"
        findings.notes.append(f"{name} was read; {option} chooses another: {listed(others)}.")
    return sheets.index(chosen)
