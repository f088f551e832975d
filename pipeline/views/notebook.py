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
        if not rows:
            return None
        remarks = dict.fromkeys(note for own in self.values() for note in own.get("notes", ()))
        for reason in dict.fromkeys(filter(None, (own.get("no_prediction") for own in self.values()))):
            names = ", ".join(name for name, own in self.items() if own.get("no_prediction") == reason)
            remarks[f"No prediction for {names}: {reason}."] = None
        paragraphs = "".join(f"<p>{html.escape(remark)}</p>" for remark in remarks)
        return html_table(["node", "bits", "errors", "rate", "95% interval"], rows) + paragraphs
