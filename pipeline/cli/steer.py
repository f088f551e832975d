"""The commands that act on a live run."""

import sys
from typing import Annotated, Any

import typer

from nodes.errors import RunError
from pipeline.cli.options import AsJson, RunName, print_json


def status(run: RunName = None, as_json: AsJson = False) -> None:
    """Show a live run: its nodes, and the results so far."""
    from pipeline.control.client import connect

    _show(connect(run).status(), as_json, with_nodes=True)


def swap(
    node: Annotated[str, typer.Argument(metavar="NODE", help="The detector, or its threshold node.")],
    receiver: Annotated[str, typer.Argument(metavar="RECEIVER", help="Such as mlsd, dfsd, dfe or fse:span=2.")],
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A setting of the new receiver: delay=16.")
    ] = None,
    run: RunName = None,
    as_json: AsJson = False,
) -> None:
    """Replace a receiver in a live run, without losing a bit."""
    from pipeline.config.files import parse_assignment
    from pipeline.control.client import connect

    values = {key.removeprefix(f"{node}."): value for key, value in map(parse_assignment, settings or ())}
    reply = connect(run).swap(node, receiver, values)
    print_json(reply) if as_json else print(f"{reply['node']} is {receiver} from index {reply['index']:,}")


def set_values(
    values: Annotated[
        list[str], typer.Argument(metavar="KEY=VALUE...", help="Such as link.molecules=3e4 or tx.rate=10.")
    ],
    run: RunName = None,
    as_json: AsJson = False,
) -> None:
    """Change molecules, noise, the true link, a rate or a threshold in a live run."""
    from pipeline.config.files import parse_assignment
    from pipeline.control.client import connect

    reply = connect(run).set(dict(map(parse_assignment, values)))
    print_json(reply) if as_json else print(f"{', '.join(values)} from index {reply['index']:,}")
    if not as_json and any(value.startswith(("link.", "true_link.")) for value in values):
        print("A receiver decides some symbols late, so its new stretch may begin that much earlier.", file=sys.stderr)


def stop(run: RunName = None, as_json: AsJson = False) -> None:
    """Drain a live run, end it, and show its results."""
    from pipeline.control.client import connect

    last = connect(run).stop()
    _show(last, as_json, with_nodes=False)
    if last["error"]:
        raise RunError(last["error"])


def _show(status: dict[str, Any], as_json: bool, with_nodes: bool) -> None:
    from pipeline.views.terminal import print_status

    print_json(status) if as_json else print_status(status, with_nodes)
