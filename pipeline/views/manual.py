"""The reference pages of the manual. `python -m pipeline.views.manual docs` writes them, and a test compares."""

import inspect
import re
import sys
from pathlib import Path

from nodes import limits
from nodes.link import Link
from nodes.link.fitted import FittedLink
from nodes.settings import Settings
from pipeline.config.registry import BUILT_IN, Registry
from pipeline.config.tables import Security, Transport, Wiring
from pipeline.views import reference

_TABLES: dict[str, type[Settings]] = {
    "link": Link,
    "fitted_link": FittedLink,
    "wiring": Wiring,
    "transport": Transport,
    "security": Security,
}
_GENERATED = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
PAGES = ("config.md", "nodes.md", "limits.md")


def regenerated(page: str) -> str:
    """The page with each of its generated parts written afresh."""
    return _GENERATED.sub(lambda match: f"{match[1]}{_part(match[2])}\n{match[3]}", page)


def _part(name: str) -> str:
    if name in _TABLES:
        return _table(reference.describe_settings(_TABLES[name]), [])
    return _limits() if name == "limits" else "\n\n".join(map(_node, BUILT_IN))


def _limits() -> str:
    documented = re.findall(r'^(M(?:AX|IN)_\w+) = .*\n"""(.*)"""', inspect.getsource(limits), re.MULTILINE)
    values = ((meaning, getattr(limits, name)) for name, meaning in documented)
    rows = [[meaning, f"{value:,}" if isinstance(value, int) else f"{value:.0e}"] for meaning, value in values]
    return _markdown(["What", "Limit"], rows)


def _node(name: str) -> str:
    node = reference.describe_node(Registry().find(name))
    table = [_table(node["settings"], node["adjustable"])] if node["settings"] else []
    return "\n\n".join([f"### {name}", f"*{reference.ports(node)}.* {node['summary']}", *table])


def _table(settings: dict[str, dict[str, str]], adjustable: list[str]) -> str:
    rows = [
        [f"`{key}`{' †' * (key in adjustable)}", *(fact.replace("|", r"\|") for fact in facts.values())]
        for key, facts in settings.items()
    ]
    return _markdown(["Key", "Values", "Default", "Meaning"], rows)


def _markdown(headings: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [headings, ["---"] * len(headings), *rows])


if __name__ == "__main__":
    for path in (Path(sys.argv[1], page) for page in PAGES):
        path.write_text(regenerated(path.read_text("utf-8")), "utf-8")
