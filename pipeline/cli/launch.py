"""The commands that start nodes."""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nodes.errors import InputError
from pipeline.cli.interrupts import Interrupts
from pipeline.cli.options import AsJson, ConfigName, Overrides, Overwrite, Plugins
from pipeline.cli.view import NoBrowser, Port, Web, page_for

if TYPE_CHECKING:
    from pipeline.config.schema import Config

Name = Annotated[
    str | None, typer.Option("--name", metavar="RUN", help="A name for `status`, `swap`, `set` and `stop`.")
]
Insecure = Annotated[bool, typer.Option("--insecure", help="Allow addresses beyond loopback without keys.")]


def run(
    config: ConfigName = None,
    overrides: Overrides = None,
    name: Name = None,
    inline: Annotated[bool, typer.Option("--inline", help="Run every node in this one process.")] = False,
    web: Web = False,
    port: Port = 0,
    no_browser: NoBrowser = False,
    host: Annotated[str, typer.Option("--host", metavar="HOST", help="Run the nodes that have this `host`.")] = "main",
    insecure: Insecure = False,
    overwrite: Overwrite = False,
    plugins: Plugins = None,
    as_json: AsJson = False,
) -> None:
    """Run a pipeline, one process a node. With no CONFIG, compare the paper's six receivers."""
    interrupts = Interrupts()
    from pipeline.cli import foreground
    from pipeline.launcher.run import nodes_of_host

    if web and inline:
        raise InputError("--web needs one process a node; leave out --inline")
    page = page_for(web, port, no_browser)
    loaded = _load(config, overrides, plugins, overwrite)
    if inline:
        foreground.run_here(loaded, name, interrupts, as_json)
    else:
        foreground.run_processes(
            loaded,
            nodes_of_host(loaded, host),
            name,
            interrupts,
            insecure=insecure,
            as_json=as_json,
            companion=page.showing if page else nullcontext,
        )


def node(
    node: Annotated[str, typer.Argument(metavar="NAME", help="The node to run.")],
    config: Annotated[str, typer.Argument(metavar="CONFIG", help="A config file, or the name of a shipped config.")],
    overrides: Overrides = None,
    name: Name = None,
    insecure: Insecure = False,
    overwrite: Overwrite = False,
    plugins: Plugins = None,
    as_json: AsJson = False,
) -> None:
    """Run one node by itself, on this host or another."""
    interrupts = Interrupts()
    from pipeline.cli import foreground

    loaded = _load(config, overrides, plugins, overwrite)
    if loaded.require_node(node).type == "external":
        raise InputError(f"{loaded.origin}: nodes.{node}: an external node is a program of your own")
    foreground.run_processes(loaded, [node], name, interrupts, insecure=insecure, as_json=as_json)


def keys(
    hosts: Annotated[list[str] | None, typer.Argument(metavar="HOST", help="By default, main.")] = None,
    folder: Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the keys.")] = Path("keys"),
) -> None:
    """Make CURVE keys for hosts.

    Run it on each host, and copy each HOST.key (never HOST.key_secret) into the others' folders. Then add
    a [security] table to the config, with keys = "DIR" and allow = ["HOST", ...].
    """
    from pipeline.transport.keys import create_keys

    for host in hosts or ["main"]:
        public, secret = create_keys(folder, host)
        print(f"{public} is public: copy it to the other hosts. {secret} stays here.")


def _load(name: str | None, overrides: list[str] | None, plugins: list[Path] | None, overwrite: bool) -> "Config":
    from pipeline.config.schema import Config

    config = Config.load(name, overrides or (), plugins or ())
    writers = [node for node, spec in config.nodes.items() if "overwrite" in spec.kind.Settings.model_fields]
    return config.with_values({f"{node}.overwrite": True for node in writers}) if overwrite else config
