"""What must be known of an .ods workbook before calamine loads it."""

import zipfile
from pathlib import Path
from xml.parsers import expat

from nodes.errors import InputError
from nodes.formats.containers.table import require_few


def require_readable(path: Path) -> None:
    """A few bytes can repeat a cell a billion times, and calamine ends the process when memory runs out."""
    survey, parser = _Survey(), expat.ParserCreate()
    parser.StartElementHandler = survey.take
    with zipfile.ZipFile(path) as archive, archive.open("content.xml") as content:
        parser.ParseFile(content)
    if 2 * survey.uncomputed > survey.most_rows:
        raise InputError(f"has {survey.uncomputed:,} formulas with no stored value; open it and save it again")


class _Survey:
    def __init__(self) -> None:
        self.uncomputed = self.most_rows = 0
        self._rows = self._columns = self._width = 0

    def take(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table":
            self._rows = self._width = 0
        elif tag == "table:table-row":
            self._rows, self._columns = self._rows + abs(int(attributes.get("table:number-rows-repeated", 1))), 0
        elif tag.endswith("table-cell"):
            self._columns += abs(int(attributes.get("table:number-columns-repeated", 1)))
            has_value = any(key.startswith("office:") and "value" in key for key in attributes)
            if has_value or "table:formula" in attributes:
                self.uncomputed += not has_value
                self._width, self.most_rows = max(self._width, self._columns), max(self.most_rows, self._rows)
                require_few(self._rows * self._width)
