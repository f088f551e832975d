"""A config: a link, and a graph of nodes with valid settings."""

import copy
import graphlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from nodes.base import Node, Receiver
from nodes.errors import InputError, suggestion
from nodes.limits import MAX_NODES
from nodes.link import Link, TrueLink
from nodes.link.fitted import FittedLink, is_fitted
from nodes.settings import SettingError, Settings
from pipeline.config import files
from pipeline.config.registry import Registry
from pipeline.config.spec import NodeSpec, anchored
from pipeline.config.tables import LINK_TABLES, Security, Transport, Wiring

_TABLES: dict[str, type[Settings]] = {"link": Link, "true_link": TrueLink, "transport": Transport, "security": Security}
_ALTERNATIVES = {"beta": "symbol_period", "symbol_period": "beta", "duty": "pulse_length", "pulse_length": "duty"}

Table = TypeVar("Table", bound=Settings)


class Config:
    """Checked on creation and never changed. `nodes` is ordered so that each comes after those it reads."""

    def __init__(self, tables: Mapping[str, Any], origin: str, folder: Path) -> None:
        self.origin, self._folder = origin, folder.absolute()
        with self.blame(""):
            for key in tables.keys() - {*_TABLES, "nodes", "plugins"}:
                raise SettingError(key, f"unknown table; {suggestion(key, [*_TABLES, 'nodes', 'plugins'])}")
        self._tables = {key: self._table(key, tables[key]) for key in _TABLES if key in tables}
        self.transport = self._parse("transport", Transport)
        self.security = self._parse("security", Security) if "security" in tables else None
        self.plugins = self._plugin_paths(tables.get("plugins", []))
        with self.blame("plugins"):
            self.registry = Registry(self.plugins)
        self.fitted_link = self._parse("link", FittedLink) if is_fitted(tables.get("link")) else None
        if self.fitted_link and tables.get("true_link"):
            raise InputError(f"{origin}: true_link: has no effect beside a fitted link, which is the true one")
        # Of a fitted link, a transmitter needs only the levels. A plug-in may bring another link's response.
        self.link = Link.parse({"levels": self.fitted_link.levels}) if self.fitted_link else self._parse("link", Link)
        with self.blame("true_link"):
            self.true_link = TrueLink.of(self.link, self._tables.get("true_link", {}))
        self._designed: Mapping[str, Node] = {}
        listed = self._table("nodes", tables.get("nodes", {}))
        if len(listed) > MAX_NODES:
            raise InputError(f"{origin}: nodes: there are {len(listed)}; the limit is {MAX_NODES}")
        self.nodes = {name: self._node(name, table) for name, table in listed.items()}
        self._sort()
        self._lift_thresholds()
        for name in self.nodes:
            self.build(name)

    @classmethod
    def load(cls, name: str | Path | None, overrides: Iterable[str] = (), plugins: Iterable[Path] = ()) -> "Config":
        """Read a file or a shipped config (the comparison, for None), and apply KEY=VALUE overrides."""
        path = files.locate(name)
        tables = files.read_tables(path)
        if plugins and isinstance(listed := tables.get("plugins", []), list):
            tables["plugins"] = [*listed, *(str(Path(plugin).absolute()) for plugin in plugins)]
        config = cls(tables, path.stem if path.parent == files.SHIPPED else str(path), path.parent)
        values = dict(map(files.parse_assignment, overrides))
        return config.with_values(values) if values else config

    @classmethod
    def from_dict(cls, tables: Mapping[str, Any], origin: str = "config", folder: Path = Path()) -> "Config":
        return cls(tables, origin, folder)

    def to_dict(self) -> dict[str, Any]:
        """Plain tables, with absolute paths, that give this config again."""
        nodes = {name: spec.to_dict() for name, spec in self.nodes.items()}
        plugins = {"plugins": list(map(str, self.plugins))} if self.plugins else {}
        return plugins | {key: dict(table) for key, table in self._tables.items()} | {"nodes": nodes}

    def with_values(self, values: Mapping[str, Any]) -> "Config":
        """A copy with dotted keys set, or left out where the value is None. Paths count from the working folder."""
        tables = self.to_dict()
        for dotted, value in values.items():
            owner, key = self.resolve(dotted)
            table = tables["nodes"][owner] if owner in self.nodes else tables.setdefault(owner, {})
            table.pop(key, None)
            if value is not None:
                if owner in LINK_TABLES:
                    table.pop(_ALTERNATIVES.get(key), None)
                settings = self.nodes[owner].kind.Settings if owner in self.nodes else _TABLES[owner]
                table.update(anchored({key: value}, settings, Path.cwd()))
        return Config(tables, self.origin, self._folder)

    def resolve(self, dotted: str) -> tuple[str, str]:
        """The table or node that a key such as `tx.bits` belongs to, and the key within it."""
        owner, _, key = dotted.rpartition(".")
        owner = owner if owner in self.nodes else owner.removeprefix("nodes.")
        if owner not in self.nodes and owner not in _TABLES:
            hint = f"no node is named {owner!r}; {suggestion(owner, [*self.nodes, *_TABLES])}"
            raise InputError(f"{self.origin}: {dotted}: {hint if owner else f'write link.{key} or NODE.{key}'}")
        # A receiver goes by the name of its threshold node, so `fse.span` means the equalizer behind that.
        return (None if key in ("input", *Wiring.model_fields) else self._equalizer_of(owner)) or owner, key

    def build(self, name: str) -> Node:
        spec = self.nodes[name]
        tables = {
            "link": self.fitted_link if spec.takes_fitted_link else self.link,
            "true_link": self._tables.get("true_link", {}),
        }
        links = {key: table for key, table in tables.items() if table and key in spec.kind.Settings.model_fields}
        with self.blame(f"nodes.{name}"):
            if self.fitted_link and spec.inputs and links.get("link") is self.link:
                raise InputError(f"a {spec.type} needs a link that counts molecules, and [link] is a fitted sensor's")
            node = spec.kind(**spec.settings | links)
        return _twin(self._designed[name], node.settings) if name in self._designed else node

    def reusing(self, designed: Mapping[str, Node]) -> "Config":
        """The same config, which builds these nodes as copies, so that receivers need not be prepared again."""
        config = copy.copy(self)
        config._designed = designed
        return config

    def consumers(self, name: str) -> list[str]:
        return [other for other, spec in self.nodes.items() if name in spec.producers]

    def is_only_reference(self, name: str) -> bool:
        """Only meters read it, as their reference: it must go on until they have counted everything else."""
        consumers = self.consumers(name)
        return bool(consumers) and not any(name in self.nodes[consumer].inputs for consumer in consumers)

    def require_node(self, name: str) -> NodeSpec:
        if name not in self.nodes:
            raise InputError(f"{self.origin}: no node is named {name!r}; {suggestion(name, self.nodes)}")
        return self.nodes[name]

    @contextmanager
    def blame(self, table: str) -> Iterator[None]:
        """Put the file and the key before any complaint about this table."""
        try:
            yield
        except InputError as error:
            key, cause = (error.key, error.cause) if isinstance(error, SettingError) else ("", str(error))
            raise InputError(f"{self.origin}: {'.'.join(filter(None, [table, key]))}: {cause}") from None

    def _table(self, key: str, value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            raise InputError(f"{self.origin}: {key}: must be a table, written [{key}]")
        return dict(value)

    def _parse(self, key: str, settings: type[Table]) -> Table:
        if key in self._tables:
            self._tables[key] = anchored(self._tables[key], settings, self._folder)
        with self.blame(key):
            return settings.parse(self._tables.get(key, {}))

    def _plugin_paths(self, listed: Any) -> list[Path]:
        if not isinstance(listed, list) or not all(isinstance(path, str) and "\0" not in path for path in listed):
            raise InputError(f'{self.origin}: plugins: must be a list of Python files, such as ["mine.py"]')
        return [self._folder / path for path in listed]

    def _node(self, name: str, listed: Any) -> NodeSpec:
        table = self._table(f"nodes.{name}", listed)
        with self.blame(f"nodes.{name}"):
            if name in _TABLES or not (0 < len(name) <= 100 and name.isprintable()):
                raise InputError(f"a node's name is 1 to 100 printable characters, and none of {', '.join(_TABLES)}")
            return NodeSpec.parse(table, self.registry, self._folder)

    def _sort(self) -> None:
        for name, spec in self.nodes.items():
            for producer in set(spec.producers) - self.nodes.keys():
                with self.blame(f"nodes.{name}.{spec.port_of(producer)}"):
                    raise InputError(f"no node is named {producer!r}; {suggestion(producer, self.nodes)}")
        try:
            graphlib.TopologicalSorter({name: spec.producers for name, spec in self.nodes.items()}).prepare()
        except graphlib.CycleError as error:
            cycle = error.args[1]
            port = self.nodes[cycle[0]].port_of(cycle[-2])
            raise InputError(f"{self.origin}: nodes.{cycle[0]}.{port}: a cycle: {' -> '.join(cycle)}") from None
        # Not the sorter's own order, which would scramble the file's where that is already right.
        ordered: dict[str, NodeSpec] = {}
        while waiting := [name for name in self.nodes if name not in ordered]:
            name = next(name for name in waiting if ordered.keys() >= set(self.nodes[name].producers))
            ordered[name] = self.nodes[name]
        self.nodes = ordered

    def _equalizer_of(self, name: str) -> str | None:
        """The equalizer whose only threshold node this is."""
        if name not in self.nodes or self.nodes[name].type != "threshold":
            return None
        (source,) = self.nodes[name].inputs
        kind = self.nodes[source].kind
        slicers = [other for other in self.consumers(source) if self.nodes[other].type == "threshold"]
        owns = issubclass(kind, Receiver) and "threshold" in kind.adjustable and slicers == [name]
        return source if owns else None

    def _lift_thresholds(self) -> None:
        """Keep a level in one place, the equalizer: a DFE feeds back decisions made at it, and theory needs it."""
        for name, spec in self.nodes.items():
            if "threshold" in spec.settings and (equalizer := self._equalizer_of(name)):
                level = spec.settings.pop("threshold")
                if self.nodes[equalizer].settings.setdefault("threshold", level) != level:
                    with self.blame(f"nodes.{name}.threshold"):
                        raise InputError(f"differs from nodes.{equalizer}.threshold; give only one")


def _twin(node: Node, settings: Node.Settings) -> Node:
    """A copy that shares only what cannot be copied, so that nothing which one run changes reaches the next."""
    twin = copy.copy(node)
    copies: dict[int, Any] = {id(node): twin}
    for name, value in vars(node).items():
        with suppress(Exception):  # A user's attribute may be a lock, a session or a handle to a device.
            setattr(twin, name, copy.deepcopy(value, copies))
    twin.settings = settings
    return twin
