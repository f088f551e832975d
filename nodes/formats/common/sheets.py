"""Choosing among the tables of a file that has several: a workbook's sheets, a TDMS file's groups."""

from collections.abc import Sequence
from typing import NamedTuple

from nodes.errors import InputError
from nodes.formats.common.findings import Findings, shown


class Sheet(NamedTuple):
    name: str
    numbers: int
    """How many it holds."""
    is_visible: bool = True


def choose_sheet(sheets: Sequence[Sheet], key: int | str | None, findings: Findings, noun: str = "sheet") -> int:
    """The index of the one that `key` names or numbers, or else of the first that is well filled."""
    if key is not None:
        wanted = str(key).strip().casefold()
        named = [index for index, sheet in enumerate(sheets) if sheet.name.strip().casefold() == wanted]
        for index in named + [index for index in range(len(sheets)) if str(index + 1) == wanted]:
            return index
        raise InputError(f"--sheet {key!r}: no such {noun}; there are {_listed(sheets)}")
    filled = [sheet for sheet in sheets if sheet.numbers]
    if not filled:
        raise InputError(f"holds no readings: no {noun} has numbers")
    filled = [sheet for sheet in filled if sheet.is_visible] or filled
    most = max(sheet.numbers for sheet in filled)
    chosen = next(sheet for sheet in filled if 4 * sheet.numbers > most)  # not a page of settings
    if others := [sheet for sheet in filled if sheet is not chosen]:
        name = f"{noun.capitalize()} {shown(chosen.name)}"
        findings.notes.append(f"{name} was read; --sheet chooses another: {_listed(others)}.")
    return sheets.index(chosen)


def _listed(sheets: Sequence[Sheet]) -> str:
    return ", ".join(shown(sheet.name) for sheet in sheets)
