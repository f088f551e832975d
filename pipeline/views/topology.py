"""A checked config as a tree, and node types as text."""

from typing import Any

from rich.console import Console
from rich.padding import Padding
from rich.text import Text
from rich.tree import Tree

from pipeline.config.plan import Plan
from pipeline.config.tables import MAIN_HOST
from pipeline.views.reference import ports
from pipeline.views.terminal import table


def describe_topology(plan: Plan) -> dict[str, dict[str, Any]]:
    return {
        name: spec.wiring.model_dump(mode="json")
        | {"input": list(spec.inputs), "reference": spec.reference}
        | {"gives": plan.gives(name), "delay": plan.nodes[name].delay}
        for name, spec in plan.config.nodes.items()
    }


def print_topology(plan: Plan) -> None:
    root = Tree(Text(f"{plan.config.origin} is valid"))
    branches: dict[str, Tree] = {}
    for name, node in describe_topology(plan).items():
        inputs = node["input"]
        facts = [
            node["type"] + (f" → {node['gives']}" if node["gives"] else ""),
            f"delay {node['delay']}" if node["delay"] else "",
            f"reads {', '.join(inputs)}" if len(inputs) > 1 else "",
            f"against {node['reference']}" if node["reference"] else "",
            f"on {node['host']}" if node["host"] != MAIN_HOST else "",
            f"at {node['endpoint']}" if node["endpoint"] else "",
        ]
        label = Text.assemble((name, "bold"), "  ", (", ".join(filter(None, facts)), "dim"))
        branches[name] = (branches[inputs[0]] if len(inputs) == 1 else root).add(label)
    Console().print(root)


def print_node_type(name: str, node: dict[str, Any], in_full: bool) -> None:
    console = Console()
    console.print(Text.assemble((name, "bold"), "  ", (ports(node), "dim")))
    console.print(Padding(Text(node["summary"]), (0, 0, 0, 2), expand=False))
    if node["settings"] and in_full:
        print_settings(node["settings"])
    elif node["settings"]:
        console.print(Padding(Text(f"Settings: {', '.join(node['settings'])}", "dim"), (0, 0, 0, 2), expand=False))
    console.print()


def print_settings(settings: dict[str, dict[str, str]]) -> None:
    rows = [[name, *facts.values()] for name, facts in settings.items()]
    Console().print(table(["setting", "values", "default", "meaning"], [], rows))
