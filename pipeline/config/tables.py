"""The keys of a config that are not a node's own settings."""

import re
from pathlib import Path

from pydantic import Field, field_validator

from nodes.limits import MAX_BLOCK
from nodes.settings import Settings
from pipeline.transport.addresses import HOST_NAME

MAIN_HOST = "main"

LINK_TABLES = ("link", "true_link")
"""A node that has a setting of one of these names is given that table of the config."""

_TCP = re.compile(r"tcp://(\[[0-9a-fA-F:.]+\]|[A-Za-z0-9._*-]{1,253}):([0-9]{1,5})")


class Wiring(Settings):
    """Keys that every node's table takes beside its ports and its settings."""

    type: str
    """The kind of node."""
    host: str = Field(MAIN_HOST, pattern=HOST_NAME)
    """A name for the machine that runs it. `molstream run --host NAME` runs the nodes of one."""
    endpoint: str | None = None
    """`tcp://HOST:PORT` at which it serves its output. Needed where a consumer is run by another command."""
    listen: str | None = None
    """The address to bind, where that differs from `endpoint`, as behind a router."""

    @field_validator("endpoint", "listen")
    @classmethod
    def _is_tcp(cls, address: str | None) -> str | None:
        if address is not None and not ((match := _TCP.fullmatch(address)) and 0 < int(match[2]) < 1 << 16):
            raise ValueError(f"must be tcp://HOST:PORT (got {address!r:.60})")
        return address


class Transport(Settings):
    """How streams are cut and queued. Neither changes a result."""

    block: int = Field(1 << 17, ge=1, le=MAX_BLOCK)
    """Most items that a source emits at once."""
    credit: int = Field(4, ge=1, le=16)
    """Blocks that may be on their way to a consumer."""


class Security(Settings):
    """Encrypts every TCP link with CURVE, and admits only the listed clients."""

    keys: Path
    """The folder of keys that `molstream keys` made."""
    allow: tuple[str, ...] = Field(min_length=1)
    """Hosts whose public keys may connect."""
