"""sweep.json: what was measured and how far, which is also all that resuming needs."""

import hashlib
import inspect
import json
from collections.abc import Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from nodes.errors import InputError
from nodes.link import Link
from nodes.link.fitted import FittedLink
from pipeline import __version__
from pipeline.config.registry import BUILT_IN, ENTRY_POINTS
from pipeline.config.schema import Config
from pipeline.jobs.sweep import wiring
from pipeline.jobs.sweep.chunks import seeds
from pipeline.jobs.sweep.ledger import Ledger
from pipeline.jobs.sweep.study import StoppingRule, Study, method_name

FORMAT = "molstream sweep"
FORMAT_VERSION = 1
"""Stands for the layout of the counts, and the sizes and seeds of chunks. Any molstream that shares it can resume."""

_MUST_MATCH = ("format_version", "method", "config", "seeds", "code", "files")


class Record:
    def __init__(self, study: Study, ledgers: list[Ledger]) -> None:
        self._study, self._ledgers = study, ledgers
        configs = [study.config, *(point.config for point in study.points)]
        paths = {path for config in configs for path in _input_files(config)}
        self._header = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "molstream": __version__,
            "config": _portable(study.config),
            "link": _every_value(study.config.fitted_link or study.config.link),
            "true_link": _every_value(study.config.fitted_link or study.config.true_link),
            "notes": study.notes,
            "seeds": seeds(study.config),
            "code": _installed_code({spec.type: spec.kind for config in configs for spec in config.nodes.values()}),
            "files": dict(sorted((path.name, _digest(path)) for path in paths)),
            "libraries": {name: metadata.version(name) for name in ("numpy", "scipy", "numba")},
            "vary": study.axes,
            "method": method_name(study.rare),
            "rule": study.rule._asdict(),
        }

    def text(self) -> str:
        points = [{"values": ledger.point.values, "counts": ledger.to_plain()} for ledger in self._ledgers]
        lines = [f" {json.dumps(key)}: {json.dumps(value)}," for key, value in self._header.items()]
        return "\n".join(["{", *lines, ' "points": [', ",\n".join(f"  {json.dumps(p)}" for p in points), " ]", "}\n"])

    def resume(self, text: bytes) -> None:
        """Take over the counts of an earlier sweep, which this one must equal or extend."""
        try:
            saved = {"method": method_name(rare=False)} | json.loads(text)  # the first release had no other
            if saved["format"] != FORMAT:
                raise ValueError
            for difference in self._differences(saved):
                raise InputError(f"is the record of another sweep ({difference})")
            versions = dict.fromkeys([*saved.get("earlier_versions", []), saved["molstream"]])
            if earlier_versions := [version for version in versions if version != __version__]:
                self._header["earlier_versions"] = earlier_versions
            counts = {json.dumps(point["values"]): point["counts"] for point in saved["points"]}
            for ledger in self._ledgers:
                if earlier := counts.get(json.dumps(ledger.point.values)):
                    ledger.restore(earlier)
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
            raise InputError("is not the record of a sweep, or is damaged") from None

    def _differences(self, saved: Mapping[str, Any]) -> Iterator[str]:
        header = json.loads(json.dumps(self._header))
        for key in _MUST_MATCH:
            yield from _changes(key, saved[key], header[key])
        if list(saved["vary"]) != list(header["vary"]):
            yield f"it varied {', '.join(saved['vary'])}"
        for key, values in saved["vary"].items():
            yield from (f"it has {key}={value} too" for value in values if value not in header["vary"][key])
        if not self._study.rule.covers(rule := StoppingRule(**saved["rule"])):
            yield f"it went further, with --errors {rule.errors} --bits {rule.bits} --min-bits {rule.min_bits}"


def _every_value(link: Link | FittedLink) -> dict[str, Any]:
    """With the defaults, which a later version may not share, and with what `beta` and given taps settle."""
    if isinstance(link, FittedLink):
        return link.model_dump(mode="json")
    return link.model_dump(mode="json") | {
        "symbol_period": link.period,
        "memory": link.model().memory,
        "samples_per_symbol": link.width,
    }


def _changes(key: str, old: Any, new: Any) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for inner in old | new:
            yield from _changes(f"{key}.{inner}".removeprefix("config."), old.get(inner), new.get(inner))
    elif old != new:
        yield f"{key} was {_brief(old)}, and is now {_brief(new)}"


def _brief(value: Any) -> str:
    return "left out" if value is None else f"{value!s:.60}"


def _input_files(config: Config) -> list[Path]:
    values = [value for spec in config.nodes.values() for value in spec.settings.values()]
    return [*config.plugins, *(Path(value) for value in values if _is_file(value))]


def _is_file(value: Any) -> bool:
    return isinstance(value, str) and Path(value).is_absolute() and Path(value).is_file()


def _portable(config: Config) -> wiring.ConfigTables:
    """The config with files by name alone, so that they can move, and without `tx.bits`, which the rule replaces."""
    tables = config.to_dict()
    if config.plugins:
        tables["plugins"] = [path.name for path in config.plugins]
    for name, table in tables["nodes"].items():
        table |= {key: Path(value).name for key, value in table.items() if _is_file(value)}
        if name in wiring.sources(config) and wiring.is_simulated(config):
            table.pop("bits", None)
    return tables


def _installed_code(kinds: Mapping[str, type]) -> dict[str, dict[str, str | None]]:
    """The version and the source of each node type that another package brings."""
    if kinds.keys() <= BUILT_IN.keys():
        return {}
    return {
        entry.name: {
            "version": f"{entry.dist.name} {entry.dist.version}" if entry.dist else None,
            "source": _digest(Path(inspect.getfile(kinds[entry.name]))),
        }
        for entry in metadata.entry_points(group=ENTRY_POINTS)
        if entry.name in kinds.keys() - BUILT_IN.keys()
    }


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return "sha256:" + hashlib.file_digest(file, "sha256").hexdigest()
