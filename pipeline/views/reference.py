"""Settings as rows of text, taken from their classes, so that `molstream nodes` and the manual cannot drift."""

import inspect
import json
import types
from pathlib import Path
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from nodes.base import Node
from nodes.settings import Settings
from pipeline.config.tables import LINK_TABLES

_WORDS = {int: "integer", float: "number", str: "text", bool: "true or false", Path: "path"}
_BOUNDS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}


def summary(documented: type) -> str:
    """The first paragraph of a class's own docstring."""
    return " ".join(inspect.cleandoc(documented.__doc__ or "").partition("\n\n")[0].split())


def describe_node(kind: type[Node]) -> dict[str, Any]:
    return {
        "summary": summary(kind),
        "takes": list(dict.fromkeys(taken for port in kind.declared_ports() for taken in port.kinds)),
        "ports": {port.name: {"takes": list(port.kinds), "many": port.many} for port in kind.declared_ports()},
        "gives": kind.gives,
        "settings": describe_settings(kind.Settings),
        "adjustable": list(kind.adjustable),
    }


def describe_settings(settings: type[Settings]) -> dict[str, dict[str, str]]:
    return {
        name: {
            "values": _values(field),
            "default": _default(field),
            "meaning": " ".join((field.description or "").split()),
        }
        for name, field in settings.model_fields.items()
        if name not in LINK_TABLES
    }


def ports(node: dict[str, Any]) -> str:
    takes = " or ".join(node["takes"]) or "nothing"
    if node["ports"].keys() - {"input"}:
        takes = ", ".join(f"{name}: {' or '.join(port['takes'])}" for name, port in node["ports"].items())
    return f"{takes} → {node['gives'] or 'nothing'}"


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    default = field.get_default(call_default_factory=True)
    return "" if default in (None, (), {}) else json.dumps(default, default=str)


def _values(field: FieldInfo) -> str:
    bounds = [
        f"{sign} {getattr(rule, key):.7g}"
        for rule in field.metadata
        for key, sign in _BOUNDS.items()
        if hasattr(rule, key)
    ]
    return " ".join([_type_words(field.annotation), ", ".join(bounds)]).strip()


def _type_words(annotation: Any) -> str:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _type_words(arguments[0])
    if origin is Literal:
        return " or ".join(map(json.dumps, arguments))
    if origin in (Union, types.UnionType):
        return " or ".join(dict.fromkeys(_type_words(part) for part in arguments if part is not type(None)))
    return "list" if origin in (list, tuple) else "table" if origin is dict else _WORDS.get(annotation, "value")
