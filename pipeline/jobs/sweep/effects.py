"""Refusing to vary a key that has no effect, since that would give a figure of identical rows."""

from nodes.base import Source
from nodes.errors import InputError
from pipeline.config.schema import Config
from pipeline.config.tables import LINK_TABLES
from pipeline.jobs.sweep import wiring

_SENT_KEYS = ("levels", "positions", "species", "probability_of_one")
"""The keys of a link that a transmitter follows."""


def require_effect(dotted: str, configs: list[Config]) -> None:
    """The key must have an effect at one point at least."""
    causes = [_why_idle(dotted, config) for config in configs]
    if all(causes):
        raise InputError(f"{dotted}: {causes[0]}, so it cannot be varied")


def _why_idle(dotted: str, config: Config) -> str | None:
    table, key = config.resolve(dotted)
    if table not in LINK_TABLES:
        return None if table in config.nodes else "has no effect on any result"
    users = [spec for spec in config.nodes.values() if table in spec.kind.Settings.model_fields]
    if config.fitted_link and any(spec.takes_fitted_link for spec in users):
        return None
    users = [spec for spec in users if not spec.takes_fitted_link]
    if key not in _SENT_KEYS and all(issubclass(spec.kind, Source) for spec in users):
        return f"has no effect, since none of the nodes takes its channel from [{table}]"
    timed = not wiring.is_simulated(config) or any(spec.settings.keys() & {"offset", "period"} for spec in users)
    if key in ("beta", "symbol_period") and timed:
        return None
    causes = [config.true_link.idle_keys().get(key)]
    causes += [config.link.idle_keys().get(key)] if table == "link" else []
    if key == "wander_time" and not config.true_link.wander:
        return "has no effect without wander"
    return causes[-1] if all(causes) else None
