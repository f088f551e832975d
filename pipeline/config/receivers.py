"""A receiver as users name it: one detector, or an equalizer with its threshold node."""

import inspect
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from nodes.base import Receiver
from nodes.errors import InputError
from pipeline.config.files import parse_assignment, split_list
from pipeline.config.registry import BUILT_IN, Registry
from pipeline.config.schema import Config


def parse_receiver(receiver: str | type[Receiver]) -> tuple[str, dict[str, Any]]:
    """The type and the settings of a receiver that is written `TYPE` or `TYPE:KEY=VALUE,KEY=VALUE`, or is a class."""
    if isinstance(receiver, type) and issubclass(receiver, Receiver):
        return receiver.name, {}
    if not isinstance(receiver, str):
        raise InputError(
            f"a receiver is a name such as 'mlsd', or a subclass of Detector or Receiver; got {receiver!r:.60}"
        )
    kind, _, listed = receiver.partition(":")
    if listed and "=" not in listed:
        raise InputError(f"{receiver!r} is not a receiver; write TYPE or TYPE:KEY=VALUE, as in fse:span=2")
    return kind.strip(), dict(map(parse_assignment, split_list(listed)))


def plugins_for(receiver: str | type[Receiver]) -> list[Path]:
    """The file, if one is needed, from which other processes can load a receiver that is given as a class."""
    if not isinstance(receiver, type) or BUILT_IN.get(receiver.name) == f"{receiver.__module__}:{receiver.__name__}":
        return []
    file = getattr(inspect.getmodule(receiver), "__file__", None)
    if not file or receiver.__module__ == "__main__" or "." in receiver.__qualname__ or not vars(receiver).get("name"):
        raise InputError(
            f"other processes cannot load {receiver.__name__}: give it a `name`, put it at the top level of a file of"
            " its own (%%writefile in a notebook), and import it from there"
        )
    return [Path(file).absolute()]


def receiver_tables(
    registry: Registry,
    receiver: str,
    name: str,
    source: str,
    settings: Mapping[str, Any] | None = None,
    taken: Collection[str] = (),
) -> dict[str, dict[str, Any]]:
    """Node tables for a receiver that reads `source`. The one that gives the decisions is called `name`."""
    head = {**(settings or {}), "type": receiver, "input": source}
    if registry.find_receiver(receiver).gives == "bits":
        return {name: head}
    soft = f"{name}_soft"
    while soft in taken:
        soft += "_"
    return {soft: head, name: {"type": "threshold", "input": soft}}


def receiver_head(config: Config, name: str) -> str | None:
    """The node that takes the samples behind the decisions of `name`, if a receiver makes them."""
    spec = config.nodes[name]
    head = spec.inputs[0] if spec.type == "threshold" else name
    return head if issubclass(config.nodes[head].kind, Receiver) else None
