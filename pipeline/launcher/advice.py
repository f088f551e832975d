"""A node's advice names the options of `decode`. Whoever runs a config needs the keys of its tables instead."""

import re
from typing import Any

_OPTIONS = re.compile(r"--(rate|time-unit|time-column|column|sheet|period|start|preamble|levels|length|packets)\b")


def in_config_terms(status: dict[str, Any]) -> dict[str, Any]:
    """The status of a run, with the sentences in its nodes' reports reworded."""
    nodes = {
        name: node | {"report": _reworded_report(node["report"], name)} if "report" in node else node
        for name, node in status["nodes"].items()
    }
    return status | {"nodes": nodes}


def _reworded_report(report: dict[str, Any], node: str) -> dict[str, Any]:
    sentences = {key: _reworded(report[key], node) for key in ("waiting", "reason", "why") if key in report}
    notes = {"notes": [_reworded(note, node) for note in report["notes"]]} if "notes" in report else {}
    return report | sentences | notes


def _reworded(sentence: Any, node: str) -> Any:
    if not isinstance(sentence, str):  # a plug-in may report anything under these keys
        return sentence
    sentence = _OPTIONS.sub(lambda option: f"the key `{option[1].replace('-', '_')}`", sentence)
    return sentence.replace("--set source.", f"--set {node}.")
