"""Finding and reading config files, the shipped ones included."""

import re
import tomllib
from pathlib import Path
from typing import Any

from nodes.errors import InputError, suggestion
from nodes.limits import MAX_CONFIG_BYTES

DEFAULT = "compare"

_TOKEN = re.compile(r""""[^"]*"|'[^']*'|.""", re.DOTALL)
_IN_WHEEL = Path(__file__).parents[1] / "configs"
SHIPPED = _IN_WHEEL if _IN_WHEEL.is_dir() else Path(__file__).parents[2] / "configs"


def shipped_names() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def shipped_path(name: str) -> Path:
    if name.removesuffix(".toml") not in shipped_names():
        raise InputError(f"{name}: no such file or shipped config; {suggestion(Path(name).stem, shipped_names())}")
    return SHIPPED / f"{name.removesuffix('.toml')}.toml"


def locate(name: str | Path | None) -> Path:
    """A file of that name if there is one, or else the shipped config."""
    if name is None:
        return shipped_path(DEFAULT)
    try:
        if Path(name).exists() and not Path(name).is_dir():
            return Path(name)
    except (OSError, ValueError) as error:
        raise InputError(f"{name}: {error}") from error
    # Not for "./mlsd.toml" or "mlsd.toml": whoever writes that means their own file.
    if str(name).endswith(".toml"):
        raise InputError(f"{name}: no such file; the shipped configs are {', '.join(shipped_names())}")
    return shipped_path(str(name))


def read_tables(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_CONFIG_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    return parse_tables(raw, str(path))


def parse_tables(raw: bytes, origin: str) -> dict[str, Any]:
    if len(raw) > MAX_CONFIG_BYTES:
        raise InputError(f"{origin}: a config may hold at most {MAX_CONFIG_BYTES >> 20} MiB")
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")  # a "µ" in a comment, saved on Windows
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{origin}: not valid TOML: {error}") from None


def parse_assignment(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{text!r} is not KEY=VALUE, as in link.molecules=3e4")
    return key.strip(), parse_value(value)


def parse_value(text: str) -> Any:
    """A value from the command line: TOML, or `none` to leave the key out, or else bare text."""
    if text.strip().lower() == "none":
        return None
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()


def split_list(text: str) -> list[str]:
    """Cut at the commas that stand outside brackets and quotes."""
    items, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token == "[") - (token == "]")
        if token == "," and not depth:
            items.append("")
        else:
            items[-1] += token
    return [item.strip() for item in items if item.strip()]
