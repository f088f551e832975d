"""Arguments that several commands share, and their JSON output."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

ConfigName = Annotated[
    str | None, typer.Argument(metavar="CONFIG", help="A config file, or the name of a shipped config.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override the config: link.molecules=3e4, tx.bits=1000."),
]
Plugins = Annotated[
    list[Path] | None, typer.Option("--plugin", metavar="FILE", help="A Python file with nodes of your own.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace output files that exist.")]
RunName = Annotated[str | None, typer.Option("--run", metavar="RUN", help="Which run, if several are live.")]


_json_is_out = False


def print_json(value: dict[str, Any]) -> None:
    """Strict JSON, whatever a plug-in reports: arrays become lists, and NaN becomes null."""
    global _json_is_out
    _json_is_out = True
    loose = json.dumps(value, default=lambda other: other.tolist() if hasattr(other, "tolist") else str(other))
    print(json.dumps(json.loads(loose, parse_constant=lambda _: None)))


def print_json_failure(message: str, exit_status: int) -> None:
    """With --json there is one object on standard output even if the command failed before it had a result."""
    if "--json" in sys.argv[1:] and not _json_is_out:
        print_json({"error": message, "exit_status": exit_status})
