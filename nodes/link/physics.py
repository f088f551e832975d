"""Which response a link's keys choose, and which keys then have an effect."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from nodes.dsp import response
from nodes.dsp.response import RESPONSES, Response
from nodes.errors import suggestion
from nodes.settings import SettingError

_CHOOSING_KEYS = {"passive": {"concentration"}, "absorbing": {"absorption_rate"}, "pipe": {"dispersion"}}
_KEY_OF_FIELD = {"radius": "receiver_radius"}
_TAYLOR_FROM = 0.15
"""The mixing of a pipe from which Taylor dispersion is the nearer of the two formulas to particles."""

PHYSICAL_KEYS = (
    *("molecules", "diffusion", "distance", "receiver_radius", "flow", "degradation", "delay", "parameters"),
    *("concentration", "absorption_rate", "arrivals", "pipe_radius", "receiver_length", "dispersion"),
    *("wander", "wander_time"),
)
"""The keys that have an effect only with some receivers, or only without given taps."""


def named_response(receiver: str) -> type[Response]:
    if receiver not in RESPONSES:
        advice = "a response of your own needs its file among the plugins"
        raise SettingError(
            "receiver", f"unknown receiver {receiver!r:.60}; {suggestion(receiver, RESPONSES)} ({advice})"
        )
    return RESPONSES[receiver]


def response_keys(kind: type[Response]) -> dict[str, dataclasses.Field[Any]]:
    """The fields of a response, by the key that fills each in."""
    return {_KEY_OF_FIELD.get(field.name, field.name): field for field in dataclasses.fields(kind)}


def effective_keys(receiver: str) -> set[str]:
    """Those of `PHYSICAL_KEYS` that have an effect with this receiver, and its own."""
    kind = named_response(receiver)
    keys = {"molecules", "delay", *response_keys(kind), *_CHOOSING_KEYS.get(receiver, ())}
    keys |= {"parameters"} if keys - set(PHYSICAL_KEYS) else set()
    keys |= {"arrivals"} if kind.absorbs else set()
    return keys | ({"wander", "wander_time"} if "distance" in keys else set())


def build_response(values: Mapping[str, Any]) -> Response:
    """The response for a link's values, with its `parameters` among them."""
    named = _filled(named_response(values["receiver"]), values)
    if type(named) is response.PassiveSphere and values["concentration"] == "exact":
        return _filled(response.ExactPassiveSphere, values)
    if type(named) is response.AbsorbingSphere and values["absorption_rate"] is not None:
        return _filled(response.PartlyAbsorbingSphere, values)
    if type(named) is response.Pipe:
        if named.flow[0] <= 0 or named.flow[1]:
            raise SettingError("flow", 'must be [v, 0] beside receiver = "pipe", with the mean speed v above 0')
        is_taylor = values["dispersion"] == "taylor" if values["dispersion"] else named.mixing >= _TAYLOR_FROM
        return _filled(response.TaylorPipe if is_taylor else response.LaminarPipe, values)
    return named


def _filled(kind: type[Response], values: Mapping[str, Any]) -> Response:
    arguments = {}
    for key, field in response_keys(kind).items():
        if values.get(key) is not None:
            arguments[field.name] = values[key]
        elif field.default is dataclasses.MISSING:
            raise SettingError(key, f'is required beside receiver = "{values["receiver"]}"')
    return kind(**arguments)
