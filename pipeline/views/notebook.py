"""Results as a notebook shows them."""

import html
from typing import Any

from pipeline.views.terminal import rate_text


def html_table(headings: list[str], rows: list[list[str]]) -> str:
    def line(tag: str, cells: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return f"<table>{line('th', headings)}{''.join(line('td', row) for row in rows)}</table>"


class RunResults(dict[str, dict[str, Any]]):
    """The figures of each measured node, by its name."""

    def _repr_html_(self) -> str | None:
        rows = [[name, f"{own['bits']:,}", f"{own['errors']:,}", *rate_text(own)] for name, own in self.items()]
        return html_table(["node", "bits", "errors", "rate", "95% interval"], rows) if rows else None
