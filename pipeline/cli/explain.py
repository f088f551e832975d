"""The commands that explain and copy configs."""

from pathlib import Path
from typing import Annotated

import typer

from nodes.errors import InputError
from pipeline.cli.options import AsJson, ConfigName, Overrides, Overwrite, Plugins, print_json


def check(
    config: ConfigName = None, overrides: Overrides = None, plugins: Plugins = None, as_json: AsJson = False
) -> None:
    """Validate a config and draw its topology."""
    from pipeline.config.plan import Plan
    from pipeline.config.schema import Config
    from pipeline.config.tables import MAIN_HOST
    from pipeline.views.topology import describe_topology, print_topology

    loaded = Config.load(config, overrides or (), plugins or ())
    plan = Plan(loaded, [name for name, spec in loaded.nodes.items() if spec.wiring.host == MAIN_HOST])
    print_json({"nodes": describe_topology(plan)}) if as_json else print_topology(plan)


def nodes(
    kind: Annotated[str | None, typer.Argument(metavar="TYPE", help="One node type, or `link`.")] = None,
    plugins: Plugins = None,
    as_json: AsJson = False,
) -> None:
    """List the node types and their settings."""
    from nodes.link import Link
    from pipeline.config.registry import Registry
    from pipeline.views import reference
    from pipeline.views.topology import print_node_type, print_settings

    if kind in ("link", "true_link"):
        settings = reference.describe_settings(Link)
        print_json(settings) if as_json else print_settings(settings)
        return
    registry = Registry(plugins or ())
    types = {name: reference.describe_node(registry.find(name)) for name in ([kind] if kind else registry.names())}
    if as_json:
        print_json(types)
        return
    for name, described in types.items():
        print_node_type(name, described, in_full=bool(kind))
    if not kind:
        print("`molstream nodes TYPE` explains the settings of one type, and `molstream nodes link` those of [link].")


def init(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A shipped config, or sketches.")] = "mlsd",
    target: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="By default, NAME.toml, or the folder sketches.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Copy a shipped config with any data that it uses, or the Arduino sketches, for you to edit."""
    import shutil

    from nodes.formats.output import claim
    from pipeline.config.files import SHIPPED, shipped_path

    if name in ("sketches", "arduino"):
        # The Arduino IDE wants each sketch in a folder of its own name.
        sketches = sorted((SHIPPED / "sketches").glob("*/*.ino"))
        copies = {path: Path(target or "sketches", path.stem, path.name) for path in sketches}
        for copy in copies.values():
            copy.parent.mkdir(parents=True, exist_ok=True)
    else:
        source = shipped_path(name)
        target = target / source.name if target and target.is_dir() else target or Path(source.name)
        data = [path for path in sorted(source.parent.glob(f"{source.stem}*")) if path.suffix != ".toml"]
        copies = {source: target} | {path: target.parent / path.name for path in data}
    for copy in copies.values():
        claim(copy, overwrite)
    for original, copy in copies.items():
        try:
            shutil.copyfile(original, copy)
        except OSError as error:
            raise InputError(f"{copy}: {error.strerror or error}") from error
        print(f"wrote {copy}")
