"""One node's table in a config, checked: its type, the nodes that feed its ports, and its settings."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, get_args

from nodes.base import Node
from nodes.errors import InputError, suggestion
from nodes.link import Link
from nodes.link.fitted import FittedLink
from nodes.ports import Port
from nodes.settings import SettingError, Settings
from pipeline.config.registry import Registry
from pipeline.config.tables import LINK_TABLES, Wiring


@dataclass(frozen=True)
class NodeSpec:
    kind: type[Node]
    wiring: Wiring
    ports: dict[Port, tuple[str, ...]]
    """The nodes that feed each port."""
    settings: dict[str, Any]

    @staticmethod
    def parse(table: dict[str, Any], registry: Registry, folder: Path) -> "NodeSpec":
        wiring = Wiring.parse({key: table.pop(key) for key in Wiring.model_fields if key in table})
        try:
            kind = registry.find(wiring.type)
        except InputError as error:
            raise SettingError("type", str(error)) from None
        listed = {port: table.pop(port.name, None) for port in kind.declared_ports()}
        known, names = kind.Settings.accepted_keys() - set(LINK_TABLES), [port.name for port in listed]
        for name in (name for name in names if kind.input_ports and name in {*known, *Wiring.model_fields}):
            raise SettingError("type", f"{wiring.type} has a port named {name!r}, which is also the key of a setting")
        for key in table.keys() - known:
            if key in ("input", "reference"):
                raise SettingError(key, f"a {wiring.type} takes {'only ' + ' and '.join(names) if names else 'none'}")
            hint = "it belongs in [link]" if key in Link.model_fields else None
            raise SettingError(key, f"unknown key; {hint or suggestion(key, [*known, *names, *Wiring.model_fields])}")
        ports = {port: _producers(port, value, wiring.type) for port, value in listed.items()}
        return NodeSpec(kind, wiring, ports, anchored(table, kind.Settings, folder))

    def to_dict(self) -> dict[str, Any]:
        ports = {
            port.name: list(names) if port.many or port.name == "input" else names[0]
            for port, names in self.ports.items()
            if names
        }
        return {"type": self.type} | ports | self.wiring.model_dump(mode="json", exclude_defaults=True) | self.settings

    @property
    def type(self) -> str:
        return self.wiring.type

    @cached_property
    def producers(self) -> list[str]:
        return list(dict.fromkeys(name for names in self.ports.values() for name in names))

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        """The producers whose streams it works on, without those that it only compares them with."""
        return tuple(dict.fromkeys(name for port, names in self.ports.items() if not port.reference for name in names))

    @property
    def takes_fitted_link(self) -> bool:
        field = self.kind.Settings.model_fields.get("link")
        return field is not None and FittedLink in (field.annotation, *get_args(field.annotation))

    @property
    def reference(self) -> str | None:
        return next((name for port, names in self.ports.items() if port.reference for name in names), None)

    @property
    def files(self) -> list[Path]:
        """Those that its settings name."""
        given = [self.settings[key] for key in _path_keys(self.kind.Settings).keys() & self.settings.keys()]
        return [Path(path) for path in given if isinstance(path, str) and Path(path).is_absolute()]

    def port_of(self, producer: str) -> str:
        return next(port.name for port, names in self.ports.items() if producer in names)

    def by_port(self, values: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
        """Values that are by producer, sorted under each port's name. A producer without one is left out."""
        return {port.name: {n: values[n] for n in names if n in values} for port, names in self.ports.items()}


def _producers(port: Port, value: Any, node_type: str) -> tuple[str, ...]:
    listed = [] if value is None else value if isinstance(value, list | tuple) else [value]
    if not all(type(name) in (str, int, float) for name in listed):
        raise SettingError(port.name, f"must be a node's name{' or a list of names' * port.many} (got {value!r:.60})")
    names = tuple(map(str, listed))
    if not names and not port.optional:
        raise SettingError(port.name, "is required" + ": the node that gives what was sent" * port.reference)
    if len(set(names)) < len(names):
        raise SettingError(port.name, "names a node twice")
    if len(names) > 1 and not port.many:
        raise SettingError(port.name, f"a {node_type} takes one {port.name}, not a list")
    return names


def _path_keys(settings: type[Settings]) -> dict[str, bool]:
    """The keys that take a path, and whether each takes other text too."""
    types = {key: (field.annotation, *get_args(field.annotation)) for key, field in settings.model_fields.items()}
    return {key: str in accepted for key, accepted in types.items() if Path in accepted}


def anchored(table: Mapping[str, Any], settings: type[Settings], folder: Path) -> dict[str, Any]:
    """The table with its paths made absolute. A key that takes text too holds a path only if that file exists."""
    result = dict(table)
    for key, takes_text in _path_keys(settings).items():
        if isinstance(value := table.get(key), str | Path) and (text := str(value)) != "-":
            path = Path.home() / text[2:] if text.startswith("~/") else folder / text
            result[key] = text if takes_text and not os.path.lexists(path) else str(path)
    return result
